"""Find a table's header and rows among titles, footers and other tables."""

import itertools
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from drgym.data.cells.account import LeftOut
from drgym.data.cells.numbers import is_missing, is_number
from drgym.data.cells.sheet import SAMPLE_ROWS, Sheet
from drgym.data.options import FileOptions
from drgym.data.tables.collecting import Collector
from drgym.data.tables.rows import (
    Row,
    Shape,
    Start,
    holds,
    is_units,
    names_all,
    shape_of,
    shared_names,
    time_places,
)
from drgym.errors import InputError


def find_table(rows: Iterable[Row], wanted: Sequence[str], options: FileOptions) -> Sheet:
    """The table that `header_line` names, or else the one whose header holds a name in `wanted`."""
    asked = options.header_line
    seen: list[int] = []
    comments: list[str] = []

    def without_comments() -> Iterator[Row]:
        for line, cells in rows:
            if any(cells) and line >= (asked or 0):
                seen.append(line)
                if line == asked or not _is_comment(cells, wanted):
                    yield line, cells
                elif len(comments) < SAMPLE_ROWS:
                    comments.append(" ".join(cells).strip())

    filled = without_comments()
    head = list(itertools.islice(filled, SAMPLE_ROWS))
    if asked and (not head or head[0][0] != asked):
        raise InputError(f"header_line: line {asked} is empty; give the line that names the columns, from 1")
    shapes = [shape_of(cells) for _, cells in head]
    if not any(shapes[bool(asked) :]):
        raise InputError("has no rows of numbers" if head else "is empty")
    if not asked and len(head) == 1 and all(map(is_number, head[0][1])):
        return Sheet(["column 1"], [head[0][1]], [head[0][0]] * len(head[0][1]))
    if asked is None:
        start = _guess_start(head, shapes, wanted)
    else:
        start = _start_below(head, shapes, 0) if asked else Start(None, 0, _usual(shapes))
    collector = Collector(head, start, wanted, options)
    sheet = collector.collect(itertools.chain(head[start.body :], filled))
    valued = {line for (line, _), shape in zip(head, shapes, strict=True) if shape}
    top = sheet.header_line or sheet.lines[0]
    # Titles and comments above the table are no rows. Every other line is read or counted.
    lines = [line for line in seen if top < line < collector.end or (line < top and line in valued)]
    left_out: LeftOut = {}
    for line in np.setdiff1d(lines, sheet.lines).astype(int).tolist():
        reason = "above the table" if line < top else collector.reasons.get(line, "not a row of values")
        left_out.setdefault(reason, []).append(line)
    notes = list(sheet.notes)
    if others := sorted({*_headers_above(head, shapes, top), *collector.other_tables}):
        notes.append(f"another table is left out; to read it instead, set header_line = {others[0]}")
    titles = (" ".join(cells) for line, cells in head if line < top)
    return replace(
        sheet, notes=tuple(notes), left_out=left_out, remarks=(*titles, *comments, *collector.footers)
    )


def _headers_above(head: list[Row], shapes: list[Shape], top: int) -> list[int]:
    """The header lines of the tables, of two rows or more, that end above the line `top`."""
    return [
        line
        for place, (line, cells) in enumerate(head[:-2])
        if head[place + 2][0] < top
        and not shapes[place]
        and shapes[place + 1] & shapes[place + 2]
        and names_all(cells, shapes[place + 1])
    ]


def _is_comment(cells: list[str], wanted: Sequence[str]) -> bool:
    """A line that starts with #, unless it is an error value or may be a header or a row."""
    if not cells[0].startswith("#") or is_missing(cells[0]):
        return False
    return not any(cells[1:]) or not (holds(cells, wanted) or shape_of(cells) or len(cells[0].split()) < 3)


def _usual(shapes: list[Shape]) -> Shape:
    counts = Counter(shape for shape in reversed(shapes) if shape)
    return max(counts, key=lambda shape: counts[shape] * len(shape))


def _start_below(head: list[Row], shapes: list[Shape], header: int) -> Start:
    """The start of the table under the first use of a known header, past any row of units."""
    header = [cells for _, cells in head].index(head[header][1])
    body = (
        header + 1 + (len(head[header][1]) > 1 and not shapes[header + 1] and is_units(head[header + 1][1]))
    )
    # A header of times has a shape too, and may be repeated as often as the rows.
    below = [shapes[at] for at in range(body, len(head)) if not shapes[at] or head[at][1] != head[header][1]]
    own = itertools.takewhile(bool, itertools.dropwhile(lambda shape: not shape, below))
    return Start(header, body, _usual(list(own) or shapes))


def _guess_start(head: list[Row], shapes: list[Shape], wanted: Sequence[str]) -> Start:
    last = max(place for place, shape in enumerate(shapes) if shape)
    for place in range(last):
        # Times across the top, with numbers under them, can only be a header.
        times, below = time_places(shapes[place]), next(shape for shape in shapes[place + 1 :] if shape)
        headed = not shapes[place + 1] and names_all(head[place + 1][1], below)
        headed = headed and not is_units(head[place + 1][1])
        if (
            len(times) >= 3
            and not headed
            and 2 * len(times & {i for i, kind in below if kind == "number"}) > len(times)
        ):
            return _start_below(head, shapes, place)
    named = [place for place in range(last) if not shapes[place] and holds(head[place][1], wanted)]
    earliest = named[0] + 1 if named else 0
    usual = _usual(shapes[earliest:])
    body = _first_row(head, shapes, usual, earliest)
    header = _header_above(head, shapes, body, wanted, usual)
    if header is None:
        _refuse_doubtful_header(head[body:])
        return Start(None, body, usual)
    cells = head[header][1]
    if any(earlier == cells for _, earlier in head[:header]):
        return _start_below(head, shapes, header)
    earlier_table = named and named[0] < header and any(shapes[earliest:header])
    if earlier_table and (shared_names(cells, head[named[0]][1]) > 1 or not holds(cells, wanted)):
        # The table with the wanted column is shorter than one that follows it.
        return _guess_start(head[:header], shapes[:header], wanted)
    timed = [shape for shape in shapes[:header] if 0 < len(time_places(shape)) < len(shape)]
    if not named and timed and timed.count(_usual(timed)) >= 3:
        # No name tells the tables apart, so the first is read, and not the longest.
        return _guess_start(head[:header], shapes[:header], wanted)
    if holds(cells, wanted) and not time_places(usual):
        # With no times to show a gap, even a row without numbers must stay, so as to be refused.
        body = _start_below(head, shapes, header).body
    return Start(header, next((place for place in range(header + 1, body) if shapes[place]), body), usual)


def _first_row(head: list[Row], shapes: list[Shape], usual: Shape, earliest: int) -> int:
    """Rows with gaps, or with cells that later rows leave empty, belong to the table too."""
    start, first = shapes.index(usual, earliest), min(usual)
    for place in reversed(range(earliest, start)):
        shape, cells = shapes[place], head[place][1]
        if time_places(usual):
            # Under a header that is known, any value will do. Numbers alone may otherwise be a header.
            belongs = bool(shape & usual if earliest else time_places(usual) & time_places(shape))
        else:
            # As in "Year,Month,Day,1,2,3", a header may have numbers among its names.
            leads_with_name = (
                first not in shape and names_all(cells, usual) and not is_missing(cells[first[0]])
            )
            headed = place > 0 and not shapes[place - 1] and names_all(head[place - 1][1], usual)
            belongs = bool(shape & usual and (headed or not leads_with_name)) or all(map(is_missing, cells))
        if belongs:
            start = place
        elif not earliest or names_all(cells, usual):
            # Under a header that is known, a remark among the rows does not end the search.
            break
    return start


def _header_above(
    head: list[Row], shapes: list[Shape], body: int, wanted: Sequence[str], usual: Shape
) -> int | None:
    sizes: dict[int, int] = {}
    for place in reversed(range(max(body - 6, 0), body)):
        if shapes[place] and any(not shapes[at] and names_all(head[at][1], usual) for at in sizes):
            break  # These are the rows of an earlier table.
        sizes[place] = sum(map(bool, head[place][1]))
    places = [place for place, size in sizes.items() if 2 * size >= len(usual)]
    if named := [place for place in places if holds(head[place][1], wanted)]:
        return max(named, key=sizes.__getitem__)
    return next(iter([place for place in places if not is_units(head[place][1])] or places), None)


def _refuse_doubtful_header(rows: list[Row]) -> None:
    def counts(cells: list[str]) -> bool:
        numbers = [cell for cell in cells if is_number(cell)]
        runs = ([str(first + n) for n in range(len(numbers))] for first in (0, 1))
        return len(numbers) >= 3 and numbers in runs

    if len(rows) > 1 and counts(rows[0][1]) and not counts(rows[1][1]):
        line = rows[0][0]
        raise InputError(
            f"line {line} may number the columns, or hold values; set header_line = {line} if it is the "
            "header, and otherwise header_line = 0"
        )
