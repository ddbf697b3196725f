"""What a run asks of a learner, and what the Stable-Baselines3 learners share."""

import copy
import io
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import FloatSchedule

from drgym.arrays import Array
from drgym.envs.game import Game, action_box, observation_box
from drgym.envs.policies import ModelPolicy, Policy, PolicyLike, as_policy
from drgym.envs.solo import SoloGame
from drgym.errors import InputError
from drgym.markets.base import Market
from drgym.training.features import MarketFeatures
from drgym.training.recipe import Recipe, annealed
from drgym.training.state import captured, restored

Algorithm = TypeVar("Algorithm", bound=BaseAlgorithm)
TRAINING_SEEDS = 2**64
"""Games for training are seeded from here up, so that they never draw what a score's seed draws."""
OUTLIER = 10.0
MOST_STEPS_PER_UPDATE = 1_000_000
MOST_NETWORK_CALLS_PER_UPDATE = 40_000
"""Past either, agents take fewer turns: the cost of a turn each grows as the square of their number."""
LEAST_COPIES = 4


class Learner(ABC):
    """Improves a policy in updates of equal size. A checkpoint holds its `state`."""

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

    @property
    def updates(self) -> int:
        steps = self.recipe.steps
        return self.recipe.updates if steps is None else math.ceil(steps / self.steps_per_update)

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

    @abstractmethod
    def files(self) -> dict[str, bytes]:
        """The policy's files in a run folder."""

    def state(self) -> dict[str, Any]:
        """All that has changed since the learner was built, as plain data."""
        return {name: captured(getattr(self, name)) for name in self.remembered}

    def restore(self, state: dict[str, Any]) -> None:
        """Take on the `state` of a learner with the same market, recipe and seed."""
        for name, saved in state.items():
            setattr(self, name, restored(getattr(self, name), saved))

    def new_game(self, num_envs: int) -> Game:
        single = self.recipe.arrangement == "single"
        game = (
            SoloGame(self.market, num_envs, self.recipe.agent, self.opponents)
            if single
            else Game(self.market, num_envs)
        )
        game.seed(self.game_seed)
        _ = game.policy_rng  # Made on first use, which must not depend on when a checkpoint is saved.
        return game


class NetworkLearner(Learner, Generic[Algorithm]):
    """SB3 models whose buffers are filled here, because SB3's own loop serves one model only."""

    remembered: ClassVar[tuple[str, ...]] = ("models", "game", "rng")
    models: list[Algorithm]
    seats: list[slice]
    """The seats of the game that each model plays."""

    def __init__(self, market: Market, recipe: Recipe, seed: int, opponents: Policy) -> None:
        """Lay out `copies` of the market for each turn. `explorers` picks [copy, seat] from [env, seat]."""
        super().__init__(market, recipe, seed, opponents)
        require_continuous(market, recipe)
        probe = self.new_game(1)
        self.horizon, seats = probe.dynamics.horizon, probe.n_seats
        self.copies = max(LEAST_COPIES, 2 * math.ceil(recipe.samples / self.horizon / 2))
        steps_per_turn = self.copies * market.n_agents * self.horizon
        reacts = recipe.reactive and probe.dynamics.reactive_observations
        self.copies_differ = bool(probe.dynamics.is_random or reacts)
        budget = MOST_NETWORK_CALLS_PER_UPDATE if self.copies_differ else MOST_STEPS_PER_UPDATE
        turns = max(1, min(recipe.turns, seats, budget // steps_per_turn))
        self.game = self.new_game(self.copies * turns)
        self.steps_per_update = steps_per_turn * turns
        self.explorers = np.arange(self.copies)[:, None] * turns + np.arange(seats) % turns, np.arange(seats)
        self.rng = np.random.default_rng([seed, 1])

    def build_models(self, algorithm: type[Algorithm], **arguments: Any) -> None:
        game = self.game
        independent = self.recipe.arrangement == "independent"
        self.seats = [slice(seat, seat + 1) for seat in range(game.n_seats)] if independent else [slice(None)]
        dynamics = game.dynamics
        arguments["policy_kwargs"] |= {
            "features_extractor_class": MarketFeatures,
            "features_extractor_kwargs": {
                "names": dynamics.observation_names,
                "ignored": () if self.recipe.reactive else dynamics.reactive_observations,
                "n_agents": dynamics.n_agents,
                "horizon": dynamics.horizon,
            },
        }
        arguments["_init_setup_model"] = False
        self.models = []
        for index in range(len(self.seats)):
            # SB3's `load` builds a model without an environment in the same way.
            model = algorithm(
                "MlpPolicy",
                None,
                learning_rate=self.recipe.learning_rate,
                seed=(self.seed * 7919 + index) % 2**32,
                device="cpu",
                **copy.deepcopy(arguments),
            )
            model.observation_space = observation_box(game.observation_size)
            model.action_space = action_box(game.action_size)
            model.n_envs = self.copies * game.n_seats // len(self.seats)
            model._setup_model()
            model.set_logger(Logger(None, []))
            self.models.append(model)

    def anneal(self, progress: float) -> float:
        """Set the models' learning rate, and return the exploration noise."""
        rate = annealed(self.recipe.learning_rate, self.recipe.final_learning_rate, progress)
        for model in self.models:
            model.lr_schedule = FloatSchedule(rate)
        return annealed(self.recipe.exploration, self.recipe.final_exploration, progress)

    def logged(self) -> dict[str, float]:
        return {name: float(value) for name, value in self.models[0].logger.name_to_value.items()}

    def policy(self) -> PolicyLike:
        return seat_models(self.market, self.recipe, self.models, self.opponents)

    def files(self) -> dict[str, bytes]:
        saved = {}
        for name, model in zip(model_files(self.market, self.recipe), self.models, strict=True):
            archive = io.BytesIO()
            model.save(archive)
            saved[name] = archive.getvalue()
        return saved


def require_continuous(market: Market, recipe: Recipe) -> None:
    dynamics = market.dynamics(1)
    if dynamics.action_choices or dynamics.observation_choices:
        raise InputError(
            f"recipe: learner: {recipe.learner} needs continuous actions and observations, which a bid grid "
            "does not have; choose q_learning or sb3_ppo"
        )


def model_files(market: Market, recipe: Recipe) -> list[str]:
    if recipe.arrangement == "independent":
        return [f"policies/{agent}.zip" for agent in market.agents]
    return ["policy.zip"]


def seat_models(market: Market, recipe: Recipe, models: list[Any], opponents: Policy) -> Policy:
    """The policy of all agents, from the models of a recipe's arrangement."""
    ignored = () if recipe.reactive else market.dynamics(1).reactive_observations
    return seat_policies(market, recipe, [ModelPolicy(model, ignores=ignored) for model in models], opponents)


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
