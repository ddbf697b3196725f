"""The keys of many households or appliances as arrays, so that they are worked on together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, NoReturn

import numpy as np

from drgym.arrays import Array
from drgym.errors import InputError
from drgym.markets.thermostat_shaping.scenario.keys import ShapingScenario

Columns = dict[str, Array | float]
"""Arrays of a `Fleet` by name, for the appliances of one `Group`."""


@dataclass(frozen=True)
class Group:
    """Sections of one type. `field` gives the place in the scenario that precedes a section's keys."""

    sections: Sequence[Any]
    field: Callable[[int], str]
    slots: int
    days: int

    def refuse(self, index: int, problem: str) -> NoReturn:
        raise InputError(f"{self.field(index)}{problem}")

    def number(self, key: str, default: float = 0.0) -> Array:
        """[section]."""
        return np.array([default if each is None else each for each in map(attrgetter(key), self.sections)])

    def series(self, key: str, default: float = 0.0) -> Array:
        """[slot, day, section], with one day standing for all where no section tells them apart."""
        absent = np.array(default)
        values = [absent if each is None else each for each in map(attrgetter(key), self.sections)]
        shapes = {each.shape for each in values}
        allowed = {(), (self.slots,)} | ({(self.days, self.slots)} if self.days > 1 else set())
        for index, each in enumerate(values if shapes - allowed else ()):
            if each.shape not in allowed:
                self.refuse(index, f"{key}: {self._misfit(each)}")
        if len(shapes) > 1:
            widest = max(shapes, key=len)
            values = [each if each.shape == widest else np.full(widest, each) for each in values]
        stacked = np.array(values).T
        if stacked.ndim < 3:
            stacked = stacked.reshape(-1, 1, len(values))
        return np.broadcast_to(np.ascontiguousarray(stacked), (self.slots, *stacked.shape[1:]))

    def _misfit(self, values: Array) -> str:
        if values.shape[-1] != self.slots:
            return (
                f"has {values.shape[-1]} entries; give one number, or {self.slots} (one per slot). "
                "The key slots sets their number, or else the scenario's first list does"
            )
        if self.days == 1:
            return "has a row for each day, but the scenario draws no days; add [days], or give one row"
        return f"has {len(values)} rows; give {self.days}, one for each of [days]"


def locate(scenario: ShapingScenario, household: int, position: int) -> str:
    """An appliance's place in the scenario, with its kind and the names that the user gave."""
    owner = scenario.households[household]
    appliance = owner.appliances[position]
    words = filter(None, (owner.name, appliance.name, appliance.kind))
    return f"households[{household}].appliances[{position}] ({', '.join(words)})"


def inverse(values: Array) -> Array:
    """1/values, and 0 for 0."""
    inverted: Array = np.divide(1.0, values, out=np.zeros(values.shape), where=values > 0)
    return inverted


def rest_of(room: Array) -> Array:
    """The sum over each slot and all later ones."""
    return np.cumsum(room[::-1], axis=0)[::-1]


def share_of_rest(room: Array) -> Array:
    """Each slot's share of the room in it and all later slots."""
    rest = rest_of(room)
    share: Array = np.divide(room, rest, out=np.zeros(rest.shape), where=rest > 0)
    return share
