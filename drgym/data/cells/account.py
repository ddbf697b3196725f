"""Account for the rows that are not used, so that none is lost in silence."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

MOST_LINES_NAMED = 3

Mask = NDArray[np.bool_]
LeftOut = dict[str, list[int]]
"""The lines of the rows that are not used, by the reason."""


def sort_out(reasons: Mapping[str, Mask], lines: Sequence[int]) -> tuple[Mask, LeftOut]:
    """The rows to which no reason applies, and the lines of the others by their first reason."""
    numbers, used, left_out = np.asarray(lines), np.ones(len(lines), bool), {}
    for reason, applies in reasons.items():
        if (used & applies).any():
            left_out[reason] = numbers[used & applies].tolist()
            used &= ~applies
    return used, left_out


def count_reasons(left_out: LeftOut, asked_for: Sequence[str] = ()) -> str:
    """Each reason with its count and its first lines. Rows that the user `asked_for` need no lines."""
    parts = []
    for reason, lines in left_out.items():
        distinct = list(dict.fromkeys(lines))
        named = ", ".join(map(str, distinct[:MOST_LINES_NAMED]))
        if len(distinct) > MOST_LINES_NAMED:
            named += ", …"
        place = f" (lines {named})" if len(distinct) > 1 else f" (line {named})"
        parts.append(f"{reason}: {len(lines):,}{'' if reason in asked_for else place}")
    return "; ".join(parts)


def account(used: int, what: str, left_out: LeftOut, asked_for: Sequence[str] = ()) -> str:
    """Such as "2 of 3 rows are used. Left out: no value: 1 (line 4)", where `what` is "rows are used"."""
    total = f"{used:,} of {used + sum(map(len, left_out.values())):,} {what}"
    return f"{total}. Left out: {count_reasons(left_out, asked_for)}" if left_out else total
