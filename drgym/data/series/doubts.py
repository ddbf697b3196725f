"""Notes on values that can be read, but may not be what they seem."""

import re

import numpy as np

from drgym.arrays import Array
from drgym.data.cells.headings import says_energy
from drgym.data.cells.sheet import Sheet

_NINES = [99, 99.9, 999, 999.9, 9999, 9999.9, 99_999, 999_999]
_CODES = [*_NINES, *(-nines for nines in _NINES)]
_METER = re.compile(r"reading|register|counter|cumul|total|stand\b", re.IGNORECASE)
_LEAST_RISES = 12


def note_doubts(sheet: Sheet, column: int, values: Array) -> list[str]:
    return [*_codes(values, sheet.lines), *_running_total(values, sheet.header[column])]


def _codes(values: Array, lines: list[int]) -> list[str]:
    """Many publishers write a run of nines where they have no value."""
    coded = np.isin(values, _CODES)
    others = values[~coded & ~np.isnan(values)]
    if not coded.any() or others.size < 3:
        return []
    low, high = others.min(), others.max()
    far = np.flatnonzero(coded & ((values < 2 * low - high) | (values > 2 * high - low)))
    return [
        f"{values[row]:g} on line {lines[row]} lies far from the other values; if it stands for no value, "
        f"set missing = {values[row]:g}"
        for row in far[:1]
    ]


def _running_total(values: Array, name: str) -> list[str]:
    changes = np.diff(values[~np.isnan(values)])
    one_way = (changes >= 0).all() or (changes <= 0).all()
    if one_way and np.count_nonzero(changes) >= _LEAST_RISES and (says_energy(name) or _METER.search(name)):
        return [f"'{name}' moves only one way, like a meter's running total, but is read as it stands"]
    return []
