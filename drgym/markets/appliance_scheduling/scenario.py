"""The keys of an appliance-scheduling scenario."""

from collections.abc import Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from drgym.arrays import Array, finite_array
from drgym.data.text import naming
from drgym.errors import InputError
from drgym.limits import MAX_AGENTS, check_size
from drgym.scenario.days import NamedDays, read_days
from drgym.scenario.fields import (
    AgentTable,
    Context,
    Number,
    Numbers,
    Scenario,
    Section,
    Series,
    above,
    spread,
)

MOST_GAUSSIANS = 100
POINTS_OF_A_CALLABLE = 4097

Positive = Annotated[Number, above(0)]
NotNegative = Annotated[Number, above(0, or_equal=True)]


def _tabulate(table: dict[str, Any], argument: str, result: str) -> dict[str, Any]:
    """Replace a function by its values, so that the scenario can be stored."""
    function = table.get(result)
    if not callable(function):
        return table
    if argument not in table:
        raise InputError(f"{argument}: is missing; give the range [low, high] of the function '{result}'")
    points = np.ravel(finite_array(table[argument], argument))
    if len(points) == 2:
        points = np.linspace(points[0], points[1], POINTS_OF_A_CALLABLE)
    return {**table, argument: points, result: [function(point) for point in points.tolist()]}


def _check_points(x: Array | None, y: Array | None, x_name: str, y_name: str) -> None:
    if x is None or y is None or x.size < 2 or x.shape != y.shape:
        raise InputError(f"give {x_name} and {y_name} as two lists of one length, at least 2")
    for stall in np.flatnonzero(np.diff(x) <= 0)[:1]:
        raise InputError(
            f"{x_name}: entry [{stall + 1}] is not above the one before; make the list rise, "
            "with two points close together for a step"
        )


class PriceSection(Section):
    """A formula, or the points (`demand`, `value`) of any curve that never falls."""

    intercept: Number | None = None
    slope: Annotated[Number, above(0, or_equal=True, why="for the price to rise with demand")] | None = None
    coefficient: NotNegative | None = None
    exponent: Annotated[Positive, Field(le=10)] | None = None
    demand: Numbers | None = None
    value: Numbers | None = None
    smooth: Annotated[bool, Field(strict=True)] | None = None

    @classmethod
    def expand(cls, table: dict[str, Any], context: Context) -> dict[str, Any]:
        defaults = {"smooth": True} if callable(table.get("value")) else {}
        return defaults | _tabulate(table, "demand", "value")

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if self.demand is not None or self.value is not None:
            _check_points(self.demand, self.value, "demand", "value")
            for fall in np.flatnonzero(np.diff(np.asarray(self.value)) < 0)[:1]:
                raise InputError(f"value: entry [{fall + 1}] is below the one before; a price must not fall")
        elif not (self.slope or self.coefficient or (self.slope == 0 and self.intercept)):
            raise InputError(
                "slope: must be above 0 (or else coefficient) for the price to rise with demand; "
                "for a flat tariff give slope = 0 and an intercept"
            )
        elif self.exponent is not None and self.coefficient is None:
            raise InputError("coefficient: is missing, so exponent has no effect; add it")
        return self


class Cohorts(AgentTable):
    """`duration` is the hours at rated power. `arrival` and `departure` are hours from the day's start."""

    energy: Annotated[Numbers, above(0)]
    duration: Annotated[Numbers, above(0)]
    arrival: Annotated[Numbers, above(0, or_equal=True)] | None = None
    departure: Annotated[Numbers, above(0, or_equal=True)] | None = None


class Population(Section):
    """A density of energy over durations, and how many cohorts it is cut into."""

    energy: Positive
    cohorts: Annotated[int, Field(strict=True, ge=1, le=MAX_AGENTS)] = 8
    mean: Annotated[Numbers, above(0)] | None = None
    deviation: Annotated[Numbers, above(0)] | None = None
    share: Annotated[Numbers, above(0)] | None = None
    cut: Annotated[Positive, Field(le=10)] = 2.0
    duration: Annotated[Numbers, above(0)] | None = None
    density: Annotated[Numbers, above(0, or_equal=True)] | None = None

    @classmethod
    def expand(cls, table: dict[str, Any], context: Context) -> dict[str, Any]:
        return _tabulate(table, "duration", "density")

    @model_validator(mode="after")
    def _is_a_density(self) -> Self:
        if self.duration is not None or self.density is not None:
            _check_points(self.duration, self.density, "duration", "density")
            if not np.any(np.asarray(self.density)):
                raise InputError("density: is zero everywhere; make it positive somewhere")
            return self
        mean, deviation, _ = self.gaussians()
        if (mean <= self.cut * deviation).any():
            raise InputError("deviation: reaches durations of 0 or less; keep cut × deviation below mean")
        return self

    def gaussians(self) -> list[Array]:
        """The mean, deviation and share of each."""
        if self.mean is None or self.deviation is None:
            raise InputError("give mean and deviation (Gaussians), or duration and density (points)")
        if self.mean.size > MOST_GAUSSIANS:
            raise InputError(f"mean: has more than {MOST_GAUSSIANS} entries; give duration and density")
        share = np.array(1.0) if self.share is None else self.share
        columns = {"mean": self.mean, "deviation": self.deviation, "share": share}
        return [spread(values, self.mean.size, name, "mean") for name, values in columns.items()]


def _rows(value: object) -> Array:
    rows = finite_array(value)
    if rows.ndim != 2 or len(rows) < 2 or rows.size == 0:
        raise InputError("give a list of at least two days, each a list of demands")
    check_size(agents=len(rows), slots=rows.shape[1], field="days × slots")
    return rows


class Days(NamedDays):
    """The days that episodes draw, each a row of inflexible demand."""

    other_keys = ("file",)

    inflexible: Annotated[Array, PlainValidator(_rows), PlainSerializer(lambda rows: rows.tolist())]

    @property
    def size(self) -> int:
        return len(self.inflexible)


class Sessions(Section):
    """What became of a log's rows. As written, `[sessions]` names the log, which is read into `[cohorts]`."""

    used: Annotated[int, Field(strict=True, ge=0)]
    left_out: dict[str, Annotated[int, Field(strict=True, ge=0)]] = Field(default_factory=dict)


class SchedulingScenario(Scenario):
    hours: Positive = 24.0
    step_minutes: Positive | None = None
    inflexible: Series | None = None
    noise: NotNegative | None = None
    price: PriceSection
    cohorts: Cohorts | None = None
    population: Population | None = None
    sessions: Sessions | None = None
    days: Days | None = None

    @classmethod
    def slot_minutes(cls, document: Mapping[str, Any]) -> float | None:
        minutes = document.get("step_minutes")
        return float(minutes) if isinstance(minutes, int | float) and 0 < minutes < np.inf else None

    @classmethod
    def expand(cls, table: dict[str, Any], context: Context) -> dict[str, Any]:
        for key, read in (("inflexible", _read_day), ("days", _read_days)):
            reference = table.get(key)
            if not isinstance(reference, Mapping) or (key == "days" and "file" not in reference):
                continue
            with naming(key):
                table[key], hours = read(reference, context)
            stated = table.setdefault("hours", hours)
            if isinstance(stated, int | float) and abs(stated - hours) > 1e-6 * hours:
                raise InputError(f"hours: is {stated:g}, but {key} covers {hours:g} hours; leave hours out")
        log, cohorts = table.get("sessions"), table.get("cohorts")
        if isinstance(log, Mapping) and not (log and log.keys() <= Sessions.model_fields.keys()):
            with naming("sessions"):
                table |= _read_sessions(log, table, next(iter(context.starts), None), context)
        elif (
            log is None and isinstance(cohorts, Mapping) and cohorts.keys() & {"arrival", "departure", "file"}
        ):
            context.keys_in_hours.add("arrival and departure in [cohorts]")
        return table

    def with_demand(self, inflexible: Array, hours: float) -> Self:
        """The same population and price on another day, of any length."""
        changes = {"inflexible": inflexible, "hours": hours, "days": None, "step_minutes": None}
        return self.model_copy(update=changes)

    def demand(self) -> Array:
        """Inflexible demand [slot] on the scenario's own day: by default, its first training day."""
        if self.days is not None:
            day: Array = self.days.inflexible[self.days.split().training[0]]
            return day
        if self.inflexible is None:
            raise InputError("inflexible: is missing; add it, or [days]")
        if self.inflexible.ndim and self.step_minutes is None:
            return self.inflexible
        slots = self.hours * 60 / (self.step_minutes or 60)
        check_size(slots=round(min(slots, 1e18)), field="step_minutes")
        if abs(slots - round(slots)) > 1e-9 * slots:
            raise InputError(f"step_minutes: must divide the {self.hours:g} hours into whole slots")
        return spread(self.inflexible, round(slots), "inflexible")


def _read_sessions(
    log: Mapping[str, Any], table: Mapping[str, Any], demand_start: object, context: Context
) -> dict[str, Any]:
    from drgym.data.sessions import read_sessions

    hours = table.get("hours", 24.0)
    if not (isinstance(hours, int | float) and 0 < hours < np.inf):
        return {}  # The check of `hours` itself refuses it.
    spec = {key: value for key, value in log.items() if key not in Sessions.model_fields}
    found = read_sessions(spec, context.folder, hours, demand_start)
    replaced = ["these sessions are used in place of [cohorts]"] if table.get("cohorts") is not None else []
    context.note(spec, [*found.notes, *replaced])
    columns = {key: getattr(found, key) for key in ("name", "energy", "duration", "arrival", "departure")}
    return {"cohorts": columns, "sessions": {"used": len(found.name), "left_out": found.left_out}}


def _read_day(reference: Mapping[str, Any], context: Context) -> tuple[Array, float]:
    series = context.read_series(reference)
    return series.values, len(series.values) * series.step_minutes / 60


def _read_days(reference: Mapping[str, Any], context: Context) -> tuple[dict[str, Any], float]:
    spec = {key: value for key, value in reference.items() if key not in Days.model_fields}
    dates, (rows,), hours = read_days([("", spec)], context)
    return {"name": dates, "inflexible": rows, "evaluation": reference.get("evaluation")}, hours
