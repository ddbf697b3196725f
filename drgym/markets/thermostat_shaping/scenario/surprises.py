"""`[[surprises]]`: what may happen during a day, and is learned only when it does."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from drgym.errors import InputError
from drgym.markets.thermostat_shaping.scenario.appliances import CONVEX, NOT_NEGATIVE
from drgym.scenario.fields import Context, Number, Section, Series, above

FACTORS = ("solar", "base_load")
ADDITIONS = ("outdoor", "price", "import_fee")
EFFECTS = (*FACTORS, *ADDITIONS)
ROUNDING = 1e-6


class Effects(Section):
    """One outcome of a surprise. `FACTORS` multiply the day's series, and `ADDITIONS` are added to them."""

    name: str | None = None
    probability: Annotated[Number, above(0, why="(leave out an outcome that cannot happen)")]
    solar: Annotated[Series, NOT_NEGATIVE] | None = None
    base_load: Annotated[Series, NOT_NEGATIVE] | None = None
    outdoor: Series | None = None
    price: Series | None = None
    import_fee: Annotated[Series, CONVEX] | None = None


class Surprise(Section):
    """Everyone learns the outcome at `hour`, counted from the episode's start, before acting in that slot."""

    name: str | None = None
    hour: Annotated[Number, NOT_NEGATIVE]
    outcomes: Annotated[list[Effects], Field(min_length=1)]

    @classmethod
    def expand(cls, table: dict[str, Any], context: Context) -> dict[str, Any]:
        context.keys_in_hours.add("surprises' hours")
        return table

    @model_validator(mode="after")
    def _something_happens(self) -> Self:
        total = math.fsum(outcome.probability for outcome in self.outcomes)
        if abs(total - 1) > ROUNDING:
            advice = "add an outcome for the rest, which needs no other key" if total < 1 else "lower them"
            raise InputError(f"outcomes: their probabilities sum to {total:.8g}, not to 1; {advice}")
        return self


def first_slots(surprises: Sequence[Surprise], slot_hours: float, slots: int) -> list[int]:
    """The slot in which each surprise is learned."""
    found = []
    for index, surprise in enumerate(surprises):
        field, slot = f"surprises[{index}].hour: is {surprise.hour:g}", surprise.hour / slot_hours
        if slot > slots - 1 + ROUNDING * slots:
            raise InputError(
                f"{field}, but the episode's last slot begins at {(slots - 1) * slot_hours:g}; give an "
                "earlier hour, or more slots"
            )
        if abs(slot - round(slot)) > ROUNDING * slots:
            raise InputError(
                f"{field}, which is not on the edge of a slot of {slot_hours:g} hours; give "
                f"{math.floor(slot) * slot_hours:.8g} or {math.ceil(slot) * slot_hours:.8g}"
            )
        found.append(round(slot))
    return found
