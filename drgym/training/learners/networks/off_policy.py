"""Stable-Baselines3's SAC and TD3."""

import math
from types import MappingProxyType
from typing import Any

import numpy as np
import torch
from stable_baselines3 import SAC, TD3

from drgym.arrays import Array, Array32
from drgym.envs.episodes import steps
from drgym.envs.game import Game
from drgym.envs.policies import Policy
from drgym.markets.base import Market
from drgym.training.learners.base import standardised
from drgym.training.learners.networks.base import NetworkLearner
from drgym.training.recipe import Recipe

UPDATES_REMEMBERED = 4
"""Rivals keep changing, so old transitions describe a game that is gone."""
BATCH_SIZE = 512
ACTOR_RATES = {"sac": 0.05, "td3": 0.1}
"""Shares of the critic's learning rate. TD3's actor steps half as often."""
WARM_UP = 0.25
"""The share of a run over which the actor gathers speed, as its critic starts out knowing nothing."""


class _SlowActor:
    """An actor as quick as its critic climbs the critic's errors into a corner of the box, and stays."""

    actor: Any
    actor_rate = 0.0

    def _update_learning_rate(self, optimizers: Any) -> None:
        super()._update_learning_rate(optimizers)  # type: ignore[misc]
        for group in self.actor.optimizer.param_groups:
            group["lr"] *= self.actor_rate


class _SAC(_SlowActor, SAC):
    pass


class _TD3(_SlowActor, TD3):
    pass


class OffPolicyLearner(NetworkLearner[_SAC | _TD3]):
    """Each update plays an episode in every copy, exploring in turns, then takes `epochs` gradient steps."""

    short_sighted = ("step", "critic")
    own_defaults = MappingProxyType(
        {"updates": 200, "samples": 768, "epochs": 8, "hidden": [64, 64]}
        | {"learning_rate": 2e-3, "final_learning_rate": 3e-4, "exploration": 0.15, "final_exploration": 0.08}
    )

    def __init__(self, market: Market, recipe: Recipe, seed: int, opponents: Policy) -> None:
        super().__init__(market, recipe, seed, opponents)
        seats_per_model = self.game.n_seats if recipe.arrangement == "shared" else 1
        own_settings = (
            {"ent_coef": "auto_0.05", "target_entropy": self._entropy(recipe.final_exploration)}
            if recipe.learner == "sac"
            else {"target_policy_noise": recipe.final_exploration}
        )
        self.build_models(
            _SAC if recipe.learner == "sac" else _TD3,
            buffer_size=UPDATES_REMEMBERED * self.copies * seats_per_model * self.horizon,
            batch_size=BATCH_SIZE,
            gamma=recipe.gamma if recipe.credit == "critic" else 0.0,
            tau=0.1,
            policy_kwargs={"net_arch": recipe.hidden},
            **own_settings,
        )
        for model in self.models:
            _start_neutral(model, recipe.exploration)
            _sharpen_critic(model, recipe.exploration, self.game.action_size)

    def update(self, progress: float) -> dict[str, float]:
        deviation = self.anneal(progress)
        game, explorers = self.game, self.explorers
        seen = []

        def act(game: Game) -> Array:
            observations = game.observe()
            seen.append(observations[explorers])
            joint = np.empty((game.num_envs, game.n_seats, game.action_size))
            joint[:] = self._predict(observations[: None if self.copies_differ else 1], deterministic=True)
            joint[explorers] = self._explore(seen[-1], deviation)
            return joint

        game.reset()
        played = [(joint[explorers], step.reward[explorers]) for joint, step in steps(game, act)]
        seen.append(game.observe()[explorers])
        actions, credit = (np.array(each) for each in zip(*played, strict=True))
        if self.recipe.credit == "episode":
            credit = np.broadcast_to(credit.sum(axis=0), credit.shape)
        scaled = standardised(credit)
        for model, seats in zip(self.models, self.seats, strict=True):
            assert model.replay_buffer is not None
            for step in range(self.horizon):
                model.replay_buffer.add(
                    seen[step][:, seats].reshape(model.n_envs, -1),
                    seen[step + 1][:, seats].reshape(model.n_envs, -1),
                    actions[step][:, seats].reshape(model.n_envs, -1),
                    scaled[step][:, seats].ravel(),
                    np.full(model.n_envs, step == self.horizon - 1),
                    [{}] * model.n_envs,
                )
            model.actor_rate = ACTOR_RATES[self.recipe.learner] * min(1.0, progress / WARM_UP) ** 2
            model.train(gradient_steps=self.recipe.epochs, batch_size=BATCH_SIZE)
        return self.logged()

    def _explore(self, observations: Array32, deviation: float) -> Array:
        """SAC samples its own policy, and TD3 adds Gaussian noise to its."""
        actions = self._predict(observations, deterministic=False)
        if self.recipe.learner == "td3":
            actions += self.rng.normal(0, deviation, actions.shape)
        return actions.clip(-1, 1)

    def _predict(self, observations: Array32, *, deterministic: bool) -> Array:
        copies, seats, width = observations.shape
        actions = np.empty((copies, seats, self.game.action_size))
        for model, own in zip(self.models, self.seats, strict=True):
            chosen, _ = model.predict(observations[:, own].reshape(-1, width), deterministic=deterministic)
            actions[:, own] = chosen.reshape(copies, -1, self.game.action_size)
        return actions

    def _entropy(self, deviation: float) -> float:
        """Of Gaussian noise of this deviation on every action."""
        return self.game.action_size * math.log(deviation * math.sqrt(2 * math.pi * math.e))


@torch.no_grad()
def _start_neutral(model: SAC | TD3, deviation: float) -> None:
    """Start near action zero with modest noise, as SB3's PPO does and its SAC and TD3 do not."""
    actor: Any = model.actor
    if isinstance(model, SAC):
        actor.log_std.weight.zero_()
        actor.log_std.bias.fill_(math.log(deviation))
    output = actor.mu if isinstance(model, SAC) else actor.mu[-2]
    output.weight.mul_(0.01)
    output.bias.zero_()
    if isinstance(model, TD3):
        model.actor_target.load_state_dict(actor.state_dict())


@torch.no_grad()
def _sharpen_critic(model: SAC | TD3, deviation: float, action_size: int) -> None:
    """Actions vary only by the noise. With ordinary first weights the critic barely sees them."""
    critic: Any = model.critic
    for network in critic.q_networks:
        network[0].weight[:, -action_size:] *= 2 / (deviation * math.sqrt(action_size))
    model.critic_target.load_state_dict(critic.state_dict())
