"""Train a policy for each bidder with RLlib, through its own PettingZoo wrapper."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
import typer
from numpy.typing import NDArray
from pettingzoo import ParallelEnv
from pettingzoo.utils import BaseParallelWrapper
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core import Columns
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.rllib.env.wrappers.pettingzoo_env import ParallelPettingZooEnv
from ray.tune import register_env

import drgym
from drgym.experiments.execution.cluster import ray_session

ACTION_NOISE = 0.15  # RLlib's default of 1 spans the whole action box.
ROUNDS_PER_UPDATE = 192
Observation = NDArray[np.float32]


class ScaledRewards(BaseParallelWrapper):  # type: ignore[misc]
    """Rewards are money. Divide them by their mean size in a round of neutral bids."""

    def __init__(self, env: ParallelEnv) -> None:
        super().__init__(env)
        env.reset(seed=0)
        _, rewards, *_ = env.step(env.actions_for("neutral"))
        self.scale = float(np.mean(np.abs(list(rewards.values()))))

    def step(self, actions: dict[str, Any]) -> tuple[Any, ...]:
        observations, rewards, *rest = self.env.step(actions)
        return observations, {agent: reward / self.scale for agent, reward in rewards.items()}, *rest


def configure(scenario: str, seed: int, rounds: int) -> PPOConfig:
    register_env("market", lambda _: ParallelPettingZooEnv(ScaledRewards(drgym.parallel_env(scenario))))
    model = DefaultModelConfig(
        fcnet_hiddens=[32], free_log_std=True, head_fcnet_kernel_initializer="zeros_", vf_share_layers=False
    )
    config = PPOConfig()
    config.environment("market")
    config.env_runners(num_env_runners=0, num_envs_per_env_runner=8)
    agents = set(drgym.load(scenario).agents)
    config.multi_agent(policies=agents, policy_mapping_fn=lambda agent, _: str(agent))
    config.rl_module(model_config=model)
    config.training(
        gamma=0.0,  # A bid affects only its own round.
        lr=[[0, 1e-2], [rounds, 0.0]],
        train_batch_size_per_learner=ROUNDS_PER_UPDATE,
        minibatch_size=ROUNDS_PER_UPDATE,
        num_epochs=4,
        use_kl_loss=False,
    )
    config.debugging(seed=seed, log_sys_usage=False)
    return config


def mean_action(module: Any) -> Callable[[Observation], Observation]:
    """An RLModule as `drgym.evaluate` takes it: from one observation to one action, without noise."""

    def act(observation: Observation) -> Observation:
        output = module.forward_inference({Columns.OBS: torch.tensor(observation)[None]})
        mean, _log_std = output[Columns.ACTION_DIST_INPUTS][0].chunk(2)
        return np.asarray(mean)

    return act


def main(scenario: str = "supply_function/three_customers", seed: int = 0, updates: int = 40) -> None:
    """Train for this many PPO updates, and score the policies before and after."""
    torch.set_num_threads(1)
    agents = drgym.load(scenario).agents
    # Ray's own start listens on every interface and queries cloud metadata services. This one does neither.
    with ray_session("local", cpus=1):
        algorithm = configure(scenario, seed, updates * ROUNDS_PER_UPDATE).build_algo()
        weights = algorithm.get_weights()
        for agent in agents:
            weights[agent]["pi.log_std"][:] = math.log(ACTION_NOISE)
        algorithm.set_weights(weights)
        # These modules are the ones that act, and RLlib updates them in place.
        policies = {agent: mean_action(algorithm.get_module(agent)) for agent in agents}

        untrained = drgym.evaluate(scenario, policies)
        for _ in range(updates):
            algorithm.train()
        trained = drgym.evaluate(scenario, policies)
        algorithm.stop()

    print(f"untrained relative NashConv: {untrained.relative_nash_conv:.2e}")
    print(f"trained relative NashConv:   {trained.relative_nash_conv:.2e}")


if __name__ == "__main__":
    typer.run(main)
