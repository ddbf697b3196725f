"""The keys of an `aggregator_auction` scenario."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from drgym.arrays import Array
from drgym.errors import InputError
from drgym.limits import MAX_SLOTS
from drgym.scenario.fields import AgentColumns, AgentTable, Number, Numbers, Scenario, Section, Series, above

DEFAULT_MINUTES = 120
MOST_HOMES_OBSERVED = 1_000
CONVEX = "for the discomfort to be strictly convex"


class HomeTable(AgentTable):
    leakage: Annotated[Numbers, above(0)]
    gain: Numbers
    preferred: Numbers
    initial: Numbers
    noise: Annotated[Numbers, above(0, or_equal=True)] | None = None

    @field_validator("gain")
    @classmethod
    def _moves_the_temperature(cls, gain: Array) -> Array:
        if not gain.all():
            raise InputError("cannot be 0; give a number above 0 for cooling, or below 0 for heating")
        return gain

    @field_validator("leakage")
    @classmethod
    def _is_a_share(cls, leakage: Array) -> Array:
        if leakage.max() > 1:
            raise InputError(
                f"reaches {leakage.max():g}, but must be at most 1: "
                "it is the share of a temperature deviation that is lost in a minute"
            )
        return leakage


class DiscomfortTable(AgentColumns):
    kind: Literal["power", "log_barrier"] = "power"
    weight: Annotated[Numbers, above(0, why=CONVEX)] | None = None
    exponent: Annotated[Numbers, above(1, why=CONVEX)] | None = None
    low: Numbers | None = None
    high: Numbers | None = None
    terminal_minutes: Annotated[Numbers, above(0, or_equal=True)] | None = None

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        needed, foreign = (
            (["weight"], ["low", "high"]) if self.kind == "power" else (["low", "high"], ["exponent"])
        )
        for key in foreign:
            if getattr(self, key) is not None:
                raise InputError(f"{key} has no meaning when kind is '{self.kind}'; remove it or change kind")
        for key in needed:
            if getattr(self, key) is None:
                raise InputError(f"{key} is missing; kind '{self.kind}' needs it")
        return self


class EnvironmentTable(Section):
    """The fixed slope of the real-time bids, and whose temperatures a home sees."""

    slope: Literal["steady_state", "greedy"] = "steady_state"
    reference_deviation: Number | None = None
    observe: Literal["own", "all"] | None = None


class AuctionScenario(Scenario):
    setpoint: Series
    minutes: Annotated[int, Field(strict=True, ge=1, le=MAX_SLOTS)] | None = None
    mode: Literal["rounds", "real_time"] = "rounds"
    homes: HomeTable
    discomfort: DiscomfortTable
    environment: EnvironmentTable | None = None

    @classmethod
    def slot_minutes(cls, document: Mapping[str, Any]) -> float:
        return 1.0

    @property
    def slots(self) -> int:
        return self.minutes or (len(self.setpoint) if self.setpoint.ndim else DEFAULT_MINUTES)

    @model_validator(mode="after")
    def _keys_suit_the_mode(self) -> Self:
        environment = self.environment or EnvironmentTable()
        if self.mode == "rounds" and environment != EnvironmentTable():
            raise InputError("environment: its keys are for real time; remove them or set mode = 'real_time'")
        if self.mode == "rounds" and self.homes.noise is not None and self.homes.noise.any():
            raise InputError(
                "homes.noise: in rounds the whole event is settled before it starts; "
                "remove the key or set mode = 'real_time'"
            )
        if environment.observe == "all" and self.homes.size > MOST_HOMES_OBSERVED:
            raise InputError(
                f"environment.observe: 'all' is past its limit of {MOST_HOMES_OBSERVED:,} homes with "
                f"{self.homes.size:,}; use fewer, or 'own'"
            )
        return self
