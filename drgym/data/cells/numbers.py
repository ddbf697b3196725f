"""Read cells as numbers, whichever way the file marks decimals and thousands."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from drgym.arrays import Array
from drgym.errors import InputError

_MISSING = re.compile(r"|[-–—.?*]+|#?n[/.]?[ade]\.?|nan|null|none|missing|#[a-z/0]+[!?]", re.IGNORECASE)
_DRESSED = re.compile(
    r"(?P<sign>[+-]?)\s*[$€£¥]?\s*(?P<digits>-?[0-9.,][0-9.,' ]*?(?:[eE][+-]?[0-9]+)?)(?P<minus>-?)"
    r"\s*(?P<unit>[$€£¥]|[kKMG]?Wh?|°\s?[CF]?|h)?"
)
_TYPOGRAPHY = str.maketrans("−–’\xa0\u202f\u2009０１２３４５６７８９．，－", "--'   0123456789.,-")
_SPELLINGS = {
    mark: re.compile(
        rf"-?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group}' ]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][+-]?\d+)?"
    )
    for mark, group in (".,", ",.")
}


class Exact(str):
    """A number that a workbook stored as a number, so that no mark in it is in doubt."""

    __slots__ = ()


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def _undress(cell: str) -> tuple[str, str]:
    """Signed digits and the unit after them; no digits if the cell is not a number."""
    text = cell.translate(_TYPOGRAPHY).strip("='\" ")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    found = _DRESSED.fullmatch(text) if len(text) < 64 else None
    if found is None:
        return "", ""
    return found["sign"].strip("+") + found["minus"] + found["digits"], found["unit"] or ""


def _marks(digits: str) -> str:
    """The decimal marks under which this is a number."""
    return "".join(mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(digits))


def is_number(cell: str) -> bool:
    return bool(_marks(_undress(cell)[0]))


def proven_marks(cells: Iterable[str]) -> dict[str, str]:
    """Each decimal mark that some cell leaves no doubt about, with that cell."""
    marks = ((_marks(_undress(cell)[0]), cell) for cell in cells if not isinstance(cell, Exact))
    return {mark: cell for mark, cell in marks if len(mark) == 1}


def parse_numbers(cells: Sequence[str], decimal: str | None, likely: str | None) -> Array:
    """The cells as numbers, NaN where one is not.

    The decimal mark is `decimal` if given, else the one these cells prove, else `likely`.
    """
    if (decimal or likely) == "." and "_" not in "".join(cells):
        try:
            return _finite(np.fromiter(map(float, cells), np.float64, len(cells)))
        except ValueError:
            pass
    parts = {cell: _undress(cell) for cell in cells if not isinstance(cell, Exact)}
    units = sorted({unit for _, unit in parts.values() if unit})
    if len(units) > 1:
        raise InputError(f"mixes the units {' and '.join(units)}; write every value in one")
    mark = decimal or _decimal_mark({cell: digits for cell, (digits, _) in parts.items()}, likely)
    plain = str.maketrans(mark, ".", "' " + ("," if mark == "." else "."))
    numbers = {
        cell: float(digits.translate(plain)) if _SPELLINGS[mark].fullmatch(digits) else math.nan
        for cell, (digits, _) in parts.items()
    }
    return _finite(np.array([float(cell) if isinstance(cell, Exact) else numbers[cell] for cell in cells]))


def _decimal_mark(digits_by_cell: dict[str, str], likely: str | None) -> str:
    examples = {
        _marks(digits): cell for cell, digits in digits_by_cell.items() if "." in digits or "," in digits
    }
    if "." in examples and "," in examples:
        raise InputError(
            f"has both decimal points ('{examples['.']}') and decimal commas ('{examples[',']}'); "
            "write every value one way"
        )
    mark = next((mark for mark in ".," if mark in examples), likely)
    doubtful = examples.get(".,")
    if doubtful and (mark is None or (mark == "." and "." not in examples and "," in doubtful)):
        raise AmbiguousMarkError(
            f"'{doubtful}' is ambiguous: its mark may set off decimals or thousands, and no other number "
            'settles it; set decimal = "." or ","'
        )
    return mark or "."


class AmbiguousMarkError(InputError):
    """A column's own cells do not show its decimal mark."""


def _finite(values: Array) -> Array:
    values[~np.isfinite(values)] = np.nan
    return values
