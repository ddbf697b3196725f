"""From each kind of appliance's keys to the common form of a `Fleet`.

All appliances of a kind are converted together, in arrays that broadcast to [slot, day, appliance].
"""

from collections import defaultdict
from functools import partial

import numpy as np

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.cars import car_columns
from drgym.markets.thermostat_shaping.rules.fleet import ARRAYS, SMALLEST_KEEP, Fleet
from drgym.markets.thermostat_shaping.rules.gathering import Columns, Group, inverse, locate, share_of_rest
from drgym.markets.thermostat_shaping.rules.nodes import Nodes
from drgym.markets.thermostat_shaping.rules.periods import Periods
from drgym.markets.thermostat_shaping.scenario.appliances import HOURS_A_DAY
from drgym.markets.thermostat_shaping.scenario.keys import ShapingScenario

UNUSED = {
    "keep": 1.0,
    "min_stock": -np.inf,
    "max_stock": np.inf,
    "soft_floor": -np.inf,
    "soft_ceiling": np.inf,
}
"""The columns of a place without an appliance, where they are not 0."""
CONSTANT = ("keep", "drain", "is_solar", "cycling", "soft_weight", "effect", "gauge_scale")
"""Columns that are stored once for all slots, unless a `gain` varies or a task is `daily`."""


def build_fleet(scenario: ShapingScenario, slots: int, days: int) -> Fleet:
    households, width = scenario.households, scenario.width
    homes = Group(households, "households[{}].".format, slots, days)
    loads = {
        "base_load": homes.series("base_load") * homes.number("base_load_scale", 1.0),
        "min_load": homes.series("min_load"),
        "max_load": homes.series("max_load", np.inf),
    }
    rows = dict.fromkeys(CONSTANT, 1) | {"gauge_zero": slots + 1}
    arrays: dict[str, Array] = {
        name: np.full((rows.get(name, slots), days, len(households), width), UNUSED.get(name, 0.0))
        for name in ARRAYS
        if name not in loads
    }
    places = defaultdict(list)
    for index, household in enumerate(households):
        for position, appliance in enumerate(household.appliances):
            places[appliance.kind].append((index, position))
    kinds = _Kinds(scenario, slots, days)
    for kind, owned in places.items():
        units = [households[index].appliances[position] for index, position in owned]
        owners, positions = np.array(owned).T
        # A slice is filled several times as fast as a list of places.
        is_column = len(owned) == len(households) and (positions == positions[0]).all()
        where = (slice(None), positions[0]) if is_column else (owners, positions)
        group = Group(units, partial(_field, scenario, owned), slots, days)
        for name, values in getattr(kinds, kind)(group).items():
            if np.ndim(values) == 3 and len(values) > len(arrays[name]):
                arrays[name] = np.repeat(arrays[name], slots, axis=0)
            arrays[name][:, :, *where] = values
    arrays = {name: each.reshape(len(each), -1, width) for name, each in arrays.items()}
    arrays |= {name: np.broadcast_to(arrays[name], arrays["min_power"].shape) for name in CONSTANT}
    for name, values in loads.items():
        arrays[name] = np.broadcast_to(values, (slots, days, len(households))).reshape(slots, -1).copy()
    return Fleet(Nodes.chain(slots), **arrays)


def _field(scenario: ShapingScenario, places: list[tuple[int, int]], index: int) -> str:
    return f"{locate(scenario, *places[index])}: "


class _Kinds:
    """A method for each kind, which gives the columns of a `Fleet` that it sets."""

    def __init__(self, scenario: ShapingScenario, slots: int, days: int) -> None:
        self.hours = scenario.slot_hours
        top = Group([scenario], lambda _: "", slots, days)
        self.outdoor = None if scenario.outdoor is None else top.series("outdoor")
        self.is_last = (np.arange(slots) == slots - 1).reshape(-1, 1, 1)
        self.edges = self.hours * np.arange(slots + 1.0).reshape(-1, 1, 1)

    def _open_share(self, units: Group) -> Array:
        """The share of each slot that lies in the window."""
        if not any(unit.window for unit in units.sections):
            return np.ones(self.is_last.shape)
        opens, closes = np.array([unit.window or (0.0, HOURS_A_DAY) for unit in units.sections]).T
        length = np.where(closes > opens, closes - opens, closes - opens + HOURS_A_DAY)
        days, hour = np.divmod(self.edges - opens, HOURS_A_DAY)
        share: Array = (np.diff(days * length + np.minimum(hour, length), axis=0) / self.hours).round(9)
        return share

    def thermostat(self, units: Group) -> Columns:
        if self.outdoor is None:
            units.refuse(0, "needs the scenario's outdoor temperature; add outdoor at the top level")
        low, high, preferred, weight = map(units.series, ("low", "high", "preferred", "weight"))
        for index, _, slot in np.argwhere((low > high).T)[:1]:
            at = slot, 0, index
            units.refuse(index, f"low: is {low[at]:g} in slot {slot}, above high ({high[at]:g}); lower it")
        leakage, initial = units.number("leakage"), units.number("initial")
        gain = units.series("gain")
        gain = gain[:1] if (gain == gain[0]).all() else gain
        # The hourly equation, solved exactly over a slot of any length.
        with np.errstate(divide="ignore", invalid="ignore"):
            leak = -np.expm1(self.hours * np.log1p(-leakage))
            effect = -gain * np.where(leakage > 0, leak / leakage, self.hours)
        keep = np.maximum(1 - leak, SMALLEST_KEEP)
        if len(effect) > 1:
            # The stock counts the power that this slot's gain would take to give the same temperature.
            keep = np.maximum((1 - leak) * np.concatenate([effect[:1], effect[:-1]]) / effect, SMALLEST_KEEP)
        temperature, idle = initial, np.empty((*self.outdoor.shape[:2], len(initial)))
        for slot, outdoor in enumerate(self.outdoor):
            idle[slot] = temperature = temperature + leak * (outdoor - temperature)
        ends, target = ((low - idle) / effect, (high - idle) / effect), (preferred - idle) / effect
        floor, ceiling = np.minimum(*ends), np.maximum(*ends)
        is_soft = units.number("band_penalty", -1.0) >= 0
        least, most = np.where(is_soft, -np.inf, floor), np.where(is_soft, np.inf, ceiling)
        # Heating or cooling, more stock is more of it. `fmax` passes over a `final` that is not given.
        least[-1] = np.fmax(least[-1], (units.number("final", np.nan) - idle[-1]) / effect[-1])
        for index in np.flatnonzero((least[-1] > most[-1]).any(axis=0))[:1]:
            units.refuse(index, "final: lies beyond the band from low to high; bring it inside")
        return {
            "max_power": units.series("max_power") * self._open_share(units),
            "keep": keep,
            "min_stock": least,
            "max_stock": most,
            "soft_floor": floor,
            "soft_ceiling": ceiling,
            "soft_weight": self.hours * units.number("band_penalty") * effect**2,
            "stock_weight": self.hours * weight * effect**2,
            "stock_target": target,
            "idle_reading": idle,
            "effect": effect,
            "naive_power": target,
            "naive_feedback": 1.0,
            "gauge_zero": np.concatenate([target[:1] + (idle[:1] - initial) / effect[:1], target]),
            "gauge_scale": effect * inverse((high - low).min(axis=0) / 2),
        }

    def _energy(self, tasks: Group, periods: Periods, wanted: Array) -> tuple[Columns, Array]:
        """The columns of each period's energy bounds, and the stock `wanted` once brought within them."""
        least, most = tasks.number("min_energy") / self.hours, tasks.number("max_energy", np.inf) / self.hours
        planned = np.clip(wanted, least, most)
        return {
            "keep": periods.keep,
            "min_stock": np.where(periods.ends, least, -np.inf),
            "max_stock": np.where(periods.ends, most, np.inf),
            "effect": self.hours,
            "gauge_zero": np.concatenate([planned, planned[-1:]]) if len(planned) > 1 else planned,
            "gauge_scale": -inverse(planned.max(axis=0)),
        }, planned

    def deferrable(self, tasks: Group) -> Columns:
        max_power, periods = tasks.series("max_power") * self._open_share(tasks), Periods(tasks, self.hours)
        target, share = tasks.number("target") / self.hours, periods.share_of_rest(max_power)
        columns, planned = self._energy(tasks, periods, np.minimum(target, periods.total(max_power)))
        return {
            **columns,
            "max_power": max_power,
            "stock_weight": periods.ends * tasks.number("weight") * self.hours**2,
            "stock_target": target,
            "naive_power": share * planned,
            "naive_feedback": share,
        }

    def elastic(self, tasks: Group) -> Columns:
        max_power, target = tasks.series("max_power") * self._open_share(tasks), tasks.series("target")
        wanted, periods = np.minimum(target, max_power), Periods(tasks, self.hours)
        columns, planned = self._energy(tasks, periods, periods.total(wanted))
        shape = np.where(periods.total(wanted) > 0, wanted, max_power)
        return {
            **columns,
            "max_power": max_power,
            "power_weight": self.hours * tasks.series("weight"),
            "power_target": target,
            "naive_power": shape * planned * inverse(periods.total(shape)),
        }

    def battery(self, batteries: Group) -> Columns:
        """The stock counts the charging that the level stands for."""
        efficiency, initial = batteries.number("efficiency", 1.0), batteries.number("initial")
        effect, open_share = self.hours * efficiency, self._open_share(batteries)
        empty, capacity = -initial / effect, batteries.number("capacity") / effect
        final, share = empty + batteries.number("final_fraction") * capacity, share_of_rest(open_share)
        return {
            "min_power": batteries.series("min_power") * open_share,
            "max_power": batteries.series("max_power") * open_share,
            "drain": 1 / efficiency**2 - 1,
            "min_stock": np.where(self.is_last, final, empty),
            "max_stock": empty + capacity,
            "power_weight": self.hours * batteries.number("wear"),
            "cycling": self.hours * batteries.number("cycling"),
            "soft_weight": self.hours * effect**2 * batteries.number("deep_discharge"),
            "soft_floor": empty + batteries.number("deep_fraction") * capacity,
            "idle_reading": initial,
            "effect": effect,
            "naive_power": share * np.maximum(final, 0.0),
            "naive_feedback": share,
            "gauge_zero": empty,
            "gauge_scale": inverse(capacity),
        }

    def solar(self, panels: Group) -> Columns:
        power = -panels.series("available") * panels.number("size", 1.0)
        return {"is_solar": 1.0, "min_power": power, "naive_power": power, "effect": -self.hours}

    def car(self, cars: Group) -> Columns:
        return car_columns(cars, self.hours)
