"""What follows from a play: prices, loads, payoffs and the appliances' states."""

from collections.abc import Iterator

import numpy as np

from drgym.arrays import Array
from drgym.markets.outcome import Outcome
from drgym.markets.thermostat_shaping.rules.fleet import as_play, as_power
from drgym.markets.thermostat_shaping.rules.limits import broken_limit
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood

SUMMARY_LABELS = {
    "peak": ("Peak load", "power"),
    "load_factor": ("Load factor (mean absolute load over the largest)", "%"),
    "energy": ("Net energy drawn", "energy"),
    "generation_cost": ("Generation cost", "money"),
    "bills": ("Households' bills", "money"),
    "welfare": ("Welfare", "money"),
    "overload": ("Energy outside household limits", "energy"),
    "exported": ("Energy that households export", "energy"),
    "peak_export": ("Peak net export", "power"),
    "curtailed": ("Solar energy curtailed", "energy"),
    "outside_band": ("Furthest outside a soft comfort band", "degrees"),
}


def settle(homes: Neighbourhood, play: Array) -> Outcome:
    fleet, hours, power = homes.fleet, homes.hours, as_power(play)
    load, stock = homes.reach.load(power), fleet.stocks(power)
    total, overload = homes.total(load), homes.reach.overload(load)
    price, flow = homes.supply.price(total), np.abs(total)
    payoff, bills = -fleet.daily_cost(power, stock) - homes.spending(load, price), hours * price * load
    generation_cost = hours * float(homes.supply.cost(total).sum())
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
    is_soft_band = np.isfinite(fleet.soft_ceiling[0]) & np.isinf(fleet.max_stock[0])
    if is_soft_band.any():
        degrees = np.abs(fleet.outside_soft_range(stock)).max(axis=0) * np.abs(fleet.effect[0])
        yield "outside_band", float(degrees[is_soft_band].max())


def _notes(homes: Neighbourhood, power: Array, stock: Array, overload: Array) -> Iterator[str]:
    if breach := broken_limit(homes.scenario, homes.reach, power, stock):
        yield f"This play breaks an appliance's limit, so it lies outside the action box: {breach}."
    least = "min_load" if homes.fleet.min_load.any() else "0"
    for slot, household in np.argwhere(overload)[:1]:
        yield (
            f"{np.count_nonzero(overload.any(axis=0))} of the households broke {least} ≤ load ≤ max_load "
            f"and were charged for it, first household_{household} in slot {slot}."
        )
