"""What a household knows of the present slot and of itself, whatever anyone has done.

Every scale comes from the scenario's training days, on the schedule that ignores prices.
"""

from collections.abc import Iterator

import numpy as np

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.fleet import Fleet
from drgym.markets.thermostat_shaping.rules.gathering import inverse, rest_of
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood

TASK = ("max_power", "naive_power", "hours_open")
PARAMETERS = {
    "thermostat": ("max_power", "naive_power", "weight", "leakage", "room_below", "room_above"),
    "deferrable": (*TASK, "weight"),
    "elastic": (*TASK, "weight"),
    "car": TASK,
    "battery": ("max_power", "min_power", "weight", "loss", "room_below", "room_above"),
    "solar": (),
}
"""What `observe_parameters` shows of each kind of appliance."""
USUAL_HOURS = 4.0
"""A time of the size for which appliances shift energy."""


class Conditions:
    """`table` is [node, day, household, name]. Its "time" is left for the game to fill in."""

    def __init__(self, homes: Neighbourhood) -> None:
        columns = {"outdoor": homes.for_households(weather(homes)), **dict(_own_conditions(homes))}
        if homes.tree:
            columns |= {name: odds[:, np.newaxis] for name, odds in homes.tree.beliefs().items()}
        if homes.scenario.environment.observe_parameters:
            columns |= _parameters(homes)
        self.names = ("agent", "time", *columns)
        table = np.zeros((*homes.fleet.base_load.shape, len(self.names)), np.float32)
        for index, values in enumerate(columns.values(), 2):
            table[:, :, index] = values
        self.table = table.reshape(len(table), homes.n_days, homes.n_agents, -1)
        self.table[..., 0] = np.arange(1, homes.n_agents + 1) / homes.n_agents


def over_training_days(homes: Neighbourhood, values: Array) -> Array:
    """The mean of [household, ...] over the training days, for each of the scenario's households."""
    by_day = values.reshape(homes.n_days, homes.n_agents, *values.shape[1:])
    mean: Array = by_day[homes.training_days].mean(axis=0)
    return mean


def power_unit(homes: Neighbourhood) -> float:
    """The size of a household's power, on average, so that like fleets give like observations."""
    return float(over_training_days(homes, homes.reach.size).mean()) or 1.0


def weather(homes: Neighbourhood, outdoor: Array | None = None) -> Array:
    """[node, day]: its outdoor temperature or another, from −1 to 1 over the training days' range."""
    by_day, usual = homes.outdoor if outdoor is None else outdoor, homes.outdoor[:, homes.training_days]
    low, high = usual.min(), usual.max()
    scaled: Array = (
        2 * (by_day - low) / (high - low) - 1 if high > low else (by_day - low) / (abs(low) or 1.0)
    )
    return scaled


def solar_power(homes: Neighbourhood) -> Array:
    """[slot, household]: what the panels can give."""
    return -homes.reach.summed(homes.fleet.min_power * homes.fleet.is_solar)


def tariff_prices(homes: Neighbourhood) -> dict[str, Array]:
    """[slot, day]: those of the tariff's prices that it has, over the usual price."""
    imports, exports = (each / homes.usual_price for each in homes.tariff.prices(0.0))
    if homes.tariff.is_real_time:
        return {"import_fee": imports} if imports.any() else {}
    return {"import_price": imports, "export_price": exports}


def _own_conditions(homes: Neighbourhood) -> Iterator[tuple[str, Array]]:
    households = homes.scenario.households
    if any(household.base_load is not None for household in households):
        yield "base_load", homes.fleet.base_load / power_unit(homes)
    if homes.reach.has_solar:
        yield "solar", solar_power(homes) / power_unit(homes)
    for name, prices in tariff_prices(homes).items():
        yield name, homes.for_households(prices)


def _parameters(homes: Neighbourhood) -> dict[str, Array]:
    """Free of units, and squeezed by x / (1 + |x|) where they have no bound, since limits may be huge."""
    fleet, reach, hours, unit = homes.fleet, homes.reach, homes.hours, power_unit(homes)
    money, stock = hours * homes.usual_price / unit, fleet.stocks(reach.naive)
    of_appliances = {
        "max_power": _squeezed(fleet.max_power / unit),
        "min_power": _squeezed(fleet.min_power / unit),
        "naive_power": reach.naive / unit,
        "hours_open": _squeezed(hours * _slots_open(fleet) / USUAL_HOURS),
        "weight": _squeezed((fleet.power_weight + fleet.traced_back(fleet.stock_weight)) / money),
        "leakage": _squeezed(USUAL_HOURS * (1 - fleet.keep) * np.isfinite(fleet.soft_ceiling) / hours),
        "loss": _squeezed(USUAL_HOURS * fleet.drain),
        "room_below": _squeezed(hours * (stock - np.maximum(reach.floor, fleet.soft_floor)) / unit),
        "room_above": _squeezed(hours * (np.minimum(reach.ceiling, fleet.soft_ceiling) - stock) / unit),
    }
    slope = homes.supply.slope if homes.tariff.is_real_time else np.zeros((1, 1))
    columns = {"price_impact": _squeezed(slope * unit / homes.usual_price)}
    if np.isfinite(fleet.max_load).any():
        columns["max_load"] = 1 - inverse(1 + fleet.max_load / unit)
    if fleet.min_load.any():
        columns["min_load"] = _squeezed(fleet.min_load / unit)
    kinds: list[set[str]] = [set() for _ in range(fleet.keep.shape[-1])]
    for household in homes.scenario.households:
        for position, appliance in enumerate(household.appliances):
            kinds[position].add(appliance.kind)
    for position, present in enumerate(kinds):
        shown = {name for kind in present for name in PARAMETERS[kind]}
        for name, values in of_appliances.items():
            if name in shown:
                columns[f"appliance_{position}_{name}"] = values[..., position]
    return columns


def _slots_open(fleet: Fleet) -> Array:
    """For how many slots, from each on, an appliance can run without a break."""
    is_open = fleet.max_power[fleet.nodes.paths[0]] > 0
    ahead = rest_of(is_open.astype(np.float64))
    after_a_break = np.maximum.accumulate(np.where(is_open, 0.0, ahead)[::-1], axis=0)[::-1]
    slots: Array = (ahead - after_a_break)[fleet.nodes.slot]
    return slots


def _squeezed(values: Array) -> Array:
    squeezed: Array = values / (1 + np.abs(values))
    return squeezed
