"""Pairs of copies of a game that meet the same draws, and so differ only by what their agents do."""

from collections.abc import Callable

import numpy as np

from drgym.arrays import Array, Array32
from drgym.envs.game import Game


class PairedGames:
    """Arrays are [2, pair, seat, ...]. Where anything is drawn, each side is a game with the same seed."""

    def __init__(self, new_game: Callable[[int], Game], pairs: int, *, is_drawn: bool) -> None:
        self.games = [new_game(pairs), new_game(pairs)] if is_drawn else [new_game(2 * pairs)]
        self.game, self.pairs = self.games[0], pairs

    def reset(self, rng: np.random.Generator) -> None:
        seed = int(rng.integers(2**63))
        for game in self.games:
            game.seed(seed)
            game.reset()

    def observe(self) -> Array32:
        seen = np.concatenate([game.observe() for game in self.games])
        return seen.reshape(2, self.pairs, *seen.shape[1:])

    def step(self, actions: Array) -> Array:
        """[pair, seat]: the first side's reward less the second's."""
        if len(self.games) == 2:
            first, second = (game.step(side).reward for game, side in zip(self.games, actions, strict=True))
            return first - second
        rewards = self.game.step(actions.reshape(-1, *actions.shape[2:])).reward
        return rewards[: self.pairs] - rewards[self.pairs :]
