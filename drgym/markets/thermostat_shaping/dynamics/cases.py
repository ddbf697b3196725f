"""One slot's rules for copies of a game that each drew their own day and path.

A *case* of a slot is one of its nodes on one day. Its number is the node's place in the slot × days + day.
"""

import copy
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.fleet import ARRAYS
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.reach import Reach

Holder = TypeVar("Holder")
Indices = NDArray[np.intp]

NOT_IN_A_STEP = ("min_stock", "max_stock", "idle_reading", "effect", "gauge_zero", "gauge_scale")
OF_FLEET = tuple(name for name in ARRAYS if name not in NOT_IN_A_STEP)
OF_REACH = ("floor", "ceiling", "rounding")
"""The arrays that a step reads."""


class Cases:
    """Most arrays are the same in every case of a slot, and only the others are gathered.

    Attributes:
        first: each slot's first node, and then the number of nodes.
    """

    def __init__(self, homes: Neighbourhood) -> None:
        self._reach, self._agents = homes.reach, homes.n_agents
        self.first: list[int] = np.searchsorted(homes.nodes.slot, np.arange(homes.slots + 1)).tolist()
        self._solar = [(position, where[: homes.n_agents]) for position, where in homes.reach.solar]
        self._arrays: dict[int, tuple[dict[str, Array], dict[str, Array]]] = {}

    def of_slot(self, values: Array, slot: int) -> Array:
        """From [node, household, ...] to [case or 1, household, ...]."""
        each = values[self.first[slot] : self.first[slot + 1]].reshape(-1, self._agents, *values.shape[2:])
        return each[:1].copy() if (each == each[0]).all() else each

    def rules(self, slot: int, cases: Indices) -> Reach:
        """Rules whose slot 0 is this one, and whose arrays there broadcast to [env, household, ...]."""
        reach, fleet = self._reach, self._reach.fleet
        if slot not in self._arrays:
            self._arrays[slot] = (
                {name: self.of_slot(getattr(fleet, name), slot) for name in OF_FLEET},
                {name: self.of_slot(getattr(reach, name), slot) for name in OF_REACH},
            )

        def picked(holder: Holder, arrays: dict[str, Array], **more: Any) -> Holder:
            now = copy.copy(holder)
            for name, values in arrays.items():
                vars(now)[name] = values.take(cases, axis=0)[np.newaxis] if len(values) > 1 else values
            vars(now).update(more)
            return now

        of_fleet, of_reach = self._arrays[slot]
        flags = {"has_losses": fleet.has_losses, "in_use": fleet.in_use}
        return picked(reach, of_reach, solar=self._solar, fleet=picked(fleet, of_fleet, **flags))
