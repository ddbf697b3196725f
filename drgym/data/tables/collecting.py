"""Gather a table's rows, from its header to its footer."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from drgym.data.cells.headings import names_a_time
from drgym.data.cells.numbers import is_missing, is_number
from drgym.data.cells.sheet import Sheet, check_table_size
from drgym.data.cells.stamps import is_stamp
from drgym.data.names import matches, squeeze
from drgym.data.options import FileOptions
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

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|average|mean|minimum|maximum):?", re.IGNORECASE)
_REMARK = re.compile(
    r"^(#|\*|©|(source|notes?|end of|generated|exported|printed|page|\d+ (rows|records))\b)|:|(\S+\s+){6}",
    re.IGNORECASE,
)
_COUNTS_ROWS = re.compile(
    r".*(id|index|no|nr|number|hour|period|slot|step|time|day|row|name)|.?|stunde|heure"
)
_PLAINLY_DATA = re.compile(r"[-+]?[0-9][-+0-9.,:/ ]*$|[0-9](?:\D*[0-9]){3}")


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


class Collector:
    """Moves rows into columns. A later table is joined, name by name, if it has a wanted column."""

    def __init__(self, head: list[Row], start: Start, wanted: Sequence[str], options: FileOptions) -> None:
        self.wanted, self.one_table = wanted, bool(options.header_line)
        self.notes: list[str] = []
        self.short_lines: set[int] = set()
        self.reasons: dict[int, str] = {}
        """Why lines are left out."""
        self.other_tables: list[int] = []
        self.footers: list[str] = []
        self.end = math.inf
        """The line on which the next table begins, if `header_line` chose this one."""
        sample = [cells for _, cells in head[start.body :] if shape_of(cells[:8])] or [head[-1][1]]
        if start.header is None:
            self._begin(None, [], [""] * Counter(map(len, sample)).most_common(1)[0][0], start.usual)
            if self.width > 1 and options.header_line is None:
                self.notes.append("no header was found; if a line names the columns, set header_line")
        else:
            line, header = head[start.header]
            row_names = _has_row_names(header, sample) if options.row_names is None else options.row_names
            self._begin(line, header, ["row name", *header] if row_names else header, start.usual)
            for _, cells in head[start.header + 1 : start.body]:
                self.sheet.units.update({index: cell for index, cell in enumerate(cells) if cell})

    def _begin(self, line: int | None, header: list[str], names: list[str], usual: Shape) -> None:
        self.header, self.usual, self.width = header, usual, len(names)
        self.probe = min(time_places(usual) or {min(usual)[0]})
        self.sheet = Sheet(_names(names), [[] for _ in names], [], line)
        self.block: list[list[str]] = []
        self.skipping = False
        self.joined: list[int] = []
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
                    self.end = line
                    break
                self._next_table(line, cells, below)
                self.reasons[line] = "in another table" if self.skipping else "a further header"
            elif self.skipping:
                self.reasons[line] = "in another table"
            else:
                self._add(line, cells)
        self._drop_footer()
        return replace(self.sheet.without_copies(), notes=tuple(self.notes), joined=tuple(self.joined))

    def _is_header(self, cells: list[str], below: list[str], *, set_apart: bool) -> bool:
        shape, data = shape_of(cells), shape_of(below)
        if not self.sheet.lines or len(data) < 1 + (len(cells) < 2) or is_units(cells):
            return False
        if not names_all(cells, data):
            return False
        timed = bool(time_places(self.usual))
        # A row with numbers in it needs more to count as a header than one cell that repeats a name.
        if shared_names(cells, self.header) > (bool(shape) and not timed) and not shape >= data:
            return True
        if timed:
            return not shape and (set_apart or any(map(names_a_time, cells)))
        # Without times to show the loss, a row of words in the wanted table stays, so as to be refused.
        other_table = bool(self.wanted) and not holds(self.header, self.wanted)
        return not shape and set_apart and (self.one_table or other_table)

    def _next_table(self, line: int, cells: list[str], below: list[str]) -> None:
        if cells == self.header:
            self.skipping, self.places, self.width = False, None, len(self.sheet.header)
            self.joined.append(line)
            return
        if holds(cells, self.wanted) and not holds(self.header, self.wanted):
            self.notes.clear()
            self.other_tables += [self.sheet.header_line] if self.sheet.header_line else []
            self._begin(line, cells, cells, shape_of(below))
            return
        self._drop_footer()
        theirs = {squeeze(name): place for place, name in enumerate(_names(cells))}
        self.places, self.width = [theirs.get(squeeze(name), -1) for name in self.sheet.header], len(cells)
        needed = [self.places[place] for name in self.wanted for place in matches(name, self.sheet.header)]
        self.skipping = max(needed) < 0 if needed else min(self.places) < 0
        (self.other_tables if self.skipping else self.joined).append(line)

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
            wordy = not (shape_of([column[-1] for column in columns]) & self.usual)
            # NA may be a row's only value, but not in a row that is short of cells.
            wordy = wordy and (not is_missing(first) or lines[-1] in self.short_lines)
            remark = wordy and (set_apart or _REMARK.search(first))
            # "Max" is also a name, so it is a summary only beside another.
            rows = range(-min(3, len(lines)), 0) if first.lower() in ("min", "max") else [-1]
            if not (remark or any(_SUMMARY.fullmatch(label(row)) for row in rows)):
                return
            self.footers.append(" ".join(column.pop() for column in columns).strip())
            self.reasons[lines.pop()] = "a total or a footer"
