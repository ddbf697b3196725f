"""Convert between the clock that a file is written in and that of the user's `timezone`."""

import datetime as dt
import zoneinfo

import numpy as np

from drgym.arrays import Array
from drgym.data.cells.headings import says_utc
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import DAY, parse_stamp
from drgym.data.options import TimeOptions
from drgym.errors import InputError

IN_UTC = "times are in UTC; set timezone for local days and hours"


def headed_utc(sheet: Sheet, index: int) -> bool:
    """Whether a column's header, or the row of units under it, says that it is in UTC."""
    return says_utc(f"{sheet.header[index]} {sheet.units.get(index, '')}")


def utc_hints(sheet: Sheet, written: Array, options: TimeOptions) -> list[str]:
    """A note on a remark or a cell that speaks of UTC, if the times themselves have no offsets `written`."""
    if options.file_timezone or not np.isnan(written).all():
        return []
    cells = [cell for index in range(len(sheet.header)) for cell in sheet.sample(index, 1)]
    texts = [*sheet.remarks, *(cell for cell in cells if not parse_stamp(cell))]
    return [
        f"'{text[:80]}' suggests that times are in UTC; if so, for local days and hours set "
        'file_timezone = "UTC", and timezone too'
        for text in filter(says_utc, texts)
    ][:1]


def own_offsets(
    moments: Array, written: Array, options: TimeOptions, notes: list[str], *, regular: bool = False
) -> Array:
    """The UTC offset of each moment: the one `written`, or else that of `file_timezone`.

    In a `regular` series, a moment that comes again is the second pass through the hour that autumn repeats.
    """
    lacking = np.flatnonzero(np.isnan(written) & ~np.isnan(moments))
    if options.timezone is None:
        raise InputError("file_timezone: has no effect alone; set timezone to the zone to convert to")
    if options.file_timezone is None:
        if lacking.size:
            raise InputError(
                "timezone: the file's times have no UTC offset to convert from; if they are in UTC set "
                'file_timezone = "UTC", or name their zone there. If they are local, leave timezone out'
            )
        return written
    zone, offsets, seen = _zone(options.file_timezone, "file_timezone"), written.copy(), set()
    if not lacking.size:
        notes.append("file_timezone has no effect, as the file gives the UTC offset of every time")
    elif moments[lacking[0]] > moments[lacking[-1]]:
        lacking = lacking[::-1]
    for row in lacking:
        fold = int(regular and moments[row] in seen)
        seen.add(moments[row])
        offsets[row] = _seconds(_datetime(moments[row]).replace(tzinfo=zone, fold=fold))
    return offsets


def local_offsets(utc: Array, options: TimeOptions) -> Array:
    """The UTC offset of `timezone` at each moment."""
    zone, offsets = _zone(options.timezone or "UTC", "timezone"), np.full(utc.size, np.nan)
    for row in np.flatnonzero(~np.isnan(utc)):
        offsets[row] = _seconds(_datetime(utc[row]).replace(tzinfo=dt.UTC).astimezone(zone))
    return offsets


def _zone(name: str, key: str) -> dt.tzinfo:
    fixed = parse_stamp(f"00:00 {name}")
    if fixed and fixed.utc_offset is not None and abs(fixed.utc_offset) < DAY:
        return dt.timezone(dt.timedelta(seconds=fixed.utc_offset))
    try:
        return zoneinfo.ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"{key}: '{name}' is unknown; use a name such as Europe/London or UTC+1") from None


def _datetime(moment: float) -> dt.datetime:
    return dt.datetime.min + dt.timedelta(seconds=moment - DAY)


def _seconds(moment: dt.datetime) -> float:
    return (moment.utcoffset() or dt.timedelta()).total_seconds()
