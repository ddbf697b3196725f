"""What keeps the rest of the day feasible, for each appliance and for its household."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.fleet import EVERY_SLOT, SMALLEST_KEEP, At, Fleet, clip

TINY = 1e-150
PLAY_TOLERANCE = 1e-6
"""Passing a limit by this share of a household's power is rounding."""

Places = list[tuple[int, NDArray[np.bool_]]]
"""The positions at which any household has some kind of appliance, and which households do."""


class Reach:
    """The stocks that each appliance can have after each slot, [slot, household, appliance].

    Attributes:
        lowest, highest: what the slots so far allow, before this slot's own limit on the stock.
        floor, ceiling: the stocks on some schedule that is feasible all day.
        naive: the schedule of owners who ignore prices and `max_load`.
        usual: [household, appliance], a power of the size that the appliance draws.
        size, usual_load: [household], the largest and the sum of those powers and the base load.
        unit: `size`, but above 0 also for a household that can draw nothing.
        rounding: [slot, household], how far a load may pass its limits free of charge.
    """

    def __init__(self, fleet: Fleet) -> None:
        self.fleet = fleet
        self._ones = np.ones(fleet.keep.shape[-1])
        self.has_base_load, self.has_solar = bool(fleet.base_load.any()), bool(fleet.is_solar[0].any())
        is_solar = fleet.is_solar[0].T > 0
        self.solar: Places = [(position, where) for position, where in enumerate(is_solar) if where.any()]
        self.can_overload = bool((self.load(fleet.max_power) > fleet.max_load).any())
        self.can_export = bool(fleet.min_power.any())
        self.lowest, self.highest, self.floor, self.ceiling = np.empty((4, *fleet.keep.shape))
        min_flow = fleet.flow(fleet.min_power)
        self._look_forward(min_flow)
        self._look_back(min_flow)
        self.naive = self.follow(self.naive_power)
        self.usual, base = self._usual_power(), fleet.base_load.max(axis=0)
        self.size, self.usual_load = np.maximum(self.usual.max(axis=1), base), self.summed(self.usual) + base
        self.unit = np.where(self.size > 0, self.size, self.size.max() or 1.0)
        self.rounding = np.broadcast_to(PLAY_TOLERANCE * self.size, fleet.max_load.shape)

    def of_households(self, households: NDArray[np.intp]) -> "Reach":
        return Reach(self.fleet.of_households(households))

    def _look_forward(self, min_flow: Array) -> None:
        fleet = self.fleet
        for node, parent in enumerate(fleet.nodes.parent.tolist()):
            floor, ceiling = (0.0, 0.0) if parent < 0 else (self.floor[parent], self.ceiling[parent])
            lowest = self.lowest[node] = fleet.keep[node] * floor + min_flow[node]
            highest = self.highest[node] = fleet.keep[node] * ceiling + fleet.max_power[node]
            self.floor[node] = clip(fleet.min_stock[node], lowest, highest)
            self.ceiling[node] = clip(fleet.max_stock[node], lowest, highest)

    def _look_back(self, min_flow: Array) -> None:
        """At a fork the range must suit every branch."""
        fleet = self.fleet
        for node, parent in reversed(fleet.nodes.links):
            floor, ceiling, keep = self.floor[parent], self.ceiling[parent], fleet.keep[node]
            # A stock that starts afresh asks nothing of the one before, and rounding must not say it does.
            carries = keep > SMALLEST_KEEP
            needed = (self.floor[node] - fleet.max_power[node]) / keep
            np.copyto(floor, clip(needed, floor, ceiling), where=carries)
            np.copyto(
                ceiling, clip((self.ceiling[node] - min_flow[node]) / keep, floor, ceiling), where=carries
            )

    def stock_limits_in_reach(self) -> tuple[NDArray[np.bool_], NDArray[np.bool_]]:
        """Where a stock could pass `max_stock`, and where `min_stock`."""
        return self.fleet.max_stock < self.highest, self.fleet.min_stock > self.lowest

    def stock_matters(self) -> NDArray[np.bool_]:
        """Where a limit or a cost depends on the stock."""
        costs = [term.matters(self.floor, self.ceiling) for term in self.fleet.terms().on_stock]
        matters: NDArray[np.bool_] = np.any([*self.stock_limits_in_reach(), *costs], axis=0)
        return matters

    def _usual_power(self) -> Array:
        """What an appliance draws when prices are ignored. Limits are a last resort: they may be huge."""
        fleet = self.fleet
        span = np.minimum(fleet.max_power - fleet.min_power, self.ceiling - self.floor).max(axis=0)
        drawn = np.abs(self.naive).max(axis=0)
        drawn[drawn <= 1e-9 * np.abs(fleet.naive_power).max(axis=0)] = 0.0
        neighbours = np.maximum(drawn.max(axis=1), fleet.base_load.max(axis=0))[:, np.newaxis]
        unused = np.where(neighbours > 0, np.minimum(span, neighbours), span)
        discharge = np.minimum(span, -2 * fleet.min_power.min(axis=0))
        usual: Array = np.maximum(np.where(drawn > 0, drawn, unused), discharge)
        return usual

    def naive_power(self, at: At, carried: Array) -> Array:
        power: Array = self.fleet.naive_power[at] - self.fleet.naive_feedback[at] * carried
        return power

    def power_range(self, at: At, carried: Array) -> tuple[Array, Array]:
        """The least and the most power in a slot. `carried` is keep × the last slot's stock."""
        fleet, most = self.fleet, self.fleet.max_power[at]
        low, high = (fleet.power_for(edge[at] - carried, at) for edge in (self.floor, self.ceiling))
        np.minimum(np.maximum(low, fleet.min_power[at], out=low), most, out=low)
        return low, np.minimum(np.maximum(high, low, out=high), most, out=high)

    def widest_range(self) -> tuple[Array, Array]:
        """The least and the most power in each slot, whatever went before."""
        fleet = self.fleet
        least = self.power_range(EVERY_SLOT, fleet.keep * fleet.nodes.before(self.ceiling))[0]
        most = self.power_range(EVERY_SLOT, fleet.keep * fleet.nodes.before(self.floor))[1]
        return least, np.maximum(least, most)

    def follow(self, wish: Callable[[int, Array], Array], out: Array | None = None) -> Array:
        """The schedule nearest to `wish(node, carried stock)` within `min_load` and appliances' limits.

        It is written to `out` node by node, so a wish may read its own past there.
        """
        power = np.empty(self.floor.shape) if out is None else out
        # The stock has a further row at the end, which the first slot's parent of −1 finds empty.
        stock = np.zeros((len(self.floor) + 1, *self.floor.shape[1:]))
        for node, parent in enumerate(self.fleet.nodes.parent.tolist()):
            carried = self.fleet.keep[node] * stock[parent]
            power[node] = self.curbed(node, clip(wish(node, carried), *self.power_range(node, carried)))
            stock[node] = carried + self.fleet.flow(power[node], node)
        return power

    def curbed(self, at: At, power: Array) -> Array:
        """Keep exports within `min_load`. Batteries give way before solar, since their energy keeps."""
        if not self.can_export:
            return power
        excess = self.fleet.min_load[at] - self.load(power, at)
        if excess.max() <= 0:
            return power
        rows = np.flatnonzero(excess > 0)
        excess, supplied = excess.take(rows), np.maximum(-_rows(power).take(rows, axis=0), 0.0)
        is_solar = _rows(self.fleet.is_solar[at])
        solar = supplied * is_solar.take(rows % len(is_solar), axis=0)
        held_back = self._shared_out(excess, supplied - solar)
        return _added(power, rows, held_back + self._shared_out(excess - self.summed(held_back), solar))

    def turned_down(self, at: At, power: Array, least: Array) -> Array:
        """Keep the load within `max_load`, as far as moving all powers towards `least` can."""
        if not self.can_overload:
            return power
        excess = self.load(power, at) - self.fleet.max_load[at]
        if excess.max() <= 0:
            return power
        rows = np.flatnonzero(excess > 0)
        room = _rows(power).take(rows, axis=0) - _rows(least).take(rows, axis=0)
        return _added(power, rows, -self._shared_out(excess.take(rows), room))

    def _shared_out(self, amount: Array, room: Array) -> Array:
        total = self.summed(room)
        shares: Array = room * (clip(amount, 0.0, total) / (total + TINY))[..., np.newaxis]
        return shares

    def overload(self, load: Array, at: At = EVERY_SLOT) -> Array:
        """How far each load lies outside min_load ≤ load ≤ max_load, where that is more than rounding.

        The charge on it can be many million times the price, so even rounding would show in a payoff.
        """
        outside = np.maximum(load - self.fleet.max_load[at], self.fleet.min_load[at] - load)
        return np.where(outside > self.rounding[at], outside, 0.0)

    def load(self, power: Array, at: At = EVERY_SLOT) -> Array:
        """Each household's base load and its appliances' powers."""
        return self.summed(power) + self.fleet.base_load[at] if self.has_base_load else self.summed(power)

    def summed(self, per_appliance: Array) -> Array:
        """The sum over the last axis. `sum` is several times slower on so short an axis."""
        if len(self._ones) == 1:
            return per_appliance[..., 0]
        flat: Array = per_appliance.reshape(-1, len(self._ones)).dot(self._ones)
        return flat.reshape(per_appliance.shape[:-1])


def _rows(per_appliance: Array) -> Array:
    """A row for each household of each copy. Few pass a limit at once, so only their rows are worked on."""
    return per_appliance.reshape(-1, per_appliance.shape[-1])


def _added(power: Array, rows: NDArray[np.intp], change: Array) -> Array:
    changed = power.copy()
    _rows(changed)[rows] = _rows(power).take(rows, axis=0) + change
    return changed
