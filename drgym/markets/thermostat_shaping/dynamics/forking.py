"""The game with surprises. Each copy draws its path at the start, and meets each outcome at its hour."""

import numpy as np

from drgym.arrays import Array
from drgym.markets.dynamics import Played, Step
from drgym.markets.thermostat_shaping.dynamics.cases import Indices
from drgym.markets.thermostat_shaping.dynamics.stepping import ShapingDynamics
from drgym.markets.thermostat_shaping.dynamics.tables import Tables
from drgym.markets.thermostat_shaping.recipes import DRAWN_DAYS
from drgym.markets.thermostat_shaping.rules.plays import as_play


class ForkingDynamics(ShapingDynamics):
    """It has the `Forks` hook."""

    def __init__(self, tables: Tables, num_envs: int) -> None:
        super().__init__(tables, num_envs)
        self.probabilities, self.situations = self.rules.nodes.path_probability, len(self.rules.nodes.slot)
        if len(self.probabilities) > 1:
            self.is_random, self.recipe = True, DRAWN_DAYS
        self.take_paths(np.zeros(num_envs, np.intp))

    def reset(self, rng: np.random.Generator, *, evaluation: bool = False) -> None:
        super().reset(rng, evaluation=evaluation)
        self.take_paths(rng.choice(len(self.probabilities), self.num_envs, p=self.probabilities))

    def take_paths(self, paths: Indices) -> None:
        self.paths, self.copies_an_episode = paths, 1

    def take_every_path(self) -> None:
        count = len(self.probabilities)
        self.paths, self.copies_an_episode = np.arange(self.num_envs) % count, count

    def _nodes(self, slot: int) -> Indices:
        return self.rules.nodes.paths[:, slot].take(self.paths)

    def step(self, actions: Array) -> Step:
        if self.copies_an_episode > 1:
            # Copies at one node stand for one moment, so a policy that draws its actions draws them once.
            first_path = self.rules.nodes.path[self._nodes(self.time)]
            actions = actions[np.arange(self.num_envs) - self.paths + first_path]
        return super().step(actions)

    def actions_for(self, plays: Array) -> Array:
        if plays.ndim == 4:  # These are each copy's own path's.
            return super().actions_for(plays)
        return self._actions_for(plays[np.arange(self.num_envs) % len(plays), :, self.paths, :, self.time])

    def played(self, env: int) -> Played:
        day, count = self.episode_rules(env), len(self.probabilities)
        if self.copies_an_episode < count:
            path = day.on_path(int(self.paths[env]))
            power = np.array([each[env] for each in self._played])
            return Played(path, as_play(path, power), hindsight=self._hindsight(path))
        first = env - env % count
        play = np.stack([each[first : first + count] for each in self._played], axis=-1).swapaxes(0, 1)
        return Played(day, np.ascontiguousarray(play), hindsight=self._hindsight(day))
