"""`[households]` as one table: a pattern, filled in from the rows of a file or by seeded draws."""

import zlib
from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from drgym.arrays import Array
from drgym.data.frames import is_frame
from drgym.data.text import naming
from drgym.errors import InputError
from drgym.limits import check_size
from drgym.markets.thermostat_shaping.scenario.appliances import KINDS, Session, known_kind
from drgym.markets.thermostat_shaping.scenario.size import Crowd
from drgym.scenario.fields import Context, Number, Section, suggest
from drgym.scenario.labels import Roster
from drgym.scenario.validation import validate

MOST_HOUSEHOLDS = 200_000
OWN_KEYS = ("name", "max_load", "min_load", "base_load", "base_load_scale")
NOT_NUMBERS = ("kind", "name", "window", "sessions", "daily")
PLACEHOLDER = "{name}"

Pair = Annotated[list[Number], Field(min_length=2, max_length=2)]


class Draw(Section):
    """A number that differs among households. `normal` is [mean, standard deviation]."""

    uniform: Pair | None = None
    normal: Pair | None = None
    choice: Annotated[list[Number], Field(min_length=1)] | None = None
    each: Annotated[list[Number], Field(min_length=1)] | None = None
    min: Number | None = None
    max: Number | None = None

    @model_validator(mode="after")
    def _is_one_distribution(self) -> Self:
        if [self.uniform, self.normal, self.choice, self.each].count(None) != 3:
            raise InputError("give one of uniform = [low, high], normal = [mean, deviation], choice and each")
        if self.uniform and self.uniform[0] > self.uniform[1]:
            raise InputError("uniform: give the low end first")
        if self.normal and self.normal[1] < 0:
            raise InputError("normal: the standard deviation is negative")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError("min: is above max; lower it")
        return self

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        if self.uniform:
            values = rng.uniform(self.uniform[0], self.uniform[1], count)
        elif self.normal:
            values = rng.normal(self.normal[0], self.normal[1], count)
        elif self.choice:
            values = rng.choice(np.array(self.choice), count)
        elif len(values := np.array(self.each)) != count:
            raise InputError(f"each: has {len(values)} entries; give {count}, one per household")
        return values.clip(-np.inf if self.min is None else self.min, self.max)


class Size(Section):
    count: Annotated[int, Field(strict=True, ge=1, le=MOST_HOUSEHOLDS)]
    seed: Annotated[int, Field(strict=True, ge=0)] = 0


class Pattern:
    """A `[households]` table, whose size is known before its households are listed."""

    def __init__(self, table: Mapping[str, Any], context: Context) -> None:
        self._roster = roster = context.roster
        table = roster.with_rows_by_id(dict(table))
        file = table.get("file")
        patterns = _patterns(table.pop("appliances", []))
        columns = _read_columns(table, patterns, context)
        for key in table.keys() - {*OWN_KEYS, *Size.model_fields}:
            raise InputError(
                f"unknown key '{key}'; {suggest(str(key), [*OWN_KEYS, 'count', 'seed', 'file'])}"
            )
        sizes = {key: table.pop(key) for key in Size.model_fields if key in table}
        if isinstance(table.get("name"), list) or is_frame(table.get("name")):
            columns["name"] = table.pop("name")
        columns = roster.aligned(columns, file)
        if columns:
            rows = len(next(iter(columns.values())))
            if sizes.setdefault("count", rows) != rows or len(columns.get("name", [""] * rows)) != rows:
                raise InputError(f"count: there are {rows} rows; leave count out, and give as many names")
        elif "count" not in sizes:
            raise InputError("count: is missing; add it or a file, or list households as [[households]]")
        size = validate(Size, {key: _plain(value) for key, value in sizes.items()})
        check_size(agents=size.count * max(len(patterns), 1), field="count × appliances")
        self._own, self._patterns, self._filler = table, patterns, _Filler(size, columns, roster)
        self._owners = {label: self._filler.owners(label, each) for label, each in patterns.items()}

    def crowd(self) -> Crowd:
        sessions = sum(
            int(self._owners[label].sum()) * len(_sessions(each) or ())
            for label, each in self._patterns.items()
        )
        return Crowd(self._filler.count, int(np.max(sum(self._owners.values()))), sessions)

    def households(self) -> list[dict[str, Any]]:
        """As `[[households]]` would list them."""
        households = self._filler.fill(self._own, OWN_KEYS)
        for household in households:
            household["appliances"] = []
        for label, pattern in self._patterns.items():
            appliances = self._filler.appliances(label, pattern)
            for index in np.flatnonzero(self._owners[label]).tolist():
                households[index]["appliances"].append(appliances[index])
        for household, name in zip(households, self._roster.found_names or (), strict=False):
            household.setdefault("name", name)
        return households


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _patterns(appliances: Any) -> dict[str, Mapping[str, Any]]:
    """By the label that their columns carry: the name or else the kind, numbered from its second use."""
    if not isinstance(appliances, list | tuple):
        raise InputError("appliances: should be a list of tables, each written as [[households.appliances]]")
    patterns: dict[str, Mapping[str, Any]] = {}
    for index, pattern in enumerate(appliances):
        with naming(f"appliances[{index}]"):
            known_kind(pattern)
        label = first = str(pattern.get("name") or pattern["kind"])
        if label in patterns:
            label = next(each for use in range(2, index + 2) if (each := f"{first}_{use}") not in patterns)
        patterns[label] = pattern
    return patterns


def _number_keys(pattern: Mapping[str, Any]) -> list[str]:
    return [key for key in KINDS[pattern["kind"]].model_fields if key not in NOT_NUMBERS]


def _sessions(pattern: Mapping[str, Any]) -> dict[str, Mapping[str, Any]] | None:
    """A car's sessions by the suffix of their columns. A car that lists none may take one from columns."""
    sessions = pattern.get("sessions", [{}])
    if pattern["kind"] != "car" or not isinstance(sessions, list | tuple):
        return None
    if not all(isinstance(session, Mapping) for session in sessions):
        return None
    return {f"_{index + 1}" if index else "": session for index, session in enumerate(sessions)}


def _read_columns(
    table: dict[str, Any], patterns: Mapping[str, Mapping[str, Any]], context: Context
) -> dict[str, Any]:
    """The columns of the table's file, by field. The keys that say how to read it leave `table`."""
    if "file" not in table:
        return {}
    from drgym.data.references import resolve_table

    fields = list(OWN_KEYS)
    given: dict[str, Any] = {}
    for label, pattern in patterns.items():
        keys = {key: pattern.get(key) for key in (*_number_keys(pattern), "share")}
        for suffix, session in (_sessions(pattern) or {}).items():
            keys |= {key + suffix: session.get(key) for key in Session.model_fields}
        fields += [f"{label}.{key}" for key in keys]
        given |= {f"{label}.{key}": value for key, value in keys.items() if value is not None}
    notes: list[str] = []
    found = resolve_table(table | given, context.folder, fields, notes=notes)
    context.note(table, notes)
    columns = {field: found[field] for field in found if field not in table and field not in given}
    for key in table.keys() - found.keys():
        del table[key]
    return columns


class _Filler:
    """Each field has a generator of its own, so a further key or household changes no other draw."""

    def __init__(self, size: Size, columns: Mapping[str, Any], roster: Roster) -> None:
        self.count, self.seed, self.columns, self.roster = size.count, size.seed, columns, roster

    def _generator(self, field: str) -> np.random.Generator:
        return np.random.default_rng([self.seed, zlib.crc32(field.encode())])

    def fill(
        self, pattern: Mapping[str, Any], keys: Any, prefix: str = "", suffix: str = ""
    ) -> list[dict[str, Any]]:
        """A table for each household, with `pattern`'s keys and those of `keys` that have a column."""
        fields = {key: f"{prefix}{key}{suffix}" for key in (*pattern, *keys)}
        values = {
            key: self._values(field, pattern.get(key))
            for key, field in fields.items()
            if key in pattern or field in self.columns
        }
        return [{key: each[index] for key, each in values.items()} for index in range(self.count)]

    def _values(self, field: str, value: Any, generator: str = "") -> list[Any]:
        if field in self.columns:
            return list(map(_plain, self.columns[field]))
        if self.roster.is_about_agents(value, self.count):
            value = {"each": value}
        if isinstance(value, Mapping) and is_frame(value.get("each")):
            if value["each"].ndim > 1:
                raise InputError(
                    f"{field}: give a Series with one number for each household, not a DataFrame"
                )
            value = {**value, "each": list(map(_plain, self.roster.ordered(value["each"], field)))}
        if isinstance(value, Mapping) and "file" in value:
            return self._references(field, value)
        if isinstance(value, Mapping):
            with naming(field):
                return list(
                    validate(Draw, value).sample(self._generator(generator or field), self.count).tolist()
                )
        if isinstance(value, list) and any(isinstance(entry, Mapping) for entry in value):
            entries = [self._values(f"{field}[{index}]", entry) for index, entry in enumerate(value)]
            return [list(row) for row in zip(*entries, strict=True)]
        return [value] * self.count

    def _references(self, field: str, reference: Mapping[str, Any]) -> list[Any]:
        """A file or a column may be named after the household."""
        own = [key for key, text in reference.items() if isinstance(text, str) and PLACEHOLDER in text]
        if not own:
            return [reference] * self.count
        if "name" not in self.columns:
            raise InputError(
                f"{field}: uses {PLACEHOLDER}; give the households' names, as a list or a column"
            )
        return [
            {**reference, **{key: reference[key].replace(PLACEHOLDER, str(name)) for key in own}}
            for name in self.columns["name"]
        ]

    def appliances(self, label: str, pattern: Mapping[str, Any]) -> list[dict[str, Any]]:
        """One for every household, whether it owns one or not."""
        sessions = _sessions(pattern)
        apart = ("share",) if sessions is None else ("share", "sessions")
        own = {key: value for key, value in pattern.items() if key not in apart}
        appliances = self.fill(own, _number_keys(pattern), f"{label}.")
        if sessions is not None:
            stays = [
                self.fill(each, Session.model_fields, f"{label}.", end) for end, each in sessions.items()
            ]
            for index, car in enumerate(appliances):
                car["sessions"] = [each[index] for each in stays]
        return appliances

    def owners(self, label: str, pattern: Mapping[str, Any]) -> NDArray[np.bool_]:
        """Each household has the appliance with the probability `share`."""
        field = f"{label}.share"
        share = self.columns.get(field, pattern.get("share", 1.0))
        is_numbers = isinstance(share, Mapping) and "file" not in share
        if is_numbers or self.roster.is_about_agents(share, self.count):
            # The shares need a generator apart from the one that then picks the owners.
            share = np.array(self._values(field, share, generator=f"{field} itself"))
        if not isinstance(share, int | float | np.ndarray) or not np.all((share >= 0) & (share <= 1)):
            raise InputError(f"{field}: give the share of households that have one, from 0 to 1")
        return np.asarray(self._generator(field).random(self.count) < share)
