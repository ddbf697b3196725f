"""CSV files in which users' text stays text."""

import csv
import io
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from drgym.exhibits import Cell
from drgym.files import write_atomically

FORMULA_STARTS = ("=", "+", "-", "@")


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in (columns, *rows))
    write_atomically(path, text.getvalue())


def write_records(path: Path, records: Sequence[Mapping[str, Cell]]) -> None:
    """A row for each record, and a column for each key that any has."""
    columns = list(dict.fromkeys(key for record in records for key in record))
    write_csv(path, columns, ([record.get(key) for key in columns] for record in records))


def _cell(cell: Cell) -> Cell:
    if isinstance(cell, str):
        # A spreadsheet would run this as a formula.
        risky = cell.lstrip().startswith(FORMULA_STARTS) or cell.startswith(("\t", "\r"))
        # The csv module may leave a lone \r unquoted, and what follows would start a row.
        text = cell.replace("\r\n", "\n").replace("\r", "\n")
        return f"'{text}" if risky else text
    return None if cell is None or math.isnan(cell) else cell
