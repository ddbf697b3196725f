"""The one loop that plays an episode."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from drgym.arrays import Array
from drgym.envs.game import Game
from drgym.markets.base import Market, Step
from drgym.markets.hooks import DrawsDays


def started(market: Market, copies: int = 1, seed: int | None = 0, *, evaluation: bool = True) -> Game:
    """A game before its first step. With `evaluation` it has drawn what `drgym.evaluate` draws."""
    game = Game(market, copies)
    game.seed(seed)
    game.reset(evaluation=evaluation)
    return game


def on_every_path(
    market: Market,
    episodes: int = 1,
    seed: int | None = 0,
    *,
    evaluation: bool = True,
    days: Sequence[int] | None = None,
) -> Game:
    """As `started`, on these `days` if any. Where the game forks, an episode has a copy for every path."""
    game = started(market, episodes, seed, evaluation=evaluation)
    if days is not None:
        game.reset(evaluation=evaluation, days=days)
    if game.forks is None:
        return game
    count = len(game.forks.probabilities)
    whole = started(market, episodes * count, seed, evaluation=evaluation)
    if game.named_days is not None and isinstance(game.dynamics, DrawsDays):
        whole.reset(evaluation=evaluation, days=np.repeat(game.dynamics.days, count).tolist())
    assert whole.forks is not None
    whole.forks.take_every_path()
    return whole


def steps(game: Game, act: Callable[[Game], Array]) -> Iterator[tuple[Array, Step]]:
    """Play to the episode's end, and yield each step's [env, agent, action], unclipped, and its result."""
    while not game.over:
        actions = act(game)
        yield actions, game.step(actions)


def finished(game: Game, act: Callable[[Game], Array]) -> Game:
    """The same game, played to the episode's end."""
    for _ in steps(game, act):
        pass
    return game
