"""Each row of the table is used or counted, and a column that could be a time, power or hour is named.

To try fresh seeds: python -m tests.data.test_nothing_is_lost FIRST_SEED COUNT
"""

import random
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

import pytest

from drgym.data import read_series
from drgym.data.references import resolve_table
from drgym.data.sessions import read_sessions
from drgym.errors import InputError
from tests.data import messy_files


def series(path, keys):
    read = read_series(path, **keys)
    return read.values.tolist(), read.notes


def agents(path, keys):
    notes = []
    return resolve_table({"file": path}, path.parent, ["name", "linear"], notes=notes)[
        "linear"
    ].tolist(), notes


def sessions(path, keys):
    read = read_sessions({"file": path, **keys}, path.parent, 24)
    return list(zip(read.energy, read.arrival, read.departure, strict=True)), read.notes


READERS = {"long_series": series, "wide_series": series, "agents": agents, "sessions": sessions}


def counted(notes):
    """How many rows under the header the notes say are left out."""
    lists = [re.split("Left out: |lines that are not read: ", note)[1:] for note in notes]
    reasons = [part for each in lists for text in each for part in text.split("; ")]
    return sum(int(re.search(r": (\d+)", part)[1]) for part in reasons if "above the table" not in part)


def outcome(kind, seed, folder):
    """Either "right" or "refused", or else what went wrong in silence."""
    made = getattr(messy_files, kind)(random.Random(f"{kind} {seed}"))
    (path := folder / "data.csv").write_text(made.text, "utf-8")
    try:
        values, notes = READERS[kind](path, made.keys)
    except InputError:
        return "refused"
    if values != made.right:
        return "wrong values"
    used = len(values)
    if kind == "wide_series":
        # Its notes count the values of the days, and the lines that are no days.
        used, notes_on_rows = made.text.count("\n2024-11-"), [n for n in notes if n.startswith("lines")]
    if used + counted(notes_on_rows if kind == "wide_series" else notes) != made.under_header:
        return "rows not counted"
    return "right" if all(f"'{name}'" in " ".join(notes) for name in made.doubtful) else "column not named"


@pytest.mark.parametrize("kind", READERS)
def test_nothing_is_lost_in_silence(kind, tmp_path):
    outcomes = {seed: outcome(kind, seed, tmp_path) for seed in range(120)}
    assert {seed: each for seed, each in outcomes.items() if each not in ("right", "refused")} == {}
    # Refusing every file would lose nothing either.
    assert Counter(outcomes.values())["refused"] <= 6


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch:
        for name in READERS:
            print(
                name,
                dict(Counter(outcome(name, seed, Path(scratch)) for seed in range(first, first + count))),
            )
