"""Read a table with a row for each agent, matching its columns to a scenario's keys."""

import re
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from drgym.data.cells.account import count_reasons
from drgym.data.cells.sheet import Sheet
from drgym.data.names import advise, find_column, listed, matches, nearest, unmistakable, without_units, words
from drgym.data.options import FileOptions, Finite, Text, as_toml
from drgym.errors import InputError
from drgym.limits import check_size

MOST_DOUBTS = 100
_TOTAL = re.compile(r"(?i)(sub|grand)?[- ]?(tota[al]?l[est]?|summ?[ae]?|gesamt|average|mean|all)\b")


class ColumnSource(BaseModel):
    """The column that gives a key, and the factor that converts its unit."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    column: Text
    scale: Finite = 1


def _sources(columns: object) -> dict[str, Any]:
    """A bare header stands for `{column = header}`. TOML nests a dotted key, which is undone here."""
    # This takes one parameter, since pydantic 2.7 passes its own data to a second, even one with a default.
    if not isinstance(columns, Mapping):
        raise ValueError('give each key its column, as in { capacity = "Rated power" }')
    flat: dict[str, Any] = {}
    for key, source in columns.items():
        if isinstance(source, Mapping) and not source.keys() & {"column", "scale"}:
            flat |= {f"{key}.{inner}": each for inner, each in _sources(source).items()}
        else:
            flat[str(key)] = source if isinstance(source, Mapping) else {"column": source}
    return flat


class AgentOptions(FileOptions):
    """How to read a table of agents."""

    columns: Annotated[dict[str, ColumnSource], BeforeValidator(_sources)] = Field(default_factory=dict)

    def scale(self, key: str) -> float:
        return self.columns[key].scale if key in self.columns else 1

    def refuse_scales(self, keys: Collection[str]) -> None:
        """The columns of these keys hold names or times."""
        for key in keys:
            if self.scale(key) != 1:
                raise InputError(f"columns.{key}: is no amount, so a scale has no effect; leave it out")

    def mapping(self, added: Mapping[str, object]) -> str:
        """The `columns` key with these entries too."""
        given = {
            key: each.column if each.scale == 1 else each.model_dump() for key, each in self.columns.items()
        }
        return f"columns = {as_toml(given | dict(added))}"


def read_columns(
    sheet: Sheet, fields: Sequence[str], options: AgentOptions, inline: Collection[str], text: Sequence[str]
) -> tuple[dict[str, Any], list[str]]:
    """The column of each field that has one, and notes on what is left out. `inline` are given elsewhere."""
    check_size(agents=len(sheet.lines), field="rows")
    options.refuse_scales(text)
    places = find_places(sheet, fields, options)
    unread = unread_columns(sheet, places, options)
    absent = [field for field in fields if field not in (*places, *inline, *text, "count")]
    _refuse_doubts(sheet, unread, absent, options, has_numbers=bool(places.keys() - set(text)))
    columns: dict[str, Any] = {}
    for field, index in places.items():
        name = unmistakable(index, sheet.header)
        fix = "take it out of columns" if field in options.columns else f"set {options.ignoring(name)}"
        if field in inline:
            raise InputError(f"{field} is given both in the scenario and as a column; remove one, or {fix}")
        if field == "count":
            raise InputError(f"column '{name}': each row is one agent; repeat the rows, or {fix}")
        if field in text:
            columns[field] = sheet.text(index)
        else:
            columns[field] = sheet.complete_numbers(index) * options.scale(field)
    return columns, [*sheet.all_notes(), *sheet.unread_note(unread), *_totals(columns, sheet.lines)]


def _totals(columns: Mapping[str, Any], lines: list[int]) -> list[str]:
    """A note on the rows that may sum up others, by their names or their numbers. They may be agents too."""
    doubtful = np.zeros(len(lines), bool)
    for values in columns.values():
        if isinstance(values, list):
            doubtful |= [_TOTAL.match(name) is not None for name in values]
        elif np.count_nonzero(values) > 3 and (values >= 0).all():
            doubtful[[0, -1]] |= np.isclose(values[[0, -1]], (values / 2).sum(), rtol=1e-4, atol=0)
    if not doubtful.any():
        return []
    return [count_reasons({"taken for an agent, but may be a total": np.array(lines)[doubtful].tolist()})]


def find_places(sheet: Sheet, fields: Sequence[str], options: AgentOptions) -> dict[str, int]:
    """The column of each field: the one that `columns` gives, or else the one named after it."""
    places = {}
    for field, source in options.columns.items():
        if field not in fields:
            raise InputError(f"columns: '{field}' is not a key of this table; {advise(field, fields)}")
        places[field] = find_column(source.column, sheet.header, f"columns.{field}")
    free = sheet.unread({*sheet.places(options.ignore), *places.values()})
    for field in fields:
        found = [at for at in free if field not in options.columns and matches(field, [sheet.header[at]])]
        if len(found) > 1:
            choice = options.mapping({field: unmistakable(found[0], sheet.header)})
            names = listed(sheet.header[index] for index in found)
            raise InputError(f"several columns give {field} ({names}); for the first, set {choice}")
        if found:
            places[field] = found[0]
    return places


def unread_columns(sheet: Sheet, places: Mapping[str, int], options: AgentOptions) -> list[int]:
    return sheet.unread({*places.values(), *sheet.places(options.ignore)})


def _refuse_doubts(
    sheet: Sheet, unread: list[int], absent: list[str], options: AgentOptions, *, has_numbers: bool
) -> None:
    """One message covers every column that may be meant for a key, so that one correction is enough."""
    names = {unmistakable(index, sheet.header): sheet.header[index] for index in unread[:MOST_DOUBTS]}
    if unread and not has_numbers:
        example = options.mapping({(absent or ["key"])[0]: "…"})
        raise InputError(
            f"no column of numbers is named after a key ({listed(absent)}); say which column gives which "
            f"key, as in {example}, or if none does set {options.ignoring(*names)}"
        )
    if meant := {name: field for name, header in names.items() if (field := _resembles(header, absent))}:
        guesses = " ".join(f"column '{name}' is not a key; did you mean '{meant[name]}'?" for name in meant)
        mapping = options.mapping({field: name for name, field in meant.items()})
        raise InputError(f"{guesses} If so set {mapping}, and otherwise {options.ignoring(*meant)}")


def _resembles(name: str, fields: Sequence[str]) -> str | None:
    """The field of which a header may be a misspelling, an abbreviation or a longer form."""
    key, parts = without_units(name), set(words(name))
    for field in fields:
        if (len(key) >= 3 and without_units(field).startswith(key)) or set(words(field)) <= parts:
            return field
    return nearest(name, fields, cutoff=0.75)
