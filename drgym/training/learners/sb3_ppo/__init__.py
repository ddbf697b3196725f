"""`sb3_ppo`: Stable-Baselines3's own PPO and `learn`, on `drgym.sb3_env` under `VecNormalize`.

It uses nothing that a user's script could not, so it is the learner to compare with.
"""

import math
import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gymnasium.spaces import Box
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import FloatSchedule
from stable_baselines3.common.vec_env import VecNormalize

from drgym.envs.policies import Policy, PolicyLike, model_policy
from drgym.errors import InputError
from drgym.markets.base import AGENT, TIME, Market
from drgym.training.learners.base import Learner, seat_policies
from drgym.training.learners.sb3_ppo.codes import OneHotCodes, PinnedStatistics
from drgym.training.recipe import Recipe, annealed
from drgym.training.saved_models import saved_model
from drgym.training.stored import SB3_POLICY
from drgym.training.vec_env import MarketVecEnv, sb3_env

NORMALISER = "vecnormalize.pkl"
MOST_AGENT_CODES, MOST_TIME_CODES = 32, 24
LEAST_COPIES = 4
COMMON: dict[str, Any] = {
    "total_steps": 5_000_000,
    "rollout_steps": 6_144,
    "batch_steps": 2_048,
    "epochs": 2,
    "learning_rate": 3e-3,
    "final_learning_rate": 5e-5,
    "exploration": 0.1,
    "hidden": [32, 32],
    "gamma": 1.0,
    "gae_lambda": 1.0,
    "centre_rewards": True,
    "codes": True,
}
"""Steps are agent-steps. `exploration` is the first deviation of the actions, which PPO then learns."""
ONE_STEP = {"total_steps": 500_000, "rollout_steps": 1_280, "batch_steps": 320, "exploration": 0.1}
"""Where one action is a whole schedule."""
REMEMBERED_PRICES = {"gamma": 0.95, "gae_lambda": 0.9}
"""Where a repeated game's rivals can answer a bid."""
LEAST_UPDATES = 160
"""A fleet's rollouts are large, so it takes more than `total_steps`."""


class StockPPO(Learner):
    """One update is one call of `learn`, on a rollout of whole episodes."""

    remembered, file_names = ("model", "game"), (SB3_POLICY, NORMALISER)
    reads = (
        *("samples", "learning_rate", "final_learning_rate", "exploration", "hidden", "reactive", "gamma"),
        *("epochs", "gae_lambda", "minibatches", "codes", "centre_rewards", "use_sde"),
    )

    def __init__(self, market: Market, recipe: Recipe, seed: int, opponents: Policy) -> None:
        super().__init__(market, recipe, seed, opponents)
        if recipe.arrangement == "independent":
            raise InputError("sb3_ppo trains one model; give the arrangement 'shared' or 'single'")
        if not recipe.reactive:
            raise InputError("sb3_ppo reads every observation, so `reactive` must stay true")
        dynamics = market.dynamics(1)
        horizon = dynamics.horizon
        if recipe.use_sde and dynamics.action_choices:
            raise InputError("recipe: use_sde: needs continuous actions, which a bid grid does not have")
        copies = max(math.ceil(recipe.samples / horizon), 2 if recipe.centre_rewards else 1)
        rivals = opponents if recipe.arrangement == "single" else None
        env = sb3_env(
            market, copies, opponents=rivals, agent=recipe.agent, centre_rewards=recipe.centre_rewards
        )
        self.game = env.game
        self.steps_per_update = copies * market.n_agents * horizon
        has_numbers = isinstance(env.observation_space, Box)
        self.normaliser = VecNormalize(env, norm_obs=has_numbers, gamma=recipe.gamma)
        spans = _coded_columns(env) if recipe.codes and has_numbers else None
        if spans and recipe.revision > 1:
            self.normaliser.obs_rms = PinnedStatistics(env.game.observation_size, spans)  # type: ignore[assignment]
        self.model = PPO(
            "MlpPolicy",
            self.normaliser,
            learning_rate=recipe.learning_rate,
            n_steps=horizon,
            batch_size=_batch_size(horizon * env.num_envs, recipe.minibatches),
            n_epochs=recipe.epochs,
            gamma=recipe.gamma,
            gae_lambda=recipe.gae_lambda,
            use_sde=recipe.use_sde,
            sde_sample_freq=1,
            policy_kwargs=_policy_settings(recipe, spans),
            seed=seed,
            device="cpu",
        )
        self.model.set_logger(Logger(None, []))
        env.seed(self.game_seed)
        env.reset()  # Takes the seed, which would otherwise replace a restored generator.

    @classmethod
    def defaults(cls, market: Market, given: Mapping[str, Any]) -> dict[str, Any]:
        dynamics = market.dynamics(1)
        settings = {**dynamics.recipe, **COMMON, **market.recipes.get("sb3_ppo", {})}
        if dynamics.repeats_with_memory:
            settings |= REMEMBERED_PRICES
        elif dynamics.horizon == 1 and len(dynamics.action_names) > 1:
            settings |= ONE_STEP
        episode = market.n_agents * dynamics.horizon
        copies = max(LEAST_COPIES, round(settings.pop("rollout_steps") / episode))
        rollout = copies * episode
        minibatches = max(1, round(rollout / settings.pop("batch_steps")))
        updates = max(LEAST_UPDATES, settings.pop("total_steps") // rollout)
        sizes = {"samples": copies * dynamics.horizon, "minibatches": minibatches, "updates": updates}
        return settings | sizes | {"reactive": True}

    @classmethod
    def idle_keys(cls, market: Market, recipe: Recipe) -> dict[str, str]:
        dynamics = market.dynamics(1)
        choices = {"exploration": dynamics.action_choices, "codes": dynamics.observation_choices}
        return {key: "on a Discrete space" for key, count in choices.items() if count}

    def update(self, progress: float) -> dict[str, float]:
        model, recipe = self.model, self.recipe
        model.lr_schedule = FloatSchedule(
            annealed(recipe.learning_rate, recipe.final_learning_rate, progress)
        )
        model._last_obs = None  # Each update starts at a reset, so that a checkpoint need hold no episode.
        model.learn(model.n_steps * model.n_envs, log_interval=None, reset_num_timesteps=False)  # type: ignore[arg-type]
        return {name: float(value) for name, value in model.logger.name_to_value.items()}

    def policy(self) -> PolicyLike:
        return seat_policies(self.market, self.recipe, [model_policy(self.model)], self.opponents)

    def files(self) -> dict[str, bytes]:
        return {SB3_POLICY: saved_model(self.model), NORMALISER: pickle.dumps(self.normaliser)}

    @classmethod
    def load(cls, folder: Path, market: Market, recipe: Recipe, opponents: Policy) -> Policy:
        learned = model_policy(folder / SB3_POLICY, normalize=folder / NORMALISER)
        return seat_policies(market, recipe, [learned], opponents)

    def state(self) -> dict[str, Any]:
        return super().state() | {
            "statistics": [
                {name: getattr(each, name) for name in ("mean", "var", "count")}
                for each in self._statistics()
            ]
        }

    def restore(self, state: dict[str, Any]) -> None:
        super().restore({name: state[name] for name in self.remembered})
        for each, saved in zip(self._statistics(), state["statistics"], strict=True):
            vars(each).update(saved)

    def _statistics(self) -> list[Any]:
        normaliser = self.normaliser
        return [normaliser.ret_rms, *([normaliser.obs_rms] if normaliser.norm_obs else [])]


def _batch_size(rollout: int, minibatches: int) -> int:
    """SB3 wants one that divides the rollout, so there may be fewer minibatches than were asked for."""
    counts = range(1, max(1, min(minibatches, rollout // 2)) + 1)
    return max(2, rollout // max(count for count in counts if rollout % count == 0))


def _coded_columns(env: MarketVecEnv) -> dict[int, tuple[float, float, int]]:
    """For each observation that gets codes, its first and last value and the number of codes."""
    names, agents, horizon = env.observation_names, env.game.n_seats, env.game.dynamics.horizon
    spans = {
        AGENT: (1 / agents, 1.0, agents if agents <= MOST_AGENT_CODES else 0),
        TIME: (0.0, 1 - 1 / horizon, min(horizon, MOST_TIME_CODES)),
    }
    return {names.index(name): span for name, span in spans.items() if name in names and span[-1] > 1}


def _policy_settings(recipe: Recipe, spans: dict[int, tuple[float, float, int]] | None) -> dict[str, Any]:
    settings = {
        "net_arch": recipe.hidden,
        "log_std_init": math.log(recipe.exploration),
        "squash_output": recipe.use_sde,
    }
    if spans is None:
        return settings
    levels = {column: count for column, (_, _, count) in spans.items()}
    return settings | {
        "features_extractor_class": OneHotCodes,
        "features_extractor_kwargs": {"levels": levels, "rounds": recipe.revision > 1},
    }
