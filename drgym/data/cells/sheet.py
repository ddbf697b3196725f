"""A table of text cells, whatever it was read from."""

import itertools
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from drgym.arrays import Array
from drgym.data.cells.account import LeftOut, count_reasons
from drgym.data.cells.headings import mentions_time, says_power
from drgym.data.cells.numbers import AmbiguousMarkError, is_missing, parse_numbers, proven_marks
from drgym.data.cells.stamps import is_stamp
from drgym.data.names import find_column, listed, named_or_numbered
from drgym.errors import InputError
from drgym.limits import MAX_AGENTS, MAX_CELLS

SAMPLE_ROWS = 200
MOST_COLUMNS_NAMED = 12
NOT_CHOSEN = "not chosen"
_POWER_OR_ENERGY = re.compile("[kmg]?wh?", re.IGNORECASE)
_MAX_ROWS = 2 * MAX_AGENTS


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    columns: list[list[str]]
    lines: list[int]
    header_line: int | None = None
    separator: str = ""
    decimal: str | None = None
    typical_year: bool = False
    days_from_1904: bool = False
    aliases: dict[str, str] = field(default_factory=dict)
    """Other names for columns, squeezed. The empty one is the column to read by default."""
    garbled: bool = False
    """Its text seems to be in a code page other than the one assumed."""
    notes: tuple[str, ...] = ()
    """What was assumed in finding the table."""
    left_out: LeftOut = field(default_factory=dict)
    """Every line under the header that is not in `lines`, and the lines above it that hold values."""
    joined: tuple[int, ...] = ()
    """The header lines of the later tables whose rows are included."""
    remarks: tuple[str, ...] = ()
    """The text of the titles, comments and footers."""
    units: dict[int, str] = field(default_factory=dict)
    """By column, the text between its header and its first value."""
    further: dict[int, str] = field(default_factory=dict)
    """By row, the header of the column that it was made from, if that may be the hour that autumn repeats."""

    def all_notes(self) -> list[str]:
        """The notes, and the count of the lines that are left out."""
        counted = [f"lines that are not read: {count_reasons(self.left_out, [NOT_CHOSEN])}"]
        return [*self.notes, *self._mixed_units(), *(counted if self.left_out else [])]

    def only(self, rows: Sequence[int]) -> "Sheet":
        """The rows that the user chose. The others are counted."""
        columns = [[column[row] for row in rows] for column in self.columns]
        others = [*self.left_out.get(NOT_CHOSEN, []), *np.delete(self.lines, rows).tolist()]
        left_out = self.left_out | ({NOT_CHOSEN: others} if others else {})
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows], left_out=left_out)

    def where(self, conditions: Mapping[str, str]) -> "Sheet":
        """The rows in which each named column has the given value."""
        sheet = self
        for name, wanted in conditions.items():
            cells = sheet.columns[find_column(name, sheet.header, "where")]
            choices, text = list(dict.fromkeys(cells)), wanted.strip().casefold()
            fitting = {cell for cell in choices if cell.casefold() in (text, f"{text}.0")}
            # A command line turns 1.50 into 1.5.
            fitting = fitting or {cell for cell in choices if "." in cell and cell.rstrip("0") == text}
            if not fitting:
                raise InputError(f"where: no row has {name} = '{wanted}'; choose from {listed(choices)}")
            sheet = sheet.only([row for row, cell in enumerate(cells) if cell in fitting])
        return sheet

    def places(self, names: Iterable[str]) -> set[int]:
        """The columns that any of these names fits."""
        return {index for name in names for index in named_or_numbered(name, self.header)}

    def with_columns(self, changed: Mapping[int, list[str]]) -> "Sheet":
        return replace(self, columns=[changed.get(index, cells) for index, cells in enumerate(self.columns)])

    def unread(self, used: Collection[int]) -> list[int]:
        """The other columns. A separator at the end of each line leaves one with no name and no cells."""
        return [
            index
            for index, name in enumerate(self.header)
            if index not in used and (name != f"column {index + 1}" or self.sample(index, 1))
        ]

    def unread_note(self, unread: Sequence[int]) -> list[str]:
        """Names the columns. A long list is cut short, but never by one that may be a time or a power."""

        def matters(index: int) -> bool:
            name = self.header[index]
            return mentions_time(name) or says_power(name) or any(map(is_stamp, self.sample(index, 3)))

        first = [index for index in unread if matters(index)] if len(unread) > MOST_COLUMNS_NAMED else []
        names = [self.header[index] for index in dict.fromkeys([*first, *unread])]
        most = max(len(first), MOST_COLUMNS_NAMED)
        return [f"columns that are not read: {listed(names, most)}"] if unread else []

    def _mixed_units(self) -> list[str]:
        """A note on each column that gives the rows' units, if they are not all the same."""
        notes = []
        for index, name in enumerate(self.header):
            if (first := self.sample(index)) and all(map(_POWER_OR_ENERGY.fullmatch, first)):
                units = {cell.lower(): cell for cell in self.columns[index] if not is_missing(cell)}
                if len(units) > 1:
                    notes.append(
                        f"'{name}' gives several units ({listed(units.values(), 4)}); none is converted"
                    )
        return notes

    def text(self, index: int) -> list[str]:
        """A column of names."""
        if self.garbled and not "".join(self.columns[index]).isascii():
            raise InputError(
                f"column '{self.header[index]}' is in a code page that the file does not declare"
            )
        return list(map(str, self.columns[index]))

    def without_copies(self) -> "Sheet":
        """A column that repeats another's name and cells gives the name up, so that the name is clear."""
        first = {name: index for index, name in reversed(list(enumerate(self.header)))}
        header = [
            f"column {index + 1}" if first[name] < index and cells == self.columns[first[name]] else name
            for index, (name, cells) in enumerate(zip(self.header, self.columns, strict=True))
        ]
        return replace(self, header=header)

    def sample(self, index: int, most: int = 40) -> list[str]:
        """The first cells of a column that hold something."""
        filled = filter(None, self.columns[index])  # Far quicker than `is_missing` on an empty column.
        return list(itertools.islice(itertools.filterfalse(is_missing, filled), most))

    def numbers(self, index: int) -> Array:
        """A column as numbers, NaN where a cell is not one."""
        cells = self.columns[index]
        continental = self.separator == ";" or (
            self.separator != ","
            and any(re.match(r"\d\d?\.\d\d?\.\d\d", column[0]) for column in self.columns)
        )
        try:
            try:
                return parse_numbers(cells, self.decimal, None if continental else ".")
            except AmbiguousMarkError:
                marks = list(proven_marks(cell for column in self.columns for cell in column[:SAMPLE_ROWS]))
                if not marks and self.separator == ",":
                    marks = ["."]
                if len(marks) != 1:
                    raise
                return parse_numbers(cells, marks[0], None)
        except InputError as error:
            raise InputError(f"column '{self.header[index]}': {error}") from None

    def complete_numbers(self, index: int) -> Array:
        """As `numbers`, for a column in which every cell must be one."""
        values = self.numbers(index)
        if np.isnan(values).any():
            row = int(np.argmax(np.isnan(values)))
            cell = self.columns[index][row]
            fault = f"'{cell[:40]}' is not a finite number" if cell else "the cell is empty"
            fix = "write a number there"
            if self.header_line and self.lines[row] > self.header_line + row + 1:
                fix += f", or if another table begins there set header_line = {self.header_line}"
            raise InputError(f"line {self.lines[row]}, column '{self.header[index]}': {fault}; {fix}")
        return values


def check_table_size(rows: int, columns: int) -> None:
    if rows > _MAX_ROWS or rows * columns > MAX_CELLS:
        raise InputError(
            f"is past the limit of {_MAX_ROWS:,} rows or {MAX_CELLS:,} cells; keep only those you need"
        )
