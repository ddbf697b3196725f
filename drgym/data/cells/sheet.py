"""A table of text cells, whatever it was read from."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from drgym.arrays import Array
from drgym.data.cells.numbers import AmbiguousMarkError, is_missing, parse_numbers, proven_marks
from drgym.data.names import find_column, listed
from drgym.errors import InputError
from drgym.limits import MAX_AGENTS, MAX_CELLS

SAMPLE_ROWS = 200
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
    """What was assumed or left out in finding the table."""

    def only(self, rows: Sequence[int]) -> "Sheet":
        columns = [[column[row] for row in rows] for column in self.columns]
        return replace(self, columns=columns, lines=[self.lines[row] for row in rows])

    def where(self, conditions: Mapping[str, str]) -> "Sheet":
        """The rows in which each named column has the given value."""
        sheet = self
        for name, wanted in conditions.items():
            cells = sheet.columns[find_column(name, sheet.header, "where")]
            choices = list(dict.fromkeys(cells))
            spellings = (wanted.strip().casefold(), f"{wanted.strip()}.0")
            fitting = {cell for cell in choices if cell.casefold() in spellings}
            if not fitting:
                raise InputError(f"where: no row has {name} = '{wanted}'; choose from {listed(choices)}")
            sheet = sheet.only([row for row, cell in enumerate(cells) if cell in fitting])
        return sheet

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
        return list(itertools.islice(itertools.filterfalse(is_missing, self.columns[index]), most))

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
