"""Read a log of charging sessions as tasks with windows, and account for every row that is not used."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field

from drgym.arrays import Array
from drgym.data.agents import AgentOptions, find_places, unread_columns
from drgym.data.cells.account import Mask, account, sort_out
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import DAY, HOUR, parse_clock, parse_day, show_clock
from drgym.data.names import listed, unmistakable
from drgym.data.options import Finite, Text, TimeOptions
from drgym.data.references import open_table
from drgym.data.times.durations import read_durations
from drgym.data.times.layout import time_kind
from drgym.data.times.moments import Moment, read_moments
from drgym.data.times.spellings import in_standard_form
from drgym.errors import InputError

PLUG_OUT = ("plug_out", "plug_out_time")
TIMES = ("plug_in", "plug_in_time", *PLUG_OUT)
KEYS = (*TIMES, "duration", "energy", "max_power", "name")
OTHER_DAYS = "outside the day"
TOO_FAST = "needs more than max_power"


class SessionOptions(AgentOptions, TimeOptions):
    """How to read a log of sessions. docs/data.md describes each key."""

    max_power: Annotated[Finite, Field(gt=0)] | None = None
    too_fast: Literal["leave_out", "raise_power"] = "leave_out"
    day: Text | None = None
    start: Text = "00:00"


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
        notes: list[str] = []
        options.refuse_scales([*TIMES, "name"])
        places = _places(sheet, options)
        sheet = in_standard_form(sheet, [places[key] for key in TIMES if key in places], options.time_format)
        dated = "plug_in_time" in places or time_kind(sheet, places["plug_in"]) != "clock"
        if not dated:
            sheet, places = _on_one_day(sheet, places, options)
        log = _read_log(sheet, places, options, notes)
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
        used, left_out = sort_out(reasons, sheet.lines)
        counts = account(int(used.sum()), "sessions can be used", left_out, [OTHER_DAYS])
        if TOO_FAST in left_out:
            fast = np.isin(sheet.lines, left_out[TOO_FAST])
            most = _most_needed(log.energy[fast] / stay[fast])
            notes.append(f'to keep a session that {TOO_FAST}, set too_fast = "raise_power"; {most}')
        if not used.any():
            raise InputError(". Note: ".join([counts + (_span(log.plug_in) if dated else ""), *notes]))
    notes = [counts, *sheet.all_notes(), *notes]
    if usual:
        notes += _misfits(options.start, SessionOptions.of(usual).start, hours)
    if raised := int((used & too_fast).sum()):
        most = _most_needed(log.energy[used] / stay[used])
        notes.append(f"sessions given the power that they need, above max_power: {raised:,}; {most}")
    return Sessions(
        [log.name[row] for row in np.flatnonzero(used)],
        log.energy[used],
        np.minimum(log.energy[used] / log.max_power[used], stay[used]),
        arrival[used],
        departure[used],
        {reason: len(lines) for reason, lines in left_out.items()},
        notes,
    )


def _most_needed(powers: Array) -> str:
    """A power that no charger has shows that the energy is in another unit, such as Wh."""
    return (
        f"the fastest needs a power of {powers.max():,.6g}; if the energy is in another unit, give "
        "columns.energy a scale"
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


def _places(sheet: Sheet, options: SessionOptions) -> dict[str, int]:
    """The column of each key. A session ends at its plug-out, or after its duration, but not both."""
    asked = options.columns.keys()
    if "duration" in asked and asked & set(PLUG_OUT):
        raise InputError("columns: duration stands in place of plug_out; take one of them out")
    places = find_places(sheet, [key for key in KEYS if key != "duration" or key in asked], options)
    if "duration" in asked:
        places = {key: index for key, index in places.items() if key not in PLUG_OUT}
    elif not places.keys() & set(PLUG_OUT):
        places = find_places(sheet, KEYS, options)
    if "plug_in" not in places and "plug_in_time" in places:
        places["plug_in"] = places.pop("plug_in_time")
    has_end = places.keys() & {*PLUG_OUT, "duration"}
    needed = ("plug_in", "energy") if has_end else ("plug_in", "plug_out", "energy")
    if missing := [key for key in needed if key not in places]:
        instead = "" if has_end else " (duration may stand for plug_out)"
        example = options.mapping(dict.fromkeys(missing, "…"))
        raise InputError(
            f"say which column gives which key, as in {example}{instead}; "
            f"the header has {listed(sheet.header)}"
        )
    if "max_power" not in places and options.max_power is None:
        raise InputError("max_power: is missing; give the chargers' power, or name its column under columns")
    return places


def _on_one_day(
    sheet: Sheet, places: dict[str, int], options: SessionOptions
) -> tuple[Sheet, dict[str, int]]:
    """A log of times alone gets a column with one date, so that it is read as any other."""
    has_dates = any(time_kind(sheet, index) in ("date", "stamp") for index in range(len(sheet.header)))
    if has_dates or options.day or options.timezone:
        raise InputError(
            f"column '{sheet.header[places['plug_in']]}' holds times without dates; name the column of its "
            "dates as columns.plug_in and this one as columns.plug_in_time, or if the log has none, leave "
            "out day and timezone"
        )
    dates = ["2001-01-01"] * len(sheet.lines)
    dated = replace(sheet, header=[*sheet.header, "date"], columns=[*sheet.columns, dates])
    return dated, places | {"plug_in": len(sheet.header), "plug_in_time": places["plug_in"]}


def _read_log(sheet: Sheet, places: Mapping[str, int], options: SessionOptions, notes: list[str]) -> Log:
    plug_in, plug_out = _moments(sheet, places, options, notes)
    names = [f"line {line}" for line in sheet.lines]
    if "name" in places:
        given = [f"session {name}" if name.isdigit() else name for name in sheet.text(places["name"])]
        names = [name or line for name, line in zip(given, names, strict=True)]
    power = np.full(len(sheet.lines), np.nan)
    if "max_power" in places:
        power = sheet.numbers(places["max_power"]) * options.scale("max_power")
        if "max_power" not in options.columns:
            notes.append(_unasked_power(unmistakable(places["max_power"], sheet.header), power, options))
        if options.max_power and (lacking := np.isnan(power).sum()):
            name = sheet.header[places["max_power"]]
            notes.append(f"rows with no number in '{name}', which get max_power: {lacking:,}")
    power[np.isnan(power)] = options.max_power or np.nan
    if copies := len(sheet.lines) - len(set(zip(*sheet.columns, strict=True))):
        notes.append(
            f"rows that repeat another in every cell, each taken as a session of its own: {copies:,}"
        )
    notes += sheet.unread_note(unread_columns(sheet, places, options))
    return Log(plug_in, plug_out, sheet.numbers(places["energy"]) * options.scale("energy"), power, names)


def _unasked_power(name: str, power: Array, options: SessionOptions) -> str:
    """A column that is read for its name alone may be in another unit, and it outranks the key."""
    most = np.nanmax(power, initial=0)
    instead = "" if options.max_power is None else f", in place of max_power = {options.max_power:g}"
    return (
        f"column '{name}' gives the sessions' powers, of up to {most:g}{instead}; if it is in another unit, "
        f"give columns.max_power a scale, and if it is not to be read, set {options.ignoring(name)}"
    )


def _moments(
    sheet: Sheet, places: Mapping[str, int], options: SessionOptions, notes: list[str]
) -> tuple[Array, Array]:
    start = Moment("plug_in", places["plug_in"], places.get("plug_in_time"))
    if "duration" in places:
        source = options.columns.get("duration")
        scale = source.scale if source and "scale" in source.model_fields_set else None
        (plug_in,) = read_moments(sheet, [start], options, notes)
        return plug_in, plug_in + read_durations(sheet, places["duration"], scale, notes)
    date, clock = places.get("plug_out"), places.get("plug_out_time")
    if date is not None and clock is None and time_kind(sheet, date) == "clock":
        date, clock = None, date
    if date is None and clock is not None and time_kind(sheet, clock) == "stamp":
        date, clock = clock, None
    end = Moment("plug_out", start.date if date is None else date, clock)
    plug_in, plug_out = read_moments(sheet, [start, end], options, notes)
    return plug_in, plug_out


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


def _span(plug_in: Array) -> str:
    if np.isnan(plug_in).all():
        return ""
    first, last = (
        f"{dt.date.fromordinal(int(moment // DAY))} {show_clock(moment % DAY)}"
        for moment in (np.nanmin(plug_in), np.nanmax(plug_in))
    )
    return f". The log runs from {first} to {last}"
