"""The kinds of convex term of which every cost is a sum.

A term is money per slot on one *amount*, such as a power, a stock or a load. Its arrays broadcast with that
amount. `step`, settlement and every solver read the same lists of terms, so a new cost is one more entry in
`Fleet.terms` or `Tariff.terms`. `solver.general` turns each kind into rows of a quadratic program.
`step` remembers the last power and the highest load, so `Cycling` is for powers and `Peak` for loads.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.nodes import Nodes

Values = NDArray[np.floating[Any]] | float


class Term(ABC):
    @abstractmethod
    def value(self, amount: Array, earlier: Values = 0.0) -> Array:
        """The cost in a slot, as a fresh array. `earlier` is what the term remembers of the slots before."""

    @abstractmethod
    def gradient(self, amount: Array, nodes: Nodes) -> Array:
        """What a unit more at each node adds to the expected cost, once that node is reached."""

    @abstractmethod
    def steepest(self, low: Array, high: Array) -> Values:
        """A bound on the size of the gradient, for amounts from `low` to `high`."""

    def earlier(self, amount: Array, nodes: Nodes) -> Values:
        """What `value` needs to know of the slots before each node."""
        return 0.0

    def matters(self, low: Array, high: Array) -> NDArray[np.bool_]:
        """Where the cost can vary, for amounts from `low` to `high`."""
        return np.broadcast_to(np.greater(self.steepest(low, high), 0.0), low.shape)

    def map(self, change: Callable[[Array], Array]) -> Self:
        """The same term with each of its arrays changed, as to pick a slot or some households."""
        parts = vars(self).values()
        return type(self)(*(change(each) if isinstance(each, np.ndarray) else each for each in parts))


Terms = Sequence[Term]


@dataclass(frozen=True)
class Linear(Term):
    """rate × amount."""

    rate: Values

    def value(self, amount: Array, earlier: Values = 0.0) -> Array:
        return self.rate * amount

    def gradient(self, amount: Array, nodes: Nodes) -> Array:
        return self.rate + np.zeros_like(amount)

    def steepest(self, low: Array, high: Array) -> Values:
        return np.abs(self.rate)


@dataclass(frozen=True)
class Square(Term):
    """weight × (amount − target)²."""

    weight: Values
    target: Values = 0.0

    def value(self, amount: Array, earlier: Values = 0.0) -> Array:
        # In place, since with many copies of a game fresh memory costs more than the arithmetic.
        cost = amount - self.target
        cost *= cost
        cost *= self.weight
        return cost

    def gradient(self, amount: Array, nodes: Nodes) -> Array:
        return 2 * self.weight * (amount - self.target)

    def steepest(self, low: Array, high: Array) -> Values:
        return 2 * self.weight * np.maximum(high - self.target, self.target - low)

    def matters(self, low: Array, high: Array) -> NDArray[np.bool_]:
        return np.broadcast_to(np.greater(self.weight, 0.0), low.shape)


@dataclass(frozen=True)
class Hinge(Term):
    """rate × d + weight × d², where d is how far the amount lies over `above` or under `below`."""

    above: Values = np.inf
    rate: Values = 0.0
    weight: Values = 0.0
    below: Values = -np.inf

    def outside(self, amount: Array) -> Array:
        """The distance d, negative under `below`."""
        nearest = np.maximum(amount, self.below)
        return np.subtract(amount, np.minimum(nearest, self.above, out=nearest), out=nearest)

    def value(self, amount: Array, earlier: Values = 0.0) -> Array:
        distance = np.abs(self.outside(amount))
        distance *= self.rate + self.weight * distance
        return distance

    def gradient(self, amount: Array, nodes: Nodes) -> Array:
        outside = self.outside(amount)
        gradient: Array = self.rate * np.sign(outside) + 2 * self.weight * outside
        return gradient

    def steepest(self, low: Array, high: Array) -> Values:
        farthest = np.maximum(np.maximum(high - self.above, self.below - low), 0.0)
        bound: Array = self.rate * (farthest > 0) + 2 * self.weight * farthest
        return bound

    def matters(self, low: Array, high: Array) -> NDArray[np.bool_]:
        return ((high > self.above) | (low < self.below)) & (self.rate + self.weight > 0)

    def sides(self, low: Array, high: Array) -> Iterator[tuple[float, Array, NDArray[np.bool_]]]:
        """For each edge that an amount from `low` to `high` can pass: its sign, the edge, and where."""
        for sign, edge, passes in (
            (1.0, self.above, high > self.above),
            (-1.0, self.below, low < self.below),
        ):
            if (where := passes & (self.rate + self.weight > 0)).any():
                yield sign, np.broadcast_to(edge, where.shape), where


@dataclass(frozen=True)
class Peak(Term):
    """rate × the highest amount of the episode, if that is positive. It is paid on each rise."""

    rate: float

    def earlier(self, amount: Array, nodes: Nodes) -> Array:
        return np.maximum(nodes.before(nodes.highest(amount)), 0.0)

    def value(self, amount: Array, earlier: Values = 0.0) -> Array:
        return self.rate * np.maximum(amount - earlier, 0.0)

    def gradient(self, amount: Array, nodes: Nodes) -> Array:
        rises = amount > self.earlier(amount, nodes)
        stays_highest = nodes.traced_back(
            nodes.is_last(amount) + np.zeros_like(amount), np.where(rises, 0.0, 1.0)
        )
        return self.rate * rises * stays_highest

    def steepest(self, low: Array, high: Array) -> Values:
        return self.rate


@dataclass(frozen=True)
class Cycling(Term):
    """weight × amount × its change since the slot before, with the same weight in every slot.

    Over an episode this is weight/2 × Σ change², counting the changes from and to rest, so it is convex.
    """

    weight: Array

    def earlier(self, amount: Array, nodes: Nodes) -> Array:
        return nodes.before(amount)

    def value(self, amount: Array, earlier: Values = 0.0) -> Array:
        return self.weight * amount * (amount - earlier)

    def gradient(self, amount: Array, nodes: Nodes) -> Array:
        return self.weight * (2 * amount - nodes.before(amount) - nodes.after(amount))

    def steepest(self, low: Array, high: Array) -> Values:
        return 4 * self.weight * np.maximum(high, -low)


def in_one_slot(terms: Terms, amount: Array, earlier: Values = 0.0) -> Values:
    """The terms' cost, where those that remember anything all remember `earlier`."""
    return _summed([term.value(amount, earlier) for term in terms])


def at_each_node(terms: Terms, amount: Array, nodes: Nodes) -> Array:
    costs = [term.value(amount, term.earlier(amount, nodes)) for term in terms]
    return np.broadcast_to(_summed(costs), amount.shape)


def gradient_of(terms: Terms, amount: Array, nodes: Nodes) -> Array:
    return sum((term.gradient(amount, nodes) for term in terms), np.zeros_like(amount))


def steepest_of(terms: Terms, low: Array, high: Array) -> Array:
    return np.zeros(low.shape) + sum(np.asarray(term.steepest(low, high)) for term in terms)


def _summed(fresh: list[Array]) -> Values:
    for each in fresh[1:]:
        fresh[0] += each
    return fresh[0] if fresh else 0.0
