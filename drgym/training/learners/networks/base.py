"""What PPO, SAC and TD3 share: their games, their models and their files."""

import copy
import math
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import FloatSchedule

from drgym.envs.game import action_box, observation_box
from drgym.envs.policies import ModelPolicy, Policy, PolicyLike
from drgym.markets.base import Market
from drgym.training.learners.base import SCHEDULE_KEYS, Learner, require_continuous, seat_policies
from drgym.training.learners.networks.features import MarketFeatures
from drgym.training.recipe import Recipe, annealed
from drgym.training.saved_models import load_model, saved_model
from drgym.training.stored import SB3_POLICY

Algorithm = TypeVar("Algorithm", bound=BaseAlgorithm)
MOST_STEPS_PER_UPDATE = 1_000_000
MOST_NETWORK_CALLS_PER_UPDATE = 40_000
"""Past either, agents take fewer turns: the cost of a turn each grows as the square of their number."""
LEAST_COPIES = 4


class NetworkLearner(Learner, Generic[Algorithm]):
    """SB3 models whose buffers are filled here, because SB3's own loop serves one model only."""

    remembered: ClassVar[tuple[str, ...]] = ("models", "game", "rng")
    reads: ClassVar[tuple[str, ...]] = (
        *SCHEDULE_KEYS,
        "samples",
        "hidden",
        "reactive",
        "turns",
        "credit",
        "gamma",
        "epochs",
    )
    file_names = (SB3_POLICY, "policies")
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

    @classmethod
    def idle_keys(cls, market: Market, recipe: Recipe) -> dict[str, str]:
        of_critic = {"gamma", "gae_lambda", "critic_fits_state"}.intersection(cls.reads)
        return {} if recipe.credit == "critic" else dict.fromkeys(of_critic, "unless credit is 'critic'")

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
        return _seat_models(self.market, self.recipe, self.models, self.opponents)

    def files(self) -> dict[str, bytes]:
        return dict(zip(_model_files(self.market, self.recipe), map(saved_model, self.models), strict=True))

    @classmethod
    def load(cls, folder: Path, market: Market, recipe: Recipe, opponents: Policy) -> Policy:
        models = [load_model(folder / name) for name in _model_files(market, recipe)]
        return _seat_models(market, recipe, models, opponents)


def _model_files(market: Market, recipe: Recipe) -> list[str]:
    if recipe.arrangement == "independent":
        return [f"policies/{agent}.zip" for agent in market.agents]
    return [SB3_POLICY]


def _seat_models(market: Market, recipe: Recipe, models: list[Any], opponents: Policy) -> Policy:
    """The policy of all agents, from the models of a recipe's arrangement."""
    ignored = () if recipe.reactive else market.dynamics(1).reactive_observations
    return seat_policies(market, recipe, [ModelPolicy(model, ignores=ignored) for model in models], opponents)
