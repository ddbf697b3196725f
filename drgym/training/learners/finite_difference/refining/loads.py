"""Projected Adam on exact slopes, for loads that pay a price which their total sets.

An action here is a share of what is still open to an appliance, so many actions do nothing: those after a
task has finished, and those that a limit on the load cuts off. Their slopes are zero, their values go
stale, and they trap the actions before them. Three things keep them alive. Actions stay a shrinking margin
inside their limits, so that a little work is always left. A slope is divided by the probe's gross effect,
so that it counts however little that is. And an action without any effect drifts back the way it came.

Where a bill has kinks, the best plan lies on them, and only the plain slopes of both sides average to zero
there. So slopes are then not divided, Adam's scale changes slowly, and one cycle takes all the updates.
"""

from typing import Any

import numpy as np

from drgym.arrays import Array
from drgym.training.learners.finite_difference.refining.base import (
    MOMENTUM,
    Refiner,
    Result,
    adam_direction,
    inward,
)
from drgym.training.recipe import annealed

FIRST_CYCLE = 150
RATES, MARGINS, DRIFTS = (0.15, 5e-4), (0.03, 1e-5), (1e-2, 3e-4)
"""At the start of a cycle and at its end."""
DECAYS_AT_KINKS = 0.95, 0.999
PROBE, ROUNDING = 1e-5, 1e-13
AGREEMENT, LEAST_CUT = 2e-4, 5e-3
"""Two plans agree if they differ by less than these shares of the bills, and of the gain over no plan."""


class LoadRefiner(Refiner):
    """It anneals in cycles of doubling length, keeps the best plan, and ends once a cycle agrees with it."""

    def improved(self, plan: Array, updates_left: int, rng: np.random.Generator) -> Array:
        memory = self.memory
        if "hours" not in memory:
            memory["hours"] = self._hours()
        if "cycle" not in memory:
            length = memory["length"] = 2 * memory.get("length", FIRST_CYCLE // 2)
            length = length if updates_left >= 2 * length and not self.has_kinks else updates_left
            way_out = np.where(plan < 0, 1.0, -1.0)
            memory["cycle"] = {"length": length, "count": 0, "plan": plan, "way_out": way_out}
        cycle = memory["cycle"]
        self._step(cycle, rng)
        if cycle["count"] < cycle["length"]:
            return plan
        del memory["cycle"]
        neutral, kept, new = (self.played(each) for each in (0 * plan, plan, cycle["plan"]))
        gain, so_far = self._gain(kept, new), self._gain(neutral, kept)
        bills = np.abs(kept.price * kept.quantity).sum() * memory["hours"] or np.abs(kept.reward).sum()
        memory["left_to_gain"] = abs(gain) / (bills or 1.0)
        memory["is_done"] = abs(gain) <= min(AGREEMENT * bills, LEAST_CUT * so_far)
        return np.asarray(cycle["plan"] if gain > 0 else plan)

    def _step(self, cycle: dict[str, Any], rng: np.random.Generator) -> None:
        progress = (cycle["count"] + 1) / cycle["length"]
        edge = self.reach * (1 - annealed(*MARGINS, progress**2))
        plan = cycle["plan"].clip(-edge, edge)
        slopes = self.slopes(plan, inward(plan, PROBE * rng.choice([-1.0, 1.0], self.shape), self.reach))
        onward = np.where(np.abs(plan) > 0.98 * edge, -np.sign(plan), cycle["way_out"])
        cycle["way_out"] = np.where(slopes == 0, onward, -np.sign(slopes))
        size = np.sqrt(cycle.get("square", 0.0)) + ROUNDING if self.has_kinks else 1.0
        slopes = np.where(slopes == 0, size * cycle["way_out"] * annealed(*DRIFTS, progress), slopes)
        rate = self.reach * annealed(*RATES, progress**2)
        decays = DECAYS_AT_KINKS if self.has_kinks else (MOMENTUM, MOMENTUM)
        cycle["plan"] = (plan + rate * adam_direction(cycle, slopes, *decays)).clip(-edge, edge)

    def slopes(self, plan: Array, moves: Array) -> Array:
        """Each action's net gain over its gross effect, from −1 to 1, and exactly 0 where it has none.

        In each copy all agents move the same action. What rivals' moves add to a bill is then taken out.
        """
        slots, seats, actions = self.shape
        usual, hours, everyone = self.played(plan), self.memory["hours"], np.ones(seats)
        sizes = np.abs(usual.reward) + np.abs(hours * usual.price * usual.quantity)
        rounding = ROUNDING * sizes[::-1].cumsum(axis=0)[::-1]
        slopes = np.zeros((slots * actions, seats))
        for outputs in self.batches(slots * actions):
            slot, action = np.divmod(outputs, actions)
            net, gross = np.zeros((2, len(outputs), seats))
            for time, step in enumerate(self.probed(plan, moves, slot, action)):
                begun = slice(np.searchsorted(slot, time, side="right"))
                own = step.info["quantity"][begun] - usual.quantity[time]
                gross[begun] += np.abs(own * (hours * usual.price[time]))
                price = step.info["price"][begun]
                rise, total = price - usual.price[time, : price.shape[1]], own @ everyone
                own *= rise.T @ total / (total @ total or 1.0)
                gain = (rise - own) * (hours * usual.quantity[time])
                gain += step.reward[begun] - usual.reward[time]
                net[begun] += gain
                gross[begun] += np.abs(gain)
            scale = PROBE * sizes.sum(axis=0) if self.has_kinks else gross
            slopes[outputs] = np.divide(net, scale, out=np.zeros_like(net), where=gross > rounding[slot])
        return np.asarray(slopes.reshape(slots, actions, seats).swapaxes(1, 2) * np.sign(moves))

    def _hours(self) -> float:
        """What price × load is multiplied by in a bill, from agents who rest while others move the price."""
        fits = np.zeros(2)
        usual = self.played(np.zeros(self.shape))
        for half in range(2):
            rests = np.arange(self.shape[1]) % 2 == half
            moved = self.played(np.broadcast_to(np.where(rests, 0.0, self.reach / 2)[:, None], self.shape))
            bill = (usual.quantity * (moved.price - usual.price))[:, rests]
            fits += (bill * (usual.reward - moved.reward)[:, rests]).sum(), (bill**2).sum()
        return float(fits[0] / (fits[1] or 1.0))

    def _gain(self, before: Result, after: Result) -> float:
        """The sum of agents' own gains on the straight way from one result to the other.

        It leaves out what they pay for rivals' moves. Under a linear price it is the game's potential.
        """
        own, rise = after.quantity - before.quantity, after.price - before.price
        total = own.sum(axis=1, keepdims=True)
        is_moved = np.abs(total) > ROUNDING * np.abs(before.quantity).sum(axis=1, keepdims=True)
        of_rivals = rise * (1 - np.divide(own, total, out=np.zeros_like(own), where=is_moved))
        paid = self.memory["hours"] * (of_rivals * (before.quantity + after.quantity) / 2).sum()
        return float((after.reward - before.reward).sum() + paid)
