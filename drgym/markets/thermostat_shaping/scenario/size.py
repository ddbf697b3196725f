"""This market's size limits, checked on a scenario as it is written.

Validating a large fleet takes many seconds, so its size is first read off the tables. Whatever is
malformed here is passed over, and left for the validation to name.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from drgym.errors import InputError
from drgym.limits import MAX_CELLS, check_size
from drgym.markets.thermostat_shaping.scenario.appliances import HOURS_A_DAY
from drgym.markets.thermostat_shaping.scenario.days import as_reference, read_references
from drgym.scenario.fields import Context

# The solver holds a slots × slots matrix, and 2 × appliances + 1 numbers per appliance and slot.
MOST_SLOTS = 2016
MOST_APPLIANCES = 32
MOST_NEIGHBOURS = 32
MOST_PATHS, MOST_SURPRISES = 4096, 64
QUICKLY_VALIDATED = 2000
"""Up to this many appliances or sessions, the validation itself refuses a size soon enough."""
NOT_SERIES = ("name", "window", "sessions", "appliances", "pieces", "households", "days", "file", "columns")


class Crowd(NamedTuple):
    """How many households there are, the most appliances that one has, and all cars' sessions."""

    households: int
    width: int
    sessions: int = 0

    @classmethod
    def of_listed(cls, households: Any) -> "Crowd":
        owned = [_tables(household.get("appliances")) for household in _tables(households)]
        sessions = sum(len(_tables(each["sessions"])) for own in owned for each in own if "sessions" in each)
        return cls(len(owned), max(map(len, owned), default=0), sessions)


def slots_in_a_day(slot_hours: float) -> int:
    return max(round(min(HOURS_A_DAY / slot_hours, MAX_CELLS)), 1)


def whole_slots_in_a_day(slot_hours: float) -> int | None:
    """None if a day does not end on a slot's edge."""
    slots = slots_in_a_day(slot_hours)
    return slots if abs(slots * slot_hours - HOURS_A_DAY) < 1e-6 else None


def paths_as_written(scenario: Mapping[str, Any]) -> int:
    """The number of paths, or an error if the tree is past its limit."""
    surprises = _tables(scenario.get("surprises"))
    if len(surprises) > MOST_SURPRISES:
        raise InputError(f"surprises: {len(surprises):,} are past the limit of {MOST_SURPRISES}; use fewer")
    paths = math.prod(max(len(_tables(each.get("outcomes"))), 1) for each in surprises)
    if paths > MOST_PATHS:
        raise InputError(
            f"surprises: their outcomes multiply to {paths:,} paths, past the limit of {MOST_PATHS:,}; use "
            "fewer surprises or outcomes"
        )
    return paths


def check_episode(crowd: Crowd, days: int | None, paths: int, field: str, slots: int) -> None:
    """`field` is the key that sets the number of slots."""
    if slots > MOST_SLOTS:
        raise InputError(
            f"{field}: {slots:,} slots is past this market's limit of {MOST_SLOTS:,}; "
            "use fewer, or a longer slot_hours"
        )
    units = (days or 1) * paths * crowd.households * max(crowd.width, 1)
    what = "days × households × appliances" if days else "households × appliances"
    if paths > 1:
        what = f"the surprises' paths × {what}"
    check_size(agents=units, slots=slots, field=what)
    check_size(agents=crowd.sessions, slots=slots, field="sessions")


def check_neighbours(households: int) -> None:
    if households > MOST_NEIGHBOURS:
        raise InputError(
            f"environment.observe_neighbours: is for at most {MOST_NEIGHBOURS} households; remove it, "
            "since among more a household's best schedule depends on little but their total"
        )


def check_as_written(scenario: Mapping[str, Any], context: Context, crowd: Crowd) -> None:
    """Refuse a large scenario that is past a limit. Its households are a list, or one pattern."""
    if max(crowd.households * max(crowd.width, 1), crowd.sessions) <= QUICKLY_VALIDATED:
        return
    if crowd.width > MOST_APPLIANCES:
        raise InputError(
            f"appliances: a household has {crowd.width}, past the limit of {MOST_APPLIANCES}; use fewer"
        )
    if any(each.get("observe_neighbours") is True for each in _tables(scenario.get("environment"))):
        check_neighbours(crowd.households)
    households = _tables(scenario.get("households"))
    first = [{key: each[key] for key in each if key != "file"} for each in households[:1]]
    sample = {**scenario, "households": first}
    with suppress(InputError):
        sample = read_references(dict(sample), Context(context.folder, context.slot_minutes))
    field, slots = _count_slots(sample, [*sample["households"], *households[1:]])
    days = None
    references = (as_reference(value) for _, value in _series(scenario, households))
    if scenario.get("days") is not None and (len(households) == 1 or not any(references)):
        # Otherwise the files of later households may leave fewer days.
        days = len(_listed(next(iter(_tables(sample.get("days"))), {}).get("name"))) or None
    check_episode(crowd, days, paths_as_written(scenario), field, slots)


def _count_slots(scenario: Mapping[str, Any], households: Sequence[Mapping[str, Any]]) -> tuple[str, int]:
    """The key that sets the number of slots and that number, which is 1 where it cannot be told yet."""
    if isinstance(scenario.get("slots"), int):
        return "slots", scenario["slots"]
    for key, value in _series(scenario, households):
        if as_reference(value):
            return key, 1
        if row := _listed(value):
            return key, len(_listed(row[0]) or row)
    hours = scenario.get("slot_hours", 1.0)
    return "slot_hours", slots_in_a_day(hours) if isinstance(hours, int | float) and hours > 0 else 1


def _series(
    scenario: Mapping[str, Any], households: Sequence[Mapping[str, Any]]
) -> Iterator[tuple[str, Any]]:
    """The keys that may hold a value for each slot, but for those that hold one number or word."""
    supply = _tables(scenario.get("supply"))
    tables = [scenario, *supply, *(piece for each in supply for piece in _tables(each.get("pieces")))]
    tables += _tables(scenario.get("tariff"))
    for table in (*tables, *households):
        for each in (table, *_tables(table.get("appliances"))):
            for key, value in each.items():
                if not isinstance(value, float | int | str) and key not in (*NOT_SERIES, "surprises"):
                    yield key, value


def _listed(value: Any) -> list[Any]:
    is_list = isinstance(value, list | tuple) or (not isinstance(value, Mapping) and np.ndim(value) > 0)
    return list(value) if is_list else []


def _tables(value: Any) -> list[Mapping[str, Any]]:
    """A table, or the tables in a list."""
    entries = value if isinstance(value, list | tuple) else [value]
    return [entry for entry in entries if isinstance(entry, dict | Mapping)]
