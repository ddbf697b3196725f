"""Read a table with a row for each agent, matching its columns to a scenario's keys."""

import json
from collections.abc import Collection, Mapping, Sequence
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from drgym.data.cells.sheet import Sheet
from drgym.data.names import advise, find_column, listed, matches, nearest, without_units, words
from drgym.data.options import FileOptions, Finite, Text
from drgym.errors import InputError
from drgym.limits import check_size


class ColumnSource(BaseModel):
    """The column that gives a key, and the factor that converts its unit."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    column: Text
    scale: Finite = 1


def _sources(columns: object, prefix: str = "") -> dict[str, Any]:
    """A bare header stands for `{column = header}`. TOML nests a dotted key, which is undone here."""
    if not isinstance(columns, Mapping):
        raise ValueError('give each key its column, as in { capacity = "Rated power" }')
    flat: dict[str, Any] = {}
    for key, source in columns.items():
        if isinstance(source, Mapping) and not source.keys() & {"column", "scale"}:
            flat |= _sources(source, f"{prefix}{key}.")
        else:
            flat[f"{prefix}{key}"] = source if isinstance(source, Mapping) else {"column": source}
    return flat


class AgentOptions(FileOptions):
    """How to read a table of agents."""

    columns: Annotated[dict[str, ColumnSource], BeforeValidator(_sources)] = Field(default_factory=dict)
    ignore: Annotated[
        list[Text], BeforeValidator(lambda names: [names] if isinstance(names, str) else names)
    ] = Field(default_factory=list)


def read_columns(
    sheet: Sheet, fields: Sequence[str], options: AgentOptions, inline: Collection[str], text: Sequence[str]
) -> tuple[dict[str, Any], list[str]]:
    """The column of each field that has one, and notes on what is left out. `inline` are given elsewhere."""
    check_size(agents=len(sheet.lines), field="rows")
    ignored = {index for name in options.ignore for index in matches(name, sheet.header)}
    places = _places(sheet.header, fields, options, ignored)
    used = {*ignored, *places.values()}
    # A separator at the end of each line leaves a column with no name and no cells.
    blank = {
        at for at, name in enumerate(sheet.header) if name == f"column {at + 1}" and not sheet.sample(at)
    }
    unread = [name for index, name in enumerate(sheet.header) if index not in used | blank]
    absent = [field for field in fields if field not in (*places, *inline, *text, "count")]
    _refuse_doubts(places, unread, absent, text)
    columns: dict[str, Any] = {}
    for field, index in places.items():
        name = sheet.header[index]
        fix = "take it out of columns" if field in options.columns else f'set ignore = ["{name}"]'
        if field in inline:
            raise InputError(f"{field} is given both in the scenario and as a column; remove one, or {fix}")
        if field == "count":
            raise InputError(f"column '{name}': each row is one agent; repeat the rows, or {fix}")
        if field in text and sheet.garbled and not "".join(sheet.columns[index]).isascii():
            raise InputError(f"column '{name}' is in a code page that the file does not declare")
        scale = options.columns[field].scale if field in options.columns else 1
        columns[field] = (
            list(map(str, sheet.columns[index])) if field in text else sheet.complete_numbers(index) * scale
        )
    return columns, [*sheet.notes, *([f"columns that are not read: {listed(unread, 8)}"] if unread else [])]


def _places(
    header: list[str], fields: Sequence[str], options: AgentOptions, ignored: set[int]
) -> dict[str, int]:
    places = {}
    for field, source in options.columns.items():
        if field not in fields:
            raise InputError(f"columns: '{field}' is not a key of this table; {advise(field, fields)}")
        places[field] = find_column(source.column, header, f"columns.{field}")
    free = [(index, name) for index, name in enumerate(header) if index not in {*ignored, *places.values()}]
    for field in fields:
        found = [index for index, name in free if field not in options.columns and matches(field, [name])]
        if len(found) > 1:
            raise InputError(
                f"several columns give {field} ({listed(header[index] for index in found)}); choose one, as "
                f'in columns = {{ {field} = "column {found[0] + 1}" }}'
            )
        if found:
            places[field] = found[0]
    return places


def _refuse_doubts(places: dict[str, int], unread: list[str], absent: list[str], text: Sequence[str]) -> None:
    """One message covers every column that may be meant for a key, so that one correction is enough."""
    if unread and not places.keys() - set(text):
        example = f'columns = {{ {(absent or ["key"])[0]} = "{unread[-1]}" }}'
        raise InputError(
            f"no column of numbers is named after a key ({listed(absent)}); say which column gives which "
            f"key, as in {example}, or if none does set ignore = {_as_list(unread)}"
        )
    if meant := {name: field for name in unread if (field := _resembles(name, absent))}:
        guesses = " ".join(f"column '{name}' is not a key; did you mean '{meant[name]}'?" for name in meant)
        pairs = ", ".join(f'{field} = "{name}"' for field, name in {f: n for n, f in meant.items()}.items())
        raise InputError(
            f"{guesses} If so set columns = {{ {pairs} }}, and otherwise ignore = {_as_list(list(meant))}"
        )


def _as_list(names: list[str]) -> str:
    return json.dumps([name[:80] for name in names[:100]], ensure_ascii=False)


def _resembles(name: str, fields: Sequence[str]) -> str | None:
    """The field of which a header may be a misspelling, an abbreviation or a longer form."""
    key, parts = without_units(name), set(words(name))
    for field in fields:
        if (len(key) >= 3 and without_units(field).startswith(key)) or set(words(field)) <= parts:
            return field
    return nearest(name, fields, cutoff=0.75)
