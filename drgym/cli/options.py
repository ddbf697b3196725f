"""Arguments that several commands share."""

import re
import shlex
import tomllib
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any

import typer

from drgym.errors import InputError

Scenario = Annotated[
    str, typer.Argument(help="A preset (see `drgym list`) or a TOML file.", show_default=False)
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document, not tables.")]
Changes = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a scenario key, such as environment.price_memory=1."
    ),
]
Days = Annotated[
    list[str] | None,
    typer.Option(
        "--day", help="Score this day, or training or all, and not the held-out days. May be repeated."
    ),
]
Seed = Annotated[int, typer.Option(min=0, max=2**31 - 1, help="The same seed gives the same result.")]


def parse_changes(changes: Sequence[str] | None) -> dict[str, Any]:
    """Nest dotted keys. A value is read as TOML, or else as text."""
    from drgym.scenario.documents import merged

    document: dict[str, Any] = {}
    for change in changes or ():
        key, equals, text = change.partition("=")
        if not equals or not key.strip():
            raise InputError(f"'{change}' is not of the form KEY=VALUE")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            value = text.strip()
        # Walked and not merged, as `table.file` would then replace the table's earlier changes.
        *path, last = key.strip().split(".")
        table = document
        for part in path:
            if not isinstance(table.get(part), dict):
                table[part] = {}
            table = table[part]
        table.update(merged(table, {last: value}))
    return document


def as_flags(message: str, flags: Collection[str], other: str = "--set") -> str:
    """Reword advice on a file reference's keys for a command that has `flags`, and `other` for the rest."""
    from drgym.data.options import DaysOptions

    def reword(found: re.Match[str]) -> str:
        verb, key, value = found["verb"] or "", found["key"], found["value"] or ""
        if not (verb or value):
            return found[0]
        if pair := re.fullmatch(r'\{ "([^".=]*)" = "([^"]*)" \}', value):
            key, value = f"{key}.{pair[1]}", pair[2]
        verb, value = verb.replace("set ", "give "), value.strip('"')
        if key in flags:
            return f"{verb}--{key.replace('_', '-')} {shlex.quote(value) if value else ''}".rstrip()
        return f"{verb}{other} " + (shlex.quote(f"{key}={value}") if value else f"{key}=…")

    keys = "|".join(DaysOptions.model_fields)
    value = r'"[^"]*"|\{[^}]*\}|\w+'
    advice = rf"\b(?P<verb>set |raise |check |with )?(?P<key>{keys})\b(?: = (?P<value>{value}))?"
    message = re.sub(rf"\b(set|with|check) ({keys}) (and|or) (?=(?:{keys})\b)", r"\1 \2 \3 \1 ", message)
    return re.sub(r"(--[\w-]+|=…) to one of", r"\1 with one of", re.sub(advice, reword, message))


@contextmanager
def advising_flags(flags: Collection[str], other: str = "--set") -> Iterator[None]:
    """Make the reader's errors name the command's flags in place of scenario keys."""
    try:
        yield
    except InputError as error:
        raise InputError(as_flags(str(error), flags, other)) from None
