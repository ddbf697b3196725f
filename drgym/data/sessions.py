"""Read a log of charging sessions as tasks with windows, and account for every row that is not used."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from drgym.arrays import Array
from drgym.data.agents import AgentOptions
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import DAY, parse_clock, parse_day, show_clock
from drgym.data.names import advise, find_column, listed, matches
from drgym.data.options import Finite, Text
from drgym.data.references import open_table
from drgym.data.times.timeline import read_moments
from drgym.errors import InputError

HOUR = 3600
NEEDED = ("plug_in", "plug_out", "energy")
KEYS = (*NEEDED, "plug_in_time", "plug_out_time", "max_power", "name")
MOST_LINES_NAMED = 3
OTHER_DAYS = "outside the day"
TOO_FAST = "needs more than max_power"

Mask = NDArray[np.bool_]


class SessionOptions(AgentOptions):
    """How to read a log of sessions. docs/data.md describes each key."""

    max_power: Annotated[Finite, Field(gt=0)] | None = None
    too_fast: Literal["leave_out", "raise_power"] = "leave_out"
    day: Text | None = None
    start: Text = "00:00"
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    timezone: str | None = None


@dataclass(frozen=True)
class Sessions:
    """The sessions that can be used. Times are hours from the start of the day.

    Attributes:
        duration: the hours that each takes at its full power.
        left_out: how many other rows there are, by the first reason that applies to each.
    """

    name: list[str]
    energy: Array
    duration: Array
    arrival: Array
    departure: Array
    left_out: dict[str, int]
    notes: list[str]


class Log(NamedTuple):
    """A log's columns, with times in seconds on the clock and NaN for what cannot be read."""

    plug_in: Array
    plug_out: Array
    energy: Array
    max_power: Array
    name: list[str]


def read_sessions(spec: Mapping[str, Any], folder: Path, hours: float, demand_start: Any = None) -> Sessions:
    """The sessions of a log that lie wholly within one day.

    Args:
        spec: `file`, and the keys of `SessionOptions`. Without `day`, the sessions of all days are
            laid on one by their time on the clock, and those that cross its end wrap to its start.
        folder: where a relative `file` is.
        hours: how long the day lasts.
        demand_start: the time on the clock at which the day's demand starts, if its file says so.

    Returns:
        The sessions in the order of the log, and the count of the other rows by reason.
    """
    usual = {} if demand_start is None else {"start": demand_start}
    options = SessionOptions.of(usual | {key: value for key, value in spec.items() if key != "file"})
    start: float = parse_clock(options.start, "start")
    if options.day is not None:
        start += parse_day(options.day, "day", options.date_order).toordinal() * DAY
    elif hours != 24:
        raise InputError(f"day: is missing; all days can be laid on one only if hours is 24, not {hours:g}")
    with open_table(spec, folder, [*(each.column for each in options.columns.values()), *KEYS]) as sheet:
        log = _read_log(sheet, options)
        stay = (log.plug_out - log.plug_in) / HOUR
        arrival = (log.plug_in - start if options.day else (log.plug_in - start) % DAY) / HOUR
        too_fast = log.energy > log.max_power * stay * (1 + 1e-9)
        reasons = _faults(log, stay, hours)
        if options.day:
            departure = (log.plug_out - start) / HOUR
            reasons[OTHER_DAYS] = (departure <= 0) | (arrival >= hours)
            reasons["partly outside the day"] = (arrival < 0) | (departure > hours)
        else:
            arrival[stay == 24] = 0.0
            departure = np.where(stay == 24, 24.0, (log.plug_out - start) % DAY / HOUR)
        if options.too_fast == "leave_out":
            reasons[TOO_FAST] = too_fast
        used, left_out = _sorted_out(reasons, np.array(sheet.lines))
        account = _account(int(used.sum()), left_out)
        if not used.any():
            raise InputError(account + _span(log.plug_in))
    notes = [*sheet.notes, account]
    if usual:
        notes += _misfits(options.start, SessionOptions.of(usual).start, hours)
    if TOO_FAST in left_out:
        notes.append(f'to keep a session that {TOO_FAST}, set too_fast = "raise_power"')
    if raised := int((used & too_fast).sum()):
        notes.append(f"sessions given the power that they need, above max_power: {raised:,}")
    return Sessions(
        [log.name[row] for row in np.flatnonzero(used)],
        log.energy[used],
        np.minimum(log.energy[used] / log.max_power[used], stay[used]),
        arrival[used],
        departure[used],
        {reason: len(lines) for reason, lines in left_out.items()},
        notes,
    )


def _misfits(start: str, demand_start: str, hours: float) -> list[str]:
    """Why the sessions' hours may not be those of the demand."""
    notes = []
    if parse_clock(start, "start") != parse_clock(demand_start, "start"):
        notes.append(
            f"the sessions' day starts at {start} but the demand's at {demand_start}, so the two are shifted "
            "against each other; leave start out to line them up"
        )
    if hours in (23, 25):
        notes.append(
            f"the day has {hours:g} hours; if the clocks change on it, sessions after the change are an hour "
            "out, since their times are counted on the clock"
        )
    return notes


def _places(header: list[str], options: SessionOptions) -> dict[str, int]:
    """The column of each key: the one that `columns` gives, or else the one named after it."""
    for key in options.columns:
        if key not in KEYS:
            raise InputError(f"columns: '{key}' is not a key of a log; {advise(key, KEYS)}")
    places = {
        key: find_column(each.column, header, f"columns.{key}") for key, each in options.columns.items()
    }
    taken = {*places.values(), *(index for name in options.ignore for index in matches(name, header))}
    free = ["" if index in taken else name for index, name in enumerate(header)]
    places |= {
        key: find_column(key, free, f"columns.{key}")
        for key in KEYS
        if key not in places and matches(key, free)
    }
    if missing := [key for key in NEEDED if key not in places]:
        example = ", ".join(f'{key} = "…"' for key in missing)
        raise InputError(
            f"say which column gives which key, as in columns = {{ {example} }}; "
            f"the header has {listed(header)}"
        )
    if "max_power" not in places and options.max_power is None:
        raise InputError("max_power: is missing; give the chargers' power, or name its column under columns")
    return places


def _read_log(sheet: Sheet, options: SessionOptions) -> Log:
    places = _places(sheet.header, options)

    def numbers(key: str) -> Array:
        if key not in places:
            return np.full(len(sheet.lines), np.nan)
        return sheet.numbers(places[key]) * (options.columns[key].scale if key in options.columns else 1)

    names = [f"line {line}" for line in sheet.lines]
    if "name" in places:
        if sheet.garbled and not "".join(sheet.columns[places["name"]]).isascii():
            raise InputError(
                f"column '{sheet.header[places['name']]}' is in a code page that the file does not declare"
            )
        given = [f"session {name}" if name.isdigit() else name for name in sheet.columns[places["name"]]]
        names = [name or line for name, line in zip(given, names, strict=True)]
    power = numbers("max_power")
    power[np.isnan(power)] = options.max_power or np.nan
    plug_in, plug_out = _moments(sheet, places, options)
    return Log(plug_in, plug_out, numbers("energy"), power, names)


def _moments(sheet: Sheet, places: Mapping[str, int], options: SessionOptions) -> list[Array]:
    keys, columns = ("plug_in", "plug_out"), []
    for key in keys:
        cells = sheet.columns[places[key]]
        if f"{key}_time" in places:
            clocks = sheet.columns[places[f"{key}_time"]]
            cells = [f"{date} {clock}" if clock else "" for date, clock in zip(cells, clocks, strict=True)]
        columns.append(cells)
    times = replace(sheet, header=[sheet.header[places[key]] for key in keys], columns=columns)
    moments = read_moments(times, [0, 1], options.date_order, options.timezone)
    for key, header, seconds, cells in zip(keys, times.header, moments, columns, strict=True):
        clock = seconds[~np.isnan(seconds)] % DAY
        if cells and not clock.any() and not any(":" in cell for cell in cells if clock.size):
            raise InputError(
                f"column '{header}' does not hold dates with times of day (it starts '{cells[0][:40]}'); "
                f"if the two are apart, name the dates as columns.{key} and the times as columns.{key}_time"
            )
    return moments


def _faults(log: Log, stay: Array, hours: float) -> dict[str, Mask]:
    """What makes a row unusable on any day."""
    return {
        "plug-in missing or unreadable": np.isnan(log.plug_in),
        "plug-out missing or unreadable": np.isnan(log.plug_out),
        "ends before it starts": stay < 0,
        "lasts no time": stay == 0,
        f"lasts over {hours:g} hours": stay > hours,
        "energy missing or unreadable": np.isnan(log.energy),
        "draws no energy": log.energy <= 0,
        "max_power missing or not above 0": ~(log.max_power > 0),
    }


def _sorted_out(reasons: Mapping[str, Mask], lines: NDArray[np.intp]) -> tuple[Mask, dict[str, list[int]]]:
    """The rows to which no reason applies, and the lines of the others by their first reason."""
    used, left_out = np.ones(len(lines), bool), {}
    for reason, applies in reasons.items():
        if (used & applies).any():
            left_out[reason] = lines[used & applies].tolist()
            used &= ~applies
    return used, left_out


def _account(used: int, left_out: Mapping[str, list[int]]) -> str:
    parts = []
    for reason, lines in left_out.items():
        named = ", ".join(map(str, lines[:MOST_LINES_NAMED])) + ", …" * (len(lines) > MOST_LINES_NAMED)
        where = "" if reason == OTHER_DAYS else f" (line{'s' * (len(lines) > 1)} {named})"
        parts.append(f"{reason}: {len(lines):,}{where}")
    rows = used + sum(map(len, left_out.values()))
    return f"{used:,} of {rows:,} sessions can be used" + (f". Left out: {'; '.join(parts)}" if parts else "")


def _span(plug_in: Array) -> str:
    if np.isnan(plug_in).all():
        return ""
    first, last = (
        f"{dt.date.fromordinal(int(moment // DAY))} {show_clock(moment % DAY)}"
        for moment in (np.nanmin(plug_in), np.nanmax(plug_in))
    )
    return f". The log runs from {first} to {last}"
