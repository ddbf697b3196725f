"""`[days]`: the days that a market's episodes draw from, and those held out for evaluation."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from drgym.arrays import Array
from drgym.data.text import naming
from drgym.errors import InputError
from drgym.scenario.fields import Context, Section, suggest

if TYPE_CHECKING:
    from drgym.data.results import Days, TimeSeries

HOLD_OUT_EVERY = 5
"""Not a multiple of seven, so that every weekday is held out in turn."""
MOST_DAYS_NOTED = 5


class NamedDays(Section):
    """The keys of every `[days]`. The days named in `evaluation` are never drawn for training."""

    name: list[str] | None = None
    evaluation: list[str] | None = None

    @classmethod
    def expand(cls, table: dict[str, Any], context: Context) -> dict[str, Any]:
        # TOML reads a bare 2024-01-15 as a date.
        names = [key for key in ("name", "evaluation") if isinstance(table.get(key), list)]
        return table | {
            key: [str(day) if isinstance(day, date) else day for day in table[key]] for key in names
        }

    @property
    def size(self) -> int:
        """The number of days. A section that holds the days' data overrides this."""
        return len(self.name or ())

    @property
    def names(self) -> list[str]:
        return self.name or unnamed(self.size)

    @property
    def held_out(self) -> list[str]:
        return self.evaluation or self.names[HOLD_OUT_EVERY - 1 :: HOLD_OUT_EVERY] or self.names[-1:]

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        names = set(self.names)
        if not len(names) == len(self.names) == self.size:
            raise InputError(f"name: give {self.size} different names, one per day")
        for day in self.held_out:
            if day not in names:
                raise InputError(
                    f"evaluation: '{day}' is not one of the days; {suggest(day, self.names[:999])}"
                )
        if self.evaluation == [] or names <= set(self.held_out):
            raise InputError("evaluation: name at least one day, and leave at least one for training")
        return self

    def split(self) -> "DaySplit":
        held_out = np.isin(self.names, self.held_out)
        return DaySplit(np.flatnonzero(~held_out), np.flatnonzero(held_out))


class DaySplit(NamedTuple):
    """The indices of the days for training, and of those held out."""

    training: NDArray[np.intp]
    evaluation: NDArray[np.intp]

    def draw(self, rng: np.random.Generator, count: int, *, evaluation: bool) -> NDArray[np.intp]:
        """Without replacement as far as the days go, so that an evaluation covers them evenly."""
        return np.resize(rng.permutation(self.evaluation if evaluation else self.training), count)


def unnamed(count: int) -> list[str]:
    return [f"day {index}" for index in range(count)]


def find_day(days: NamedDays | None, name: str) -> int:
    """The index of the day that a play or a caller names."""
    if days is None:
        raise InputError(f"day: is '{name}', but this scenario has no [days]; remove it")
    if name not in days.names:
        raise InputError(f"day: '{name}' is not in this scenario; {suggest(name, days.names[:999])}")
    return days.names.index(name)


class DaysRead(NamedTuple):
    """`rows` has a [day, slot] array for each reference, and a day lasts `hours`."""

    dates: list[date]
    rows: list[Array]
    hours: float


def read_days(references: Sequence[tuple[str, Mapping[str, Any]]], context: Context) -> DaysRead:
    """The days that all these files hold whole. Each reference comes with the key that errors name, or "".

    Only days of the commonest length are kept, since a batch of episodes shares one horizon. A typical
    year, such as a weather file's, is matched to the other files by month and day.
    """
    files = [_read(key, reference, context) for key, reference in references]
    lead = next((days for days in files if not days.typical), files[0])
    matches = [_matched(days, lead) for days in files]
    shapes = {
        day: {(len(found[day].values), found[day].step_minutes) for found in matches}
        for day in lead.series
        if all(day in found for found in matches)
    }
    whole = {day: shape.pop() for day, shape in shapes.items() if len(shape) == 1}
    if len(whole) < 2:
        holds = "the file has" if len(files) == 1 else "the files share"
        raise InputError(f"{holds} fewer than two whole days; one each is needed to train and evaluate")
    slots, minutes = Counter(whole.values()).most_common(1)[0][0]
    kept = sorted(day for day, shape in whole.items() if shape == (slots, minutes))
    dated = [days for days in files if days is lead or not days.typical]
    offered = {day for days in dated for day in (*days.series, *days.skipped)}
    for (_, reference), days, found in zip(references, files, matches, strict=True):
        notes = notes_on([found[day] for day in kept])
        context.note_start(reference, found[kept[0]])
        if days is lead:
            notes += _left_out(sorted(offered - {*kept}), alone=len(files) == 1)
        context.note(reference, notes)
    rows = [np.array([found[day].values for day in kept]) for found in matches]
    return DaysRead(kept, rows, slots * minutes / 60)


def notes_on(days: Sequence["TimeSeries"]) -> list[str]:
    """Every note on the file as a whole, and the first few on single days."""
    counts = Counter(note for day in days for note in day.notes)
    on_all = [note for note, count in counts.items() if count >= len(days)]
    return on_all + [note for note in counts if note not in on_all][:MOST_DAYS_NOTED]


def _read(key: str, reference: Mapping[str, Any], context: Context) -> "Days":
    from drgym.data.references import resolve_days

    if not key:
        return resolve_days(reference, context.folder, context.slot_minutes)
    with naming(key):
        return resolve_days(reference, context.folder, context.slot_minutes)


def _matched(days: "Days", lead: "Days") -> Mapping[date, Any]:
    if not days.typical:
        return days.series
    of_year = {(day.month, day.day): series for day, series in days.series.items()}
    return {day: of_year[day.month, day.day] for day in lead.series if (day.month, day.day) in of_year}


def _left_out(days: list[date], *, alone: bool) -> list[str]:
    named = ", ".join(map(str, days[:MOST_DAYS_NOTED]))
    if len(days) > MOST_DAYS_NOTED:
        named += ", …"
    why = "incomplete or of another length" if alone else "incomplete, of another length or not in every file"
    return [f"days left out as {why} ({len(days)}): {named}"] if days else []
