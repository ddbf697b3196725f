"""Split text into cells, finding the separator."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from drgym.data.cells.numbers import is_number
from drgym.data.cells.sheet import SAMPLE_ROWS, Sheet
from drgym.data.cells.stamps import is_stamp
from drgym.data.options import FileOptions
from drgym.data.tables.finding import find_table
from drgym.data.tables.rows import Row, shape_of
from drgym.errors import InputError

_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
_NONE = "\x1f"
"""The separator of a file with one column."""


def read_delimited(text: str, wanted: Sequence[str], options: FileOptions) -> Sheet:
    if re.match(r'\s*(<[!?a-zA-Z]|\{\s*"|\[\s*[{\[])', text):
        raise InputError("holds HTML, XML or JSON, not a table; download or save it as CSV or .xlsx")
    declared = _DECLARATION.match(text)
    if declared:
        text = text[declared.end() - 1 :]
    # Lines above a known header have no say in the separator, and may hold a stray quote.
    above = max((options.header_line or 0) - 1, 0)
    text = "\n" * min(above, len(text)) + "".join(text.split("\n", above)[above:])
    separator = options.separator or (declared[1] if declared else _find_separator(text, options.decimal))
    return replace(find_table(_rows(_lines(text), separator), wanted, options), separator=separator)


def _lines(text: str) -> Iterator[str]:
    return (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _rows(lines: Iterator[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = (line.strip() for line in lines)
    elif separator == "  ":
        lines, separator = (re.sub(r" {2,}", "\t", line.strip()) for line in lines), "\t"
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    previous = 0
    try:
        for cells in reader:
            if reader.line_num > previous + 1 and any(separator in cell for cell in cells if "\n" in cell):
                _refuse_open_quote(cells, previous + 1, separator)
            previous = reader.line_num
            yield previous, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise InputError(f"line {previous + 1}: {error}; look for a quote that is not closed") from None


def _refuse_open_quote(cells: list[str], line: int, separator: str) -> None:
    """A cell may span lines, but one that holds whole rows has swallowed them."""
    inner = (part.split(separator) for cell in cells for part in cell.split("\n")[1:])
    if any(len(row) > 1 and is_number(row[-1].strip()) for row in inner):
        raise InputError(f"line {line}: a quote is not closed; close or remove it")


def _find_separator(text: str, decimal: str | None) -> str:
    lines = list(itertools.islice(filter(str.strip, _lines(text)), SAMPLE_ROWS))
    bare = [line.strip().strip('"') for line in lines]
    whole = sum(is_number(line) or is_stamp(line) for line in bare if "\t" not in line)
    scores = {separator: _rows_split(lines, separator) for separator in ("\t", ";", "|", ",")}
    best = max(scores.values())
    if best and 2 * best >= whole:
        # A comma is the last choice because it also stands inside numbers.
        separator = next(separator for separator, score in scores.items() if score >= 0.6 * best)
        if separator != "," or whole < best:
            return separator
        # Every line reads both as one number and as two; only a header can tell.
        first = next(place for place, line in enumerate(bare) if is_number(line) or is_stamp(line))
        one_column = "," not in re.sub(r'".*"', "", lines[first - 1]) if first else decimal == ","
        return _NONE if one_column else ","
    spaced = (
        separator for separator in ("  ", " ") if _rows_split(lines, separator) > max(whole, len(lines) / 2)
    )
    return next(spaced, _NONE)


def _rows_split(lines: list[str], separator: str) -> int:
    """How many of the lines this separator turns into rows of data."""
    try:
        return sum(len(cells) > 1 and bool(shape_of(cells[:8])) for _, cells in _rows(iter(lines), separator))
    except InputError:
        return sum(separator in line for line in lines)
