"""Read the moments at which each row of a log begins and ends. They need not be regular."""

import re
from typing import NamedTuple

import numpy as np

from drgym.arrays import Array
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import DAY, HOUR, Stamp
from drgym.data.names import listed
from drgym.data.options import TimeOptions
from drgym.data.times.columns import (
    LAST_DAY,
    clock_stamps,
    dated_stamps,
    offsets_of,
    read_days_of,
    seconds_of,
)
from drgym.data.times.layout import GIVE_FORMAT, time_kind
from drgym.data.times.zones import IN_UTC, headed_utc, local_offsets, own_offsets, utc_hints
from drgym.errors import InputError

_ZONE_NAME = re.compile(r"(?<![A-Z])(?!GMT)([A-Z]{1,3}?)[SD]?T\)?$")


class Moment(NamedTuple):
    """The key that gives a moment, the column of its date, and that of its time if it has its own."""

    key: str
    date: int
    clock: int | None


def read_moments(sheet: Sheet, moments: list[Moment], options: TimeOptions, notes: list[str]) -> Array:
    """A start, and perhaps an end, for each row: [moment, row].

    Each is `date.toordinal() * DAY` plus the seconds on the clock, and NaN if it cannot be read. An end
    that takes its date from the start's column falls on the next day if its time is earlier.
    """
    stamps = dated_stamps(sheet, [cell for each in moments for cell in sheet.columns[each.date]])
    days, order = read_days_of(stamps, options.date_order)
    days[days >= LAST_DAY] = np.nan
    days, clocks, offsets = (
        each.reshape(len(moments), -1) for each in (days, seconds_of(stamps), offsets_of(stamps))
    )
    for place, moment in enumerate(moments):
        borrowed = place > 0 and moment.date == moments[0].date
        _check_readable(sheet, moment.key, moment.date, days[place], "dates")
        if moment.clock is None:
            _check_has_times(sheet, moment, clocks[place])
            own = stamps[place * len(sheet.lines) : (place + 1) * len(sheet.lines)]
            if bare := sum(stamp is not None and stamp.seconds is None for stamp in own):
                notes.append(
                    f"dates without a time in '{sheet.header[moment.date]}', taken as 00:00: {bare:,}"
                )
        else:
            times = clock_stamps(sheet, moment.clock)
            seconds = _time_of_day(times)
            _check_readable(sheet, f"{moment.key}_time", moment.clock, seconds, "times")
            # A date cell may have a time of its own, which is midnight or else must agree.
            clocks[place] = np.where(
                borrowed | (clocks[place] == 0) | (clocks[place] == seconds), seconds, np.nan
            )
            offsets[place] = np.where(np.isnan(offsets_of(times)), offsets[place], offsets_of(times))
        if any(headed_utc(sheet, index) for index in (moment.date, moment.clock) if index is not None):
            offsets[place, np.isnan(offsets[place])] = 0
        if borrowed and (overnight := clocks[place] < clocks[0]).any():
            days[place] += overnight
            notes.append(
                f"sessions taken to end on the next day, as their end has no date: {overnight.sum():,}"
            )
    if order:
        notes.append(f"dates are read in the order {order}")
    notes += utc_hints(sheet, offsets, options) + _several_zones(sheet, moments)
    return _on_local_clock(days * DAY + clocks, offsets, options, notes)


def _several_zones(sheet: Sheet, moments: list[Moment]) -> list[str]:
    """Letters such as CST stand for several zones, so they give no offset. PST and PDT are one zone."""
    columns = [sheet.columns[each.date if each.clock is None else each.clock] for each in moments]
    endings = {cell[-6:] for column in columns for cell in column if "+" not in cell[-12:]}
    zones = {found[1]: found[0].strip(")") for end in sorted(endings) if (found := _ZONE_NAME.search(end))}
    if len(zones) < 2:
        return []
    return [f"the times name several zones ({listed(sorted(zones.values()))}), but are read as on one clock"]


def _time_of_day(times: list[Stamp | None]) -> Array:
    """A spreadsheet's times may count on past 24:00, but the date beside them says which day it is."""
    seconds = seconds_of([time if time and time.seconds is not None else None for time in times])
    return seconds % DAY if (seconds > DAY).any() else seconds


def _check_readable(sheet: Sheet, key: str, index: int, read: Array, what: str) -> None:
    if np.isnan(read).all():
        example = "".join(f", such as '{cell[:60]}'" for cell in sheet.sample(index, 1))
        raise InputError(
            f"column '{sheet.header[index]}' does not hold {what} in a form that is known{example}; "
            f"{GIVE_FORMAT}, or name another column as columns.{key}"
        )


def _check_has_times(sheet: Sheet, moment: Moment, clocks: Array) -> None:
    """Dates alone are often saved with the time 00:00."""
    if np.nan_to_num(clocks).any():
        return
    cells = sheet.sample(moment.date)
    if ":" not in "".join(cells) or any(time_kind(sheet, at) == "clock" for at in range(len(sheet.header))):
        raise InputError(
            f"column '{sheet.header[moment.date]}' holds dates without times of day, such as "
            f"'{cells[0][:40]}'; name the column of its times as columns.{moment.key}_time"
        )


def _on_local_clock(moments: Array, offsets: Array, options: TimeOptions, notes: list[str]) -> Array:
    if options.timezone or options.file_timezone:
        utc = moments.ravel() - own_offsets(moments.ravel(), offsets.ravel(), options, notes)
        return (utc + local_offsets(utc, options)).reshape(moments.shape)
    if (np.abs(offsets[0] - offsets[-1]) > HOUR).any():
        raise InputError("plug-in and plug-out are written in different time zones; set timezone")
    if any(known.size and not known.any() for known in (each[~np.isnan(each)] for each in offsets)):
        notes.append(IN_UTC)
    if np.ptp(offsets[~np.isnan(offsets)].tolist() or [0]) > HOUR:
        notes.append("the rows are in different time zones, and each keeps its own clock; set timezone")
    if np.isnan(offsets[0]).all() != np.isnan(offsets[-1]).all():
        notes.append(
            "only one of plug-in and plug-out has a time zone, and both are taken to be on one clock"
        )
    return moments
