"""Newton steps, one agent at a time, for any game. It reads nothing but that agent's returns.

When all probe at once, rivals' probes drown an agent's own effect on the price, which may be all that
there is to learn. Alone, it measures the slope and the curvature of each action exactly, and keeps a step
only if its return rises. An update costs as much as two episodes for each action of one agent.
"""

import numpy as np

from drgym.arrays import Array
from drgym.training.learners.finite_difference.refining.base import Refiner

PROBE = 1e-3
LENGTHS = np.array([0.0, 2.0, 1.4, 1.0, 0.7, 0.4, 0.2, 0.06, 0.02])
TOLERANCE, LEAST_CUT = 1e-6, 1e-3
"""It ends once a round gains less than these shares of the rewards, and of the first round's gains."""
CHEAP_CELLS, ROUNDING = 30_000_000, 1e-13
"""Until it has simulated this many actions, about a second's worth, it goes on to this share."""


class TurnRefiner(Refiner):
    """It goes in rounds, and in each the agents who gained most in the last come first."""

    def improved(self, plan: Array, updates_left: int, rng: np.random.Generator) -> Array:
        memory = self.memory
        if not memory.get("waiting"):
            self._start_round(plan)
        seat = memory["waiting"].pop()
        own = plan[:, seat].ravel()
        tried = (own + LENGTHS[:, None] * self._newton_step(plan, seat)).clip(-1, 1)
        returns = self._returns(plan, seat, tried)
        plan = plan.copy()
        plan[:, seat] = tried[returns.argmax()].reshape(len(plan), -1)
        memory["gains"][seat] = returns.max() - returns[0]
        if updates_left <= len(memory["waiting"]):
            # The round cannot be finished, and those who wait are smaller than this agent.
            memory["is_done"] = memory["gains"][seat] * len(memory["waiting"]) < TOLERANCE * memory["rewards"]
        if not memory["waiting"]:
            memory["left_to_gain"] = float(memory["gains"].sum() / memory["rewards"])
            goal = min(TOLERANCE, LEAST_CUT * memory.setdefault("first_gain", memory["left_to_gain"]))
            if memory["steps"] * self.shape[2] < CHEAP_CELLS:
                goal = min(goal, ROUNDING)
            memory["is_done"] = memory["left_to_gain"] <= goal
            memory["negligible"] = goal * memory["rewards"] / 2
        return plan

    def stakes(self) -> Array:
        return np.ones(self.shape)

    def _start_round(self, plan: Array) -> None:
        """Before any has gained, the largest come first. Those whose gains no longer count sit out."""
        memory = self.memory
        sizes = np.abs(self.played(plan).reward).sum(axis=0)
        memory["rewards"] = float(sizes.sum()) or 1.0
        gains = memory.setdefault("gains", sizes)
        order = np.argsort(gains)
        memory["waiting"] = order[gains[order].cumsum() >= memory.get("negligible", 0.0)].tolist()

    def _newton_step(self, plan: Array, seat: int) -> Array:
        own = plan[:, seat].ravel()
        centre, returns = own.clip(PROBE - 1, 1 - PROBE), []
        for copies in self.batches(2 * len(own) + 1):
            tried = np.tile(centre, (len(copies), 1))
            tried[np.arange(len(copies)), (copies - 1) // 2] += PROBE * (-1.0) ** (copies - 1) * (copies > 0)
            returns.append(self._returns(plan, seat, tried))
        gains = np.concatenate(returns)[1:] - returns[0][0]
        slope, curvature = (gains[::2] - gains[1::2]) / (2 * PROBE), (gains[::2] + gains[1::2]) / PROBE**2
        # No action moves by more than 1, even where the return is flat or convex.
        return np.asarray(slope / (np.maximum(np.abs(curvature), np.abs(slope)) + np.finfo(float).tiny))

    def _returns(self, plan: Array, seat: int, tried: Array) -> Array:
        """One agent's, for each row of `tried` in place of its own part of the plan."""
        own = tried.reshape(len(tried), len(plan), -1)

        def actions_at(time: int) -> Array:
            actions = plan[time][None].repeat(len(own), axis=0)
            actions[:, seat] = own[:, time]
            return np.asarray(actions)

        return np.asarray(sum(step.reward[:, seat] for step in self.steps(len(own), actions_at)))
