"""What households pay for their loads. Without `[tariff]` that is the real-time price alone."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.errors import InputError
from drgym.markets.thermostat_shaping.rules.gathering import Group
from drgym.markets.thermostat_shaping.rules.nodes import Nodes
from drgym.markets.thermostat_shaping.rules.terms import (
    Hinge,
    Linear,
    Peak,
    Term,
    Terms,
    Values,
    at_each_node,
    in_one_slot,
)
from drgym.markets.thermostat_shaping.scenario.keys import ShapingScenario, TariffKeys

ROUNDING = 1e-12


@dataclass(frozen=True)
class Tariff:
    """bill = hours·Σ (export price × load + markup × import) + demand_charge × the highest import.

    Attributes:
        export_price: [slot, day], or None where it is the real-time price.
        markup: [slot, day], what a unit of energy costs to import beyond the export price.
    """

    hours: float
    export_price: Array | None
    markup: Array
    demand_charge: float

    @classmethod
    def from_keys(cls, scenario: ShapingScenario, slots: int, days: int) -> Self:
        keys = scenario.tariff or TariffKeys()
        group = Group([keys], lambda _: "tariff.", slots, days)

        def series(key: str) -> Array:
            return np.broadcast_to(group.series(key)[..., 0], (slots, days))

        export_price, markup = None, series("import_fee")
        if keys.price is not None:
            export_price = series("price" if keys.export_price is None else "export_price")
            import_price = series("price") + markup
            markup = import_price - export_price
            for slot, day in np.argwhere(markup < -ROUNDING * np.abs(import_price))[:1]:
                when = f"in slot {slot}" + (f" of {scenario.days.names[day]}" if scenario.days else "")
                raise InputError(
                    f"tariff.export_price: is {export_price[slot, day]:g} {when}, above price + import_fee "
                    f"({import_price[slot, day]:g}); lower it. If exports earn more than imports cost, the "
                    "bill is not convex, and regret cannot be exact"
                )
        return cls(scenario.slot_hours, export_price, np.maximum(markup, 0.0), keys.demand_charge or 0.0)

    def at(self, rows: NDArray[np.intp]) -> Self:
        """The tariff over other nodes, each of which copies one of these `rows`."""
        export_price = None if self.export_price is None else self.export_price[rows]
        return type(self)(self.hours, export_price, self.markup[rows], self.demand_charge)

    @property
    def is_real_time(self) -> bool:
        return self.export_price is None

    @cached_property
    def terms(self) -> Terms:
        """All of a bill but the real-time price. Each term is on the household's own load."""
        terms: list[Term] = []
        if self.export_price is not None:
            terms.append(Linear(self.hours * self.export_price))
        if self.markup.any():
            terms.append(Hinge(above=0.0, rate=self.hours * self.markup))
        if self.demand_charge:
            terms.append(Peak(self.demand_charge))
        return terms

    def prices(self, real_time: Values) -> tuple[Array, Array]:
        """What a unit of energy costs to import, and earns as an export, [slot, day]."""
        export = real_time + np.zeros_like(self.markup) if self.export_price is None else self.export_price
        return export + self.markup, export

    def bills(self, load: Array, real_time: Values, nodes: Nodes) -> Array:
        """[slot, household], on a single day."""
        return self._at_real_time(load, real_time) + at_each_node(self.terms, load, nodes)

    def bill_in_slot(self, load: Array, real_time: Array, peak: Values, node: Any, day: Any) -> Values:
        """As `Supply.price` picks each copy's. `peak` is each household's highest import so far."""
        if not self.terms:
            return self._at_real_time(load, real_time)
        terms = [term.map(lambda values: values[node, day]) for term in self.terms]
        return self._at_real_time(load, real_time) + in_one_slot(terms, load, peak)

    def _at_real_time(self, load: Array, price: Values) -> Values:
        return (self.hours * price) * load if self.is_real_time else 0.0
