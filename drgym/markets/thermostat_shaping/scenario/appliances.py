"""The keys of each kind of appliance."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from drgym.errors import InputError
from drgym.markets.thermostat_shaping.scenario.days import DaySeries
from drgym.scenario.fields import Context, Number, Section, Series, above, refuse_misspelt, suggest

HOURS_A_DAY = 24.0
LEAST_EFFICIENCY = 0.05

NOT_NEGATIVE = above(0, or_equal=True)
CONVEX = above(0, or_equal=True, why="for the cost to be convex")
Fraction = Annotated[Number, Field(ge=0, le=1)]
Hour = Annotated[Number, Field(ge=0, le=HOURS_A_DAY)]


class ApplianceKeys(Section):
    """`window` is [from, until] in hours from the start of the scenario's day, and may wrap past midnight."""

    name: str | None = None
    max_power: Annotated[Series, NOT_NEGATIVE]
    window: Annotated[list[Hour], Field(min_length=2, max_length=2)] | None = None

    @classmethod
    def expand(cls, table: dict[str, Any], context: Context) -> dict[str, Any]:
        if table.get("window") is not None:
            context.keys_in_hours.add("appliances' windows")
        return table

    @model_validator(mode="after")
    def _window_is_open(self) -> Self:
        if self.window and (self.window[0] == self.window[1] or self.window == [HOURS_A_DAY, 0]):
            raise InputError("window: opens and closes at the same hour; leave it out to run all day")
        return self


class Thermostat(ApplianceKeys):
    """A heated home ends the episode at least as warm as `final`, and a cooled one at least as cool."""

    kind: Literal["thermostat"]
    leakage: Fraction
    gain: Series
    preferred: Series
    initial: Number
    low: Series
    high: Series
    weight: Annotated[Series, CONVEX]
    band_penalty: Annotated[Number, CONVEX] | None = None
    final: Number | None = None

    @model_validator(mode="after")
    def _has_an_effect(self) -> Self:
        gain = self.gain
        if not gain.ndim and not gain:
            raise InputError("gain: is 0; give a positive number to cool, or a negative one to heat")
        if gain.ndim and gain.min() <= 0 <= gain.max():
            raise InputError("gain: reaches 0 or changes sign; keep it positive to cool, or negative to heat")
        return self


class EnergyKeys(ApplianceKeys):
    """Energies are for the whole episode or, with `daily`, for each of its days."""

    daily: Annotated[bool, Field(strict=True)] | None = None
    min_energy: Annotated[Number, NOT_NEGATIVE] | None = None
    max_energy: Annotated[Number, NOT_NEGATIVE] | None = None

    @model_validator(mode="after")
    def _bounds_are_ordered(self) -> Self:
        if self.max_energy is not None and (self.min_energy or 0.0) > self.max_energy:
            raise InputError(
                f"min_energy: is {self.min_energy:g}, above max_energy ({self.max_energy:g}); lower it"
            )
        return self


class Deferrable(EnergyKeys):
    kind: Literal["deferrable"]
    target: Annotated[Number, NOT_NEGATIVE]
    weight: Annotated[Number, CONVEX]


class Elastic(EnergyKeys):
    kind: Literal["elastic"]
    target: Annotated[Series, NOT_NEGATIVE]
    weight: Annotated[Series, CONVEX]


class Battery(ApplianceKeys):
    kind: Literal["battery"]
    capacity: Annotated[Number, NOT_NEGATIVE]
    initial: Annotated[Number, NOT_NEGATIVE]
    final_fraction: Fraction
    min_power: Series
    wear: Annotated[Number, CONVEX]
    cycling: Annotated[Number, NOT_NEGATIVE] = 0.0
    deep_discharge: Annotated[Number, CONVEX] = 0.0
    deep_fraction: Fraction = 0.0
    efficiency: Annotated[Number, Field(ge=LEAST_EFFICIENCY, le=1)] | None = None

    @model_validator(mode="after")
    def _is_a_battery(self) -> Self:
        if self.initial > self.capacity:
            raise InputError(f"initial: is {self.initial:g}, above capacity ({self.capacity:g}); lower it")
        if self.min_power.max() > 0:
            raise InputError(
                f"min_power: is {self.min_power.max():g}; discharging is negative, so give at most 0"
            )
        if self.cycling > self.wear:
            raise InputError(
                f"cycling: is {self.cycling:g}, but must be at most wear ({self.wear:g}) "
                "for the cost to be convex"
            )
        return self


class Solar(Section):
    """Panels that can give `size` × `available`."""

    kind: Literal["solar"]
    name: str | None = None
    available: Annotated[DaySeries, above(0, or_equal=True, why="(give what the panels can produce)")]
    size: Annotated[Number, NOT_NEGATIVE] | None = None


class Session(Section):
    """A car's stay at its charger, in hours from the episode's start, and the energy due when it leaves."""

    arrival: Annotated[Number, Field(ge=0)]
    departure: Number
    energy: Annotated[Number, Field(ge=0)]

    @classmethod
    def expand(cls, table: dict[str, Any], context: Context) -> dict[str, Any]:
        context.keys_in_hours.add("cars' arrivals and departures")
        return table


class Car(Section):
    kind: Literal["car"]
    name: str | None = None
    max_power: Annotated[Series, NOT_NEGATIVE]
    sessions: list[Session]

    @model_validator(mode="after")
    def _is_in_one_place(self) -> Self:
        left = 0.0
        for index, session in sorted(enumerate(self.sessions), key=lambda each: each[1].arrival):
            if session.departure <= session.arrival:
                raise InputError(
                    f"sessions[{index}].departure: is {session.departure:g}, not after the arrival "
                    f"({session.arrival:g}); hours count from the start, so 7:00 the next day is 31"
                )
            if session.arrival < left:
                raise InputError(
                    f"sessions[{index}].arrival: is {session.arrival:g}, before another session ends "
                    f"({left:g}); join the two, or give the second to another car"
                )
            left = session.departure
        return self


KINDS: dict[str, type[Section]] = {
    "thermostat": Thermostat,
    "deferrable": Deferrable,
    "elastic": Elastic,
    "battery": Battery,
    "solar": Solar,
    "car": Car,
}


def known_kind(table: Any) -> Any:
    if not isinstance(table, Mapping):
        raise InputError(f"should be a table of keys, with a kind: {', '.join(KINDS)}")
    kind = table.get("kind")
    if kind is None:
        refuse_misspelt(table, ["kind"])
    if not isinstance(kind, str) or kind not in KINDS:
        problem = "is missing" if kind is None else f"{kind!r} is unknown"
        raise InputError(f"kind: {problem}; {suggest(str(kind or ''), KINDS)}")
    return table


Appliance = Annotated[
    Thermostat | Deferrable | Elastic | Battery | Solar | Car,
    Field(discriminator="kind"),
    BeforeValidator(known_kind),
]
