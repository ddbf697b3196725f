"""Every kind of appliance in one form, as arrays.

An appliance draws `power` q(t) and holds a `stock` x(t) = keep·x(t−1) + flow(t), from x = 0. The flow is
the power, but for what a battery loses. Its temperature, energy used or battery level is an affine
function of the stock.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.nodes import Nodes
from drgym.markets.thermostat_shaping.rules.terms import (
    Cycling,
    Hinge,
    Square,
    Term,
    at_each_node,
    gradient_of,
    in_one_slot,
)

At = int | slice
"""One slot, or several."""
EVERY_SLOT = slice(None)
SMALLEST_KEEP = 1e-100
"""Stands in for a `keep` of 0, since reachable sets divide by it."""


class ApplianceTerms(NamedTuple):
    on_power: list[Term]
    on_stock: list[Term]


@dataclass(frozen=True)
class Fleet:
    """Arrays are [slot, household, appliance], padded with appliances that can draw nothing.

    With drawn days, each day's households follow those of the day before.

    Attributes:
        nodes: how the slots follow one another. Where they fork, the arrays have a row for each node.
        keep: the share of the last slot's stock that remains.
        drain: what a unit of discharge takes from the stock beyond itself: 1/efficiency² − 1.
        is_solar: 1 for solar panels, and 0 for all else.
        soft_weight, soft_floor, soft_ceiling: a stock outside this range costs weight × distance².
        idle_reading, effect: the physical state is idle_reading + effect·stock.
        naive_power, naive_feedback: an owner who ignores prices draws
            naive_power − naive_feedback·keep·x(t−1).
        gauge_zero, gauge_scale: the state is observed as (stock − gauge_zero)·gauge_scale.
            `gauge_zero` has a further row in front, for the start of the episode.
        base_load, min_load, max_load: [slot, household]. `max_load` is `inf` where there is no limit.
        The rest are limits, and the weights and targets of `terms`.
    """

    nodes: Nodes
    keep: Array
    drain: Array
    is_solar: Array
    min_power: Array
    max_power: Array
    min_stock: Array
    max_stock: Array
    power_weight: Array
    power_target: Array
    stock_weight: Array
    stock_target: Array
    cycling: Array
    soft_weight: Array
    soft_floor: Array
    soft_ceiling: Array
    idle_reading: Array
    effect: Array
    naive_power: Array
    naive_feedback: Array
    gauge_zero: Array
    gauge_scale: Array
    base_load: Array
    min_load: Array
    max_load: Array

    def map(self, change: Callable[[Array], Array], nodes: Nodes | None = None) -> Self:
        """The same fleet with each of its arrays changed, and over other `nodes` if they are given."""
        return type(self)(nodes or self.nodes, **{name: change(getattr(self, name)) for name in ARRAYS})

    def of_households(self, households: NDArray[np.intp]) -> Self:
        return self.map(lambda values: values[:, households])

    def at(self, rows: NDArray[np.intp], nodes: Nodes) -> Self:
        """The fleet over other `nodes`, each of which copies one of these `rows`."""

        def copied(values: Array) -> Array:
            if len(values) > len(self.keep):
                return values.take(np.append(0, rows + 1), axis=0)
            is_constant = values.strides[0] == 0
            return np.broadcast_to(values[0], (len(rows), *values.shape[1:])) if is_constant else values[rows]

        return self.map(copied, nodes)

    def in_weather(self, solar: Array, base_load: Array, warmer: Array) -> Self:
        """With `solar` as the panels' `min_power`, another base load, and `warmer` added to the outdoors."""
        is_thermostat, is_solar = np.isfinite(self.soft_ceiling[0]), self.is_solar > 0
        leak = np.divide(1 - self.keep[0], self.effect, out=np.zeros(self.effect.shape), where=is_thermostat)
        # The weather moves a temperature as this much stock would, so limits and targets move against it.
        shift = self.accumulated(leak * warmer[..., np.newaxis])
        return replace(
            self,
            base_load=base_load,
            min_power=np.where(is_solar, solar, self.min_power),
            naive_power=np.where(is_solar, solar, self.naive_power - shift),
            idle_reading=self.idle_reading + self.effect * shift,
            gauge_zero=np.concatenate([self.gauge_zero[:1], self.gauge_zero[1:] - shift]),
            **{name: getattr(self, name) - shift for name in OF_THE_STOCK},
        )

    def without_costs(self) -> Self:
        free = np.zeros_like(self.keep)
        return replace(self, power_weight=free, stock_weight=free, cycling=free, soft_weight=free)

    @cached_property
    def has_losses(self) -> bool:
        return bool(self.drain[0].any())

    @cached_property
    def in_use(self) -> set[str]:
        """Those of the weights that many scenarios do without which this one has."""
        return {name for name in ("power_weight", "soft_weight", "cycling") if getattr(self, name).any()}

    def flow(self, power: Array, at: At = EVERY_SLOT) -> Array:
        """What a power adds to the stock."""
        return power + self.drain[at] * np.minimum(power, 0.0) if self.has_losses else power

    def power_for(self, flow: Array, at: At = EVERY_SLOT) -> Array:
        """The inverse of `flow`."""
        return np.maximum(flow, flow / (1.0 + self.drain[at])) if self.has_losses else flow

    def stocks(self, power: Array) -> Array:
        return self.accumulated(self.flow(power))

    def accumulated(self, flow: Array) -> Array:
        return self.nodes.accumulated(flow, self.keep)

    def traced_back(self, on_stock: Array) -> Array:
        return self.nodes.traced_back(on_stock, self.keep)

    def terms(self, at: At = EVERY_SLOT) -> ApplianceTerms:
        """Every cost of an appliance: its owner's discomfort, and a battery's wear."""
        terms = ApplianceTerms([], [Square(self.stock_weight[at], self.stock_target[at])])
        if "soft_weight" in self.in_use:
            terms.on_stock.append(self.soft_range(at))
        if "power_weight" in self.in_use:
            # Cycling is convex only with as much of the wear, so that part of the wear goes with it.
            terms.on_power.append(Square(self.power_weight[at] - self.cycling[at], self.power_target[at]))
        if "cycling" in self.in_use:
            terms.on_power.append(Cycling(self.cycling[at]))
        return terms

    def soft_range(self, at: At = EVERY_SLOT) -> Hinge:
        return Hinge(self.soft_ceiling[at], weight=self.soft_weight[at], below=self.soft_floor[at])

    def cost(self, power: Array, previous: Array, stock: Array, at: At) -> Array:
        """Each appliance's cost in one slot, after it drew `previous` in the slot before."""
        on_power, on_stock = self.terms(at)
        cost = np.asarray(in_one_slot(on_stock, stock))
        if on_power:
            cost += in_one_slot(on_power, power, previous)
        return cost

    def costs(self, power: Array, stock: Array | None = None) -> Array:
        """Each appliance's discomfort and wear at each node."""
        (on_power, on_stock), nodes = self.terms(), self.nodes
        stock = self.stocks(power) if stock is None else stock
        return at_each_node(on_power, power, nodes) + at_each_node(on_stock, stock, nodes)

    def daily_cost(self, power: Array, stock: Array | None = None) -> Array:
        """Each household's expected `costs`, [household]."""
        total: Array = self.nodes.expected(self.costs(power, stock)).sum(axis=-1)
        return total

    def marginal_cost(self, power: Array) -> Array:
        """The gradient of `daily_cost` in `power`."""
        on_power, on_stock = self.terms()
        on_flow = self.traced_back(gradient_of(on_stock, self.stocks(power), self.nodes))
        gradient: Array = gradient_of(on_power, power, self.nodes) + on_flow * (1 + self.drain * (power < 0))
        return gradient

    @cached_property
    def curvature(self) -> Array:
        """A bound on the Hessian of each appliance's cost, by its row sums: [household, appliance]."""
        on_stock = (self.stock_weight + self.soft_weight) * self.accumulated(np.ones_like(self.keep))
        through_stock = self.traced_back(on_stock) * (1 + self.drain[0]) ** 2
        bound: Array = 2 * (self.power_weight + self.cycling + through_stock).max(axis=0)
        return bound


ARRAYS = tuple(each.name for each in fields(Fleet) if each.name != "nodes")
OF_THE_STOCK: tuple[Any, ...] = ("min_stock", "max_stock", "soft_floor", "soft_ceiling", "stock_target")


def clip(value: Array, low: Array | float, high: Array) -> Array:
    """`np.clip` without its overhead on small arrays."""
    return np.minimum(np.maximum(value, low), high)
