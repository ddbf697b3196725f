"""Place in time the rows of a table that has no dates."""

import datetime as dt
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import DAY, NO_YEAR, parse_stamp, show_clock
from drgym.data.options import SeriesOptions
from drgym.data.times.columns import LAST_DAY
from drgym.data.times.layout import Layout, serial
from drgym.data.times.timeline import Timeline, commonest, into_days
from drgym.data.times.zones import own_offsets
from drgym.errors import InputError


def count_rows(sheet: Sheet) -> Timeline:
    """The timeline of a table without times: its rows, counted."""
    lines = [sheet.header_line, *sheet.lines] if sheet.header_line else sheet.lines
    skips = np.diff(lines)
    if len(sheet.header) == 1 and skips.size and np.ptp(skips):
        # A spreadsheet saves an empty cell of a lone column as a blank line.
        blank = lines[np.argmax(skips > skips.min())] + 1
        raise InputError(
            f"line {blank} has no value, and without times that may be a gap; delete the line, "
            "or write NA there and set fill"
        )
    size = len(sheet.lines)
    line = Timeline(np.zeros(size), np.arange(size, dtype=float), np.full(size, np.nan), np.zeros(size))
    return replace(line, dated=False, counted=True)


def place_undated(
    line: Timeline, sheet: Sheet, layout: Layout, options: SeriesOptions, values: Array
) -> None:
    """Give counted rows a length, let hours that start again run on, and date them from `file_start`."""
    if options.file_dates:
        raise InputError("file_dates: the file has no dates; leave the key out")
    # With no whole day to check against, a first or last row could drop out unseen.
    lost = np.isnan(line.day) & ~np.isnan(values)
    if lost.any():
        raise InputError(f"line {sheet.lines[np.argmax(lost)]}: the time cannot be read; correct it")
    known = np.flatnonzero(~np.isnan(line.day))
    tells_time_of_day = bool(layout.roles.keys() & {"clock", "hour"}) and line.clock[known[0]] <= DAY
    if line.counted and line.step is None:
        _give_length(line, options)
    restarts = np.diff(line.clock[known]) < 0
    if (options.file_start or layout.spare) and 0 < restarts.sum() < restarts.size / 2:
        line.clock[known[1:]] += DAY * np.cumsum(restarts)
        if not options.file_start:
            line.notes.append(
                "the rows have no dates and run on in the file's order; to date them, set file_start"
            )
    if options.file_start:
        _date_from(options.file_start, line, known, checked=tells_time_of_day)
        if not tells_time_of_day:
            _keep_first_offset(line, known[0], options)
        if "month" in layout.spare:
            _check_months(line, sheet, layout.spare["month"])
        if "day" in layout.spare:
            _check_day_numbers(line, sheet, layout.spare["day"])


def _keep_first_offset(line: Timeline, first: int, options: SeriesOptions) -> None:
    """Rows that are only counted cannot show a clock change, so they keep the clock of `file_start`."""
    if options.timezone is None:
        line.utc_offset[:] = 0
        if np.nanmax(line.day) - line.day[first] > 7:
            line.notes.append("the clocks are taken never to change; if they do, set timezone")
        return
    start = line.day[[first]] * DAY + line.clock[[first]]
    zone = options.model_copy(update={"file_timezone": options.file_timezone or options.timezone})
    line.utc_offset[:] = own_offsets(start, np.full(1, np.nan), zone, line.notes)


def _give_length(line: Timeline, options: SeriesOptions) -> None:
    if options.file_start and not options.file_step_minutes:
        raise InputError(
            "file_start: nothing in the file shows how long a row lasts; for hourly rows set "
            "file_step_minutes = 60"
        )
    minutes = options.file_step_minutes or options.step_minutes or 60
    line.step, line.clock = minutes * 60, line.clock * minutes * 60
    if not options.file_step_minutes:
        line.notes.append(f"each row is taken to last {minutes:g} minutes; if not, set file_step_minutes")


def _date_from(text: str, line: Timeline, known: NDArray[np.intp], *, checked: bool) -> None:
    stamp = parse_stamp(text)
    days = stamp.date.readings() if stamp and stamp.date else []
    if stamp is None or len(days) != 1 or days[0].year == NO_YEAR:
        raise InputError(
            f"file_start: '{text}' is not a clear date with a year; write it as \"2022-07-31 23:00\""
        )
    step = line.step or commonest(np.diff(line.clock[known])) or 0
    first = line.clock[known[0]] - line.ending * step
    if checked and stamp.seconds not in (None, first % DAY):
        raise InputError(
            f"file_start: is at {show_clock(stamp.seconds or 0)}, but the first row starts at "
            f"{show_clock(first % DAY)}; give that time, or the date alone"
        )
    line.clock += (first % DAY if stamp.seconds is None else stamp.seconds) - first
    line.day += days[0].toordinal()
    into_days(line)
    if not days[0].toordinal() <= np.nanmin(line.day) <= np.nanmax(line.day) < LAST_DAY:
        raise InputError(
            "file_start: the rows do not run on from the first; sort them, or check file_step_minutes"
        )
    line.dated, line.counted = True, False
    line.notes.append(f"rows are dated from {text}")


def _check_months(line: Timeline, sheet: Sheet, column: int) -> None:
    """A column of months shows whether `file_start` is a day out, or the file has lost one."""
    for day, row in zip(*np.unique(line.day, return_index=True), strict=True):
        month = serial(sheet.columns[column][row])
        if month and not np.isnan(day) and (date := dt.date.fromordinal(int(day))).month != month:
            raise InputError(
                f"file_start: puts line {sheet.lines[row]} on {date}, but its month is {month:g}; give the "
                "date of the first row, in a year that is a leap year only if the file's is"
            )


def _check_day_numbers(line: Timeline, sheet: Sheet, column: int) -> None:
    firsts = np.unique(line.day, return_index=True)[1]
    numbers = np.array([serial(sheet.columns[column][row]) for row in firsts], dtype=float)
    if (skips := np.diff(numbers) > 1).any():
        raise InputError(
            f"file_start: the days skip a number at line {sheet.lines[firsts[1:][skips][0]]}, so later rows "
            "would get wrong dates; add the missing day, or a column of dates"
        )
