"""The checkers of PettingZoo, Gymnasium and Stable-Baselines3, and our batched environments under them."""

import warnings
from functools import partial
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import gymnasium
import numpy as np
import pettingzoo
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode

from drgym.conformance.verdicts import NotApplicableError, require
from drgym.envs.vector import MarketVectorEnv, vector_env
from drgym.errors import MissingExtraError
from drgym.evaluation.equilibria import solve_all
from drgym.markets.base import Market
from drgym.registry import market_entry

with warnings.catch_warnings():
    # Its tests import its own deprecated modules.
    warnings.simplefilter("ignore", DeprecationWarning)
    from pettingzoo import test as upstream

MOST_AGENTS_IN_TURN = 100
"""PettingZoo's AEC tests take time in the square of the number of agents."""
CYCLES_TESTED = 4
COPIES = 3


def _parallel(market: Market, **options: Any) -> Any:
    return pettingzoo.make("parallel", market_entry(market.name).pettingzoo_id, scenario=market, **options)


def _aec(market: Market, **options: Any) -> Any:
    if market.n_agents > MOST_AGENTS_IN_TURN:
        raise NotApplicableError(f"PettingZoo's AEC tests are too slow above {MOST_AGENTS_IN_TURN} agents")
    return pettingzoo.make("aec", market_entry(market.name).pettingzoo_id, scenario=market, **options)


def _learner_options(market: Market) -> dict[str, Any]:
    # Another draw of a random game may lack the Nash equilibrium that this one has.
    has_nash = not market.dynamics(1).is_random and "nash" in solve_all(market, costly=False).outcomes
    opponents = "nash" if has_nash else "competitive"
    return {"id": market_entry(market.name).gymnasium_id, "scenario": market, "opponents": opponents}


def _horizon(market: Market) -> int:
    return market.dynamics(1).horizon


def _training() -> Any:
    try:
        return import_module("drgym.training")
    except MissingExtraError:
        raise NotApplicableError("Stable-Baselines3 is not installed; install drgym[train]") from None


def pettingzoo_api(market: Market) -> None:
    upstream.api_test(_aec(market), num_cycles=_horizon(market) + 1)


def pettingzoo_parallel_api(market: Market) -> None:
    upstream.parallel_api_test(_parallel(market), num_cycles=_horizon(market) + 1)


def pettingzoo_seed(market: Market) -> None:
    upstream.seed_test(partial(_aec, market))


def pettingzoo_parallel_seed(market: Market) -> None:
    upstream.parallel_seed_test(partial(_parallel, market))


def pettingzoo_state(market: Market) -> None:
    upstream.state_test(_aec(market), _parallel(market), num_cycles=_horizon(market) + 1)


def pettingzoo_render(market: Market) -> None:
    upstream.render_test(partial(_aec, market))


def pettingzoo_max_cycles(market: Market) -> None:
    if 1 < _horizon(market) < CYCLES_TESTED:
        raise NotApplicableError(f"an episode ends before the {CYCLES_TESTED} steps that the test takes")
    module = SimpleNamespace(env=partial(_aec, market), parallel_env=partial(_parallel, market))
    upstream.max_cycles_test(module)


def gymnasium_env(market: Market) -> None:
    check_env(gymnasium.make(**_learner_options(market)).unwrapped)


def gymnasium_make_vec(market: Market) -> None:
    env = gymnasium.make_vec(num_envs=COPIES, **_learner_options(market))
    require(isinstance(env, MarketVectorEnv), "make_vec did not build the native vector environment")
    env.action_space.seed(0)
    require(env.reset(seed=0)[0] in env.observation_space, "the first observations are outside their space")
    horizon, truncates = _horizon(market), market.dynamics(1).truncates
    for time in range(1, horizon + 2):
        observations, rewards, terminated, truncated, _ = env.step(env.action_space.sample())
        require(observations in env.observation_space, f"step {time}: observations are outside their space")
        require(rewards.shape == (COPIES,), f"step {time}: rewards have shape {rewards.shape}")
        ends = time == horizon
        require((terminated == (ends and not truncates)).all(), f"step {time}: wrong termination flags")
        require((truncated == (ends and truncates)).all(), f"step {time}: wrong truncation flags")


def sb3_checker(market: Market) -> None:
    _training()
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    check_for_sb3(gymnasium.make(**_learner_options(market)).unwrapped)


def sb3_vec_env(market: Market) -> None:
    """It agrees with the vector environment, and keeps the last observation over its reset."""
    env, twin = _training().sb3_env(market, COPIES), vector_env(market, COPIES, autoreset_mode="Disabled")
    env.seed(0)
    require(np.array_equal(env.reset().ravel(), twin.reset(seed=0)[0].ravel()), "first observations differ")
    twin.action_space.seed(0)
    for _ in range(_horizon(market)):
        actions = twin.action_space.sample()
        _, rewards, dones, infos = env.step(actions.reshape(env.num_envs, -1))
        last, expected, *_ = twin.step(actions)
        require(np.array_equal(rewards, expected.astype(np.float32).ravel()), "rewards differ")
    require(dones.all(), "the episode did not end")
    truncated = {info["TimeLimit.truncated"] for info in infos}
    require(truncated == {twin.game.dynamics.truncates}, "wrong truncation flags")
    kept = np.array([info["terminal_observation"] for info in infos])
    require(np.array_equal(kept.ravel(), last.ravel()), "terminal_observation is not the last observation")


def final_observation(market: Market) -> None:
    """The last observation survives an autoreset."""
    env = vector_env(market, COPIES, autoreset_mode=AutoresetMode.SAME_STEP)
    twin = vector_env(market, COPIES, autoreset_mode=AutoresetMode.DISABLED)
    env.reset(seed=0)
    twin.reset(seed=0)
    env.action_space.seed(0)
    for _ in range(_horizon(market)):
        actions = env.action_space.sample()
        first, *_, info = env.step(actions)
        last = twin.step(actions)[0]
    require(np.array_equal(info["final_obs"], last), "the autoreset changed final_obs")
    require(np.array_equal(first, twin.reset()[0]), "the autoreset differs from a reset")


CHECKS = (
    pettingzoo_api,
    pettingzoo_parallel_api,
    pettingzoo_seed,
    pettingzoo_parallel_seed,
    pettingzoo_state,
    pettingzoo_render,
    pettingzoo_max_cycles,
    gymnasium_env,
    gymnasium_make_vec,
    sb3_checker,
    sb3_vec_env,
    final_observation,
)
