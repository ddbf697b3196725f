"""Adam on each agent's action in each slot, where an action is paid for within its own slot.

A network cannot tell apart agents who differ in what they do not observe, such as a capacity, and it rounds
off their corners. A plan can. One copy of the episode probes all slots, for one group of agents.
"""

import math

import numpy as np

from drgym.arrays import Array
from drgym.training.learners.finite_difference.refining.base import Refiner, adam_direction, inward
from drgym.training.recipe import annealed

CELLS = 300_000
"""In one update. They set the number of groups, and the more there are, the less rivals' probes are felt."""
RATES = 0.03, 1e-6
PROBE = 1e-7


class SlotRefiner(Refiner):
    """It anneals once, over all its updates, and only then gives up the plan that it began with."""

    def improved(self, plan: Array, updates_left: int, rng: np.random.Generator) -> Array:
        cycle = self.memory.setdefault("cycle", {"length": updates_left, "plan": plan})
        direction = adam_direction(cycle, self.slopes(cycle["plan"], rng))
        rate = annealed(*RATES, (cycle["count"] / cycle["length"]) ** 2)
        cycle["plan"] = (cycle["plan"] + rate * direction).clip(-self.reach, self.reach)
        return np.asarray(cycle["plan"] if updates_left == 1 else plan)

    def slopes(self, plan: Array, rng: np.random.Generator) -> Array:
        """Slots that are the same game share the probes out, and all get their slopes."""
        slots, seats, _ = self.shape
        if "kinds" not in self.memory:
            neutral = self.played(np.zeros(self.shape))
            self.memory["kinds"] = np.unique(np.hstack(neutral), axis=0, return_inverse=True)[1].ravel()
        kinds, counts = self.memory["kinds"], np.bincount(self.memory["kinds"])
        groups = min(math.ceil(seats / counts.min()), max(2, CELLS // (slots * seats)))
        turn, group = np.divmod(rng.permutation(seats), groups)
        places = (counts.cumsum() - counts)[:, None] + turn % counts[:, None]
        probed_in, seat = np.argsort(kinds, kind="stable")[places][kinds], np.arange(seats)
        moves = inward(plan, PROBE * rng.choice([-1.0, 1.0], self.shape), self.reach)

        def actions_at(time: int) -> Array:
            joint = plan[time][None].repeat(1 + groups, axis=0)
            joint[1 + group, seat] += moves[time] * (probed_in[time] == time)[:, None]
            return np.asarray(joint)

        gains = [step.reward[1 + group, seat] - step.reward[0] for step in self.steps(1 + groups, actions_at)]
        return np.asarray((np.array(gains)[..., None] / moves)[probed_in, seat])
