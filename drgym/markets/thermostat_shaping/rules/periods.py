"""The periods over which tasks count their energy: the whole episode or, for `daily` ones, each day."""

import numpy as np

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.fleet import SMALLEST_KEEP
from drgym.markets.thermostat_shaping.rules.gathering import Group, share_of_rest
from drgym.markets.thermostat_shaping.scenario.size import whole_slots_in_a_day


class Periods:
    """Arrays broadcast to [slot, day, task].

    Attributes:
        ends: whether a period ends with the slot.
        keep: as in a `Fleet`. A task's stock starts afresh in each period.
    """

    def __init__(self, tasks: Group, hours: float) -> None:
        self._is_daily, self._day = tasks.number("daily") > 0, whole_slots_in_a_day(hours)
        for index in np.flatnonzero(self._is_daily)[:1]:
            if self._day is None or tasks.slots % self._day:
                tasks.refuse(
                    index,
                    f"daily: needs an episode of whole days, each of whole slots, but it has {tasks.slots} "
                    f"slots of {hours:g} hours; change slots or slot_hours",
                )
        slot = np.arange(tasks.slots).reshape(-1, 1, 1)
        self.ends = slot == tasks.slots - 1
        self.keep: Array | float = 1.0
        if self._day and self._is_daily.any() and tasks.slots > self._day:
            self.ends = self.ends | (self._is_daily & ((slot + 1) % self._day == 0))
            self.keep = np.where(np.roll(self.ends, 1, axis=0), SMALLEST_KEEP, 1.0)

    def total(self, values: Array) -> Array:
        """The sum over the period that each slot is in."""
        whole: Array = values.sum(axis=0, keepdims=True)
        if not self._is_daily.any():
            return whole
        by_day = self._by_day(values)
        return np.where(self._is_daily, np.repeat(by_day.sum(axis=0), len(by_day), axis=0), whole)

    def share_of_rest(self, room: Array) -> Array:
        """Each slot's share of the room in it and the rest of its period."""
        if not self._is_daily.any():
            return share_of_rest(room)
        daily = share_of_rest(self._by_day(room)).swapaxes(0, 1).reshape(room.shape)
        return np.where(self._is_daily, daily, share_of_rest(room))

    def _by_day(self, values: Array) -> Array:
        """[slot of the day, day of the episode, ...]."""
        assert self._day is not None
        return values.reshape(-1, self._day, *values.shape[1:]).swapaxes(0, 1)
