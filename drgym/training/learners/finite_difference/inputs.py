"""Which observations a policy reads, and on what scale."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from drgym.arrays import Array32
from drgym.envs.episodes import steps
from drgym.envs.game import Game
from drgym.errors import InputError
from drgym.markets.base import AGENT, TIME

TRIAL_NOISE = 0.1
LEAST_REACTIVE_SPREAD = 0.05
"""A trial episode hardly moves some states, such as a battery's level, that training will."""
LIMIT = 10.0


@dataclass(frozen=True)
class Inputs:
    """Observations by name, less `centre` and over `spread`."""

    names: Sequence[str]
    centre: Array32
    spread: Array32

    def of(self, game: Game, observations: Array32) -> Array32:
        return self.among(game.dynamics.observation_names, observations)

    def among(self, offered: Sequence[str], observations: Array32) -> Array32:
        if missing := [name for name in self.names if name not in offered]:
            raise InputError(f"policy: reads the observation '{missing[0]}', which this scenario lacks")
        chosen = observations[..., [offered.index(name) for name in self.names]]
        chosen -= self.centre
        chosen /= self.spread
        return chosen.clip(-LIMIT, LIMIT, out=chosen)


def trial_observations(game: Game, rng: np.random.Generator) -> Array32:
    """[step, copy, seat, observation] from one episode of noisy neutral actions."""
    shape = game.num_envs, game.n_seats, game.action_size
    game.reset()
    seen = [
        game.observe(),
        *(game.observe() for _ in steps(game, lambda _: rng.normal(0, TRIAL_NOISE, shape))),
    ]
    return np.array(seen[:-1])


def choose_inputs(game: Game, seen: Array32, ignored: Collection[str], *, for_tables: bool) -> Inputs:
    """Those that varied in a trial. A table has a row for each agent and slot, and needs only the rest."""
    dynamics = game.dynamics
    names = dynamics.observation_names
    axes = (0, 1, 2) if not for_tables else (1,) if TIME in names else (0, 1)
    varies = np.ptp(seen, axis=axes).reshape(-1, len(names)).any(axis=0)
    kept = [index for index, name in enumerate(names) if varies[index] and name not in (*ignored, AGENT)]
    rows = seen.reshape(-1, len(names))[:, kept].astype(float)
    least = [
        LEAST_REACTIVE_SPREAD if names[index] in dynamics.reactive_observations else 1e-6 for index in kept
    ]
    centre, spread = rows.mean(axis=0), np.maximum(rows.std(axis=0), least)
    return Inputs([names[index] for index in kept], centre.astype(np.float32), spread.astype(np.float32))
