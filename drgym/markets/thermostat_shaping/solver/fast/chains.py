"""The linear map from stocks to loads, and the banded Hessians that it gives.

Households come last in every array here, so that NumPy's inner loops run over them.
"""

from collections.abc import Mapping
from functools import cached_property
from itertools import product

import numpy as np

from drgym.arrays import Array


class Chains:
    """Stocks are [slot, appliance, household], and loads [slot, household].

    An appliance's flow is x(t) − keep·x(t−1), and it adds gain × flow to the load.

    Attributes:
        keep, cycling: [appliance, household].
        gain: as the stocks. Its owner changes it in place between Newton steps.
        twins: for a cycling battery with losses, the earlier place that holds the rest of its power.
    """

    def __init__(self, keep: Array, cycling: Array, gain: Array, twins: Mapping[int, int]) -> None:
        self.keep, self.cycling, self.gain, self.twins = keep, cycling, gain, twins
        self.slots, self.width, self.households = gain.shape
        self.cycles: list[int] = np.flatnonzero(cycling.any(axis=1)).tolist()
        self.depth = 2 * self.width + bool(self.cycles)

    def part(self, households: slice = slice(None), width: int | None = None) -> "Chains":
        """Some households, or the first appliances. It shares `gain`."""
        at = slice(width), households
        return Chains(self.keep[at], self.cycling[at], self.gain[:, *at], self.twins)

    def load(self, stock: Array) -> Array:
        load: Array = np.einsum("tan,tan->tn", self.gain, stock)
        load[1:] -= np.einsum("an,tan,tan->tn", self.keep, self.gain[1:], stock[:-1])
        return load

    def from_load(self, on_load: Array) -> Array:
        """A gradient in the loads as one in the stocks: the adjoint of `load`."""
        return on_stocks(self.keep, self.gain * on_load[:, np.newaxis])

    @cached_property
    def storage(self) -> Array:
        return np.empty((self.slots, self.width, self.depth, self.households))

    def band(self, on_flow: Array, on_stock: Array, on_load: Array) -> Array:
        """The Hessian in the stocks, from these curvatures and the cycling.

        With variables numbered slot × width + appliance, entry [j, d, household] is row j + d, column j.
        Every call returns the memory of `storage`.
        """
        width, keep, gain, band = self.width, self.keep, self.gain, self.storage
        band[-1] = 0.0
        now = gain * on_load[:, np.newaxis]
        kept, later = keep * gain[1:], keep * now[1:]
        for position in range(width):
            rest, carried = width - position, later[:, position, np.newaxis]
            same_slot = band[:, position, :rest]
            np.multiply(now[:, position, np.newaxis], gain[:, position:], out=same_slot)
            same_slot[:-1] += carried * kept[:, position:]
            np.multiply(-carried, gain[1:], out=band[:-1, position, rest : rest + width])
            band[:-1, position, rest + width :] = 0.0
        carried = keep * on_flow[1:]
        band[:, :, 0] += on_flow + on_stock
        band[:-1, :, 0] += keep * carried
        band[:-1, :, width] -= carried
        for position in self.cycles:
            self._add_cycling(band, position)
        return band.reshape(-1, self.depth, self.households)

    def _add_cycling(self, band: Array, position: int) -> None:
        """The Hessian of cycling·Σ (q(t)² − q(t)·q(t+1)), where q is the battery's part of the load."""
        cycling, gain = self.cycling[position], self.gain[:, position]
        # q(t) as a sum of terms: (slots back, place, factor). Only batteries cycle, and they keep all.
        terms = [(0, position, gain), (1, position, -gain)]
        if position in self.twins:
            terms.append((0, self.twins[position], self.gain[:, self.twins[position]]))
        for row_ahead, ahead, weight in ((0, 0, 2 * cycling), (1, 0, -cycling), (0, 1, -cycling)):
            for (row_back, row, row_factor), (back, column, factor) in product(terms, repeat=2):
                below = (row_ahead - row_back - ahead + back) * self.width + row - column
                start, stop = max(back - ahead, 0), self.slots - row_ahead - ahead
                if below >= 0 and start < stop:
                    both = (
                        row_factor[start + row_ahead : stop + row_ahead]
                        * factor[start + ahead : stop + ahead]
                    )
                    band[start + ahead - back : stop + ahead - back, column, below] += weight * both

    def first_columns(self) -> list[int]:
        """Where each row of the Hessian, and so of its Cholesky factor, starts."""
        first = np.full(self.width, -self.width)
        for position in self.cycles:
            first[[position, self.twins.get(position, position)]] = position - 2 * self.width
        starts = self.width * np.arange(self.slots)[:, np.newaxis] + first
        return list(np.maximum(starts, 0).ravel().tolist())


def flows(keep: Array, stock: Array, out: Array | None = None) -> Array:
    flow = np.empty(stock.shape) if out is None else out
    flow[0] = 0.0
    np.multiply(keep, stock[:-1], out=flow[1:])
    return np.subtract(stock, flow, out=flow)


def on_stocks(keep: Array, on_flow: Array) -> Array:
    """A gradient in the flows as one in the stocks, in place: the adjoint of `flows`."""
    on_flow[:-1] -= keep * on_flow[1:]
    return on_flow
