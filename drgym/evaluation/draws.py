"""Which episodes a score is the mean of."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from drgym.envs.episodes import started
from drgym.envs.game import Game
from drgym.envs.options import day_name
from drgym.envs.policies import Policy
from drgym.errors import InputError
from drgym.markets.base import Market
from drgym.scenario.days import find_day

EPISODES_WHEN_RANDOM = 16
DaysLike: TypeAlias = str | Sequence[Any]
"""Days' names or dates, or one of "held_out", "training" and "all"."""


def checked_episodes(episodes: int | None) -> int | None:
    if episodes is not None and (not isinstance(episodes, int | np.integer) or episodes < 1):
        raise InputError(f"episodes: is {episodes!r}; give at least 1")
    return episodes


def episode_count(game: Game, policy: Policy, asked: int | None, days: int | None = None) -> int:
    """How many episodes to play, so that no day weighs more than another.

    `days` is their number, if they are not the held-out ones. A day is played again only by a policy that
    draws, and then all days are.
    """
    if game.named_days is None:
        return asked or (EPISODES_WHEN_RANDOM if game.dynamics.is_random or policy.is_random else 1)
    days = days or len(game.named_days.held_out)
    if asked and asked <= days:
        return asked
    return days * math.ceil((asked or EPISODES_WHEN_RANDOM) / days) if policy.is_random else days


def scored_game(
    market: Market, policy: Policy, episodes: int | None, seed: int, days: DaysLike | None = None
) -> Game:
    """A game before its first step, with a copy for each episode that is scored."""
    game, asked = Game(market), checked_episodes(episodes)
    if days is None:
        return started(market, episode_count(game, policy, asked), seed)
    chosen = chosen_days(game, days)
    if asked and asked < len(chosen):
        raise InputError(f"episodes: is {asked}, fewer than the {len(chosen)} days chosen; leave it out")
    game = started(market, episode_count(game, policy, asked, len(chosen)), seed)
    game.reset(evaluation=True, days=np.resize(chosen, game.num_envs).tolist())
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
    """Each copy's, where days are drawn."""
    if game.named_days is None:
        return [None] * game.num_envs
    names = game.named_days.names
    return [names[day] for day in getattr(game.dynamics, "days", ())] or [None] * game.num_envs
