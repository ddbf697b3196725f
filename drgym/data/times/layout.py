"""Work out which columns of a table tell the time, and which holds the series."""

import re
from dataclasses import dataclass, replace

from drgym.data.cells.numbers import is_missing, is_number
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import parse_stamp, split_ranges
from drgym.data.names import find_column, listed, matches, squeeze, without_units, words
from drgym.data.options import SeriesOptions
from drgym.errors import InputError

_COUNTERS = {
    "year": r"year|yr|yyyy|jahr|annee|ano|anno",
    "month": r"month|mo|monat|mois|mes|mese",
    "day": r"day|dy|dd|dayofmonth|tag|jour|dia|giorno",
    "hour": r"(opr|delivery|trading|local|market)?(hours?|hr|he|hh)"
    r"(end(ing)?|begin(ning)?|start(ing)?|ofday|number)?([ecmp][sp]t)?|h|stunde|heures?|hora|ora",
    "minute": r"minutes?|min",
    "period": r"(settlement|sett|trading|delivery|opr|time)?(period|interval|slot|step)(id|no|number)?"
    r"|sp|tp|periode|periodo|halfhour|t|index|(時間|時刻)?コマ|時刻コード",
}
_TIME_WORDS = re.compile(
    r"(date|(?<!real)time|stamp|datum|zeit|fecha|epoch)(utc|gmt|local|start|end|serial|m?s)?$"
    r"|^(day|start|end|from|to)$|hourending|^(日付|年月日|日期|日時|受渡日)$"
)
_STATED_FORMAT = re.compile(r"yyyy-?mm-?dd|hh:?m[mi]", re.IGNORECASE)
_END = re.compile(r"\b(end|ending|ends|ended|to|until|bis|ende|fin|he)\b|(interval|period|hour)end|^end[td]")
_ASIDE = re.compile(r"publi|creat|updat|issue|modif|revis|export|download|run ?(date|time)")
_SERIAL = re.compile(
    r"(?:he?|sp)? ?([0-9]{1,14}(?:[.,][0-9]*)?(?:e-\d+)?)(?:[*x]|\s-\s\d\d?)?", re.IGNORECASE
)
_UTC = re.compile(r"\b(utc|gmt)\b(?!\s*[+-]\s*0?[1-9])", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """Columns by role: "stamp", "date", "clock", "until", and the numbered "year" … "period"."""

    roles: dict[str, int]
    timelike: frozenset[int]
    spare: dict[str, int]
    """Columns of "month" or "day" that do not add up to a date."""


def names_a_time(name: str) -> bool:
    return _TIME_WORDS.search(without_units(name)) is not None


def says_end(name: str) -> bool:
    return _END.search(" ".join(words(name))) is not None


def says_utc(name: str) -> bool:
    return _UTC.search(name.replace("_", " ")) is not None or squeeze(name).endswith("utc")


def time_kind(sheet: Sheet, index: int) -> str | None:
    """The role that a column could have in telling the time, if any."""
    cells, name = sheet.sample(index), sheet.header[index]
    if not cells:
        return None
    numeric = 2 * sum(is_number(cell) or serial(cell) is not None for cell in cells) > len(cells)
    if numeric and (kind := _numeric_kind(name, cells)) != "spelt":
        return kind
    stamps = [stamp for parts in split_ranges(cells) if (stamp := parse_stamp(parts[0]))]
    if 2 * len(stamps) <= len(cells):
        return None
    if not any(stamp.date for stamp in stamps):
        return "clock"
    return "stamp" if any(stamp.seconds for stamp in stamps) else "date"


def _numeric_kind(name: str, cells: list[str]) -> str | None:
    """Numbers tell the time only if their header says so. "spelt" is for the likes of 20240115."""
    key = without_units(name)
    fitting = (
        role for role, pattern in _COUNTERS.items() for k in (squeeze(name), key) if re.fullmatch(pattern, k)
    )
    counter = next(fitting, None)
    stated = _STATED_FORMAT.search(name)
    if not (counter or stated or _TIME_WORDS.search(key)):
        return None
    if parse_stamp(cells[0]):
        return "spelt"
    first = serial(cells[0])
    whole = all(re.fullmatch(r"\d+([.,]0+)?", cell) for cell in cells if is_number(cell))
    if first is not None and first >= 20_000 and _TIME_WORDS.search(key):
        return "date" if whole and first < 1e6 else "stamp"
    if (counter == "hour" or key == "time" or stated) and _is_military(cells):
        return "clock"
    if key == "hh" and max(serial(cell) or 0 for cell in cells) > 25:
        return "period"  # British meters number their half hours under this name.
    if counter:
        # "T" heads temperatures as often as it heads time steps.
        counts = whole and (key != "t" or sorted(serial(cell) or 0 for cell in cells)[:2] in ([0, 1], [1, 2]))
        return counter if counts or counter == "hour" else None
    if key != "time":
        return None
    if unit := re.search(r"\b(h|hours?|min|minutes)\b", " ".join(words(name))):
        return "hour" if unit[1].startswith("h") else "minute"
    return "period" if whole else "clock" if all((serial(cell) or 0) <= 1 for cell in cells) else None


def _is_military(cells: list[str]) -> bool:
    """Times written as 0930 or 930."""
    clocks = all(re.fullmatch(r"([01]?\d|2[0-4])?[0-5]\d|\d", cell) for cell in cells)
    return clocks and any(len(cell) > 2 for cell in cells)


def serial(cell: str) -> float | None:
    """A number in a time column, where no mark sets off thousands. It may be written HE01, 2* or 00 - 01."""
    found = _SERIAL.fullmatch(cell)
    return float(found[1].replace(",", ".")) if found else None


def find_layout(sheet: Sheet, options: SeriesOptions, value: int | None) -> Layout:
    kinds = {index: time_kind(sheet, index) for index in range(len(sheet.header)) if index != value}
    timelike = frozenset(index for index, kind in kinds.items() if kind)

    def is_utc(index: int) -> bool:
        stamp = parse_stamp(sheet.sample(index, 1)[0])
        return says_utc(sheet.header[index]) or (stamp is not None and stamp.utc_offset == 0)

    def rank(index: int) -> tuple[bool, bool, bool]:
        name = sheet.header[index]
        return bool(_ASIDE.search(name.lower())), is_utc(index) != bool(options.timezone), says_end(name)

    regular = {index for index in timelike if not _is_stray(sheet.columns[index], kinds[index])}
    if not any(kinds[index] in ("stamp", "date", "day") for index in regular):
        # A date may be written on the first row of its day alone.
        regular |= {index for index in timelike if kinds[index] == "date"}
    ranked = sorted(sorted(regular or timelike), key=rank)
    best = {kinds[index] or "": index for index in reversed(ranked)}
    if options.time_column is not None:
        chosen = find_column(options.time_column, sheet.header, "time_column")
        kind = kinds.get(chosen) or time_kind(replace(sheet, header=["time"] * len(sheet.header)), chosen)
        if kind is None:
            raise InputError(f"time_column: '{sheet.header[chosen]}' holds no dates or times; name another")
        if kind != "stamp":
            best.pop("stamp", None)
        if kind in ("hour", "period"):
            best.pop("clock", None)
        best[kind] = chosen
    elif (
        {"stamp", "date"} <= best.keys()
        and best.keys() & {"clock", "hour", "period"}
        and any(rank(best["stamp"])[:2])
    ):
        # A market's own date and period outrank a stamp in UTC or of publication.
        del best["stamp"]
    roles = _roles(best)
    for role in roles.keys() & {"stamp", "clock"}:
        start = roles[role]
        ends = (index for index in ranked if kinds[index] == role and says_end(sheet.header[index]))
        until = next((index for index in ends if is_utc(index) == is_utc(start)), None)
        if until is not None and not says_end(sheet.header[start]):
            roles["until"] = until
    spare: dict[str, int] = {
        role: best[role] for role in ("month", "day") if role in best and role not in roles
    }
    return Layout(roles, timelike | set(roles.values()), spare)


def _is_stray(cells: list[str], kind: str | None) -> bool:
    """A column that is mostly empty, or gives one moment throughout, does not tell the rows' times."""
    some = cells[:: 1 + len(cells) // 500 * 2]
    constant = kind == "stamp" and len(cells) > 1 and len(set(cells)) == 1
    return constant or 2 * sum(map(is_missing, some)) > len(some)


def _roles(best: dict[str, int]) -> dict[str, int]:
    """The fewest columns that give a date and a time."""
    if "stamp" in best:
        return {"stamp": best["stamp"]}
    date = ["date"] if "date" in best else ["year", "month", "day"] if {"month", "day"} <= best.keys() else []
    time = ["clock"] if "clock" in best else ["hour", "minute", "period"]
    return {role: best[role] for role in date + time if role in best}


def named_column(sheet: Sheet, column: str | None) -> int | None:
    if column is None or not matches(column, sheet.header):
        column = sheet.aliases.get(without_units(column or ""), column)
    return None if column is None else find_column(column, sheet.header, "column")


def only_column(sheet: Sheet, layout: Layout) -> int:
    """The one column of numbers that does not tell the time."""
    others = [index for index in range(len(sheet.header)) if index not in layout.timelike]
    numeric = [index for index in others if any(map(is_number, sheet.sample(index)))]
    if len(numeric) != 1:
        names = listed(sheet.header[index] for index in numeric or range(len(sheet.header)))
        fault = "several columns hold numbers" if numeric else "no column is plainly the series"
        raise InputError(f"column: {fault}; set column to one of {names}")
    return numeric[0]
