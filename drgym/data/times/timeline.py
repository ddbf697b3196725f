"""Give every row of a table its place in time."""

import datetime as dt
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from drgym.arrays import Array
from drgym.data.cells.numbers import Exact
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import (
    DAY,
    HOUR,
    NO_YEAR,
    Stamp,
    WrittenDate,
    parse_stamp,
    settle_order,
    split_ranges,
)
from drgym.data.names import listed, squeeze
from drgym.data.options import SeriesOptions
from drgym.data.times.layout import says_end, says_utc, serial
from drgym.errors import InputError

_EXCEL_EPOCH, _UNIX_EPOCH = dt.datetime(1899, 12, 30), dt.datetime(1970, 1, 1)
LAST_DAY = dt.date(3000, 1, 1).toordinal()
"""Exports close open-ended rows with the year 9999."""
_PERIODS_A_DAY = (24, 48, 96, 144, 288, 1440)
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
        line.step = DAY
    line.day[np.isnan(line.clock)] = np.nan
    line.day[line.day + line.clock / DAY >= LAST_DAY] = np.nan
    if np.isnan(line.day).all():
        raise InputError(f"no row has a readable time ({line.notes[0]}); set time_column or date_order")
    if any(says_utc(sheet.header[index]) for index in roles.values()):
        line.utc_offset[np.isnan(line.utc_offset)] = 0
    if options.timezone:
        _localise(line, options.timezone)
    elif (line.utc_offset == 0).all():
        line.notes.append("days are in UTC; set timezone for local days")
    if line.dated and not line.counted:
        # A time of 24:00 that starts an interval, or 00:00 that ends one, belongs to the neighbouring day.
        shift = np.floor((line.clock - line.ending / 2) / DAY)
        line.day, line.clock = line.day + shift, line.clock - shift * DAY
    return line


def _stamp(cell: str) -> Stamp | None:
    """As `parse_stamp`, and also Excel's day numbers and fractions, and Unix time."""
    if (stamp := parse_stamp(cell)) or (number := serial(cell)) is None:
        return stamp
    if number <= 1:
        return Stamp(None, round(number * 1440) * 60)
    if 20_000 <= number < 80_000:
        # Day numbers are often saved with too few digits to give the second.
        moment, offset = _EXCEL_EPOCH + dt.timedelta(minutes=round(number * 1440)), None
    elif 1e8 <= number < 5e9 or 1e11 <= number < 5e12:
        moment, offset = _UNIX_EPOCH + dt.timedelta(seconds=round(number / (1000 if number > 1e10 else 1))), 0
    else:
        return None
    date = WrittenDate((moment.year, moment.month, moment.day), ("ymd",))
    return Stamp(date, moment.hour * HOUR + moment.minute * 60 + moment.second, offset)


def _stamps(cells: list[str], part: int = 0) -> list[Stamp | None]:
    """The start (part 0) or end (part 1) that each cell gives."""
    distinct = list(dict.fromkeys(cells))
    ranges = zip(distinct, split_ranges(distinct), strict=True)
    known = {cell: _stamp(parts[part]) if part < len(parts) else None for cell, parts in ranges}
    return [known[cell] for cell in cells]


def _seconds(stamps: list[Stamp | None]) -> Array:
    seconds = np.array([stamp.seconds or 0 if stamp else np.nan for stamp in stamps], dtype=float)
    # Loggers and spreadsheets miss the minute by a moment, as in 00:29:59.
    minutes = np.round(seconds / 60) * 60
    if (commonest(np.abs(np.diff(seconds))) or DAY) < 50:
        return seconds
    return np.where(np.abs(seconds - minutes) <= 5, minutes, seconds)


def _dated_stamps(sheet: Sheet, cells: list[str]) -> list[Stamp | None]:
    if sheet.days_from_1904:
        shift = (dt.datetime(1904, 1, 1) - _EXCEL_EPOCH).days
        cells = [
            str(float(c) + shift) if isinstance(c, Exact) and 1 < float(c) < 80_000 else c for c in cells
        ]
    return _stamps(cells)


def _ordinals(stamps: list[Stamp | None], asked: str | None) -> tuple[Array, str | None]:
    """Each stamp's day, and the order of day and month if the spelling leaves that open."""
    written = [stamp.date if stamp else None for stamp in stamps]
    distinct = [date for date in dict.fromkeys(written) if date]
    order = settle_order(distinct, asked)
    ordinals: dict[WrittenDate | None, int] = {
        date: day.toordinal() for date in distinct if (day := date.read(order))
    }
    days = np.array([ordinals.get(date, np.nan) for date in written], dtype=float)
    return days, order if any("mdy" in date.orders[1:] for date in distinct) else None


def _read_dates(line: Timeline, sheet: Sheet, roles: dict[str, int], options: SeriesOptions) -> None:
    cells = sheet.columns[roles["stamp" if "stamp" in roles else "date"]]
    if "date" in roles and len(roles) > 1 and 2 * cells.count("") > len(cells):
        # Merged cells leave the date on the first row of its day.
        filled = np.maximum.accumulate([row * bool(cell) for row, cell in enumerate(cells)])
        cells = [cells[row] for row in filled]
        line.notes.append("a row without a date takes the one above it")
    stamps = _dated_stamps(sheet, cells)
    line.day, line.order = _ordinals(stamps, options.date_order)
    if line.order:
        line.notes.append(f"dates are read in the order {line.order}")
    if "stamp" in roles:
        _take_clocks(line, stamps)


def read_moments(
    sheet: Sheet, columns: Sequence[int], date_order: str | None = None, timezone: str | None = None
) -> list[Array]:
    """Columns of dates with times, such as plug-in and plug-out, which need not be regular.

    Each moment is `date.toordinal() * DAY` plus the seconds on the clock, and NaN if it cannot be read.
    One order of day and month is settled for all the columns.
    """
    stamps = _dated_stamps(sheet, [cell for index in columns for cell in sheet.columns[index]])
    clock = np.array([stamp.seconds or 0 if stamp else np.nan for stamp in stamps], dtype=float)
    offsets = np.array([stamp.utc_offset if stamp else None for stamp in stamps], dtype=float)
    line = Timeline(_ordinals(stamps, date_order)[0], clock, offsets, np.zeros(clock.size))
    line.day[line.day >= LAST_DAY] = np.nan
    if timezone:
        in_utc = np.repeat([says_utc(sheet.header[index]) for index in columns], len(sheet.lines))
        offsets[in_utc & np.isnan(offsets)] = 0
        _localise(line, timezone)
    return np.split(line.day * DAY + line.clock, len(columns))


def _take_clocks(line: Timeline, stamps: list[Stamp | None]) -> None:
    line.clock = _seconds(stamps)
    written = np.array([stamp.seconds or 0 if stamp else 0 for stamp in stamps])
    if moved := np.nan_to_num(np.abs(line.clock - written)).max():
        line.notes.append(_snap_note(moved, "minute"))
    line.utc_offset = np.array([stamp.utc_offset if stamp else None for stamp in stamps], dtype=float)
    line.repeat = np.array([stamp.repeat if stamp else 0 for stamp in stamps], dtype=float)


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
        cells = sheet.columns[index]
        if all(cell.isdigit() for cell in sheet.sample(index)):
            cells = [f"{cell[:-2] or 0}:{cell[-2:]:0>2}" for cell in cells]
        _take_clocks(line, _stamps(cells))
    ends = _stamps(sheet.columns[roles["until"]]) if "until" in roles else _stamps(sheet.columns[index], 1)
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
    elif options.stamps is None and options.timezone is None:
        _refuse_doubtful_stamps(line)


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
        if ((line.day[midnights] == line.day[midnights - 2]) & (2 * before - earlier == DAY)).all():
            line.clock[midnights] = DAY


def _run_past_midnight(line: Timeline) -> None:
    """Times without dates that run on through midnight, as from 12:00 to 11:30, keep their order."""
    steps = np.diff(line.clock)
    if (steps < 0).any() and len(set(steps % DAY)) == 1 and steps[0] % DAY < DAY / 2:
        line.clock = line.clock + DAY * np.r_[0, np.cumsum(steps < 0)]


def _refuse_doubtful_stamps(line: Timeline) -> None:
    moments = line.day * DAY + line.clock
    moments = np.unique(moments[~np.isnan(moments)])
    if moments.size > 2 and moments[-1] % DAY == 0 and moments[0] % DAY == commonest(np.diff(moments)):
        raise InputError(
            "the times begin one step after midnight and finish at midnight, as if each marked the end of "
            'its interval; set stamps = "end" if so, and otherwise stamps = "start"'
        )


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


def _localise(line: Timeline, name: str) -> None:
    try:
        zone = zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"timezone: '{name}' is unknown; use a name such as Europe/London") from None
    known = np.flatnonzero(~np.isnan(line.day))
    if not line.dated or np.isnan(line.utc_offset[known]).any():
        raise InputError("timezone: the file's times have no UTC offset to convert from; leave the key out")
    utc = (line.day - _UNIX_EPOCH.toordinal()) * DAY + line.clock - line.utc_offset
    for row in known:
        offset = dt.datetime.fromtimestamp(utc[row] - line.ending, zone).utcoffset() or dt.timedelta()
        line.clock[row] += offset.total_seconds() - line.utc_offset[row]
        line.utc_offset[row] = offset.total_seconds()
    line.counted = False
