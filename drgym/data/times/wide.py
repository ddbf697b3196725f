"""Turn a table that has its times across the top into one with a row for each time."""

import re
from dataclasses import replace

from drgym.data.cells.numbers import is_number
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import parse_stamp, split_ranges
from drgym.data.names import matches
from drgym.data.options import SeriesOptions
from drgym.data.times.layout import time_kind

_NUMBERED = re.compile(r"(?i)(?:he|hr?|hour|sp|p|period|t)?[ _]?(\d{1,4}(?:[.,]\d+)?)")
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
    stamps = [parse_stamp(parts[0]) for parts in split_ranges(list(times.values()))]
    first, last = stamps[0], stamps[-1]
    if kinds & {"stamp", "clock", "hour", "period"}:
        column_a_day = not kinds & {"stamp", "date"} and all(s and s.date and not s.seconds for s in stamps)
        return _from_days(sheet, "date", times, others) if column_a_day else sheet
    if last and first and not last.date and last.seconds == 0:
        # Midnight at the far end closes the last interval, unless midnight also opened the first.
        times[max(times)] = "24:00"
        if first.seconds == 0:
            del times[max(times)]
    if kinds & {"date", "day"} and not (first and first.date):
        return _from_days(sheet, title, times, others)
    labels = [index for index in others if not all(map(is_number, sheet.sample(index)))]
    if not labels and title != "time":
        return sheet
    return _from_series(sheet, title, times, labels or others, options)


def _times_in_header(header: list[str]) -> tuple[str, dict[int, str]]:
    """A name for the column that the times will make, and the time of each column."""
    numbers = {index: found[1] for index, name in enumerate(header) if (found := _NUMBERED.fullmatch(name))}
    if len(numbers) >= _HOURS_IN_SHORTEST_DAY:
        counts = all(number.isdigit() and not re.match(r"0\d\d", number) for number in numbers.values())
        return "period" if counts else "hour", numbers
    ranges = split_ranges(header)
    return "time", {index: header[index] for index, parts in enumerate(ranges) if parse_stamp(parts[0])}


def _from_days(sheet: Sheet, title: str, times: dict[int, str], others: list[int]) -> Sheet:
    rows = range(len(sheet.lines))
    columns = [[cell for cell in sheet.columns[index] for _ in times] for index in others]
    columns += [list(times.values()) * len(rows), [sheet.columns[at][row] for row in rows for at in times]]
    return replace(
        sheet,
        header=[*(sheet.header[index] for index in others), title, "value"],
        columns=columns,
        lines=[line for line in sheet.lines for _ in times],
        aliases={"": "value"},
    )


def _from_series(
    sheet: Sheet, title: str, times: dict[int, str], labels: list[int], options: SeriesOptions
) -> Sheet:
    """Each row becomes a column, named by the row's first label."""
    names = sheet.columns[labels[0]] if labels else [f"line {line}" for line in sheet.lines]
    if asked := matches(options.column, names) if options.column else []:
        sheet, names = sheet.only(asked), [names[row] for row in asked]
    header = [title, *names]
    columns = [list(times.values()), *([sheet.columns[at][row] for at in times] for row in range(len(names)))]
    # As in "Net Demand 06/13/2022", the corner may give the day.
    date = _DATE_IN_TITLE.search(sheet.header[0]) if 0 not in times else None
    if date and options.day and not options.file_start:
        header.append("date")
        columns.append([date[0]] * len(times))
    return replace(sheet, header=header, columns=columns, lines=sheet.lines[:1] * len(times))
