"""Give every row of a table its place in time."""

import datetime as dt
from dataclasses import dataclass, field

import numpy as np

from drgym.arrays import Array
from drgym.data.cells.headings import says_end, says_intervals_end, says_local
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import DAY, HOUR, NO_YEAR, Stamp
from drgym.data.names import listed, squeeze
from drgym.data.options import SeriesOptions
from drgym.data.times.columns import (
    LAST_DAY,
    clock_stamps,
    dated_stamps,
    offsets_of,
    read_days_of,
    read_stamps,
    seconds_of,
)
from drgym.data.times.layout import serial
from drgym.data.times.trading_days import calendar_days
from drgym.data.times.zones import IN_UTC, headed_utc, local_offsets, own_offsets, utc_hints
from drgym.errors import InputError

_PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)
_AS_ENDS = 'set stamps = "end"'
_SNAPPED = "times that are off by up to"
_LOGGING_STEPS = tuple(60 * minutes for minutes in (1, 2, 3, 5, 6, 10, 15, 20, 30, 60, 120, 180, 240, 360))


@dataclass
class Timeline:
    """Arrays have an entry a row, NaN where it is not known. Times are in seconds."""

    day: Array
    """Ordinals of dates; 0 throughout if the file has no dates."""
    clock: Array
    """The start of the row's interval after midnight, or its end if `ending`."""
    utc_offset: Array
    repeat: Array
    dated: bool = True
    ending: bool = False
    counted: bool = False
    """Periods are numbered through the day, so a clock change moves only the day's end."""
    step: float | None = None
    duration: Array | None = None
    order: str | None = None
    notes: list[str] = field(default_factory=list)


def commonest(values: Array) -> float | None:
    """The most frequent positive value; the smallest of several."""
    found, counts = np.unique(values[values > 0], return_counts=True)
    return float(found[np.argmax(counts)]) if found.size else None


def read_timeline(sheet: Sheet, roles: dict[str, int], options: SeriesOptions, values: Array) -> Timeline:
    size = len(sheet.lines)
    line = Timeline(np.zeros(size), np.zeros(size), np.full(size, np.nan), np.zeros(size))
    line.notes.append(f"times from {listed(sheet.header[index] for index in sorted(roles.values()))}")
    line.step = options.file_step_minutes and options.file_step_minutes * 60
    if "month" in roles:
        line.day = _assembled_days(sheet, roles)
    elif roles.keys() & {"stamp", "date"}:
        _read_dates(line, sheet, roles, options)
    else:
        line.dated = False
    if roles.keys() & {"stamp", "clock"}:
        _read_clocks(line, sheet, roles, options)
    elif roles.keys() & {"hour", "minute", "period"}:
        _read_counters(line, sheet, roles, options, values)
    else:
        if line.step not in (None, DAY):
            raise InputError(
                "file_step_minutes: the file has dates but no times of day, so a row lasts a day; leave the "
                "key out, or set time_column"
            )
        line.step = DAY
    line.day[np.isnan(line.clock)] = np.nan
    if line.dated:
        line.day = calendar_days(line.day, line.clock, options.file_dates, line.notes)
    line.day[line.day + line.clock / DAY >= LAST_DAY] = np.nan
    if np.isnan(line.day).all():
        raise InputError(f"no row has a readable time ({line.notes[0]}); set time_column or date_order")
    if any(headed_utc(sheet, index) for index in roles.values()):
        line.utc_offset[np.isnan(line.utc_offset)] = 0
    if (line.utc_offset[~np.isnan(line.day)] == 0).all() and not options.timezone:
        line.notes.append(IN_UTC)
    if line.dated and not any(says_local(sheet.header[index]) for index in roles.values()):
        line.notes += utc_hints(sheet, line.utc_offset, options)
    return line


def _seconds(stamps: list[Stamp | None]) -> Array:
    seconds = seconds_of(stamps)
    # Loggers and spreadsheets miss the minute by a moment, as in 00:29:59.
    minutes = np.round(seconds / 60) * 60
    if (commonest(np.abs(np.diff(seconds))) or DAY) < 50:
        return seconds
    return np.where(np.abs(seconds - minutes) <= 5, minutes, seconds)


def _read_dates(line: Timeline, sheet: Sheet, roles: dict[str, int], options: SeriesOptions) -> None:
    cells = sheet.columns[roles["stamp" if "stamp" in roles else "date"]]
    if "date" in roles and len(roles) > 1 and 2 * cells.count("") > len(cells):
        # Merged cells leave the date on the first row of its day.
        filled = np.maximum.accumulate([row if cell else 0 for row, cell in enumerate(cells)])
        cells = [cells[row] for row in filled]
        line.notes.append("a row without a date takes the one above it")
    stamps = dated_stamps(sheet, cells)
    line.day, line.order = read_days_of(stamps, options.date_order)
    if line.order:
        line.notes.append(f"dates are read in the order {line.order}")
    if "stamp" in roles:
        _take_clocks(line, stamps)
        _open_days(line, stamps)


def _take_clocks(line: Timeline, stamps: list[Stamp | None]) -> None:
    line.clock = _seconds(stamps)
    if moved := np.nan_to_num(np.abs(line.clock - seconds_of(stamps))).max():
        line.notes.append(_snap_note(moved, "minute"))
    line.utc_offset = offsets_of(stamps)
    line.repeat = np.array([stamp.repeat if stamp else 0 for stamp in stamps], dtype=float)


def _open_days(line: Timeline, stamps: list[Stamp | None]) -> None:
    """23:59:59 ends a day if all times fall short like it, or no others. Among some, it is 00:00 adrift."""
    early = (line.clock > seconds_of(stamps)) | np.array([bool(stamp and stamp.early) for stamp in stamps])
    others = early[line.clock < DAY]
    if others.any() and not others.all():
        adrift = early & (line.clock == DAY)
        line.day, line.clock = line.day + adrift, line.clock - adrift * DAY


def _assembled_days(sheet: Sheet, roles: dict[str, int]) -> Array:
    def ordinal(*cells: str) -> float:
        try:
            return dt.date(*(int(serial(cell) or 0) for cell in cells)).toordinal()
        except (ValueError, OverflowError):
            return np.nan

    years = sheet.columns[roles["year"]] if "year" in roles else [str(NO_YEAR)] * len(sheet.lines)
    dates = list(zip(years, sheet.columns[roles["month"]], sheet.columns[roles["day"]], strict=True))
    known = {date: ordinal(*date) for date in set(dates)}
    return np.array([known[date] for date in dates], dtype=float)


def _read_clocks(line: Timeline, sheet: Sheet, roles: dict[str, int], options: SeriesOptions) -> None:
    index = roles["stamp" if "stamp" in roles else "clock"]
    if "clock" in roles:
        _take_clocks(line, clock_stamps(sheet, index))
        _rewind(line)
    ends = (
        read_stamps(sheet.columns[roles["until"]])
        if "until" in roles
        else read_stamps(sheet.columns[index], 1)
    )
    if any(ends):
        line.duration = (_seconds(ends) - line.clock) % DAY
        if step := _snap_to_step(line):
            line.duration = np.round(line.duration / step) * step
        return
    _snap_to_step(line)
    _close_days(line)
    late = bool((line.clock == DAY).any() and not (line.clock == 0).any())
    line.ending = options.stamps == "end" if options.stamps else says_end(sheet.header[index]) or late
    if not line.dated:
        _run_past_midnight(line)
    if line.ending:
        line.notes.append("times mark the ends of intervals")
    elif options.stamps is None:
        _doubt_stamps(line, options)
        for text in filter(says_intervals_end, [*sheet.remarks, sheet.units.get(index, "")]):
            line.notes.append(f"'{text[:80]}' suggests that times mark ends; if so, {_AS_ENDS}")


def _rewind(line: Timeline) -> None:
    """A time that is filled down a spreadsheet counts on past 24:00, though the date beside it moves too."""
    if not (line.clock >= DAY).any():
        return
    known = np.flatnonzero(~np.isnan(line.day + line.clock))
    place = np.unique(line.day[known], return_inverse=True)[1]
    first, last = np.full(known.size, np.inf), np.zeros(known.size)
    np.minimum.at(first, place, line.clock[known])
    np.maximum.at(last, place, line.clock[known])
    # A date with 24:00 alone is the end of that day, unless the day before stops short of it.
    closes = (last == DAY) & (np.r_[DAY, last[:-1]] >= DAY)
    line.clock[known] -= np.where(closes[place], 0, first[place] // DAY * DAY)


def _snap_to_step(line: Timeline) -> float | None:
    """Move times that wander by seconds to the regular times nearby. Gives the step if any moved."""
    moments = line.day * DAY + line.clock
    distinct = np.unique(moments[~np.isnan(moments)])
    if distinct.size < 3 or not np.ptp(distinct % 60):
        return None
    usual = float(np.median(np.diff(distinct)))
    step = line.step or min(_LOGGING_STEPS, key=lambda step: abs(step - usual))
    # Stations that report at, say, 52 minutes past keep that minute.
    turn = np.angle(np.exp(2j * np.pi * (distinct % step) / step).sum()) / (2 * np.pi)
    for phase in (0, round(turn * step / 60) * 60):
        drift = (moments - phase + step / 2) % step - step / 2
        near = np.abs(drift) <= min(60, step / 4)
        snapped = np.where(near, moments - drift, moments)
        apart = np.unique(snapped[~np.isnan(snapped)]).size == distinct.size
        if apart and near.sum() >= 0.9 * np.count_nonzero(~np.isnan(moments)) and drift[near].any():
            line.clock = line.clock - np.where(near, drift, 0)
            if line.dated:
                over = near & (drift < 0) & (line.clock == DAY)
                line.day, line.clock = line.day + over, line.clock - over * DAY
            line.notes[:] = [note for note in line.notes if not note.startswith(_SNAPPED)]
            line.notes.append(_snap_note(np.abs(drift[near]).max(), f"{step / 60:g}-minute step"))
            return step
    return None


def _snap_note(most: float, target: str) -> str:
    return f"{_SNAPPED} {most:g} s are moved to the nearest {target}"


def _close_days(line: Timeline) -> None:
    """Some meters write 24:00 as 00:00 of the same date, in the day's last row."""
    midnights = np.flatnonzero(line.clock == 0)
    if line.dated and midnights.size and midnights[0] >= 2:
        before, earlier = line.clock[midnights - 1], line.clock[midnights - 2]
        last = np.r_[line.day, np.nan][midnights + 1] != line.day[midnights]
        if (last & (line.day[midnights] == line.day[midnights - 2]) & (2 * before - earlier == DAY)).all():
            line.clock[midnights] = DAY


def _run_past_midnight(line: Timeline) -> None:
    """Times without dates that run on through midnight, as from 12:00 to 11:30, keep their order."""
    steps = np.diff(line.clock)
    if (steps < 0).any() and len(set(steps % DAY)) == 1 and steps[0] % DAY < DAY / 2:
        line.clock = line.clock + DAY * np.r_[0, np.cumsum(steps < 0)]


def _doubt_stamps(line: Timeline, options: SeriesOptions) -> None:
    moments = line.day * DAY + line.clock
    moments = np.unique(moments[~np.isnan(moments)])
    if moments.size <= 2 or moments[0] % DAY != commonest(np.diff(moments)):
        return
    # A file that is converted may begin at any hour, as its days may be those of another zone.
    if moments[-1] % DAY == 0 and options.timezone is None:
        raise InputError(
            "the times begin one step after midnight and finish at midnight, as if each marked the end of "
            'its interval; set stamps = "end" if so, and otherwise stamps = "start"'
        )
    line.notes.append(f"the times begin one step after midnight, as if they marked ends; if so, {_AS_ENDS}")


def _read_counters(
    line: Timeline, sheet: Sheet, roles: dict[str, int], options: SeriesOptions, values: Array
) -> None:
    def counter(role: str) -> Array:
        if role not in roles:
            return np.zeros(len(sheet.lines))
        cells = sheet.columns[roles[role]]
        numbers = np.array([serial(cell) for cell in cells], dtype=float)
        if np.isnan(numbers).all():
            raise InputError(f"column '{sheet.header[roles[role]]}' holds no {role}s; set time_column")
        return numbers

    hours, minutes, periods = counter("hour"), counter("minute"), counter("period")
    within_hour = "hour" in roles and 1 < np.nanmax(periods) <= 12
    through_day = "period" in roles and ("hour" not in roles or np.nanmax(periods) > 12)
    if through_day and (line.dated or not roles.keys() & {"hour", "minute"}):
        _number_periods(line, periods, sheet.header[roles["period"]], values)
        return
    line.clock = np.round(hours * HOUR + minutes * 60)
    name = sheet.header[roles["hour" if "hour" in roles else "minute"]]
    from_one = "hour" in roles and np.nanmin(hours) == 1 and np.nanmax(hours) >= 24
    if from_one and (within_hour or np.nanmax(minutes) > 0):
        line.clock -= HOUR
        line.ending = bool(np.nanmax(minutes) == 60)
    else:
        closes_day = bool(np.nanmin(line.clock) > 0 and np.nanmax(line.clock) >= DAY)
        line.ending = options.stamps == "end" if options.stamps else says_end(name) or closes_day
    if within_hour:
        line.step = HOUR / float(np.nanmax(periods))
        line.clock += (periods - 1) * line.step - line.ending * HOUR
        line.ending = False
    elif line.dated and line.ending and "minute" not in roles and (hours % 1 == 0)[~np.isnan(hours)].all():
        # Hours 1 to 24 may run to 23 or 25 when the clocks change.
        line.clock, line.ending, line.counted, line.step = line.clock - HOUR, False, True, HOUR
        line.notes.append("hour 1 ends at 01:00")


def _number_periods(line: Timeline, periods: Array, name: str, values: Array) -> None:
    periods = periods + (np.nanmin(periods) == 0)
    present = ~np.isnan(line.day + periods + values)
    days, place = np.unique(line.day[present], return_inverse=True)
    last = np.zeros(days.size)
    np.maximum.at(last, place, periods[present])
    count = commonest(last) or 0
    if line.step is None:
        fitting = [n for n in _PERIODS_A_DAY if count in (n, n * 23 / 24, n * 25 / 24)]
        if squeeze(name) in ("settlementperiod", "sp") and last.max(initial=0) <= 50:
            line.step = HOUR / 2
        elif fitting and (line.dated or "period" in squeeze(name)):
            line.step = DAY / fitting[0]
        elif line.dated:
            raise InputError(
                f"column '{name}' counts to {count:g}, which does not show how long a period is; "
                "set file_step_minutes"
            )
    # Without a step, the caller takes a period to be one slot.
    line.clock, line.counted = (periods - 1) * (line.step or 1), True


def localise(line: Timeline, options: SeriesOptions) -> None:
    """Move the rows to the clock of `timezone`."""
    if not line.dated:
        raise InputError(
            "timezone: the file has no dates, so its clock cannot be converted; leave the key out"
        )
    moments = line.day * DAY + line.clock - line.ending
    # Numbered periods count the time since midnight, so midnight's offset holds for them all day.
    own = own_offsets(
        line.day * DAY if line.counted else moments, line.utc_offset, options, line.notes, regular=True
    )
    line.utc_offset = local_offsets(moments - own, options)
    line.clock, line.counted = line.clock + line.utc_offset - own, False


def into_days(line: Timeline) -> None:
    """A time of 24:00 that starts an interval, or 00:00 that ends one, belongs to the neighbouring day."""
    shift = np.floor((line.clock - line.ending / 2) / DAY)
    line.day, line.clock = line.day + shift, line.clock - shift * DAY
