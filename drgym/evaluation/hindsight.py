"""Which held-out days an agent cannot tell apart at their start. A best response to one has hindsight."""

from weakref import WeakKeyDictionary

import numpy as np

from drgym.arrays import Array
from drgym.envs.episodes import steps
from drgym.envs.game import Game
from drgym.markets.base import Market

DIGITS = 5
"""Observations that agree to so many places differ only by the rounding of float32."""
AGENTS_AT_ONCE = 100_000
ALIKE = (
    "Agents cannot tell every held-out day from the others at its start. Regret knows the day in advance, "
    "so it may be more than any policy can gain."
)

_KNOWN: WeakKeyDictionary[Market, frozenset[int]] = WeakKeyDictionary()


def days_alike(game: Game) -> frozenset[int]:
    """The held-out days that look like another to some agent, although they pay it differently."""
    if game.named_days is None:
        return frozenset()
    if game.market not in _KNOWN:
        held_out = game.named_days.split().evaluation
        is_hidden = game.dynamics.has_shocks and len(held_out) > 1
        _KNOWN[game.market] = frozenset(held_out.tolist()) if is_hidden else _alike(game.market, held_out)
    return _KNOWN[game.market]


def _alike(market: Market, days: np.ndarray) -> frozenset[int]:
    looks = np.concatenate([_fingerprints(game) for game in _games(market, days)])
    if (np.diff(np.sort(looks, axis=0), axis=0) != 0).all():
        return frozenset()
    paid = np.concatenate([_rewards(game) for game in _games(market, days)])
    alike: set[int] = set()
    for day, look in enumerate(looks):
        others, agents = np.nonzero(looks == look)
        if not np.allclose(paid[others, agents], paid[day, agents], rtol=1e-9, atol=0):
            alike.add(int(days[day]))
    return frozenset(alike)


def _games(market: Market, days: np.ndarray) -> list[Game]:
    at_once, games = max(AGENTS_AT_ONCE // market.n_agents, 1), []
    for part in np.split(days, range(at_once, len(days), at_once)):
        games.append(Game(market, len(part)))
        games[-1].reset(evaluation=True, days=part.tolist(), paths=[0] * len(part))
    return games


def _fingerprints(game: Game) -> np.ndarray:
    """[day, agent]: a whole number for each first observation."""
    seen = np.rint(game.observe().astype(float) * 10**DIGITS).astype(np.int64)
    return np.asarray(seen @ np.random.default_rng(0).integers(2**62, size=game.observation_size))


def _rewards(game: Game) -> Array:
    """[day, agent, step] of one random play, the same on every day."""
    rng = np.random.default_rng(0)

    def act(game: Game) -> Array:
        return game.random_actions(rng, 1, game.market.n_agents).repeat(game.num_envs, axis=0)

    return np.stack([step.reward for _, step in steps(game, act)], axis=-1)
