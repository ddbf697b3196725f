"""Stable-Baselines3's PPO (Schulman et al., 2017), fed with rollouts that keep the noise small.

Near an equilibrium an agent's own exploration changes its payoff to second order, while its rivals'
exploration changes the price, and so its payoff, to first order. Hence:

- Agents take `turns`: in each copy of the market one group explores and the rest play their mean.
- Noise comes in mirrored pairs, which cancels the second-order terms.
- An advantage is a return less its mean over the copies, so no critic has to learn the payoff's level.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from stable_baselines3 import PPO

from drgym.arrays import Array, Array32
from drgym.envs.episodes import steps
from drgym.envs.game import Game
from drgym.envs.policies import Policy
from drgym.markets.base import Market
from drgym.training.learners.networks.base import NetworkLearner
from drgym.training.learners.networks.state_values import state_values
from drgym.training.recipe import Recipe

OVERSHOOT_ALLOWED = 4.0
"""In deviations of the noise. Many best actions lie on a bound, so a mean must be free to pass it."""
OVERSHOOT_CHARGE = 0.03


class Rollout(NamedTuple):
    """What the exploring agents saw and did, as [step, copy, seat, ...]. Actions are not clipped."""

    observations: Array32
    actions: Array
    noise: Array
    rewards: Array


class PPOLearner(NetworkLearner[PPO]):
    remembered = (*NetworkLearner.remembered, "calm_twin", "reward_scale", "moments")
    reads = (*NetworkLearner.reads, "minibatches", "gae_lambda", "critic_fits_state")
    short_sighted = ("step",)

    def __init__(self, market: Market, recipe: Recipe, seed: int, opponents: Policy) -> None:
        super().__init__(market, recipe, seed, opponents)
        # The same draws without exploration: its rewards tell a good day from a good action.
        self.calm_twin = self.new_game(self.game.num_envs) if self.game.dynamics.is_random else None
        self.steps_per_update *= 1 if self.calm_twin is None else 2
        self.reward_scale: Array | None = None
        self.moments: Array | None = None
        batch = self.horizon * self.copies * (self.game.n_seats if recipe.arrangement == "shared" else 1)
        with_critic = recipe.credit == "critic"
        self.build_models(
            PPO,
            n_steps=self.horizon,
            batch_size=math.ceil(batch / recipe.minibatches),
            n_epochs=recipe.epochs,
            gamma=recipe.gamma,
            gae_lambda=recipe.gae_lambda,
            vf_coef=0.5 if with_critic else 0.0,
            normalize_advantage=False,
            policy_kwargs={"net_arch": {"pi": recipe.hidden, "vf": recipe.hidden if with_critic else []}},
        )
        for model in self.models:
            model.policy.log_std.requires_grad_(False)

    def update(self, progress: float) -> dict[str, float]:
        deviation = self.anneal(progress)
        rollout = self._explore(deviation)
        log_probs = -(rollout.noise**2 / 2 + math.log(deviation * math.sqrt(2 * math.pi))).sum(axis=-1)
        for model, seats in zip(self.models, self.seats, strict=True):
            model.policy.log_std.fill_(math.log(deviation))
            buffer = model.rollout_buffer
            buffer.reset()
            buffer.observations[:] = rollout.observations[:, :, seats].reshape(buffer.observations.shape)
            buffer.actions[:] = rollout.actions[:, :, seats].reshape(buffer.actions.shape)
            buffer.log_probs[:] = log_probs[:, :, seats].reshape(buffer.log_probs.shape)
            buffer.full = True
        advantages = self._advantages(rollout) - _overshoot(rollout.actions, deviation)
        for model, seats in zip(self.models, self.seats, strict=True):
            model.rollout_buffer.advantages = (
                advantages[:, :, seats].reshape(self.horizon, -1).astype(np.float32)
            )
            model.train()
        return self.logged()

    def _explore(self, deviation: float) -> Rollout:
        game, explorers = self.game, self.explorers
        half = self.rng.standard_normal((self.horizon, self.copies // 2, game.n_seats, game.action_size))
        noise = np.concatenate([half, -half], axis=1)
        observations = np.empty((*noise.shape[:3], game.observation_size), np.float32)
        actions, rewards = np.empty_like(noise), np.empty(noise.shape[:3])
        game.reset()
        last_seen, means = np.empty(0, np.float32), np.empty(0)
        for step in range(self.horizon):
            seen = game.observe()
            # A repeated game shows the same observation in every round.
            if self.copies_differ or not np.array_equal(seen[0], last_seen):
                last_seen, means = seen[0], self._means(game, seen)
            joint = means.copy()
            joint[explorers] += deviation * noise[step]
            observations[step], actions[step] = seen[explorers], joint[explorers]
            rewards[step] = game.step(joint).reward[explorers]
        if (twin := self.calm_twin) is not None:
            twin.reset()
            calm = steps(twin, lambda game: self._means(game, game.observe()))
            rewards -= np.array([step.reward[explorers] for _, step in calm])
        return Rollout(observations, actions, noise, rewards)

    @torch.no_grad()
    def _means(self, game: Game, observations: Array32) -> Array:
        """[env, seat, action]. Where all copies look alike to the policy, one of them is enough."""
        if not self.copies_differ:
            observations = observations[:1]
        means = np.empty((game.num_envs, game.n_seats, game.action_size))
        for model, seats in zip(self.models, self.seats, strict=True):
            policy = model.policy
            features = policy.features_extractor(
                torch.from_numpy(observations[:, seats].reshape(-1, game.observation_size))
            )
            mean = policy.action_net(policy.mlp_extractor.forward_actor(features))
            means[:, seats] = mean.numpy().reshape(len(observations), -1, game.action_size)
        return means

    def _advantages(self, rollout: Rollout) -> Array:
        """[step, copy, seat], of unit size for each agent whatever its units."""
        credit = rollout.rewards
        if self.recipe.credit == "episode":
            # Past rewards included: they cancel the first-order effect of past noise on the rest of the day.
            credit = np.broadcast_to(credit.sum(axis=0), credit.shape)
        elif self.recipe.credit == "critic":
            credit = self._critic_advantages(rollout)
        centred = credit - credit.mean(axis=1, keepdims=True)
        rounding = 1e-12 * np.abs(credit).max(axis=(0, 1)) + np.finfo(float).tiny
        advantages: Array = centred / (centred.std(axis=(0, 1)) + rounding)
        return advantages

    @torch.no_grad()
    def _critic_advantages(self, rollout: Rollout) -> Array:
        """SB3's generalised advantage estimates, on rewards centred over the copies."""
        rewards = rollout.rewards - rollout.rewards.mean(axis=1, keepdims=True)
        if self.reward_scale is None:
            spread = rewards.std(axis=(0, 1))
            self.reward_scale = np.where(spread > 0, spread, 1.0)
        rewards = rewards / self.reward_scale
        of_state = self._state_values(rollout.observations, rewards)
        advantages: Array = np.empty_like(rewards)
        for model, seats in zip(self.models, self.seats, strict=True):
            buffer = model.rollout_buffer
            seen = torch.from_numpy(buffer.observations.reshape(-1, self.game.observation_size))
            buffer.values[:] = model.policy.predict_values(seen).numpy().reshape(buffer.values.shape)
            buffer.values += of_state[:, :, seats].reshape(buffer.values.shape)
            buffer.rewards[:] = rewards[:, :, seats].reshape(buffer.rewards.shape)
            buffer.compute_returns_and_advantage(torch.zeros(buffer.n_envs), np.ones(buffer.n_envs, bool))
            advantages[:, :, seats] = buffer.advantages.reshape(self.horizon, self.copies, -1)
            buffer.returns -= of_state[:, :, seats].reshape(
                buffer.returns.shape
            )  # The network learns the rest.
        return advantages

    def _state_values(self, observations: Array32, rewards: Array) -> Array:
        dynamics = self.game.dynamics
        columns = [dynamics.observation_names.index(name) for name in dynamics.reactive_observations]
        if not (self.recipe.critic_fits_state and columns):
            return np.zeros_like(rewards)
        returns = rewards.copy()
        for step in reversed(range(self.horizon - 1)):
            returns[step] += self.recipe.gamma * returns[step + 1]
        values, self.moments = state_values(observations[..., columns].astype(float), returns, self.moments)
        return values


def _overshoot(actions: Array, deviation: float) -> Array:
    """A charge for actions far outside the box, where clipping would hide every gradient for good."""
    beyond = np.maximum((np.abs(actions) - 1) / deviation - OVERSHOOT_ALLOWED, 0).sum(axis=-1)
    charge: Array = (beyond - beyond.mean(axis=1, keepdims=True)) * OVERSHOOT_CHARGE
    return charge
