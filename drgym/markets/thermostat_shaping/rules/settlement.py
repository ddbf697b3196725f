"""What follows from a play: prices, loads, payoffs and the appliances' states."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.markets.outcome import Outcome
from drgym.markets.thermostat_shaping.rules.limits import broken_limit
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.plays import as_play
from drgym.markets.thermostat_shaping.rules.terms import at_each_node

SUMMARY_LABELS = {
    "peak": ("Peak load", "power"),
    "worst_peak": ("Peak load on the worst path", "power"),
    "least_peak": ("Least peak at the same bills", "power"),
    "highest_peak": ("Highest peak at the same bills", "power"),
    "rebound_peak": ("Peak load after a dear period", "power"),
    "load_factor": ("Load factor (mean absolute load over the largest)", "%"),
    "energy": ("Net energy drawn", "energy"),
    "generation_cost": ("Generation cost", "money"),
    "bills": ("Households' bills", "money"),
    "utility_margin": ("Utility's margin (bills less generation cost)", "money"),
    "fixed_charge": ("Fixed charge per household that would make the margin 0", "money"),
    "welfare": ("Welfare", "money"),
    "overload": ("Energy outside household limits", "energy"),
    "exported": ("Energy that households export", "energy"),
    "peak_export": ("Peak net export", "power"),
    "curtailed": ("Solar energy curtailed", "energy"),
    "outside_band": ("Furthest outside a soft comfort band", "degrees"),
    "degree_hours": ("Outside the comfort bands", "degree-hours"),
    "degree_hours_from_preferred": ("Away from the preferred temperatures", "degree-hours"),
}
ROUNDING = 1e-9
"""A total load below this share of the households' powers is none."""


def settle(homes: Neighbourhood, power: Array) -> Outcome:
    """With surprises, every figure is an expectation, and `details` has each path's."""
    fleet, hours, nodes = homes.fleet, homes.hours, homes.nodes
    load, stock = homes.reach.load(power), fleet.stocks(power)
    total, overload = homes.total(load), homes.reach.overload(load)
    price, by_path = homes.supply.price(total), total[nodes.paths, 0]
    by_path[np.abs(by_path) <= ROUNDING * homes.reach.size.sum()] = 0.0
    each_bill = homes.bills(load, price)
    bills = nodes.expected(each_bill)
    earned = -fleet.costs(power, stock).sum(axis=-1) - each_bill - homes.overload_charges(load)
    payoff = nodes.expected(earned)
    generation_cost = _in_all(homes, at_each_node(homes.supply.terms(hours), total, nodes))
    margin = float(bills.sum()) - generation_cost
    welfare = float(payoff.sum()) + margin
    # Exports save generation, so with them costs have no natural zero.
    has_zero = (homes.supply.intercept >= 0).all() and not fleet.min_load.any()
    details = {
        "state": as_play(homes, fleet.idle_reading + fleet.effect * stock),
        "bills": bills,
        "overload": nodes.by_slot(overload).T,
    }
    if homes.tree:
        details |= {"probability": nodes.path_probability, "path_price": price[nodes.paths, 0]}
        details["path_quantity"] = load[nodes.paths].transpose(2, 0, 1)
        details["path_payoff"] = earned[nodes.paths].sum(axis=1).T
    return Outcome(
        price=nodes.by_slot(price)[:, 0],
        quantity=nodes.by_slot(load).T.copy(),
        payoff=payoff,
        play=as_play(homes, power),
        payments=_in_all(homes, np.abs(each_bill)),
        welfare=welfare,
        total_cost=-welfare if has_zero else None,
        summary={
            "peak": nodes.over_paths(by_path.max(axis=1)),
            **({"worst_peak": float(by_path.max())} if homes.tree else {}),
            "load_factor": nodes.over_paths(_load_factors(np.abs(by_path))),
            "energy": hours * _in_all(homes, total),
            "generation_cost": generation_cost,
            "bills": float(bills.sum()),
            "utility_margin": margin,
            "fixed_charge": -margin / homes.n_agents,
            "welfare": welfare,
            "overload": hours * _in_all(homes, overload),
            **dict(_where_they_apply(homes, power, load, stock)),
        },
        details=details,
        notes=list(_notes(homes, power, stock, overload)),
    )


def _in_all(homes: Neighbourhood, values: Array) -> float:
    """The expected sum over the episode and over all other axes."""
    return float(homes.nodes.expected(values).sum())


def _load_factors(flows: Array) -> Array:
    largest = flows.max(axis=1)
    factors: Array = np.divide(flows.mean(axis=1), largest, out=np.ones(len(flows)), where=largest > 0)
    return factors


def _where_they_apply(
    homes: Neighbourhood, power: Array, load: Array, stock: Array
) -> Iterator[tuple[str, float]]:
    fleet, nodes, hours = homes.fleet, homes.nodes, homes.hours
    total = load.sum(axis=1)[nodes.paths]
    if fleet.min_load.any():
        yield "exported", hours * _in_all(homes, np.maximum(-load, 0.0))
        yield "peak_export", nodes.over_paths(np.maximum(-total.min(axis=1), 0.0))
    if homes.reach.has_solar:
        yield "curtailed", hours * _in_all(homes, (power - fleet.min_power) * fleet.is_solar)
    after = _after_a_dear_period(homes)
    if (has_one := after.any(axis=1)).any():
        peaks = total.max(axis=1, where=after, initial=-np.inf)
        yield "rebound_peak", float(np.average(peaks[has_one], weights=nodes.path_probability[has_one]))
    is_thermostat = np.isfinite(fleet.soft_ceiling[0])
    if is_thermostat.any():
        degrees = np.abs(fleet.effect) * is_thermostat
        outside, away = (
            degrees * np.abs(each) for each in (fleet.soft_range().outside(stock), stock - fleet.stock_target)
        )
        if (is_soft_band := is_thermostat & np.isinf(fleet.max_stock[0])).any():
            furthest = outside[:, is_soft_band].max(axis=1)[nodes.paths].max(axis=1)
            yield "outside_band", nodes.over_paths(furthest)
        yield "degree_hours", hours * _in_all(homes, outside)
        yield "degree_hours_from_preferred", hours * _in_all(homes, away)


def _after_a_dear_period(homes: Neighbourhood) -> NDArray[np.bool_]:
    """[path, slot]: later than a slot whose posted price is in the upper half of its range, but not one."""
    price = homes.posted_prices()[homes.nodes.paths, 0]
    is_dear = price > (price.min() + price.max()) / 2
    after: NDArray[np.bool_] = np.logical_or.accumulate(is_dear, axis=1) & ~is_dear
    return after


def _notes(homes: Neighbourhood, power: Array, stock: Array, overload: Array) -> Iterator[str]:
    if breach := broken_limit(homes.scenario, homes.reach, power, stock):
        yield f"This play breaks an appliance's limit, so it lies outside the action box: {breach}."
    least = "min_load" if homes.fleet.min_load.any() else "0"
    for node, household in np.argwhere(overload)[:1]:
        yield (
            f"{np.count_nonzero(overload.any(axis=0))} of the households broke {least} ≤ load ≤ max_load "
            f"and were charged for it, first household_{household} in {homes.nodes.when(node)}."
        )
