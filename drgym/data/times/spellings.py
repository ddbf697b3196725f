"""Rewrite the columns whose cells cannot be read as times one by one."""

import datetime as dt
import re
from collections.abc import Iterable
from dataclasses import replace

from drgym.data.cells.sheet import Sheet
from drgym.errors import InputError

_ON_TWELVE_HOUR_CLOCK = re.compile(r"(^|\s)(0?[1-9]|1[0-2])(:\d\d){1,2}$")
_HOUR_RANGE = re.compile(r"(\d\d?)-(\d\d?)")


def in_standard_form(sheet: Sheet, candidates: Iterable[int], pattern: str | None) -> Sheet:
    """The sheet with its times respelt. Of the `candidates`, those that fit the pattern become ISO 8601."""
    sheet = _with_hour_ranges(_with_half_days(sheet))
    return sheet if pattern is None else _by_pattern(sheet, candidates, pattern)


def _with_half_days(sheet: Sheet) -> Sheet:
    """A column of AM and PM is part of the times on its left, unless those run on a 24-hour clock."""
    for index in range(1, len(sheet.header)):
        halves = {cell.lower().replace(".", "") for cell in sheet.sample(index)}
        if halves and halves <= {"am", "pm"}:
            pairs = list(zip(*sheet.columns[index - 1 : index + 1], strict=True))
            if all(_ON_TWELVE_HOUR_CLOCK.search(time) for time, half in pairs if time and half):
                times = [f"{time} {half}" if time and half else time for time, half in pairs]
                sheet = sheet.with_columns({index - 1: times, index: [""] * len(pairs)})
                note = f"AM and PM are read from '{sheet.header[index]}'"
                header = [*sheet.header[:index], f"column {index + 1}", *sheet.header[index + 1 :]]
                sheet = replace(sheet, header=header, notes=(*sheet.notes, note))
    return sheet


def _with_hour_ranges(sheet: Sheet) -> Sheet:
    """One cell such as 09-10 may be a date, but a column of 09-10, 10-11, 11-12 and so on holds hours."""
    for index, cells in enumerate(sheet.columns):
        ranges = [found for cell in set(sheet.sample(index)) if (found := _HOUR_RANGE.fullmatch(cell))]
        # Where the clocks change, an hour may run from 01 to 03, or from 02 to 02.
        if len({each[1] for each in ranges}) > 12 and all((int(r[2]) - int(r[1])) % 24 <= 2 for r in ranges):
            sheet = sheet.with_columns({index: [_HOUR_RANGE.sub(r"\1:00 - \2:00", cell) for cell in cells]})
    return sheet


def _by_pattern(sheet: Sheet, candidates: Iterable[int], written: str) -> Sheet:
    pattern = written.replace("%F", "%Y-%m-%d").replace("%T", "%H:%M:%S")
    fitting = [at for at in candidates if any(_standard(cell, pattern)[0] for cell in sheet.sample(at))]
    if not fitting:
        raise InputError(
            f"time_format: no column is written as '{written}'; make it fit a whole cell, or end it with * "
            "in place of the rest, as in '%d.%m.%Y %H:%M*'"
        )
    known = {cell: _standard(cell, pattern) for at in fitting for cell in set(sheet.columns[at])}
    rests = sorted({rest for _, rest in known.values() if rest})
    if "%p" not in pattern and re.search(r"(?i)(?<![a-z])p\.? ?m\b", " ".join(rests)):
        raise InputError("time_format: its * passes over AM and PM; write the hour as %I, and add %p")
    notes = [f"the * of time_format passes over the likes of '{rest[:40]}'" for rest in rests[:1]]
    sheet = sheet.with_columns({at: [known[cell][0] for cell in sheet.columns[at]] for at in fitting})
    return replace(sheet, notes=(*sheet.notes, *notes))


def _standard(cell: str, pattern: str) -> tuple[str, str]:
    """The cell in ISO 8601, and the rest that a last * stands for. Both are empty if it does not fit."""
    has_year = re.search("%[YyG]", pattern) is not None
    # Without a year, strptime would take one that has no 29 February.
    text, whole = (cell, pattern) if has_year else (f"2000 {cell}", f"%Y {pattern}")
    try:
        moment = dt.datetime.strptime(text, whole.removesuffix("*"))
    except (ValueError, re.error) as error:
        rest = str(error).partition("unconverted data remains: ")[2]
        if not (rest and pattern.endswith("*")):
            return "", ""
        return _standard(cell.removesuffix(rest), pattern[:-1])[0], rest.strip()
    date = ("%Y-%m-%d" if has_year else "%d %b") if re.search("%[dj]", pattern) else ""
    clock = "%H:%M:%S%z" if re.search("%[HI]", pattern) else ""
    return moment.strftime(f"{date} {clock}").strip(), ""
