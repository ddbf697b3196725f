"""The keys of a `supply_function` scenario."""

from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, PlainValidator, model_validator

from drgym.arrays import Array
from drgym.errors import InputError
from drgym.limits import MAX_MAGNITUDE, MAX_SLOTS
from drgym.scenario.fields import AgentTable, Number, Numbers, Scenario, Section, Series, above

CLEARING_ROUNDS = 24
POSTED_ROUNDS = 100
MOST_PRICES_REMEMBERED = 100
MOST_GRID_BIDS = 1000
CONVEX = "for the cost to be convex"


def _functions(value: object) -> Any:
    if callable(value):
        return value
    if isinstance(value, list | tuple) and value and all(map(callable, value)):
        return list(value)
    raise InputError(
        "takes a Python function of the quantity, or a list with one per customer; "
        "in a file, give linear, coefficient and exponent"
    )


def check_bids(bids: Array, prefix: str = "") -> Array:
    """Refuse negative bids, and those whose price would overflow or vanish."""
    if ((bids != 0) & ~((bids > 1 / MAX_MAGNITUDE) & (bids < MAX_MAGNITUDE))).any():
        worst = bids.min() if bids.min() < 0 else max(bids[bids > 0], key=lambda bid: abs(np.log(bid)))
        entry = "".join(f"[{index}]" for index in np.argwhere(bids == worst)[0])
        need = "at least 0" if worst < 0 else f"0, or from {1 / MAX_MAGNITUDE:g} to {MAX_MAGNITUDE:g}"
        raise InputError(f"{prefix}entry {entry} is {worst:g}, but must be {need}")
    return bids


def _grid(bids: Array) -> Array:
    if not 2 <= bids.size <= MOST_GRID_BIDS:
        raise InputError(f"give a list of 2 to {MOST_GRID_BIDS:,} bids, not {bids.size:,}")
    values, counts = np.unique(bids, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"lists {values[counts.argmax()]:g} more than once; give each bid once")
    return check_bids(bids)


Functions = Annotated[Any, PlainValidator(_functions)]


class CustomerTable(AgentTable):
    not_columns = ("cost", "marginal_cost")

    linear: Annotated[Numbers, above(0, or_equal=True, why="for the cost to be increasing")] | None = None
    coefficient: Annotated[Numbers, above(0, or_equal=True, why=CONVEX)] | None = None
    exponent: Annotated[Numbers, above(1, or_equal=True, why=CONVEX)] | None = None
    capacity: Annotated[Numbers, above(0, or_equal=True)] | None = None
    penalty: Annotated[Numbers, above(0)] | None = None
    cost: Functions | None = None
    marginal_cost: Functions | None = None

    @model_validator(mode="after")
    def _one_kind_of_cost(self) -> Self:
        if self.penalty is not None and self.capacity is None:
            raise InputError("penalty is charged beyond capacity, which is missing; add it or remove penalty")
        if self.capacity is not None and not self.capacity.any():
            raise InputError("capacity is 0 for every customer; make at least one positive")
        if self.cost is not None:
            for key in ("linear", "coefficient", "exponent"):
                if getattr(self, key) is not None:
                    raise InputError(f"{key} has no meaning beside cost; give one or the other")
        elif self.marginal_cost is not None:
            raise InputError("marginal_cost is the derivative of cost, which is missing; add it")
        elif self.coefficient is None:
            raise InputError("coefficient is missing; add it (cost = linear·q + coefficient·q^exponent)")
        elif not self.coefficient.all():
            free = self.column(self.coefficient + (0 if self.linear is None else self.linear)) == 0
            if free.any():
                raise InputError(
                    f"linear and coefficient are both 0 for customer {free.argmax()}; make one positive"
                )
        return self

    def functions(self, given: Any) -> list[Any]:
        """`cost` or `marginal_cost` with an entry per customer."""
        return given if isinstance(given, list) else [given] * self.size


class EnvironmentTable(Section):
    """How the market is repeated as a game."""

    rounds: Annotated[int, Field(strict=True, ge=1, le=MAX_SLOTS)] | None = None
    price_memory: Annotated[int, Field(strict=True, ge=0, le=MOST_PRICES_REMEMBERED)] = 0
    observe_time: Annotated[bool, Field(strict=True)] = False
    deficit_spread: Annotated[Number, Field(ge=0, le=1)] = 0.0
    pricing: Literal["clearing", "posted"] = "clearing"
    step_size: Annotated[Number, above(0)] | None = None
    initial_price: Annotated[Number, above(0)] | None = None
    bid_grid: Annotated[Numbers, AfterValidator(_grid)] | None = None
    discrete_state: Annotated[bool, Field(strict=True)] | None = None
    truncate: Annotated[bool, Field(strict=True)] | None = None

    @model_validator(mode="after")
    def _keys_suit_the_pricing(self) -> Self:
        for key in ("step_size", "initial_price"):
            if self.pricing == "clearing" and getattr(self, key) is not None:
                raise InputError(f"{key} steers a posted price; remove it or set pricing = 'posted'")
        return self


class SupplyScenario(Scenario):
    deficit: Series
    price_cap: Annotated[Number, above(0)] | None = None
    customers: CustomerTable
    environment: EnvironmentTable = Field(default_factory=EnvironmentTable)

    @property
    def is_posted(self) -> bool:
        return self.environment.pricing == "posted"

    @property
    def is_steady(self) -> bool:
        """Whether the deficit is the same in every round."""
        return self.deficit.ndim == 0 and not self.environment.deficit_spread

    @property
    def is_repeated(self) -> bool:
        """Whether every round is the same game, and no clock tells one from another."""
        return self.is_steady and not self.is_posted and not self.environment.observe_time

    @property
    def slots(self) -> int:
        """The deficits that one episode settles."""
        if self.deficit.ndim or self.is_posted:
            return self.deficit.size
        return self.environment.rounds or CLEARING_ROUNDS

    @property
    def rounds_per_slot(self) -> int:
        return (self.environment.rounds or POSTED_ROUNDS) if self.is_posted else 1

    @property
    def largest_deficit(self) -> float:
        """In size, random draws included."""
        return float(np.abs(self.deficit).max()) * (1 + self.environment.deficit_spread)

    @model_validator(mode="after")
    def _is_feasible(self) -> Self:
        if not self.is_posted and self.environment.rounds not in (None, self.slots):
            raise InputError(
                f"environment.rounds: is {self.environment.rounds}, but the deficit series has "
                f"{self.slots} slots and sets the episode's length; remove rounds"
            )
        self.check_capacity()
        if self.environment.discrete_state:
            self._check_discrete_state()
        if self.environment.truncate:
            self._check_truncate()
        return self

    def _check_truncate(self) -> None:
        ends = {
            "the deficit series has an end": self.deficit.ndim > 0,
            "observe_time shows the end": self.environment.observe_time,
            "rounds = 1 plays it once": self.environment.rounds == 1,
        }
        for end, holds in ends.items():
            if holds:
                raise InputError(
                    f"environment.truncate: is for a game that could go on, but {end}; remove one"
                )

    def _check_discrete_state(self) -> None:
        options = self.environment
        needs = {
            "environment.bid_grid": options.bid_grid is not None,
            "price_memory of 0 or 1": options.price_memory <= 1,
            "one deficit, neither a series nor drawn": self.is_steady,
            "pricing = 'clearing'": not self.is_posted,
            "observe_time = false": not options.observe_time,
        }
        for need, is_met in needs.items():
            if not is_met:
                raise InputError(
                    f"environment.discrete_state: needs {need}, since the last price is the only observation"
                )

    def check_capacity(self) -> None:
        if self.customers.capacity is not None and self.price_cap is None:
            total = self.customers.column(self.customers.capacity).sum()
            if total < self.largest_deficit * (1 - 1e-12):
                raise InputError(
                    f"customers.capacity: sums to {total:g}, which cannot cover a deficit of "
                    f"{self.largest_deficit:g}; raise it, or set price_cap so that some deficit may go unmet"
                )
