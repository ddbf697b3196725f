"""`[days]`: the weather, base loads, sunshine and tariff may each have a row for every day."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import WrapValidator

from drgym.arrays import finite_array
from drgym.data.frames import has_time_index, is_frame
from drgym.data.text import naming
from drgym.errors import InputError
from drgym.limits import MAX_MAGNITUDE
from drgym.scenario.days import NamedDays, read_days, unnamed
from drgym.scenario.fields import Context, Series

DAY_KEYS = ("outdoor", "linear", "base_load", "available", "price", "export_price", "import_fee")
PLACES = "outdoor, supply.linear, a tariff's prices, a household's base_load or a solar's available"
SPAN = ("first_day", "last_day")

Table = dict[str, Any]
Place = tuple[str, Table, str]
"""A key's name in messages, the table that holds it, and the key."""


def _has_rows(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and isinstance(value[0], list | tuple | np.ndarray) and np.ndim(value[0]) == 1
    return isinstance(value, np.ndarray) and value.ndim == 2


def _rows_or_series(value: Any, as_series: Callable[[Any], Any]) -> Any:
    if not _has_rows(value):
        return as_series(value)
    rows = finite_array(value)
    if rows.size == 0 or np.abs(rows).max() > MAX_MAGNITUDE:
        raise InputError(f"give each day a list of numbers, none larger than {MAX_MAGNITUDE:g}")
    return rows


DaySeries = Annotated[Series, WrapValidator(_rows_or_series)]
"""A `Series`, or [day, slot]."""


class Days(NamedDays):
    other_keys = SPAN

    @classmethod
    def expand(cls, table: Table, context: Context) -> Table:
        for key in table.keys() & {*DAY_KEYS, "solar", "tariff", "file"}:
            raise InputError(f"{key}: [days] only names the days; give their rows or files as {PLACES}")
        return super().expand(table, context)


def read_references(scenario: Table, context: Context) -> Table:
    """The scenario with each distinct file reference read once, and its days named.

    With `[days]`, a reference for one of `DAY_KEYS` that names no `day` gives a row for every day.
    """
    days = scenario.get("days")
    days = dict(days) if isinstance(days, Mapping) else None
    places, daily, read = list(_places(scenario)), [], {}
    for field, table, key in places:
        reference = as_reference(table[key])
        if reference is None:
            continue
        table[key] = reference
        if days is not None and key in DAY_KEYS and "day" not in reference:
            daily.append((field, table, key))
            continue
        identity = _identity(reference)
        if identity not in read:
            with naming(field):
                read[identity] = context.read_series(reference).values
        table[key] = read[identity]
    if days is not None:
        span = {key: days.pop(key) for key in SPAN if key in days}
        if daily:
            days["name"] = _read_daily(daily, span, days.get("name"), context)
        elif span:
            raise InputError(f"days.{next(iter(span))}: picks days from files, but none is read; remove it")
        rows = next((table[key] for _, table, key in places if key in DAY_KEYS and _has_rows(table[key])), ())
        if len(rows) < 2:
            raise InputError(f"days: needs two days or more; give a row a day, or a file, as {PLACES}")
        scenario["days"] = days | {"name": days.get("name") or unnamed(len(rows))}
    return scenario


def _places(table: Table, prefix: str = "") -> Iterator[Place]:
    """Every key that may hold a series. Tables on the way are replaced by copies, which may be changed."""
    for key, value in table.items():
        if key in ("supply", "tariff") and isinstance(value, Mapping):
            table[key] = dict(value)
            yield from _places(table[key], f"{key}.")
        elif key in ("households", "appliances") and isinstance(value, list | tuple):
            table[key] = [dict(each) if isinstance(each, Mapping) else each for each in value]
            for index, each in enumerate(table[key]):
                if isinstance(each, dict):
                    yield from _places(each, f"{prefix}{key}[{index}].")
        elif key != "days" and not isinstance(value, float | str):
            yield f"{prefix}{key}", table, key


def as_reference(value: Any) -> Mapping[str, Any] | None:
    if isinstance(value, Mapping):
        return value if "file" in value else None
    return {"file": value} if is_frame(value) and has_time_index(value) else None


def _identity(reference: Mapping[str, Any]) -> Hashable:
    return tuple((key, id(value) if is_frame(value) else repr(value)) for key, value in reference.items())


def _read_daily(places: list[Place], span: Table, named: Any, context: Context) -> list[str]:
    """Put each reference's rows in its place, and return the days: those `named`, if any are."""
    distinct: dict[Hashable, tuple[str, Mapping[str, Any]]] = {}
    for field, table, key in places:
        distinct.setdefault(_identity(table[key]), (field, span | dict(table[key])))
    found = read_days(list(distinct.values()), context)
    index = {str(day): row for row, day in enumerate(found.dates)}
    names = list(map(str, named)) if isinstance(named, list) and named else list(index)
    for name in names:
        if name not in index:
            raise InputError(f"days.name: '{name}' is not a whole day of every file; leave it out")
    chosen = [index[name] for name in names]
    rows = {identity: each[chosen] for identity, each in zip(distinct, found.rows, strict=True)}
    for _, table, key in places:
        table[key] = rows[_identity(table[key])]
    return names
