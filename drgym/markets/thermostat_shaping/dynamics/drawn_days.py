"""One slot's rules for copies of a game that each drew their own day."""

import copy
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.fleet import ARRAYS
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.reach import Reach

Holder = TypeVar("Holder")

NOT_IN_A_STEP = ("min_stock", "max_stock", "idle_reading", "effect", "gauge_zero", "gauge_scale")
OF_FLEET = tuple(name for name in ARRAYS if name not in NOT_IN_A_STEP)
OF_REACH = ("floor", "ceiling", "rounding")
"""The arrays that a step reads."""


class DrawnDays:
    """Most arrays are the same on every day, and only the others are gathered."""

    def __init__(self, homes: Neighbourhood) -> None:
        self._reach, self._days = homes.reach, homes.n_days
        self._solar = [(position, where[: homes.n_agents]) for position, where in homes.reach.solar]
        self._of_fleet = {name: self._by_day(getattr(homes.fleet, name)) for name in OF_FLEET}
        self._of_reach = {name: self._by_day(getattr(homes.reach, name)) for name in OF_REACH}

    def _by_day(self, values: Array) -> Array:
        """[slot, day or 1, household, ...]."""
        by_day = values.reshape(len(values), self._days, -1, *values.shape[2:])
        return by_day[:, :1] if (by_day == by_day[:, :1]).all() else by_day

    def in_slot(self, slot: int, days: NDArray[np.intp]) -> Reach:
        """Rules whose slot 0 is this one, and whose arrays there broadcast to [env, household, ...]."""

        def picked(holder: Holder, arrays: dict[str, Array], **more: Any) -> Holder:
            now, one = copy.copy(holder), slice(slot, slot + 1)
            for name, values in arrays.items():
                vars(now)[name] = values[one].take(days, axis=1) if values.shape[1] > 1 else values[one, 0]
            vars(now).update(more)
            return now

        fleet = self._reach.fleet
        flags = {"has_losses": fleet.has_losses, "in_use": fleet.in_use}
        return picked(
            self._reach, self._of_reach, solar=self._solar, fleet=picked(fleet, self._of_fleet, **flags)
        )
