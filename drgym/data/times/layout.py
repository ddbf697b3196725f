"""Work out which columns of a table tell the time, and which holds the series."""

import itertools
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from drgym.data.cells.headings import mentions_time, names_a_time, says_end, says_local, says_utc
from drgym.data.cells.numbers import is_missing, is_number
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import parse_stamp, split_ranges
from drgym.data.names import find_column, listed, matches, squeeze, unmistakable, without_units, words
from drgym.data.options import SeriesOptions, as_toml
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
_STATED_FORMAT = re.compile(r"yyyy-?mm-?dd|hh:?m[mi]", re.IGNORECASE)
_ASIDE = re.compile(r"publi|creat|updat|issue|modif|revis|export|download|run ?(date|time)")
_SERIAL = re.compile(
    r"(?:he?|sp)? ?([0-9]{1,19}(?:[.,][0-9]*)?(?:e-\d+)?)(?: ?(?:[*xab]|dst)|\s-\s\d\d?)?", re.IGNORECASE
)
GIVE_FORMAT = "set time_format to its strptime pattern, in which a last * stands for any rest"
_NO_DATE = ([12, 30, 1899], [12, 31, 1899], [1, 1, 1900])
"""The dates that Excel, Access and pandas put before a time of day, with their numbers sorted."""
_LIKE_A_DATE = re.compile(
    r"(?<!\d)((19|20)\d\d(\D{1,3}[01]?\d\D{1,3}[0-3]?\d(?!\d)|[01]\d[0-3]\d|\W\w{3,4}\W\d)"
    r"|\d\d?\W{1,2}\w+\W{1,2}(19|20)\d\d(?!\d)|[^\W\d]{3}\W{1,2}\d\d?\W{1,2}(19|20)\d\d|\d\d?[/.-]\w{1,3}[/.-]\d\d\b)"
)


@dataclass(frozen=True)
class Layout:
    """Columns by role: "stamp", "date", "clock", "until", and the numbered "year" … "period"."""

    roles: dict[str, int]
    timelike: frozenset[int]
    spare: dict[str, int]
    """Columns of "month" or "day" that do not add up to a date."""


class _Rank(NamedTuple):
    """Orders the columns that could tell the time. The least is read."""

    aside: bool
    zone: int
    unnamed: bool
    end: bool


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
    dates = [stamp.date for stamp in [*stamps, parse_stamp(sheet.columns[index][-1])] if stamp and stamp.date]
    if all(sorted(date.numbers) in _NO_DATE for date in dates):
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
    if not (counter or stated or names_a_time(name)):
        return None
    if parse_stamp(cells[0]):
        return "spelt"
    first = serial(cells[0])
    whole = all(re.fullmatch(r"\d+([.,]0+)?", cell) for cell in cells if is_number(cell))
    if first is not None and first >= 20_000 and names_a_time(name):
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

    def rank(index: int) -> _Rank:
        name = sheet.header[index]
        zone = 2 if is_utc(index) else 0 if says_local(name) else 1
        aside = _ASIDE.search(name.lower()) is not None
        return _Rank(aside, 2 - zone if options.timezone else zone, not mentions_time(name), says_end(name))

    regular = {index for index in timelike if not _is_stray(sheet.columns[index], kinds[index])}
    regular -= _of_tables_beside(sheet, regular, value)
    if not any(kinds[index] in ("stamp", "date", "day") for index in regular):
        # A date may be written on the first row of its day alone.
        regular |= {index for index in timelike if kinds[index] == "date"}
    ranked = sorted(sorted(regular or timelike), key=rank)
    best = {kinds[index] or "": index for index in reversed(ranked)}
    chosen = None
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
    else:
        _drop_outranked(sheet, best, rank)
    if "date" in best and not rank(best["date"]).aside and _is_daily(sheet.columns[best["date"]]):
        # With a row for each day, a time that varies is that of some event, such as the sunrise or the peak.
        best = {
            kind: index
            for kind, index in best.items()
            if index in (best["date"], chosen) or len(set(sheet.columns[index])) == 1
        }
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


def _of_tables_beside(sheet: Sheet, times: set[int], value: int | None) -> set[int]:
    """Tables that stand side by side repeat the names of their time columns. These are the other tables'."""
    if value is None:
        return set()
    names = {index: re.sub(r"\d", "", squeeze(sheet.header[index])) for index in times}
    named = sorted(index for index in times if mentions_time(sheet.header[index]))
    return {
        index
        for index, later in itertools.combinations(named, 2)
        if later < value and names[index] == names[later] and not times.issuperset(range(index, later))
    }


def _is_stray(cells: list[str], kind: str | None) -> bool:
    """A column that is mostly empty, or gives one moment throughout, does not tell the rows' times."""
    some = cells[:: 1 + len(cells) // 500 * 2]
    constant = kind == "stamp" and len(cells) > 1 and len(set(cells)) == 1
    return constant or 2 * sum(map(is_missing, some)) > len(some)


def _drop_outranked(sheet: Sheet, best: dict[str, int], rank: Callable[[int], _Rank]) -> None:
    """A file may give its time twice: in one column, and in parts such as a date and an hour."""
    if {"date", "year", "month", "day"} <= best.keys() and rank(best["day"]) < rank(best["date"]):
        del best["date"]
    parts = _roles({kind: index for kind, index in best.items() if kind != "stamp"})
    date = parts.get("date", parts.get("day"))
    if "stamp" not in best or date is None or not parts.keys() & {"clock", "hour", "period"}:
        return

    def moments(columns: Iterable[int]) -> int:
        return len(set(zip(*(sheet.columns[index][:1000] for index in columns), strict=True)))

    # The finer of the two is read. If they are alike, a stamp in UTC or of publication gives way.
    finer = moments(parts.values()) / moments([best["stamp"]])
    if finer > 1.5 or (finer > 1 / 1.5 and rank(date)[:2] < rank(best["stamp"])[:2]):
        del best["stamp"]


def _is_daily(dates: list[str]) -> bool:
    return len(set(dates)) == len(dates) > 2


def note_unread_times(sheet: Sheet, layout: Layout, options: SeriesOptions, value: int) -> list[str]:
    """Names every column that could tell the time and is not read. Dates that are not read are refused."""
    used = {value, *layout.roles.values(), *sheet.places([*options.where, *options.ignore])}
    unread = sheet.unread(used | set(layout.spare.values() if options.file_start else ()))
    if not (layout.roles.keys() & {"stamp", "date", "month"} or options.file_start or options.time_column):
        for index in unread:
            _refuse_unread_dates(sheet, index, options)

    def may_tell_time(index: int) -> bool:
        cells = sheet.sample(index)
        coded = {cell for cell in cells if re.search(r"\d", cell) and not is_number(cell)}
        return (
            index in layout.timelike or len(coded) > 1 or (bool(cells) and mentions_time(sheet.header[index]))
        )

    names = [sheet.header[index] for index in unread if may_tell_time(index) or _counts_time(sheet, index)]
    if not names:
        return [] if layout.roles else sheet.unread_note(unread)
    return [
        f"not read, though it may tell the time: {listed(names, len(names))}; if it does, set time_column"
    ]


def _counts_time(sheet: Sheet, index: int) -> bool:
    """Whether a column of plain numbers runs like 2024011509 or like Unix time, whatever its header."""
    cells = sheet.sample(index)
    if len(cells) < 3 or not all(cell.isdecimal() and 8 <= len(cell) <= 14 for cell in cells):
        return False
    steps = {int(later) - int(earlier) for earlier, later in itertools.pairwise(cells)}
    unix = len(cells[0]) in (10, 13) and cells[0][0] == "1" and all(step and step % 60 == 0 for step in steps)
    return unix or all(map(parse_stamp, cells))


def _refuse_unread_dates(sheet: Sheet, index: int, options: SeriesOptions) -> None:
    """Rows taken in order would hide a gap or a clock change that such a column shows."""
    cells, name = sheet.sample(index), unmistakable(index, sheet.header)
    dated = [cell for cell in cells if _LIKE_A_DATE.search(cell) and not is_number(cell)]
    if _counts_time(sheet, index):
        fault, fix = "", f"set time_column = {as_toml(name)}"
    elif 2 * len(dated) > len(cells) and not any(map(parse_stamp, dated)):
        fault, fix, cells = ", but in a form that is not known", GIVE_FORMAT, dated
    else:
        return
    raise InputError(
        f"column '{name}' seems to hold dates, such as '{cells[0][:60]}'{fault}; {fix}, or if it does not "
        f"tell the time set {options.ignoring(name)}"
    )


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
        across = ", or if each is a time of day, name them 1, 2 and so on" if len(numeric) >= 24 else ""
        raise InputError(f"column: {fault}; set column to one of {names}{across}")
    return numeric[0]
