"""The supplier's cost per hour, and the price that it sets: its marginal cost."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.errors import InputError
from drgym.markets.thermostat_shaping.rules.gathering import Group
from drgym.markets.thermostat_shaping.rules.terms import Hinge, Linear, Square, Terms
from drgym.markets.thermostat_shaping.scenario.keys import SupplyKeys
from drgym.scenario.fields import spread


@dataclass(frozen=True)
class Supply:
    """C'(Q) = intercept + slope·Q + Σ steps·(Q − kinks)⁺, and C(0) = 0.

    `intercept` and `slope` are [slot, 1], and `kinks` and `steps` [kink, slot, 1], so that they
    broadcast with a total, [slot, 1], or with one for each household, [slot, household]. With drawn
    days `intercept` is [slot, day], and so is a total.
    """

    intercept: Array
    slope: Array
    kinks: Array
    steps: Array

    @classmethod
    def from_keys(cls, keys: SupplyKeys, slots: int, days: int) -> Self:
        kinks, slopes = [np.zeros(slots)], [2 * spread(keys.quadratic, slots, "supply.quadratic")]
        for index, piece in enumerate(keys.pieces or ()):
            field = f"supply.pieces[{index}]"
            kinks.append(spread(piece.above, slots, f"{field}.above"))
            slopes.append(2 * spread(piece.quadratic, slots, f"{field}.quadratic"))
            if (kinks[-1] <= kinks[-2]).any():
                raise InputError(f"{field}.above: must exceed that of the piece before; list them in order")
            if (slopes[-1] < slopes[-2]).any():
                raise InputError(
                    f"{field}.quadratic: must be at least that of the piece before, "
                    "for a household's bill to be convex"
                )
        linear = Group([keys], lambda _: "supply.", slots, days).series("linear")
        parts = slopes[0], np.array(kinks)[1:], np.diff(slopes, axis=0)
        return cls(np.broadcast_to(linear[..., 0], (slots, days)), *(part[..., np.newaxis] for part in parts))

    def at(self, rows: NDArray[np.intp]) -> Self:
        """The supply over other nodes, each of which copies one of these `rows`."""
        return type(self)(self.intercept[rows], self.slope[rows], self.kinks[:, rows], self.steps[:, rows])

    @property
    def is_flat(self) -> bool:
        """Whether the price is the same at any total load."""
        return not (self.slope.any() or self.steps.any())

    def terms(self, hours: float) -> Terms:
        """The cost of supplying a total load for so many hours."""
        return [Linear(hours * self.intercept), Square(hours * self.slope / 2), *self.pieces(hours)]

    def pieces(self, hours: float) -> list[Hinge]:
        return [Hinge(at, weight=hours * step / 2) for at, step in zip(self.kinks, self.steps, strict=True)]

    def price(self, total: Array, node: Any = slice(None), day: Any = slice(None)) -> Array:
        """At every node, or at the `node` and on the `day` of each copy of a game, which may be [env, 1]."""
        price: Array = self.intercept[node, day] + self.slope[node].reshape(-1, 1) * total
        for kink, step in zip(self.kinks, self.steps, strict=True):
            price += step[node].reshape(-1, 1) * np.maximum(total - kink[node].reshape(-1, 1), 0.0)
        return price

    def price_slope(self, total: Array) -> Array:
        """C'' in every slot, from the left at a kink."""
        slope: Array = self.slope + (self.steps * (total > self.kinks)).sum(axis=0)
        return slope
