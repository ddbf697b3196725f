"""Turn a table that has its times across the top into one with a row for each time."""

import re
from bisect import bisect
from collections.abc import Collection
from dataclasses import replace

from drgym.data.cells.numbers import is_missing, is_number
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import parse_stamp, split_ranges
from drgym.data.names import listed, matches
from drgym.data.options import SeriesOptions
from drgym.data.times.layout import time_kind

_NUMBERED = re.compile(
    r"(?i)(?:he|hh|hr?|hour(?: ending)?|stunde|heure|hora|sp|p|period|interval|t)?[ _]?"
    r"(\d{1,4}(?:[.,]\d+)?)"
)
_HOUR_RANGE = re.compile(r"(?i)(\d\d?) ?[-–] ?(\d\d?)(?: ?h| uhr)?")
_UNIT_BESIDE = re.compile(r"(?i)^[kmg]?wh?[ _]|[ _][(\[]?[kmg]?wh?[)\]]?$")
_DATE_IN_TITLE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}")
_HOURS_IN_SHORTEST_DAY = 23


def lengthen(sheet: Sheet, options: SeriesOptions) -> Sheet:
    """Reshape a table with a row a day, a column a day or a row a series. Any other stays as it is."""
    title, times = _times_in_header(sheet.header)
    named = matches(options.column, sheet.header) if options.column else []
    if len(times) < 3 or any(is_number(cell) for index in named for cell in sheet.sample(index)):
        return sheet
    others = [index for index in range(len(sheet.header)) if index not in times]
    kinds = {time_kind(sheet, index) for index in others}
    beside = [index for index in others if not time_kind(sheet, index)]
    stamps = [parse_stamp(parts[0]) for parts in split_ranges(list(times.values()))]
    first, last = stamps[0], stamps[-1]
    if kinds & {"stamp", "clock", "hour", "period"}:
        column_a_day = not kinds & {"stamp", "date"} and all(s and s.date and not s.seconds for s in stamps)
        if not column_a_day:
            return sheet
        return _from_days(_noted(sheet, beside, options), "date", times, others, {})
    if last and first and not last.date and last.seconds == 0:
        # Midnight at the far end closes the last interval, unless midnight also opened the first.
        times[max(times)] = "24:00"
        if first.seconds == 0:
            sheet = _noted(sheet, [max(times)], options)
            del times[max(times)]
    if kinds & {"date", "day"} and not (first and first.date):
        for index in _repeated_times(times):
            del times[index]
            beside, others = sorted([*beside, index]), [*others, index]
        further = _further_hours(sheet, times, beside)
        others = [index for index in others if index not in further]
        for index, time in list(further.items()):
            # Of "Hour 3A" and "Hour 3B", the first is the ordinary third hour.
            if index < max(times) and all(each.lstrip("0") != time.lstrip("0") for each in times.values()):
                times[index] = further.pop(index)
        beside = [index for index in beside if index not in times]
        return _from_days(_noted(sheet, beside, options, further), title, times, others, further)
    labels = [index for index in others if not all(map(is_number, sheet.sample(index)))]
    if not labels and title != "time":
        return sheet
    sheet = _noted(sheet, [index for index in others if index not in labels[:1]], options)
    return _from_series(sheet, title, times, labels or others, options)


def _times_in_header(header: list[str]) -> tuple[str, dict[int, str]]:
    """A name for the column that the times will make, and the time of each column."""
    header = [_UNIT_BESIDE.sub("", name) for name in header]
    spans = {index: found for index, name in enumerate(header) if (found := _HOUR_RANGE.fullmatch(name))}
    # One name such as 1-2 may be a date, but a run of 0-1, 1-2 and so on holds hours.
    if sum((int(span[2]) - int(span[1])) % 24 == 1 for span in spans.values()) >= _HOURS_IN_SHORTEST_DAY:
        return "time", {index: f"{span[1]}:00 - {span[2]}:00" for index, span in spans.items()}
    numbers = {index: found[1] for index, name in enumerate(header) if (found := _NUMBERED.fullmatch(name))}
    if len(numbers) >= _HOURS_IN_SHORTEST_DAY:
        counts = all(number.isdigit() and not re.match(r"0\d\d", number) for number in numbers.values())
        return "period" if counts else "hour", numbers
    ranges = split_ranges(header)
    return "time", {index: header[index] for index, parts in enumerate(ranges) if parse_stamp(parts[0])}


def _noted(sheet: Sheet, columns: list[int], options: SeriesOptions, further: Collection[int] = ()) -> Sheet:
    """Any column of numbers beside the times could be one of them, so it is named."""
    chosen = sheet.places(options.where)
    numeric = [at for at in columns if at not in chosen and any(map(is_number, sheet.sample(at)))]
    notes = []
    if unread := [sheet.header[index] for index in numeric if index not in further]:
        notes.append(f"columns that are not read: {listed(unread, len(unread))}")
    if further:
        names = listed(sheet.header[index] for index in further)
        notes.append(f"read only on a day when the clocks go back, as the repeated hour: {names}")
    return replace(sheet, notes=(*sheet.notes, *notes))


def _repeated_times(times: dict[int, str]) -> list[int]:
    """The few columns that name an earlier column's time again, as 02:00* does."""
    names = {index: re.sub(r"(?i)\s*(\*|dst)$", "", time) for index, time in times.items()}
    first = {name: index for index, name in reversed(names.items())}
    again = [index for index, name in names.items() if first[name] < index and name.count(":") < 2]
    return again if 12 * len(again) < len(times) else []


def _further_hours(sheet: Sheet, times: dict[int, str], beside: list[int]) -> dict[int, str]:
    """The columns that may hold the hour that autumn repeats, such as H2DST, each with its likeliest time.

    Such a column stands among the times, or after them with few values or with the name of an hour.
    """
    numeric = [index for index in beside if index > min(times) and any(map(is_number, sheet.sample(index)))]
    if 4 * len(numeric) > len(times):
        return {}  # Each time has a second column, such as its quality.
    further, places = {}, sorted(times)
    for index in numeric:
        name, cells = sheet.header[index], sheet.columns[index]
        own = re.search(r"\d\d?:\d\d" if ":" in times[min(times)] else r"(?<!\d)0?[1-4](?!\d)", name)
        if own or index < max(times) or 2 * sum(map(_is_filler, cells)) >= len(cells):
            # A run of such columns repeats as many of the times before it.
            before = bisect(places, index)
            run = sum(bisect(places, each) == before for each in numeric)
            further[index] = own[0] if own else times.get(index - run, times[max(times)])
    return further


def _is_filler(cell: str) -> bool:
    return is_missing(cell) or not cell.strip("0.,")


def _from_days(
    sheet: Sheet, title: str, times: dict[int, str], others: list[int], further: dict[int, str]
) -> Sheet:
    """A row for each cell under a time. The cells that only pad a further hour make none."""
    labels = dict(sorted((times | further).items()))
    padded = {at for at in further if 2 * sum(map(_is_filler, sheet.columns[at])) > len(sheet.lines)}
    cells = [
        (row, at)
        for row in range(len(sheet.lines))
        for at in labels
        if at not in further or not (_is_filler if at in padded else is_missing)(sheet.columns[at][row])
    ]
    columns = [[sheet.columns[index][row] for row, _ in cells] for index in others]
    columns += [[labels[at] for _, at in cells], [sheet.columns[at][row] for row, at in cells]]
    first = min(times)
    return replace(
        sheet,
        header=[*(sheet.header[index] for index in others), title, "value"],
        columns=columns,
        lines=[sheet.lines[row] for row, _ in cells],
        aliases={"": "value"},
        units={len(others) + 1: f"{sheet.header[first]} {sheet.units.get(first, '')}"},
        further={place: sheet.header[at] for place, (_, at) in enumerate(cells) if at in further},
    )


def _from_series(
    sheet: Sheet, title: str, times: dict[int, str], labels: list[int], options: SeriesOptions
) -> Sheet:
    """Each row becomes a column, named by the row's first label."""
    names = sheet.columns[labels[0]] if labels else [f"line {line}" for line in sheet.lines]
    if asked := matches(options.column, names) if options.column else []:
        sheet, names = sheet.only(asked), [names[row] for row in asked]
    header = [title, *names]
    units = {row + 1: " ".join(sheet.columns[at][row] for at in labels[1:]) for row in range(len(names))}
    columns = [list(times.values()), *([sheet.columns[at][row] for at in times] for row in range(len(names)))]
    # As in "Net Demand 06/13/2022", the corner may give the day.
    date = _DATE_IN_TITLE.search(sheet.header[0]) if 0 not in times else None
    if date and options.day and not options.file_start:
        header.append("date")
        columns.append([date[0]] * len(times))
    return replace(sheet, header=header, columns=columns, lines=sheet.lines[:1] * len(times), units=units)
