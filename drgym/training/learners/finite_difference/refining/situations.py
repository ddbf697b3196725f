"""A game that forks, as one that draws nothing and has a step for each situation that agents can meet.

A situation is what all agents observe alike in a slot, whatever they did. Paths that look the same share
one, so a plan with actions for each situation reacts to what has happened, and to nothing that has not.
A situation's rewards and prices are weighted by its probability, so their sums are expectations.
"""

from collections.abc import Callable, Iterator

import numpy as np

from drgym.arrays import Array
from drgym.envs.episodes import steps
from drgym.envs.game import Game
from drgym.envs.policies import NeutralPolicy, Policy
from drgym.markets.base import Step
from drgym.training.learners.finite_difference.plan import Marks


class Situations:
    """They are numbered slot by slot. Its games have a copy for every path of each episode.

    Attributes:
        names, looks: the observations that tell situations apart, and their [situation, name] values.
    """

    def __init__(self, new_game: Callable[[int], Game], paths: int) -> None:
        self.paths, self._game = paths, new_game(paths)
        dynamics, odds = self._game.dynamics, self._start(self._game)
        seen = [
            self._game.observe(),
            *(self._game.observe() for _ in steps(self._game, NeutralPolicy().act_for_all)),
        ]
        is_common = np.ptp(seen, axis=2).max(axis=(0, 1)) == 0
        is_common &= ~np.isin(dynamics.observation_names, dynamics.reactive_observations)
        self.names = np.array(dynamics.observation_names)[is_common].tolist()
        slots = [
            np.unique(each[:, 0, is_common], axis=0, return_index=True, return_inverse=True)
            for each in seen[:-1]
        ]
        self.looks = np.concatenate([looks for looks, _, _ in slots])
        # For each slot: a path through each situation, each path's situation, and their probabilities.
        self._slots = [(path, met.ravel(), np.bincount(met.ravel(), odds)) for _, path, met in slots]

    def marks(self, of_seats: Marks) -> Marks:
        return of_seats._replace(slot_names=self.names, of_slots=self.looks)

    def plan_of(self, policy: Policy) -> Array:
        """[situation, seat, action]: what a policy plays."""
        self._start(self._game)
        played = zip(steps(self._game, policy.act_for_all), self._slots, strict=True)
        return np.concatenate([actions[path] for (actions, _), (path, _, _) in played])

    def steps(self, game: Game, actions_at: Callable[[int], Array]) -> Iterator[Step]:
        """One episode, in which `actions_at` gives each situation's [episode, seat, action]."""
        self._start(game)
        first = 0
        for paths, met, chances in self._slots:
            actions = np.stack([actions_at(first + each) for each in range(len(paths))], axis=1)[:, met]
            reward, info = game.step_unchecked(actions.reshape(game.num_envs, *actions.shape[2:]))
            first += len(paths)
            for path, chance in zip(paths, chances, strict=True):
                own = slice(path, None, self.paths)
                shown = {"price": chance * info["price"][own], "quantity": info["quantity"][own]}
                yield Step(chance * reward[own], shown)

    def _start(self, game: Game) -> Array:
        """Returns the paths' probabilities."""
        assert game.forks is not None
        game.reset(paths=np.resize(np.arange(self.paths), game.num_envs).tolist())
        return game.forks.probabilities
