"""The keys of a whole scenario, its supply and its households."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from drgym.arrays import Array
from drgym.data.text import naming
from drgym.errors import InputError
from drgym.markets.thermostat_shaping.scenario.appliances import CONVEX, NOT_NEGATIVE, Appliance
from drgym.markets.thermostat_shaping.scenario.days import DAY_KEYS, Days, DaySeries, read_references
from drgym.markets.thermostat_shaping.scenario.household_table import Pattern
from drgym.markets.thermostat_shaping.scenario.size import (
    MOST_APPLIANCES,
    MOST_SLOTS,
    Crowd,
    check_as_written,
    check_episode,
    check_neighbours,
    paths_as_written,
    slots_in_a_day,
    whole_slots_in_a_day,
)
from drgym.markets.thermostat_shaping.scenario.surprises import Surprise
from drgym.scenario.fields import Context, Number, Scenario, Section, Series, above

OF_DAYS = ("lookahead", "observe_neighbours", "forecast")

Changes = Mapping[str, Callable[[Array], Array]]
"""What to make of each series that has one of these keys."""


class Household(Section):
    """Its load is `base_load_scale` × `base_load` plus its appliances' powers."""

    name: str | None = None
    max_load: Annotated[Series, NOT_NEGATIVE] | None = None
    min_load: Series | None = None
    base_load: Annotated[DaySeries, above(0, or_equal=True, why='(generation is kind = "solar")')] | None = (
        None
    )
    base_load_scale: Annotated[Number, NOT_NEGATIVE] | None = None
    appliances: Annotated[list[Appliance], Field(max_length=MOST_APPLIANCES)] = Field(default_factory=list)

    @model_validator(mode="after")
    def _has_a_load(self) -> Self:
        if self.min_load is not None and self.min_load.max() > 0:
            raise InputError(f"min_load: is {self.min_load.max():g}; exports are negative, so give at most 0")
        if self.base_load is None and self.base_load_scale is not None:
            raise InputError("base_load: is missing, so base_load_scale has no effect; add it")
        return self


class Piece(Section):
    """From a total load of `above`, the cost's quadratic coefficient is `quadratic`."""

    above: Annotated[Series, above(0)]
    quadratic: Annotated[Series, CONVEX]


class SupplyKeys(Section):
    quadratic: Annotated[Series, CONVEX]
    linear: DaySeries
    pieces: Annotated[list[Piece], Field(max_length=16)] | None = None


class TariffKeys(Section):
    """What households pay. Without `price`, they pay and are paid the real-time price."""

    price: DaySeries | None = None
    export_price: DaySeries | None = None
    import_fee: Annotated[DaySeries, CONVEX] | None = None
    demand_charge: Annotated[Number, CONVEX] | None = None

    @model_validator(mode="after")
    def _keeps_the_potential(self) -> Self:
        if self.export_price is not None and self.price is None:
            raise InputError(
                "export_price: needs price, since with a fixed export price beside a real-time import price "
                "the game has no potential; add price, or give the difference as import_fee"
            )
        return self


class EnvironmentKeys(Section):
    price_memory: Annotated[int, Field(strict=True, ge=0, le=MOST_SLOTS)] = 1
    lookahead: Annotated[int, Field(strict=True, ge=0, le=MOST_SLOTS)] | None = None
    observe_parameters: Annotated[bool, Field(strict=True)] | None = None
    observe_neighbours: Annotated[bool, Field(strict=True)] | None = None
    forecast: Literal["perfect", "yesterday"] | None = None


class ShapingScenario(Scenario):
    slot_hours: Annotated[Number, above(0)] = 1.0
    slots: Annotated[int, Field(strict=True, ge=1)] | None = None
    outdoor: DaySeries | None = None
    flat_price: Number | None = None
    overload_charge: Annotated[Number, above(0)] | None = None
    supply: SupplyKeys
    tariff: TariffKeys | None = None
    environment: EnvironmentKeys = Field(default_factory=EnvironmentKeys)
    days: Days | None = None
    households: Annotated[list[Household], Field(min_length=1)]
    surprises: list[Surprise] | None = None

    @classmethod
    def slot_minutes(cls, document: Mapping[str, Any]) -> float | None:
        hours = document.get("slot_hours", 1.0)
        return 60.0 * hours if isinstance(hours, int | float) and 0 < hours < np.inf else 60.0

    @classmethod
    def expand(cls, table: dict[str, Any], context: Context) -> dict[str, Any]:
        paths_as_written(table)
        is_table = isinstance(table.get("households"), Mapping)
        if is_table:
            with naming("households"):
                pattern = Pattern(table["households"], context)
            check_as_written(table, context, crowd := pattern.crowd())
            with naming("households"):
                table["households"] = pattern.households()
        else:
            check_as_written(table, context, crowd := Crowd.of_listed(table.get("households")))
        if is_table or table.get("days") is not None:
            read_references(table, context)
        if table.get("days") is not None:  # Only now are the days of all files known.
            check_as_written(table, context, crowd)
        return table

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        for index, household in enumerate(self.households):
            if not household.appliances and household.base_load is None:
                raise InputError(f"households[{index}].appliances: give at least one, or a base_load")
        for key in OF_DAYS if self.days is None else ():
            if getattr(self.environment, key) is not None:
                raise InputError(f"environment.{key}: applies to drawn days only; add [days], or remove it")
        if self.environment.observe_neighbours:
            check_neighbours(len(self.households))
        if self.supply.pieces and self.tariff and self.tariff.price is None and self.tariff.demand_charge:
            raise InputError(
                "tariff.demand_charge: cannot go with supply.pieces under real-time prices, where no solver "
                "finds the Nash equilibrium; remove either, or give tariff.price"
            )
        return self

    @model_validator(mode="after")
    def _surprises_take_effect(self) -> Self:
        if not self.surprises:
            return self
        if self.supply.pieces and self.n_paths > 1 and not (self.tariff and self.tariff.price is not None):
            raise InputError(
                "surprises: cannot go with supply.pieces under real-time prices, where no solver finds the "
                "Nash equilibrium; remove either, or give tariff.price"
            )
        kinds = {appliance.kind for household in self.households for appliance in household.appliances}
        needs = {
            "solar": ("solar panels", "solar" in kinds),
            "outdoor": ("a thermostat", "thermostat" in kinds),
            "base_load": ("a base_load", any(each.base_load is not None for each in self.households)),
        }
        for index, surprise in enumerate(self.surprises):
            for place, outcome in enumerate(surprise.outcomes):
                for key, (what, is_there) in needs.items():
                    if getattr(outcome, key) is not None and not is_there:
                        raise InputError(
                            f"surprises[{index}].outcomes[{place}].{key}: has no effect, since no household "
                            f"has {what}; remove it"
                        )
        return self

    @model_validator(mode="after")
    def _repeats_daily_profiles(self) -> Self:
        """In a longer episode, a list with one day's values stands for every day."""
        day = whole_slots_in_a_day(self.slot_hours)
        if day is None or self._length()[1] <= day:
            return self
        slots = self.count_slots()
        for section in self._sections():
            for key, value in vars(section).items():
                if isinstance(value, np.ndarray) and value.shape[-1:] == (day,):
                    vars(section)[key] = value[..., np.arange(slots) % day]
        return self

    @property
    def width(self) -> int:
        """The places for appliances that every household has."""
        return max(1, *(len(household.appliances) for household in self.households))

    @property
    def n_paths(self) -> int:
        return math.prod(len(surprise.outcomes) for surprise in self.surprises or ())

    def _sections(self) -> Iterator[Section]:
        yield from (self, self.supply, *(self.supply.pieces or ()))
        if self.tariff:
            yield self.tariff
        for household in self.households:
            yield from (household, *household.appliances)
        for surprise in self.surprises or ():
            yield from surprise.outcomes

    def _length(self) -> tuple[str, int]:
        """`slots`, or the length of the first list of per-slot values, or a day; and the key that says so."""
        lengths = (
            (key, value.shape[-1])
            for section in self._sections()
            for key, value in section
            if isinstance(value, np.ndarray) and value.ndim
        )
        day = ("slot_hours", slots_in_a_day(self.slot_hours))
        return ("slots", self.slots) if self.slots else next(lengths, day)

    def count_slots(self) -> int:
        """The length of an episode, which is checked against the size limits."""
        field, slots = self._length()
        days = self.days.size if self.days else None
        check_episode(Crowd(len(self.households), self.width), days, self.n_paths, field, slots)
        return slots

    def on_day(self, index: int) -> Self:
        """One of `[days]`, as a scenario of its own."""
        environment = self.environment.model_copy(update=dict.fromkeys(OF_DAYS))
        return self.with_rows(lambda rows: rows[index], environment=environment, days=None)

    def with_rows(
        self, change: Callable[[Array], Array], keys: Sequence[str] = DAY_KEYS, **others: Any
    ) -> Self:
        """With each of `keys` that has a row for every day changed, and with the `others` keys set."""
        changes = dict.fromkeys(keys, lambda series: change(series) if series.ndim == 2 else series)
        return self._changed(changes, others)

    def under(self, effects: Mapping[str, Array]) -> Self:
        """A plain scenario, in which these effects of the surprises, each [slot], are certain."""
        changes: Changes = {
            "available": lambda series: series * effects["solar"],
            "base_load": lambda series: series * effects["base_load"],
            "outdoor": lambda series: series + effects["outdoor"],
            "linear": lambda series: series + effects["price"],
        }
        plain = self._changed(changes, {"surprises": None, "slots": len(effects["price"])})
        if not effects["import_fee"].any():
            return plain
        tariff = self.tariff or TariffKeys()
        fee = effects["import_fee"] + (0.0 if tariff.import_fee is None else tariff.import_fee)
        return plain.model_copy(update={"tariff": tariff.model_copy(update={"import_fee": fee})})

    def _changed(self, changes: Changes, others: Mapping[str, Any]) -> Self:
        households = [
            _changed(each, changes, appliances=[_changed(one, changes) for one in each.appliances])
            for each in self.households
        ]
        supply, tariff = _changed(self.supply, changes), self.tariff and _changed(self.tariff, changes)
        changed: Self = _changed(self, changes, households=households, supply=supply, tariff=tariff, **others)
        return changed


def _changed(section: Section, changes: Changes, **others: Any) -> Any:
    given = vars(section)
    others |= {key: change(given[key]) for key, change in changes.items() if given.get(key) is not None}
    return section.model_copy(update=others) if others else section
