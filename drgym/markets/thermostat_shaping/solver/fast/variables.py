"""The solver's variables, and the powers that they stand for.

Most appliances are described by their stock. One whose stock matters to nothing, such as solar panels,
is described by its power, which makes it *local* to its slot.

A battery with losses takes two places. Its own holds its stock x, and its *twin* holds the discharge
d ≤ 0. The charge is then c = x(t) − x(t−1) − (1 + drain)·d ≥ 0, and the battery draws c + d. This lets it
charge and discharge at once, which is what makes the problem convex.
"""

from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.fleet import Fleet
from drgym.markets.thermostat_shaping.solver.fast.chains import flows, on_stocks

Scalar = TypeVar("Scalar", bound=np.generic)


class Pair(NamedTuple):
    """The places of a battery and its twin, and the stock that a unit of discharge takes, [household]."""

    battery: int
    twin: int
    taken: Array


class Variables:
    """Arrays are [slot, place, household]. Places run: local appliances, twins, other stocks, tasks.

    A *task* is an appliance whose stock matters only at the end of the day.

    Attributes:
        position: the appliance that each place belongs to.
        has_stock: [place, 1], False for local appliances and twins.
        locals, tasks: how many of the first places are local, and of the last are tasks.
            Twins are local unless cycling ties one slot's discharge to the next's.
    """

    def __init__(self, fleet: Fleet, matters: NDArray[np.bool_]) -> None:
        """`matters` is [slot, appliance]: whether any household has a cost or a limit on that stock."""
        cycles, loses = fleet.cycling[0].any(axis=0), fleet.drain[0].any(axis=0)
        is_plain = ~cycles & ~loses
        is_local = is_plain & ~matters.any(axis=0)
        is_task = is_plain & ~is_local & ~matters[:-1].any(axis=0) & (fleet.keep[0] == 1).all(axis=0)
        if (is_local | is_task).all():  # The band needs at least one stock.
            first = np.argmax(is_task)
            is_local[first] = is_task[first] = False
        groups = [np.flatnonzero(each) for each in (is_local, loses, ~is_local & ~is_task, is_task)]
        self.position = np.concatenate(groups)
        twins, stocks = len(groups[0]), len(groups[0]) + len(groups[1])
        self.locals, self.tasks = twins if (cycles & loses).any() else stocks, len(groups[3])
        self.has_stock = (np.arange(len(self.position)) >= stocks)[:, np.newaxis]
        self.keep: Array = fleet.keep[0].T[self.position] * self.has_stock
        self._stocks = slice(stocks, None)
        self._own = np.zeros(len(loses), np.intp)
        self._own[self.position] = np.arange(len(self.position))
        self.pairs = [
            Pair(int(self._own[position]), twin, 1 + fleet.drain[0, :, position])
            for twin, position in enumerate(groups[1].tolist(), twins)
        ]

    def arranged(self, values: NDArray[Scalar]) -> NDArray[Scalar]:
        """A copy of a `Fleet` array in this order. A twin gets its battery's values."""
        return np.ascontiguousarray(values.transpose(0, 2, 1)[:, self.position])

    def split(self, power: Array) -> Array:
        """Powers, or their limits, with a lossy battery's discharge moved to its twin."""
        split = self.arranged(power)
        for battery, twin, taken in self.pairs:
            split[:, twin] = np.minimum(split[:, battery], 0.0) * (taken > 1)
            split[:, battery] -= split[:, twin]
        return split

    def of_appliances(self, values: Array) -> Array:
        """Each appliance's own place, in a `Fleet`'s order."""
        return np.ascontiguousarray(values[:, self._own].transpose(0, 2, 1))

    def power(self, x: Array, out: Array) -> Array:
        stocks = self._stocks
        out[:, : stocks.start] = x[:, : stocks.start]
        flows(self.keep[stocks], x[:, stocks], out[:, stocks])
        for battery, twin, taken in self.pairs:
            out[:, battery] -= taken * x[:, twin]
        return out

    def gradient(self, on_power: Array) -> Array:
        """A gradient in the powers as one in the variables, in place: the adjoint of `power`."""
        for battery, twin, taken in self.pairs:
            on_power[:, twin] -= taken * on_power[:, battery]
        on_stocks(self.keep[self._stocks], on_power[:, self._stocks])
        return on_power

    def add_cycling(self, cycling: Array, power: Array, on_power: Array) -> None:
        """Add the gradient of cycling·Σ (q(t)² − q(t)·q(t+1)) in each battery's net power q."""
        for battery in np.flatnonzero(cycling.any(axis=1)).tolist():
            places = [battery, *(pair.twin for pair in self.pairs if pair.battery == battery)]
            pull = cycling[battery] * power[:, places].sum(axis=1)
            slope = 2 * pull
            slope[1:] -= pull[:-1]
            slope[:-1] -= pull[1:]
            for place in places:
                on_power[:, place] += slope
