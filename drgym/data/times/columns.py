"""Read a whole column as dates or times."""

import datetime as dt
import re
from collections.abc import Iterable

import numpy as np

from drgym.arrays import Array
from drgym.data.cells.numbers import Exact
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import HOUR, Stamp, WrittenDate, parse_stamp, settle_order, split_ranges
from drgym.data.times.layout import serial
from drgym.errors import InputError

_EXCEL_EPOCH, _UNIX_EPOCH = dt.datetime(1899, 12, 30), dt.datetime(1970, 1, 1)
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
    elif 1e8 <= number < 5e9 or 1e11 <= number < 5e12:
        moment, offset = _UNIX_EPOCH + dt.timedelta(seconds=round(number / (1000 if number > 1e10 else 1))), 0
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
    """A column of times of day, which may be written as 0930 or 930."""
    cells = sheet.columns[index]
    if all(cell.isdigit() for cell in sheet.sample(index)):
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


def in_standard_form(sheet: Sheet, candidates: Iterable[int], pattern: str | None) -> Sheet:
    """The sheet with each of these columns rewritten as ISO 8601, if it is written as `time_format` says."""
    if pattern is None:
        return sheet
    fitting = [at for at in candidates if any(_standard(cell, pattern) for cell in sheet.sample(at))]
    if not fitting:
        raise InputError(
            f"time_format: no column is written as '{pattern}'; make it fit a whole cell, or end it with *"
        )
    known = {cell: _standard(cell, pattern) for at in fitting for cell in set(sheet.columns[at])}
    return sheet.with_columns({at: [known[cell] for cell in sheet.columns[at]] for at in fitting})


def _standard(cell: str, pattern: str) -> str:
    """Empty if the cell does not fit the pattern."""
    has_year = re.search("%[YyG]", pattern) is not None
    # Without a year, strptime would take one that has no 29 February.
    text, whole = (cell, pattern) if has_year else (f"2000 {cell}", f"%Y {pattern}")
    try:
        moment = dt.datetime.strptime(text, whole.removesuffix("*"))
    except (ValueError, re.error) as error:
        rest = str(error).partition("unconverted data remains: ")[2]
        return _standard(cell.removesuffix(rest), pattern[:-1]) if rest and pattern.endswith("*") else ""
    date = ("%Y-%m-%d" if has_year else "%d %b") if re.search("%[dj]", pattern) else ""
    clock = "%H:%M:%S%z" if re.search("%[HI]", pattern) else ""
    return moment.strftime(f"{date} {clock}").strip()
