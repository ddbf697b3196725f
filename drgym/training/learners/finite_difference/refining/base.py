"""Plans, the episodes in which they are tried, and what a way to refine them must provide."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from drgym.arrays import Array
from drgym.envs.game import Game
from drgym.markets.base import Step
from drgym.training.learners.finite_difference.policy import Indices
from drgym.training.learners.finite_difference.refining.situations import Situations
from drgym.training.learners.finite_difference.stages import count_paths, draws_only_paths

MOMENTUM, WARM_UP = 0.9, 5
BATCH_ACTIONS = 40_000
"""In one step of a batch, so that its arrays stay in the processor's cache."""
BATCH_CELLS = 4_000_000
"""In all its steps, as a game keeps what was played."""


class Result(NamedTuple):
    """What a plan leads to, each as [slot, seat]."""

    reward: Array
    price: Array
    quantity: Array


class Refiner(ABC):
    """Improves a plan, which is everyone's actions as [slot, seat, action].

    In a game that forks, its `situations` take the place of slots.

    Attributes:
        reach: the size of action past which nothing changes.
        memory: all that it carries from one update to the next, as plain data. "steps" counts the
            agent-steps simulated, and "is_done" says that more updates would not help. Any "left_to_gain"
            is its own estimate of what agents can still gain, as a share of their payments.
    """

    def __init__(self, new_game: Callable[[int], Game], reach: float = 1.0) -> None:
        game = new_game(1)
        self._new_game, self._games, self.reach = new_game, {1: game}, reach
        self.has_kinks = game.dynamics.has_kinks
        self._paths = count_paths(game.dynamics) if draws_only_paths(game.dynamics) else 1
        self.memory: dict[str, Any] = {"steps": 0, "is_done": False}

    @cached_property
    def situations(self) -> Situations | None:
        return Situations(self._new_game, self._paths) if self._paths > 1 else None

    @cached_property
    def shape(self) -> tuple[int, int, int]:
        game = self._games[1]
        slots = len(self.situations.looks) if self.situations else game.dynamics.horizon
        return slots, game.n_seats, game.action_size

    @abstractmethod
    def improved(self, plan: Array, updates_left: int, rng: np.random.Generator) -> Array:
        """The plan after one update."""

    def stakes(self) -> Array | None:
        """How much each of the plan's actions matters, if all are definite enough for a network to copy."""
        return None

    def steps(self, copies: int, actions_at: Callable[[int], Array]) -> Iterator[Step]:
        """An episode in which `actions_at` gives each slot's fresh [copy, seat, action]."""
        copies *= self._paths
        if copies not in self._games:
            self._games[copies] = self._new_game(copies)
        game = self._games[copies]
        self.memory["steps"] += copies * game.n_seats * game.dynamics.horizon
        if self.situations:
            return self.situations.steps(game, actions_at)
        game.reset()
        return (game.step_unchecked(actions_at(time)) for time in range(self.shape[0]))

    def played(self, plan: Array) -> Result:
        return self.played_together(plan[None])[0]

    def played_together(self, plans: Array) -> list[Result]:
        seen = np.empty((len(plans), 3, *self.shape[:2]))
        for time, step in enumerate(self.steps(len(plans), lambda time: plans[:, time].copy())):
            seen[:, 0, time], seen[:, 1, time] = step.reward, step.info["price"]
            seen[:, 2, time] = step.info["quantity"]
        return [Result(*each) for each in seen]

    def probed(self, plan: Array, moves: Array, slots: Indices, actions: Indices) -> Iterator[Step]:
        """An episode in each copy of which all agents move the action of that slot and index."""

        def actions_at(time: int) -> Array:
            joint, now = plan[time][None].repeat(len(slots), axis=0), np.flatnonzero(slots == time)
            joint[now, :, actions[now]] += moves[time, :, actions[now]]
            return np.asarray(joint)

        return self.steps(len(slots), actions_at)

    def batches(self, copies: int) -> list[Indices]:
        """The numbers below `copies`, in groups that are played together."""
        actions = self._paths * math.prod(self.shape[1:])
        most = min(BATCH_ACTIONS // actions, BATCH_CELLS // (actions * self._games[1].dynamics.horizon))
        return np.array_split(np.arange(copies), math.ceil(copies / max(most, 1)))


def adam_direction(
    moments: dict[str, Any], slopes: Array, momentum: float = MOMENTUM, memory: float = MOMENTUM
) -> Array:
    """Of about unit size for every action, whatever its slope's. It counts the step in `moments`."""
    count = moments["count"] = moments.get("count", 0) + 1
    mean = moments["mean"] = momentum * moments.get("mean", 0.0) + (1 - momentum) * slopes
    moments["square"] = memory * moments.get("square", 0.0) + (1 - memory) * slopes**2
    ahead = (momentum * mean + (1 - momentum) * slopes) / (1 - momentum ** (count + 1))
    size = np.sqrt(moments["square"] / (1 - memory**count) + np.finfo(float).tiny)
    return np.asarray(min(1, count / WARM_UP) * ahead / size)


def inward(actions: Array, moves: Array, reach: float = 1.0) -> Array:
    """The moves, turned round where they would go out of reach."""
    return np.where(np.abs(actions + moves) > reach, -moves, moves)
