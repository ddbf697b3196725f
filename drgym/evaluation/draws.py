"""Which episodes a score is the mean of."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from drgym.envs.episodes import on_every_path, started
from drgym.envs.game import Game
from drgym.envs.options import day_name
from drgym.envs.policies import Policy
from drgym.errors import InputError
from drgym.markets.base import Market
from drgym.markets.hooks import DrawsDays
from drgym.scenario.days import find_day

EPISODES_WHEN_RANDOM = 16
DaysLike: TypeAlias = str | Sequence[Any]
"""Days' names or dates, or one of "held_out", "training" and "all"."""


def checked_episodes(episodes: int | None) -> int | None:
    if episodes is not None and (not isinstance(episodes, int | np.integer) or episodes < 1):
        raise InputError(f"episodes: is {episodes!r}; give at least 1")
    return episodes


def covers_paths(game: Game, policy: Policy) -> bool:
    """Whether a score plays every path of a game that forks.

    Paths that nothing has told apart share one draw of the actions, which a memory of draws would not.
    """
    return game.forks is not None and not (policy.is_random and policy.has_memory)


def needs_draws(game: Game, policy: Policy) -> bool:
    """Whether one episode leaves anything to chance, once it is played on every path."""
    return policy.is_random or game.named_days is not None or (game.dynamics.is_random and not game.forks)


def episode_count(game: Game, policy: Policy, asked: int | None, days: int | None = None) -> int:
    """How many episodes to play, so that no day weighs more than another.

    `days` is their number, if they are not the held-out ones. A day is played again only by a policy that
    draws, and then all days are.
    """
    if game.named_days is None:
        return asked or (EPISODES_WHEN_RANDOM if needs_draws(game, policy) else 1)
    days = days or len(game.named_days.held_out)
    if asked and asked <= days:
        return asked
    return days * math.ceil((asked or EPISODES_WHEN_RANDOM) / days) if policy.is_random else days


def scored_game(
    market: Market, policy: Policy, episodes: int | None, seed: int, days: DaysLike | None = None
) -> Game:
    """A game before its first step, with the copies that are scored."""
    game, asked = Game(market), checked_episodes(episodes)
    if days is None:
        return start_to_score(game, policy, episode_count(game, policy, asked), seed)
    chosen = chosen_days(game, days)
    if asked and asked < len(chosen):
        raise InputError(f"episodes: is {asked}, fewer than the {len(chosen)} days chosen; leave it out")
    count = episode_count(game, policy, asked, len(chosen))
    return start_to_score(game, policy, count, seed, np.resize(chosen, count).tolist())


def start_to_score(
    like: Game, policy: Policy, episodes: int, seed: int, days: Sequence[int] | None = None
) -> Game:
    """A new game of the same market, before its first step."""
    if covers_paths(like, policy):
        return on_every_path(like.market, episodes, seed, days=days)
    game = started(like.market, episodes, seed)
    if days is not None:
        game.reset(evaluation=True, days=days)
    return game


def chosen_days(game: Game, days: DaysLike) -> list[int]:
    named, given = game.named_days, list(days) if np.ndim(days) else [days]
    if named is None:
        raise InputError("days: this scenario has no [days] to choose from")
    if not given:
        raise InputError("days: is empty; name at least one")
    split = named.split()
    groups = {"held_out": split.evaluation, "training": split.training, "all": np.arange(named.size)}
    chosen: list[int] = []
    for name in map(day_name, given):
        is_group = name in groups and name not in named.names
        chosen += groups[name].tolist() if is_group else [find_day(named, name)]
    return list(dict.fromkeys(chosen))


def day_names(game: Game) -> list[str | None]:
    """Each episode's, where days are drawn."""
    if game.named_days is None or not isinstance(game.dynamics, DrawsDays):
        return [None] * len(game.episode_copies)
    names = game.named_days.names
    return [names[day] for day in game.dynamics.days[game.episode_copies]]
