"""The options of `reset`, which choose what episodes are drawn from."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from drgym.envs.game import Game
from drgym.errors import InputError
from drgym.markets.hooks import DrawsDays
from drgym.scenario.days import find_day
from drgym.scenario.fields import suggest
from drgym.scenario.paths import find_path

OPTIONS = ("evaluation", "day", "path")


class Draw(NamedTuple):
    """Whether episodes use held-out data, and each copy's day and path as an index, if they are named."""

    evaluation: bool = False
    days: tuple[int, ...] | None = None
    paths: tuple[int, ...] | None = None


def read_options(game: Game, options: object, also: tuple[str, ...] = ()) -> Draw:
    """Check the options of one `reset`. The caller deals with those in `also`."""
    if options is None:
        return Draw()
    if not isinstance(options, Mapping):
        raise InputError(f"options: should be a dict, such as {{'evaluation': True}}, not {options!r}")
    known = (*OPTIONS, *also)
    for key, value in options.items():
        if key not in known and not _is_for_a_library(key, value):
            raise InputError(f"options: unknown option {key!r}; {suggest(str(key), known)}")
    evaluation = options.get("evaluation")
    if evaluation is not None and (np.ndim(evaluation) or evaluation not in (True, False)):
        raise InputError(f"options: evaluation is {evaluation!r}; give True or False")
    draw = Draw(bool(evaluation))
    if options.get("day") is not None:
        draw = _named_days(game, options["day"], evaluation)
    return draw if options.get("path") is None else draw._replace(paths=_named_paths(game, options["path"]))


def _named_paths(game: Game, given: Any) -> tuple[int, ...]:
    """One path for all copies, or a list with one for each."""
    count = len(game.forks.probabilities) if game.forks else None
    paths = [find_path(path, count) for path in (given if np.ndim(given) else [given])]
    if np.ndim(given) and len(paths) != game.num_envs:
        raise InputError(f"path: lists {len(paths)} paths; give one path, or {game.num_envs} (one per copy)")
    return tuple(np.broadcast_to(paths, game.num_envs).tolist())


def _is_for_a_library(key: object, value: object) -> bool:
    """PettingZoo's API tests pass `{"options": 1}`, and Minari's collector passes its own option on."""
    return key == "minari_autoseed" or (key == "options" and isinstance(value, int))


def _named_days(game: Game, given: Any, evaluation: bool | None) -> Draw:
    """One day for all copies, or a list with one for each. A held-out day needs no `evaluation`."""
    names = [day_name(day) for day in (given if np.ndim(given) else [given])]
    if np.ndim(given) and len(names) != game.num_envs:
        raise InputError(f"day: lists {len(names)} days; give one day, or {game.num_envs} (one per copy)")
    days = game.named_days
    if days is None or not isinstance(game.dynamics, DrawsDays):
        raise InputError(f"day: is '{names[0]}', but this scenario has no [days] to choose from")
    indices = {name: find_day(days, name) for name in dict.fromkeys(names)}
    held_out = set(days.held_out)
    for name in indices:
        if evaluation is not None and bool(evaluation) != (name in held_out):
            kind = "held out" if name in held_out else "a training day"
            raise InputError(f"day: '{name}' is {kind}, but evaluation is {evaluation}; leave evaluation out")
    each = np.broadcast_to([indices[name] for name in names], game.num_envs)
    return Draw(not held_out.isdisjoint(names), tuple(each.tolist()))


def day_name(day: object) -> str:
    """Days from files are named by their dates, which may come as any library's date."""
    if isinstance(day, np.datetime64):
        day = day.astype("datetime64[us]").item()
    if isinstance(day, dt.datetime) and day.time() == dt.time():
        day = day.date()
    return str(day)
