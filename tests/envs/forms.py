"""Every form of environment behind one interface, so that one test can try them all."""

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

import drgym
from drgym.envs.mean_field import MeanFieldEnv
from drgym.registry import market_entry


def gymnasium_id(market):
    return market_entry(market.name).gymnasium_id


FORMS = {
    "parallel": drgym.parallel_env,
    "aec": drgym.aec_env,
    "gymnasium": lambda market: gymnasium.make(gymnasium_id(market), scenario=market, opponents="neutral"),
    "make_vec": lambda market: gymnasium.make_vec(
        gymnasium_id(market), 2, scenario=market, opponents="neutral"
    ),
    "batch": lambda market: drgym.vector_env(market, 2),
    "flat": lambda market: drgym.vector_env(market, 2, flatten=True),
    "sb3": lambda market: VecMonitor(drgym.sb3_env(market, 2)),
    "sb3 alone": lambda market: drgym.sb3_env(market, 2, opponents="neutral"),
}
WITH_MEAN_FIELD = FORMS | {"mean field": MeanFieldEnv}


def reset(env, options=None, seed=0):
    if not isinstance(env, VecEnv):
        return env.reset(seed=seed, options=options)
    env.seed(seed)
    env.set_options(options)
    return env.reset()


def step(env):
    """Action zero for everyone. Returns the first agent's reward and its two flags."""
    if hasattr(env, "agent_iter"):
        for agent in list(env.agents):
            env.step(zero(env.action_space(agent)))
        return env.last()[1:4]
    if hasattr(env, "possible_agents"):
        result = env.step({agent: zero(env.action_space(agent)) for agent in env.agents})
        return tuple(each[env.possible_agents[0]] for each in result[1:4])
    if isinstance(env, VecEnv):
        _, rewards, dones, infos = env.step(np.stack([zero(env.action_space)] * env.num_envs))
        truncated = infos[0].get("TimeLimit.truncated", False)
        return rewards[0], dones[0] and not truncated, truncated
    return tuple(np.ravel(each)[0] for each in env.step(zero(env.action_space))[1:4])


def zero(space):
    return np.zeros(space.shape, space.dtype)
