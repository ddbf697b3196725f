"""The episodes that checks play: of rough actions, or recorded so that two can be compared exactly."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from drgym.arrays import Array
from drgym.envs.episodes import started
from drgym.envs.game import Game
from drgym.envs.multi_agent import MarketParallelEnv
from drgym.markets.base import Market

ROUGH_COPIES = 5


def in_training(market: Market, copies: int = 1) -> Game:
    """A game before its first step, with the draws that seed 0 gives a learner."""
    return started(market, copies, evaluation=False)


def neutral(game: Game) -> Array:
    return game.neutral_actions(game.num_envs, game.n_seats)


def rough() -> Callable[[Game], Array]:
    """Seeded actions for ROUGH_COPIES copies: all least, all most, neutral, extremes and random."""
    rng = np.random.default_rng(0)

    def act(game: Game) -> Array:
        choices = game.dynamics.action_choices
        least, most = (0, choices - 1) if choices else (-1, 1)
        actions = game.random_actions(rng, ROUGH_COPIES, game.n_seats)
        actions[0], actions[1], actions[2] = least, most, game.neutral_actions()
        actions[3] = np.where(actions[3] > (least + most) / 2, most, least)
        return actions

    return act


def random_actions(env: MarketParallelEnv, seed: int) -> list[dict[str, Array]]:
    """Each step's actions, for one whole episode."""
    game, rng = env.game, np.random.default_rng(seed)
    steps = game.offered(game.random_actions(rng, game.dynamics.horizon, env.market.n_agents))
    return [dict(zip(env.possible_agents, actions, strict=True)) for actions in steps]


def snapshot(returned: Any) -> bytes:
    """Every key and number in what an environment returned, bit for bit."""
    if isinstance(returned, dict):
        return b"".join(key.encode() + snapshot(value) for key, value in returned.items())
    if isinstance(returned, list | tuple):
        return b"".join(map(snapshot, returned))
    return np.asarray(returned).tobytes()


def continuation(env: MarketParallelEnv, actions: Sequence[dict[str, Array]]) -> bytes:
    """The rest of the episode, its play, and the start of the next, which shows the random generator."""
    steps = [snapshot(env.step(each)) for each in actions]
    return b"".join([*steps, snapshot(env.game.episode().play), snapshot(env.reset())])


def trajectory(env: MarketParallelEnv, seed: int) -> bytes:
    """An episode whose actions are the same whatever the seed."""
    return snapshot(env.reset(seed=seed)) + continuation(env, random_actions(env, 0))
