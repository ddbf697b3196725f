"""The building blocks of a market's scenario model."""

import dataclasses
import difflib
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self, get_args

import numpy as np
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    PrivateAttr,
    ValidationInfo,
    model_validator,
)

from drgym.arrays import Array, finite_array
from drgym.data.frames import has_time_index, is_frame
from drgym.data.results import TimeSeries
from drgym.errors import InputError
from drgym.limits import MAX_AGENTS, MAX_MAGNITUDE, check_size
from drgym.scenario.labels import Roster

SHORT_LIST = 1000
MIDNIGHT = "00:00"
AS_IN_TOML = frozenset({float, int, bool, str, list, dict, type(None)})


@dataclasses.dataclass(frozen=True)
class Context:
    """What a field needs to read a file: where the scenario lives and how long a slot is."""

    folder: Path = Path()
    slot_minutes: float | None = None
    notes: list[str] = dataclasses.field(default_factory=list)
    """Collects what the reader had to assume or repair."""
    roster: Roster = dataclasses.field(default_factory=Roster)
    """Matches pandas objects to the agents."""
    starts: dict[str, str] = dataclasses.field(default_factory=dict)
    """Each time on the clock at which some series starts, with the first file whose series does."""
    keys_in_hours: set[str] = dataclasses.field(default_factory=set)
    """The keys met whose hours count from the first slot, and so may be mistaken for times on the clock."""

    @staticmethod
    def of(info: ValidationInfo) -> "Context":
        return info.context if isinstance(info.context, Context) else Context()

    def read_series(self, reference: Mapping[str, Any]) -> TimeSeries:
        from drgym.data.references import resolve_series

        series = resolve_series(reference, self.folder, self.slot_minutes)
        self.note(reference, series.notes)
        self.note_start(reference, series)
        return series

    def note_start(self, reference: Mapping[str, Any], series: TimeSeries) -> None:
        from drgym.data.references import source_name

        # Rows without dates that start at 00:00 may have no times at all.
        if series.day or "day" in reference or series.times[0] != MIDNIGHT:
            self.starts.setdefault(series.times[0], source_name(reference))

    def clock_notes(self) -> list[str]:
        """Where the scenario's hours are not those on the clock."""
        if len(self.starts) > 1:
            starts = ", ".join(f"{name} at {start}" for start, name in self.starts.items())
            shifted = [f"The series start at different times ({starts}), but share their first slot."]
        else:
            shifted = []
        keys = " and ".join(sorted(self.keys_in_hours))
        late = [start for start in self.starts if start != MIDNIGHT and keys]
        return shifted + [
            f"The day starts at {start}, so any {keys} are hours from then." for start in late[:1]
        ]

    def note(self, reference: Mapping[str, Any], notes: Iterable[str]) -> None:
        from drgym.data.references import source_name

        self.notes.extend(f"{source_name(reference)}: {note}" for note in notes)


class UnknownKeyError(InputError):
    """Its `key` lets a caller that knows the whole document give better advice."""

    key = ""


def suggest(word: str, choices: Iterable[str]) -> str:
    """Advice on a misspelt word: the nearest choice, or else all of them."""
    choices = list(choices)
    nearest = difflib.get_close_matches(word.lower().strip(), choices, n=1)
    return f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(choices)}"


def refuse_misspelt(table: Iterable[str], missing: Sequence[str]) -> None:
    """For keys that choose a table's model, and so are needed before its other keys can be checked."""
    for key in table:
        for meant in difflib.get_close_matches(str(key).lower(), missing, n=1, cutoff=0.75):
            if key != meant:
                raise InputError(f"unknown key '{key}'; did you mean '{meant}'?")


def _within_range(value: Any) -> Any:
    if (abs(value) if isinstance(value, float) else np.abs(value).max()) > MAX_MAGNITUDE:
        size = np.abs(value).max()
        raise InputError(f"a size of {size:g} is past the limit of {MAX_MAGNITUDE:g}; use larger units")
    return value


class _Dated(dict[str, Any]):
    """A pandas Series with a time index, as a reference, so that it is read wherever a file can be."""


def _if_plainly_right(value: object) -> Array | None:
    """A float or a list of floats, within range, as an array. A fleet has thousands, so this is quick."""
    if type(value) is float:
        return np.array(value) if abs(value) <= MAX_MAGNITUDE else None
    # The norm bounds every entry, and is NaN if any is.
    if type(value) is list and set(map(type, value)) == {float} and len(value) <= SHORT_LIST:
        return np.array(value) if math.hypot(*value) <= MAX_MAGNITUDE else None
    return None


def _numbers(value: object) -> Array:
    array = finite_array(value["file"] if isinstance(value, _Dated) else value)
    if array.ndim > 1 or array.size == 0:
        raise InputError("give one number or a flat, non-empty list of numbers")
    _within_range(array)
    return array


def _series(value: Any, info: ValidationInfo) -> Array:
    if (plain := _if_plainly_right(value)) is not None:
        return plain
    if is_frame(value) and np.ndim(value) == 2:
        value = {"file": value}
    if isinstance(value, Mapping):
        value = Context.of(info).read_series(value).values
    array = _numbers(value)
    check_size(slots=array.size, field="length")
    return array


def _as_lists(array: Array) -> Any:
    return array.tolist()


def _least(entries: Array) -> float:
    return (
        float(np.minimum.reduce(entries, axis=None) if entries.ndim else entries) if entries.size else np.inf
    )


def above(bound: float, *, or_equal: bool = False, why: str = "") -> AfterValidator:
    """Put a lower bound on a number or array field of a scenario.

    Args:
        bound: every entry must be above it.
        or_equal: allows the bound itself.
        why: ends the error message, such as "for the cost to be convex".

    Returns:
        An annotation for the field's type.

    Example:
        >>> from typing import Annotated
        >>> class Sellers(drgym.markets.AgentTable):
        ...     cost: Annotated[drgym.markets.Numbers, above(0)]
    """

    def check(value: Any) -> Any:
        least = value if type(value) is float else _least(np.asarray(value))
        if least > bound or (or_equal and least == bound):
            return value
        entries = np.asarray(value)
        wrong = entries < bound if or_equal else entries <= bound
        if wrong.any():
            first = int(np.argmax(wrong))
            entry = f"entry [{first}]" if entries.ndim else "the value"
            need = f"at least {bound:g}" if or_equal else f"above {bound:g}"
            raise InputError(f"{entry} is {entries.flat[first]:g}, but must be {need} {why}".rstrip())
        return value

    return AfterValidator(check)


Number = Annotated[float, Field(strict=True, allow_inf_nan=False), AfterValidator(_within_range)]
Numbers = Annotated[Array, PlainValidator(_numbers), PlainSerializer(_as_lists)]
"""One number (a 0-d array) or a list of them."""
Series = Annotated[Array, PlainValidator(_series), PlainSerializer(_as_lists)]
"""As `Numbers`, per slot, or a `{file, column, day}` reference that is read into numbers."""


def spread(values: Array, length: int, field: str, per: str = "slot") -> Array:
    """Give a field that is one number or a list its full length.

    Args:
        values: the field's value. One number is repeated, and a list must have `length` entries.
        length: the number of entries wanted.
        field, per: the field's name, and what it has one entry for. Both are for the error message.

    Returns:
        A read-only array.

    Example:
        >>> spread(np.array(2.0), 3, "deficit").tolist()
        [2.0, 2.0, 2.0]
    """
    if values.ndim and len(values) != length:
        raise InputError(f"{field}: has {len(values)} entries; give one number, or {length} (one per {per})")
    # As `np.broadcast_to`, which is four times as slow and is called for every key of every appliance.
    view = values.view() if values.ndim else np.ndarray(length, values.dtype, values, strides=(0,))
    view.setflags(write=False)
    return view


class Section(BaseModel):
    """A table of a scenario. Unknown keys are refused with a suggestion."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, arbitrary_types_allowed=True, validate_default=True, defer_build=True
    )
    other_keys: ClassVar[tuple[str, ...]] = ()
    """Keys that are taken out before the fields are checked, and so are only ever suggested."""

    @model_validator(mode="before")
    @classmethod
    def _read_table(cls, table: Any, info: ValidationInfo) -> Any:
        if type(table) is not dict:
            if is_frame(table):
                table = {"file": table}
            if not isinstance(table, Mapping):
                return table
        if AS_IN_TOML.issuperset(map(type, table.values())):
            table = dict(table)
        else:
            table = {key: cls._as_written(key, value) for key, value in table.items()}
        table, known = cls.expand(table, Context.of(info)), cls.model_fields
        for key in table:
            if key not in known:
                choices = [*known, *(other for other in cls.other_keys if other != key)]
                error = UnknownKeyError(f"unknown key '{key}'; {suggest(str(key), choices)}")
                error.key = key
                raise error
        return table

    @classmethod
    def _as_written(cls, key: str, value: Any) -> Any:
        """A NumPy or pandas value, in the form that a TOML file would give it."""
        if isinstance(value, np.generic):
            return value.item()
        if not is_frame(value) or key == "file":
            return value
        annotation = cls.model_fields[key].annotation if key in cls.model_fields else None
        if any(isinstance(kind, type(Section)) for kind in (annotation, *get_args(annotation))):
            return {"file": value}
        if value.ndim > 1:
            return value
        if has_time_index(value):
            return _Dated(file=value)
        return value if value.dtype.kind in "iuf" else value.tolist()

    @classmethod
    def expand(cls, table: dict[str, Any], context: Context) -> dict[str, Any]:
        """Rewrite a table as written into this model's fields, before they are checked."""
        return table


class AgentColumns(Section):
    """A table whose lists have an entry for each agent, so that a pandas Series is matched by its labels."""

    @classmethod
    def _as_written(cls, key: str, value: Any) -> Any:
        return value if is_frame(value) and value.ndim == 1 else super()._as_written(key, value)

    @classmethod
    def expand(cls, table: dict[str, Any], context: Context) -> dict[str, Any]:
        return context.roster.aligned(table)


class AgentTable(AgentColumns):
    """Per-agent columns, written inline or as `{file = "agents.csv"}`.

    `count` is needed only when every column is one number. `name` labels agents in reports.
    """

    other_keys = ("file",)
    not_columns: ClassVar[tuple[str, ...]] = ()
    """Keys that no file can give, such as those that take a Python function."""

    count: Annotated[int, Field(strict=True, ge=1, le=MAX_AGENTS)] | None = None
    name: list[str] | None = None

    @classmethod
    def expand(cls, table: dict[str, Any], context: Context) -> dict[str, Any]:
        roster = context.roster
        roster.clear()  # A market may have several tables, each of other agents.
        columns = table = roster.with_rows_by_id(table)
        if "file" in table:
            from drgym.data.references import resolve_table

            notes: list[str] = []
            fields = [key for key in cls.model_fields if key not in cls.not_columns]
            columns = resolve_table(table, context.folder, fields, notes=notes)
            context.note(table, notes)
        columns = roster.aligned(columns, table.get("file"))
        if roster.found_names and columns.get("name") is None:
            columns["name"] = roster.found_names
        return columns

    def _lengths(self) -> dict[str, int]:
        lengths = {} if self.count is None else {"count": self.count}
        for key, value in self:
            if isinstance(value, list) or (isinstance(value, np.ndarray) and value.ndim):
                lengths[key] = len(value)
        return lengths

    @model_validator(mode="after")
    def _columns_agree(self) -> Self:
        lengths = self._lengths()
        if len(set(lengths.values())) > 1:
            found = ", ".join(f"{key} has {length}" for key, length in lengths.items())
            raise InputError(f"lengths differ ({found}); give one number or one entry per agent")
        check_size(agents=self.size, field="length")
        return self

    @property
    def size(self) -> int:
        return next(iter(self._lengths().values()), 1)

    def column(self, values: Array) -> Array:
        """One of this table's fields with an entry per agent. Read-only."""
        return np.broadcast_to(values, (self.size,))


class Scenario(Section):
    """The top level of a scenario. Each market subclasses it."""

    other_keys = ("preset", "format_version")

    market: str
    title: str | None = None
    _file_notes: tuple[str, ...] = PrivateAttr(())
    _file_starts: tuple[tuple[str, str], ...] = PrivateAttr(())

    def model_post_init(self, context: Any, /) -> None:
        if isinstance(context, Context):
            self._file_notes = tuple(dict.fromkeys([*context.notes, *context.clock_notes()]))
            self._file_starts = tuple(context.starts.items())

    @property
    def file_notes(self) -> tuple[str, ...]:
        """What was assumed or repaired in reading this scenario's data files."""
        return self._file_notes

    def add_notes(self, notes: Iterable[str]) -> None:
        """For what a market finds that it must assume, once it has all the data."""
        self._file_notes = tuple(dict.fromkeys([*self._file_notes, *notes]))

    @property
    def file_starts(self) -> dict[str, str]:
        """As `Context.starts`, so that a file read later can be checked against the same clock."""
        return dict(self._file_starts)

    @classmethod
    def slot_minutes(cls, document: Mapping[str, Any]) -> float | None:
        """The slot length that series from files are resampled to; None keeps each file's own."""
        return None
