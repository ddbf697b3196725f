"""The one loop that plays an episode."""

from collections.abc import Callable, Iterator

from drgym.arrays import Array
from drgym.envs.game import Game
from drgym.markets.base import Market, Step


def started(market: Market, copies: int = 1, seed: int | None = 0, *, evaluation: bool = True) -> Game:
    """A game before its first step. With `evaluation` it has drawn what `drgym.evaluate` draws."""
    game = Game(market, copies)
    game.seed(seed)
    game.reset(evaluation=evaluation)
    return game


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
