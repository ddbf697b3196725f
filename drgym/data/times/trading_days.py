"""Date the rows of a file whose days run through midnight, as gas days and some trading days do."""

import numpy as np

from drgym.arrays import Array
from drgym.data.cells.stamps import DAY, show_clock
from drgym.errors import InputError


def calendar_days(day: Array, clock: Array, marked: str | None, notes: list[str]) -> Array:
    """Each row's date on the calendar, given whether a date `marked` the "start" or the "end" of its day."""
    known = np.flatnonzero(~np.isnan(day + clock))
    if known.size and day[known[0]] > day[known[-1]]:
        known = known[::-1]
    begins = _beginning(day[known], clock[known])
    if begins is None:
        if marked:
            raise InputError("file_dates: no date of the file runs on through midnight; leave the key out")
        return day
    if marked == "start":
        return day + (clock < begins)
    if marked == "end":
        return day - (clock >= begins)
    notes.append(
        f"each date's rows run from {show_clock(begins)} through midnight, but are all taken to lie on that "
        'date; if it is the date on which they start, set file_dates = "start", or else "end"'
    )
    return day


def _beginning(day: Array, clock: Array) -> float | None:
    """The time of a day's first row, if the rows of one date pass midnight at an even pace."""
    if day.size < 4:
        return None
    forward = np.diff(clock) % DAY
    even, same_day = forward == np.median(forward), np.diff(day) == 0
    within = even & same_day
    # One row on the far side of midnight is only another way to write 00:00 or 24:00.
    passes = np.flatnonzero(within[:-2] & within[1:-1] & within[2:] & (np.diff(clock)[1:-1] < 0))
    if not passes.size:
        return None
    times = clock[day == day[passes[0]]]
    if np.unique(times).size < 0.9 * times.size:
        return None  # The day is listed several times over, as for several regions.
    firsts = clock[1:][even & ~same_day]
    return float(np.median(firsts) if firsts.size else clock[0])
