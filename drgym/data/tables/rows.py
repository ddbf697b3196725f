"""Tell rows of values from headers and rows of units."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from drgym.data.cells.numbers import is_missing, is_number
from drgym.data.cells.stamps import is_stamp
from drgym.data.names import matches, squeeze

Row = tuple[int, list[str]]
"""A line number and its cells."""
Shape = frozenset[tuple[int, str]]
"""The places in a row that hold a "time" or a "number"."""

_UNIT = re.compile(
    r"[\[(].*[\])]|[kmg]?wh?|°?[cf]|deg ?[cf]|%|-|h|units?|text|[$€£]|\S+/\S+|hh:mm|", re.IGNORECASE
)


class Start(NamedTuple):
    """Where a table begins, as places among the rows sampled."""

    header: int | None
    body: int
    usual: Shape


def shape_of(cells: Sequence[str]) -> Shape:
    kinds = ("number" if is_number(cell) else "time" if is_stamp(cell) else "" for cell in cells[:64])
    return frozenset((index, kind) for index, kind in enumerate(kinds) if kind)


def holds(cells: Sequence[str], wanted: Sequence[str]) -> bool:
    return any(matches(name, cells) for name in wanted)


def shared_names(one: list[str], other: list[str]) -> int:
    return len({*map(squeeze, one)} & {*map(squeeze, other)} - {""})


def is_units(cells: list[str]) -> bool:
    return all(map(_UNIT.fullmatch, cells)) and not any(cell.lower() == "n/a" for cell in cells)


def time_places(shape: Shape) -> set[int]:
    return {index for index, kind in shape if kind == "time"}


def names_all(cells: list[str], shape: Shape) -> bool:
    """Whether a row has a name above each time and number of `shape`. The first may go without."""
    places = [index for index, _ in shape if index or len(shape) == 1]
    return bool(places) and all(index < len(cells) and not is_missing(cells[index]) for index in places)
