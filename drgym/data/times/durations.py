"""Read a log's column of durations."""

import re

import numpy as np

from drgym.arrays import Array
from drgym.data.cells.numbers import is_number
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import DAY, HOUR
from drgym.data.names import words
from drgym.errors import InputError

_UNITS = {
    DAY: "d|days?|tage?",
    HOUR: "h|hrs?|hours?|std|stunden?",
    60: "m|mins?|minute[sn]?",
    1: "s|sec|secs|seconds?|sek|sekunden",
}
_AMOUNT = r"(\d+(?:[.,]\d+)?)"
_FORMS = (
    # 4:30, 4h30, "1 day, 2:00:00" and 1.02:00:00.
    re.compile(
        r"(?:(\d+)(?: ?d(?:ays?)?,? ?|[.:](?=\d+:\d+:)))?(\d+)(?::| ?h ?)([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?"
    ),
    # 4h 30m.
    re.compile("".join(rf"(?:{_AMOUNT} ?(?:{names})[.,:]? ?)?" for names in _UNITS.values())),
    # ISO 8601, as in PT4H30M.
    re.compile(rf"p(?:{_AMOUNT}d)?(?:t(?:{_AMOUNT}h)?(?:{_AMOUNT}m)?(?:{_AMOUNT}s)?)?"),
)
"""Each has four groups: the days, hours, minutes and seconds."""


def read_durations(sheet: Sheet, index: int, scale: float | None, notes: list[str]) -> Array:
    """Seconds, from cells such as 4:30, or from numbers whose unit `scale` or the header gives."""
    name, cells = sheet.header[index], sheet.columns[index]
    spelt: Array = np.array([_seconds(cell) for cell in cells], dtype=float)
    if np.isnan(spelt).all():
        return _from_numbers(sheet, index, scale)
    if scale is not None:
        notes.append(f"the durations in '{name}' have a unit, and are multiplied by {scale:g} all the same")
        return spelt * scale
    two_parts = np.array([re.fullmatch(r"\d+:\d\d", cell) is not None for cell in cells])
    if re.search(r"(?<!:)\bm\w*:s", name.lower()):
        spelt[two_parts] /= 60
    elif two_parts.any():
        notes.append(
            f"durations such as '{cells[np.argmax(two_parts)]}' are read as hours and minutes; if they are "
            "minutes and seconds, add (mm:ss) to their header"
        )
    return spelt


def _seconds(cell: str) -> float | None:
    """None if the cell does not spell a duration, as a bare number does not."""
    text = re.sub(r" (and|und)(?= )|(?<=:\d\d) ?(h|hrs?|std\.?)$", "", cell.lower())
    for form in _FORMS:
        if (found := form.fullmatch(text)) and any(found.groups()):
            amounts = (float(part.replace(",", ".")) for part in found.groups("0"))
            return sum(amount * unit for amount, unit in zip(amounts, _UNITS, strict=True))
    return None


def _from_numbers(sheet: Sheet, index: int, scale: float | None) -> Array:
    name, cells = sheet.header[index], sheet.sample(index)
    if not any(map(is_number, cells)):
        example = "".join(f", such as '{cell[:40]}'" for cell in cells[:1])
        raise InputError(
            f"column '{name}' does not hold durations in a form that is known{example}; write them as 4:30 "
            "or as numbers"
        )
    units = [
        seconds for seconds, names in _UNITS.items() if re.search(rf"\b({names})\b", " ".join(words(name)))
    ]
    if scale is None and len(units) != 1:
        raise InputError(
            f"column '{name}' does not say its unit; put it in the header, or give "
            "columns.duration the scale that turns it into hours"
        )
    seconds: Array = sheet.numbers(index) * (units[0] if scale is None else scale * HOUR)
    return seconds.round()
