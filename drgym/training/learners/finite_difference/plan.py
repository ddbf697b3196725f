"""Refined actions, which agents look up by what they observe."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array, Array32
from drgym.markets.base import AGENT, TIME

ROUNDING = 1e-6


class Marks(NamedTuple):
    """The observations by which the agents and the slots of the game that was trained on are known.

    Attributes:
        of_seats: [seat, name], for those that never change for an agent.
        of_slots: [slot, name], for the time, or else for those that change alike for all agents.
    """

    seat_names: Sequence[str]
    of_seats: Array32
    slot_names: Sequence[str]
    of_slots: Array32

    @classmethod
    def of(cls, names: Sequence[str], seen: Array32, read: Sequence[str]) -> "Marks":
        """From one episode's [slot, seat, observation], of which a policy reads some."""
        is_fixed = dict(zip(names, np.ptp(seen, axis=0).max(axis=0) == 0, strict=True))
        is_common = dict(zip(names, np.ptp(seen, axis=1).max(axis=0) == 0, strict=True))
        own = [name for name in names if is_fixed[name] and name in (*read, AGENT)]
        clock = [TIME] if TIME in names else [name for name in read if is_common[name] and not is_fixed[name]]
        return cls(own, _columns(names, seen[0], own), clock, _columns(names, seen[:, 0], clock))


class Plan(NamedTuple):
    """`actions` is [slot, seat, action]. Slots that look alike play the first one's."""

    actions: Array
    marks: Marks

    def slots(self, names: Sequence[str], observations: Array32) -> NDArray[np.intp]:
        """The slot in which each [row, observation] was met, or −1."""
        if not set(self.marks.slot_names) <= set(names):
            return np.full(len(observations), -1)
        shown = _columns(names, observations, self.marks.slot_names)
        distances = np.abs(shown[:, None] - self.marks.of_slots).sum(axis=2)
        return np.where(distances.min(axis=1) < ROUNDING, distances.argmin(axis=1), -1)

    def knows(
        self, names: Sequence[str], observations: Array32, seats: NDArray[np.intp]
    ) -> NDArray[np.bool_]:
        """Whether each [row, observation] is that of the agent who had that seat."""
        shown = _columns(names, observations, self.marks.seat_names)
        return np.asarray((np.abs(shown - self.marks.of_seats[seats]) < ROUNDING).all(axis=1))


def _columns(names: Sequence[str], rows: Array32, wanted: Sequence[str]) -> Array32:
    return rows[:, [names.index(name) for name in wanted]]
