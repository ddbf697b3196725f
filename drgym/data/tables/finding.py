"""Find a table's header and rows among titles, footers and other tables."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from drgym.data.cells.numbers import is_missing, is_number
from drgym.data.cells.sheet import SAMPLE_ROWS, Sheet, check_table_size
from drgym.data.cells.stamps import is_stamp
from drgym.data.names import matches, squeeze
from drgym.data.options import FileOptions
from drgym.data.times.layout import names_a_time
from drgym.errors import InputError

Row = tuple[int, list[str]]
"""A line number and its cells."""
Shape = frozenset[tuple[int, str]]
"""The places in a row that hold a "time" or a "number"."""

_UNIT = re.compile(
    r"[\[(].*[\])]|[kmg]?wh?|°?[cf]|deg ?[cf]|%|-|h|units?|text|[$€£]|\S+/\S+|hh:mm|", re.IGNORECASE
)
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean|minimum|maximum):?", re.IGNORECASE)
_REMARK = re.compile(
    r"^(#|\*|©|(source|notes?|end of|generated|exported|printed|page|\d+ (rows|records))\b)|:|(\S+\s+){6}",
    re.IGNORECASE,
)
_COUNTS_ROWS = re.compile(
    r".*(id|index|no|nr|number|hour|period|slot|step|time|day|row|name)|.?|stunde|heure"
)
_PLAINLY_DATA = re.compile(r"[-+]?[0-9][-+0-9.,:/ ]*$|[0-9](?:\D*[0-9]){3}")


class Start(NamedTuple):
    """Where a table begins, as places among the rows sampled."""

    header: int | None
    body: int
    usual: Shape


def shape_of(cells: Sequence[str]) -> Shape:
    kinds = ("number" if is_number(cell) else "time" if is_stamp(cell) else "" for cell in cells[:64])
    return frozenset((index, kind) for index, kind in enumerate(kinds) if kind)


def find_table(rows: Iterable[Row], wanted: Sequence[str], options: FileOptions) -> Sheet:
    """The table that `header_line` names, or else the one whose header holds a name in `wanted`."""
    asked = options.header_line
    filled = (
        (line, cells)
        for line, cells in rows
        if any(cells) and (line == asked or (line > (asked or 0) and not _is_comment(cells, wanted)))
    )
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
    return _Collector(head, start, wanted, options).collect(itertools.chain(head[start.body :], filled))


def _holds(cells: Sequence[str], wanted: Sequence[str]) -> bool:
    return any(matches(name, cells) for name in wanted)


def _shared_names(one: list[str], other: list[str]) -> int:
    return len({*map(squeeze, one)} & {*map(squeeze, other)} - {""})


def _is_comment(cells: list[str], wanted: Sequence[str]) -> bool:
    """A line that starts with #, unless it is an error value or may be a header or a row."""
    if not cells[0].startswith("#") or is_missing(cells[0]):
        return False
    return not any(cells[1:]) or not (_holds(cells, wanted) or shape_of(cells) or len(cells[0].split()) < 3)


def _is_units(cells: list[str]) -> bool:
    return all(map(_UNIT.fullmatch, cells)) and not any(cell.lower() == "n/a" for cell in cells)


def _times(shape: Shape) -> set[int]:
    return {index for index, kind in shape if kind == "time"}


def _usual(shapes: list[Shape]) -> Shape:
    counts = Counter(shape for shape in reversed(shapes) if shape)
    return max(counts, key=lambda shape: counts[shape] * len(shape))


def _names_all(cells: list[str], shape: Shape) -> bool:
    """Whether a row has a name above each time and number of `shape`. The first may go without."""
    places = [index for index, _ in shape if index or len(shape) == 1]
    return bool(places) and all(index < len(cells) and not is_missing(cells[index]) for index in places)


def _start_below(head: list[Row], shapes: list[Shape], header: int) -> Start:
    """The start of the table under a known header, past any row of units."""
    body = (
        header + 1 + (len(head[header][1]) > 1 and not shapes[header + 1] and _is_units(head[header + 1][1]))
    )
    own = itertools.takewhile(bool, itertools.dropwhile(lambda shape: not shape, shapes[body:]))
    return Start(header, body, _usual(list(own)))


def _guess_start(head: list[Row], shapes: list[Shape], wanted: Sequence[str]) -> Start:
    last = max(place for place, shape in enumerate(shapes) if shape)
    for place in range(last):
        # Times across the top, with numbers under them, can only be a header.
        times, below = _times(shapes[place]), next(shape for shape in shapes[place + 1 :] if shape)
        headed = not shapes[place + 1] and _names_all(head[place + 1][1], below)
        headed = headed and not _is_units(head[place + 1][1])
        if (
            len(times) >= 3
            and not headed
            and 2 * len(times & {i for i, kind in below if kind == "number"}) > len(times)
        ):
            return _start_below(head, shapes, place)
    named = [place for place in range(last) if not shapes[place] and _holds(head[place][1], wanted)]
    earliest = named[0] + 1 if named else 0
    usual = _usual(shapes[earliest:])
    body = _first_row(head, shapes, usual, earliest)
    header = _header_above(head, body, wanted, len(usual))
    if header is None:
        _refuse_doubtful_header(head[body:])
        return Start(None, body, usual)
    cells = head[header][1]
    earlier_table = named and named[0] < header and any(shapes[earliest:header])
    if earlier_table and (_shared_names(cells, head[named[0]][1]) > 1 or not _holds(cells, wanted)):
        # The table with the wanted column is shorter than one that follows it.
        return _guess_start(head[:header], shapes[:header], wanted)
    if _holds(cells, wanted) and not _times(usual):
        # With no times to show a gap, even a row without numbers must stay, so as to be refused.
        body = _start_below(head, shapes, header).body
    return Start(header, body, usual)


def _first_row(head: list[Row], shapes: list[Shape], usual: Shape, earliest: int) -> int:
    """Rows with gaps, or with cells that later rows leave empty, belong to the table too."""
    start, first = shapes.index(usual, earliest), min(usual)
    while start > earliest:
        shape, cells = shapes[start - 1], head[start - 1][1]
        if _times(usual):
            belongs = _times(usual) <= _times(shape)
        else:
            # As in "Year,Month,Day,1,2,3", a header may have numbers among its names.
            leads_with_name = (
                first not in shape and _names_all(cells, usual) and not is_missing(cells[first[0]])
            )
            headed = start > 1 and not shapes[start - 2] and _names_all(head[start - 2][1], usual)
            belongs = bool(shape & usual and (headed or not leads_with_name)) or all(map(is_missing, cells))
        if not belongs:
            break
        start -= 1
    return start


def _header_above(head: list[Row], body: int, wanted: Sequence[str], data_cells: int) -> int | None:
    sizes = {place: sum(map(bool, head[place][1])) for place in reversed(range(max(body - 6, 0), body))}
    places = [place for place, size in sizes.items() if 2 * size >= data_cells]
    if named := [place for place in places if _holds(head[place][1], wanted)]:
        return max(named, key=sizes.__getitem__)
    return next(iter([place for place in places if not _is_units(head[place][1])] or places), None)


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


def _has_row_names(header: list[str], rows: list[list[str]]) -> bool:
    """R numbers each row in a first column that the header leaves out."""
    if not all(len(cells) == len(header) + 1 and re.fullmatch("[0-9]{1,7}", cells[0]) for cells in rows):
        return False
    counter_is_named = _COUNTS_ROWS.fullmatch(squeeze(header[0])) and is_number(rows[0][1])
    # "1,5" may be one number whose decimal comma was not quoted.
    split = all(cells[-2].lstrip("-").isdigit() and cells[-1].isdigit() for cells in rows)
    rising = all(int(one[0]) < int(other[0]) for one, other in itertools.pairwise(rows))
    return rising and any(cells[-1] for cells in rows) and not (split or counter_is_named)


def _names(header: list[str]) -> list[str]:
    return [" ".join(name.lstrip("#").split()) or f"column {n}" for n, name in enumerate(header, 1)]


class _Collector:
    """Moves rows into columns. A later table is joined, name by name, if it has a wanted column."""

    def __init__(self, head: list[Row], start: Start, wanted: Sequence[str], options: FileOptions) -> None:
        self.wanted, self.one_table = wanted, bool(options.header_line)
        self.notes: list[str] = []
        self.short_lines: set[int] = set()
        sample = [cells for _, cells in head[start.body :] if shape_of(cells[:8])] or [head[-1][1]]
        if start.header is None:
            self._begin(None, [], [""] * Counter(map(len, sample)).most_common(1)[0][0], start.usual)
            if self.width > 1 and options.header_line is None:
                self.notes.append("no header was found; if a line names the columns, set header_line")
        else:
            line, header = head[start.header]
            row_names = _has_row_names(header, sample) if options.row_names is None else options.row_names
            self._begin(line, header, ["row name"] * row_names + header, start.usual)

    def _begin(self, line: int | None, header: list[str], names: list[str], usual: Shape) -> None:
        self.header, self.usual, self.width = header, usual, len(names)
        self.probe = min(_times(usual) or {min(usual)[0]})
        self.sheet = Sheet(_names(names), [[] for _ in names], [], line)
        self.block: list[list[str]] = []
        self.skipping = False
        self.places: list[int] | None = None
        """Where the table being read keeps each column, if not where the first does; -1 for nowhere."""

    def collect(self, rows: Iterator[Row]) -> Sheet:
        previous = self.sheet.header_line or 0
        for (line, cells), (_, below) in itertools.pairwise(itertools.chain(rows, [(0, [])])):
            set_apart, previous = line > previous + 1 or previous in self.short_lines, line
            # Nearly every row has a time or a number here, which spares it the slower tests.
            cell = cells[self.probe] if self.probe < len(cells) else ""
            plain = _PLAINLY_DATA.match(cell) or is_number(cell) or is_stamp(cell)
            if cells == self.header or (not plain and self._is_header(cells, below, set_apart=set_apart)):
                if self.one_table:
                    self.notes.append(f"the table ends at the next header, on line {line}")
                    break
                self._next_table(line, cells, below)
            elif not self.skipping:
                self._add(line, cells)
        self._drop_footer()
        return replace(self.sheet.without_copies(), notes=tuple(self.notes[:3]))

    def _is_header(self, cells: list[str], below: list[str], *, set_apart: bool) -> bool:
        shape, data = shape_of(cells), shape_of(below)
        if not self.sheet.lines or len(data) < 1 + (len(cells) < 2) or _is_units(cells):
            return False
        if not _names_all(cells, data):
            return False
        timed = bool(_times(self.usual))
        # A row with numbers in it needs more to count as a header than one cell that repeats a name.
        if _shared_names(cells, self.header) > (bool(shape) and not timed) and not shape >= data:
            return True
        if timed:
            return not shape and (set_apart or any(map(names_a_time, cells)))
        # Without times to show the loss, a row of words in the wanted table stays, so as to be refused.
        other_table = bool(self.wanted) and not _holds(self.header, self.wanted)
        return not shape and set_apart and (self.one_table or other_table)

    def _next_table(self, line: int, cells: list[str], below: list[str]) -> None:
        if cells == self.header:
            self.skipping, self.places, self.width = False, None, len(self.sheet.header)
            return
        if _holds(cells, self.wanted) and not _holds(self.header, self.wanted):
            self.notes.clear()
            self._begin(line, cells, cells, shape_of(below))
            return
        self._drop_footer()
        theirs = {squeeze(name): place for place, name in enumerate(_names(cells))}
        self.places, self.width = [theirs.get(squeeze(name), -1) for name in self.sheet.header], len(cells)
        needed = [self.places[place] for name in self.wanted for place in matches(name, self.sheet.header)]
        self.skipping = max(needed) < 0 if needed else min(self.places) < 0
        if self.skipping:
            self.notes.append(f"another table is left out; to read it instead, set header_line = {line}")

    def _add(self, line: int, cells: list[str]) -> None:
        width = self.width
        if len(cells) != width:
            if any(map(is_number, cells[width:])) and shape_of(cells[:width]):
                raise InputError(
                    f"line {line} has {len(cells)} cells, but the table has {width} columns; put quotes "
                    "around any cell that holds the separator. If the header is on another line, set "
                    "header_line; if it leaves out the first column, set row_names = true"
                )
            if len(cells) < width:
                self.short_lines.add(line)
            cells = (cells + [""] * width)[:width]
        self.block.append([cells[at] if at >= 0 else "" for at in self.places] if self.places else cells)
        self.sheet.lines.append(line)
        if len(self.block) == 500:
            self._flush()

    def _flush(self) -> None:
        """Rows are turned into columns a block at a time, to spare memory."""
        for column, part in zip(self.sheet.columns, zip(*self.block, strict=True), strict=False):
            column.extend(part)
        self.block.clear()
        check_table_size(len(self.sheet.lines), len(self.sheet.header))

    def _drop_footer(self) -> None:
        """Drop closing remarks and totals, but not a last row that merely lacks its numbers."""
        self._flush()
        columns, lines = self.sheet.columns, self.sheet.lines

        def label(row: int) -> str:
            return next((column[row] for column in columns if column[row]), "")

        while len(lines) > 1:
            first = label(-1)
            set_apart = lines[-1] > lines[-2] + 1 or lines[-1] in self.short_lines
            wordy = not (shape_of([column[-1] for column in columns]) & self.usual) and not is_missing(first)
            remark = wordy and (set_apart or _REMARK.search(first))
            # "Max" is also a name, so it is a summary only beside another.
            rows = range(-min(3, len(lines)), 0) if first.lower() in ("min", "max") else [-1]
            if not (remark or any(_SUMMARY.fullmatch(label(row)) for row in rows)):
                return
            for column in columns:
                column.pop()
            lines.pop()
