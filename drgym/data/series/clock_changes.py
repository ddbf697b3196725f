"""When clocks change, so that a missing or repeated hour is accepted on those days alone."""

import datetime as dt
import zoneinfo
from functools import lru_cache

from drgym.data.cells.stamps import HOUR

# One zone for each set of rules; a file does not say where it is from.
_ZONES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "America/New_York",
    "America/Mexico_City",
    "America/Santiago",
    "America/Sao_Paulo",
    "Australia/Sydney",
    "Pacific/Auckland",
    "Asia/Jerusalem",
    "Africa/Cairo",
)


@lru_cache(maxsize=1024)
def changing_hours(ordinal: int, *, forward: bool) -> tuple[int, ...]:
    """The starts, in seconds, of hours that some country skips (or repeats) on this day."""
    if ordinal < dt.date(1900, 1, 1).toordinal():
        return ()
    starts = set()
    for name in _ZONES:
        midnight = dt.datetime.fromordinal(ordinal).replace(tzinfo=zoneinfo.ZoneInfo(name))
        for hour in (0, 1, 2, 3, 23):
            before, after = (midnight.replace(hour=hour, fold=fold).utcoffset() for fold in (0, 1))
            if before is not None and after is not None and before != after and (after > before) == forward:
                starts.add(hour * HOUR)
    return tuple(sorted(starts))
