"""Read a whole column as dates or times."""

import datetime as dt

import numpy as np

from drgym.arrays import Array
from drgym.data.cells.numbers import Exact
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import HOUR, Stamp, WrittenDate, parse_stamp, settle_order, split_ranges
from drgym.data.times.layout import serial

_EXCEL_EPOCH, _UNIX_EPOCH = dt.datetime(1899, 12, 30), dt.datetime(1970, 1, 1)
_TICKS_A_SECOND = (1, 1e3, 1e6, 1e9)
LAST_DAY = dt.date(3000, 1, 1).toordinal()
"""Exports close open-ended rows with the year 9999."""


def _stamp(cell: str) -> Stamp | None:
    """As `parse_stamp`, and also Excel's day numbers and fractions, and Unix time."""
    if (stamp := parse_stamp(cell)) or (number := serial(cell)) is None:
        return stamp
    if number <= 1:
        return Stamp(None, round(number * 1440) * 60)
    if 20_000 <= number < 80_000:
        # Day numbers are often saved with too few digits to give the second.
        moment, offset = _EXCEL_EPOCH + dt.timedelta(minutes=round(number * 1440)), None
    elif unix := [number / ticks for ticks in _TICKS_A_SECOND if 1e8 <= number / ticks < 5e9]:
        moment, offset = _UNIX_EPOCH + dt.timedelta(seconds=round(unix[0])), 0
    else:
        return None
    date = WrittenDate((moment.year, moment.month, moment.day), ("ymd",))
    return Stamp(date, moment.hour * HOUR + moment.minute * 60 + moment.second, offset)


def read_stamps(cells: list[str], part: int = 0) -> list[Stamp | None]:
    """The start (part 0) or end (part 1) that each cell gives."""
    distinct = list(dict.fromkeys(cells))
    ranges = zip(distinct, split_ranges(distinct), strict=True)
    known = {cell: _stamp(parts[part]) if part < len(parts) else None for cell, parts in ranges}
    return [known[cell] for cell in cells]


def clock_stamps(sheet: Sheet, index: int) -> list[Stamp | None]:
    """A column of times of day, which may be written as 0930 or 930, or as whole hours."""
    cells = sheet.columns[index]
    if all(cell.isdigit() for cell in sheet.sample(index)):
        if all(len(cell) <= 2 and int(cell) <= 24 for cell in cells if cell.isdecimal()):
            cells = [f"{cell}00" if cell else "" for cell in cells]
        cells = [f"{cell[:-2] or 0}:{cell[-2:]:0>2}" if cell else "" for cell in cells]
    return read_stamps(cells)


def seconds_of(stamps: list[Stamp | None]) -> Array:
    return np.array([stamp.seconds or 0 if stamp else np.nan for stamp in stamps], dtype=float)


def offsets_of(stamps: list[Stamp | None]) -> Array:
    return np.array([stamp.utc_offset if stamp else None for stamp in stamps], dtype=float)


def dated_stamps(sheet: Sheet, cells: list[str]) -> list[Stamp | None]:
    if sheet.days_from_1904:
        shift = (dt.datetime(1904, 1, 1) - _EXCEL_EPOCH).days
        cells = [
            str(float(c) + shift) if isinstance(c, Exact) and 1 < float(c) < 80_000 else c for c in cells
        ]
    return read_stamps(cells)


def read_days_of(stamps: list[Stamp | None], asked: str | None) -> tuple[Array, str | None]:
    """Each stamp's day, and the order of day and month if the spelling leaves that open."""
    written = [stamp.date if stamp else None for stamp in stamps]
    distinct = [date for date in dict.fromkeys(written) if date]
    order = settle_order(distinct, asked)
    ordinals: dict[WrittenDate | None, int] = {
        date: day.toordinal() for date in distinct if (day := date.read(order))
    }
    days = np.array([ordinals.get(date, np.nan) for date in written], dtype=float)
    return days, order if any("mdy" in date.orders[1:] for date in distinct) else None
