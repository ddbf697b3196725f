"""What a run asks of a learner, and the few steps that several learners share."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from drgym.arrays import Array
from drgym.envs.game import Game
from drgym.envs.policies import Policy, PolicyLike, as_policy
from drgym.envs.solo import SoloGame
from drgym.errors import InputError
from drgym.markets.base import Market
from drgym.markets.hooks import Forks
from drgym.training.learners.state import captured, restored
from drgym.training.recipe import Recipe
from drgym.training.stored import PICKLED_POLICY, copied, unpickled

TRAINING_SEEDS = 2**64
"""Games for training are seeded from here up, so that they never draw what a score's seed draws."""
OUTLIER = 10.0
SCHEDULE_KEYS = ("learning_rate", "final_learning_rate", "exploration", "final_exploration")


class Learner(ABC):
    """Improves a policy in updates of equal size. docs/training.md shows how to add one.

    A subclass defines `remembered`, `steps_per_update`, `update` and `policy`. The rest has defaults.
    """

    recipe_model: ClassVar[type[Recipe]] = Recipe
    """A subclass of `Recipe`, for a learner with keys of its own."""
    reads: ClassVar[tuple[str, ...]] = ()
    """The keys of `Recipe` that it reads, besides those of a run's length and of who learns."""
    own_defaults: ClassVar[Mapping[str, Any]] = {}
    short_sighted: ClassVar[tuple[str, ...]] = ()
    """The values of `credit` under which it cannot see what an action costs in later steps."""
    file_names: ClassVar[tuple[str, ...]] = (PICKLED_POLICY,)
    """The files and folders that `files` may write."""
    remembered: ClassVar[tuple[str, ...]]
    """The attributes that `update` changes. `captured` says which kinds of value they may hold."""
    scorings = 25
    """How often a run is scored for its history."""
    has_converged = False
    """Set by a learner whose own stopping rule ends the run early. It must then be `remembered`."""
    steps_per_update: int
    """Agent-steps simulated in one update, rivals' included."""
    steps_before = 0
    """Those simulated before the first update."""

    def __init__(self, market: Market, recipe: Recipe, seed: int, opponents: Policy) -> None:
        self.market, self.recipe, self.seed, self.opponents = market, recipe, seed, opponents

    @classmethod
    def defaults(cls, market: Market, given: Mapping[str, Any]) -> dict[str, Any]:
        """Its settings on this market, on top of which the user's are `given`."""
        dynamics = market.dynamics(1)
        meets_news = dynamics.has_shocks or (isinstance(dynamics, Forks) and dynamics.is_random)
        must_react = {"reactive": True} if meets_news and has_lasting_actions(market) else {}
        return {
            **must_react,
            **dynamics.recipe,
            **cls.own_defaults,
            **market.recipes.get(given["learner"], {}),
        }

    @classmethod
    def idle_keys(cls, market: Market, recipe: Recipe) -> dict[str, str]:
        """Those of `reads` that have no effect in this run, each with a phrase that says when that is so."""
        return {}

    @property
    def updates(self) -> int:
        steps = self.recipe.steps
        return self.recipe.updates if steps is None else math.ceil(steps / self.steps_per_update)

    def steps_after(self, updates: int) -> int:
        """The agent-steps that have been simulated, now that this many updates are done."""
        return self.steps_before + updates * self.steps_per_update

    def is_scored_after(self, updates: int) -> bool:
        return updates * self.scorings % self.updates < self.scorings

    @property
    def game_seed(self) -> int:
        """The seed for the games that it trains on."""
        return self.seed if self.recipe.revision == 1 else TRAINING_SEEDS + self.seed

    @abstractmethod
    def update(self, progress: float) -> dict[str, float]:
        """Learn once, `progress` (0 to 1) of the way through the run. Returns numbers to log."""

    @abstractmethod
    def policy(self) -> PolicyLike:
        """The deterministic policy of all agents, fixed opponents included."""

    def files(self) -> dict[str, bytes]:
        """The policy's files in a run folder."""
        return {PICKLED_POLICY: copied(as_policy(self.market, self.policy()))[1]}

    @classmethod
    def load(cls, folder: Path, market: Market, recipe: Recipe, opponents: Policy) -> PolicyLike:
        """The policy of all agents, from the `files` in a run folder."""
        return as_policy(market, unpickled(folder / PICKLED_POLICY))

    @classmethod
    def fits_any_fleet(cls, recipe: Recipe) -> bool:
        """Whether its policy can play a scenario with another number of agents."""
        return False

    def state(self) -> dict[str, Any]:
        """All that has changed since the learner was built, as plain data."""
        return {name: captured(getattr(self, name)) for name in self.remembered}

    def restore(self, state: dict[str, Any]) -> None:
        """Take on the `state` of a learner with the same market, recipe and seed."""
        for name, saved in state.items():
            setattr(self, name, restored(getattr(self, name), saved))

    def new_game(self, num_envs: int) -> Game:
        """Seeded copies of the market, with a seat for each agent that learns."""
        single = self.recipe.arrangement == "single"
        game = (
            SoloGame(self.market, num_envs, self.recipe.agent, self.opponents)
            if single
            else Game(self.market, num_envs)
        )
        game.seed(self.game_seed)
        _ = game.policy_rng  # Made on first use, which must not depend on when a checkpoint is saved.
        return game


def require_continuous(market: Market, recipe: Recipe, only: str | None = None) -> None:
    """Refuse a discrete game and, with `only`, any other arrangement."""
    if only not in (None, recipe.arrangement):
        raise InputError(f"recipe: arrangement: {recipe.learner} has {only} learners only")
    dynamics = market.dynamics(1)
    if dynamics.action_choices or dynamics.observation_choices:
        raise InputError(
            f"recipe: learner: {recipe.learner} needs continuous actions and observations, which a bid grid "
            "does not have; choose q_learning or sb3_ppo"
        )


def has_lasting_actions(market: Market) -> bool:
    return market.lasting_actions and market.dynamics(1).horizon > 1


def seat_policies(market: Market, recipe: Recipe, learned: Sequence[Policy], opponents: Policy) -> Policy:
    """The policy of all agents, from those that a recipe's arrangement learns."""
    if recipe.arrangement == "single":
        return as_policy(
            market, [learned[0] if index == recipe.agent else opponents for index in range(market.n_agents)]
        )
    return as_policy(market, learned if len(learned) > 1 else learned[0])


def standardised(rewards: Array) -> Array:
    """[step, copy, seat], against the other copies of the same step and of unit size for each agent.

    Without the centring, an agent is credited with what all its rivals changed between updates, and
    all run away towards the cartel's play. Without the clip, one round of tiny bids outweighs a run.
    """
    centred = rewards - rewards.mean(axis=1, keepdims=True)
    spread = np.abs(centred).mean(axis=(0, 1)) + np.finfo(float).tiny
    scaled: Array = (centred / spread).clip(-OUTLIER, OUTLIER)
    return scaled
