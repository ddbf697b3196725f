"""The whole of `finite_difference`: a policy's updates, and then the refinements of what it plays."""

from dataclasses import replace
from typing import Any

import numpy as np

from drgym.arrays import Array
from drgym.envs.episodes import steps
from drgym.envs.policies import Policy
from drgym.errors import InputError
from drgym.markets.base import Market
from drgym.training.learners.base import SCHEDULE_KEYS
from drgym.training.learners.finite_difference.learner import FiniteDifferenceLearner
from drgym.training.learners.finite_difference.plan import Plan
from drgym.training.learners.finite_difference.policy import SQUASHES, SlotPolicy
from drgym.training.learners.finite_difference.refining.base import Refiner
from drgym.training.learners.finite_difference.refining.bids import BidRefiner
from drgym.training.learners.finite_difference.refining.imitation import imitating
from drgym.training.learners.finite_difference.refining.loads import LoadRefiner
from drgym.training.learners.finite_difference.refining.slots import SlotRefiner
from drgym.training.learners.finite_difference.refining.turns import TurnRefiner
from drgym.training.learners.finite_difference.stages import (
    obstacle_to_refiner,
    obstacle_to_refining,
)
from drgym.training.recipe import Recipe

REFINERS: dict[str, type[Refiner]] = {
    "turns": TurnRefiner,
    "bids": BidRefiner,
    "loads": LoadRefiner,
    "slots": SlotRefiner,
}
FIRST_STAGE_KEYS = (*SCHEDULE_KEYS, "samples", "turns", "credit", "replays")


class RefiningLearner(FiniteDifferenceLearner):
    """The last updates are refinements, which end early by the refiner's own estimate of the gains left."""

    remembered = (*FiniteDifferenceLearner.remembered, "plan", "refining", "has_converged")
    reads = (*FiniteDifferenceLearner.reads, "refinements", "refiner")

    def __init__(self, market: Market, recipe: Recipe, seed: int, opponents: Policy) -> None:
        super().__init__(market, recipe, seed, opponents)
        self.refinements = recipe.refinements if recipe.steps is None else 0
        if self.refinements:
            _check(market, recipe)
        squash = SQUASHES[recipe.squash]
        reach = float(squash.actions(np.array(squash.limit)).round(3))
        self.refiner = REFINERS[recipe.refiner](self.new_game, reach)
        self.plan: Array | None = None

    @property
    def refining(self) -> dict[str, Any]:
        return self.refiner.memory

    @refining.setter
    def refining(self, memory: dict[str, Any]) -> None:
        self.refiner.memory = memory

    @classmethod
    def idle_keys(cls, market: Market, recipe: Recipe) -> dict[str, str]:
        idle = super().idle_keys(market, recipe)
        if recipe.steps is not None:
            return idle | dict.fromkeys(("refinements", "refiner"), "beside steps")
        if recipe.refinements == recipe.updates:
            return dict.fromkeys(FIRST_STAGE_KEYS, "where all updates are refinements") | idle
        return idle | ({} if recipe.refinements else {"refiner": "without refinements"})

    @property
    def first_updates(self) -> int:
        return self.updates - self.refinements

    def steps_after(self, updates: int) -> int:
        return super().steps_after(min(updates, self.first_updates)) + int(self.refining["steps"])

    def is_scored_after(self, updates: int) -> bool:
        """Nobody knows how many refinements there will be, so they are scored after 1, 2, 4 and so on."""
        first = self.first_updates
        if updates <= first:
            return updates * self.scorings % first < self.scorings
        return (updates - first).bit_count() == 1

    def update(self, progress: float) -> dict[str, float]:
        first = self.first_updates
        if not self.refinements:
            return super().update(progress)
        if self.count < first:
            return super().update(self.count / max(1, first - 1))
        plan = self._played() if self.plan is None else self.plan
        self.plan = self.refiner.improved(plan, self.updates - self.count, self.rng)
        self.count += 1
        self.has_converged = bool(self.refining["is_done"])
        return {f"train/{name}": self.refining[name] for name in self.refining.keys() & {"left_to_gain"}}

    def _learned(self) -> SlotPolicy:
        learned = super()._learned()
        if self.plan is None:
            return learned
        if self.fits_any_fleet(self.recipe) and (stakes := self.refiner.stakes()) is not None:
            learned = imitating(learned, self.trial_inputs, self.plan, stakes)
        situations = self.refiner.situations
        return replace(
            learned, plan=Plan(self.plan, situations.marks(self.marks) if situations else self.marks)
        )

    def _played(self) -> Array:
        game, policy, actions = self.new_game(1), super()._learned(), []
        if situations := self.refiner.situations:
            # One episode on every path found the situations, and another gives the plan.
            self.refining["steps"] += 2 * situations.paths * game.n_seats * game.dynamics.horizon
            return situations.plan_of(policy)
        game.reset()
        for joint, _ in steps(game, policy.act_for_all):
            actions.append(joint[0])
        self.refining["steps"] += game.n_seats * game.dynamics.horizon
        return np.array(actions)


def _check(market: Market, recipe: Recipe) -> None:
    if recipe.refinements > recipe.updates:
        raise InputError(
            f"recipe: refinements: are among the {recipe.updates} updates; give no more than those"
        )
    if obstacle := obstacle_to_refining(market, recipe.arrangement, reacts=recipe.reactive):
        raise InputError(f"recipe: refinements: need {obstacle}; give 0")
    if obstacle := obstacle_to_refiner(market, recipe.refiner):
        raise InputError(f"recipe: refiner: '{recipe.refiner}' needs {obstacle}; choose another")
