"""What follows from a play: prices, loads, payoffs and the appliances' states."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.markets.outcome import Outcome
from drgym.markets.thermostat_shaping.rules.fleet import as_play, as_power
from drgym.markets.thermostat_shaping.rules.limits import broken_limit
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.terms import at_each_node

SUMMARY_LABELS = {
    "peak": ("Peak load", "power"),
    "least_peak": ("Least peak at the same bills", "power"),
    "highest_peak": ("Highest peak at the same bills", "power"),
    "rebound_peak": ("Peak load in the 3 hours after a dear period", "power"),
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
REBOUND_HOURS = 3.0


def settle(homes: Neighbourhood, play: Array) -> Outcome:
    fleet, hours, power = homes.fleet, homes.hours, as_power(play)
    load, stock = homes.reach.load(power), fleet.stocks(power)
    total, overload = homes.total(load), homes.reach.overload(load)
    price, flow = homes.supply.price(total), np.abs(total)
    bills = homes.bills(load, price)
    payoff = -fleet.daily_cost(power, stock) - (bills + homes.overload_charges(load)).sum(axis=0)
    generation_cost = float(at_each_node(homes.supply.terms(hours), total, fleet.nodes).sum())
    margin = float(bills.sum()) - generation_cost
    welfare = float(payoff.sum() + bills.sum()) - generation_cost
    # Exports save generation, so with them costs have no natural zero.
    has_zero = (homes.supply.intercept >= 0).all() and not fleet.min_load.any()
    return Outcome(
        price=price[:, 0],
        quantity=load.T.copy(),
        payoff=payoff,
        play=play,
        payments=float(np.abs(bills).sum()),
        welfare=welfare,
        total_cost=-welfare if has_zero else None,
        summary={
            "peak": float(total.max()),
            "load_factor": float(flow.mean() / flow.max()) if flow.any() else 1.0,
            "energy": hours * float(total.sum()),
            "generation_cost": generation_cost,
            "bills": float(bills.sum()),
            "utility_margin": margin,
            "fixed_charge": -margin / homes.n_agents,
            "welfare": welfare,
            "overload": hours * float(overload.sum()),
            **dict(_where_they_apply(homes, power, load, stock)),
        },
        details={
            "state": as_play(fleet.idle_reading + fleet.effect * stock),
            "bills": bills.sum(axis=0),
            "overload": overload.T,
        },
        notes=list(_notes(homes, power, stock, overload)),
    )


def _where_they_apply(
    homes: Neighbourhood, power: Array, load: Array, stock: Array
) -> Iterator[tuple[str, float]]:
    fleet = homes.fleet
    if fleet.min_load.any():
        yield "exported", homes.hours * float(np.maximum(-load, 0.0).sum())
        yield "peak_export", max(0.0, -float(load.sum(axis=1).min()))
    if homes.reach.has_solar:
        yield "curtailed", homes.hours * float(((power - fleet.min_power) * fleet.is_solar).sum())
    if (after := _after_a_dear_period(homes)).any():
        yield "rebound_peak", float(load.sum(axis=1)[after].max())
    is_thermostat = np.isfinite(fleet.soft_ceiling[0])
    if is_thermostat.any():
        degrees = np.abs(fleet.effect) * is_thermostat
        outside, away = (
            degrees * np.abs(each) for each in (fleet.soft_range().outside(stock), stock - fleet.stock_target)
        )
        if (is_soft_band := is_thermostat & np.isinf(fleet.max_stock[0])).any():
            yield "outside_band", float(outside[:, is_soft_band].max())
        yield "degree_hours", homes.hours * float(outside.sum())
        yield "degree_hours_from_preferred", homes.hours * float(away.sum())


def _after_a_dear_period(homes: Neighbourhood) -> NDArray[np.bool_]:
    """The slots soon after one whose posted price is in the upper half of its range, unless theirs is too."""
    price = homes.posted_prices()[:, 0]
    is_dear = price > (price.min() + price.max()) / 2
    soon = np.ones(1 + max(round(min(REBOUND_HOURS / homes.hours, homes.slots)), 1))
    after: NDArray[np.bool_] = (np.convolve(is_dear, soon)[: len(price)] > 0) & ~is_dear
    return after


def _notes(homes: Neighbourhood, power: Array, stock: Array, overload: Array) -> Iterator[str]:
    if breach := broken_limit(homes.scenario, homes.reach, power, stock):
        yield f"This play breaks an appliance's limit, so it lies outside the action box: {breach}."
    least = "min_load" if homes.fleet.min_load.any() else "0"
    for slot, household in np.argwhere(overload)[:1]:
        yield (
            f"{np.count_nonzero(overload.any(axis=0))} of the households broke {least} ≤ load ≤ max_load "
            f"and were charged for it, first household_{household} in slot {slot}."
        )
