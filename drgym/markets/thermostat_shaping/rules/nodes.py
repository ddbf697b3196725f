"""Time as a tree of nodes. A plain day is a chain, with one node for each slot."""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from drgym.arrays import Array


class Nodes:
    """Arrays over time have the nodes on axis 0, and a node comes after its parent.

    Attributes:
        parent: the node of the slot before, and −1 in the first slot.
        probability: that of reaching the node. Those of a node's children add up to its own.
        paths: [path, slot], the nodes on each way from the first slot to the last.
        slot, path: each node's slot, and the first path that goes through it.
    """

    def __init__(
        self, parent: NDArray[np.intp], probability: Array, paths: NDArray[np.intp] | None = None
    ) -> None:
        self.parent, self.probability = parent, probability
        self.is_chain = bool((parent == np.arange(len(parent)) - 1).all())
        self.children = np.bincount(parent + 1, minlength=len(parent) + 1)[1:]
        self.paths = self._traced_paths() if paths is None else paths
        self.n_paths, self.path_probability = len(self.paths), probability[self.paths[:, -1]]
        self.path, self.slot = np.divmod(np.unique(self.paths, return_index=True)[1], self.paths.shape[1])

    @classmethod
    def chain(cls, slots: int) -> Self:
        return cls(np.arange(slots) - 1, np.ones(slots), np.arange(slots)[np.newaxis])

    @classmethod
    def of_paths(cls, paths: NDArray[np.intp], probability: Array) -> Self:
        """From each path's nodes, which are numbered slot by slot, and its probability."""
        parent = np.full(paths.max() + 1, -1)
        parent[paths[:, 1:]] = paths[:, :-1]
        reached = np.bincount(paths.ravel(), probability.repeat(paths.shape[1])).astype(np.float64)
        return cls(parent, reached, paths)

    def _traced_paths(self) -> NDArray[np.intp]:
        backwards = [np.flatnonzero(self.children == 0)]
        while backwards[-1].max() >= 0:
            backwards.append(self.parent[backwards[-1]])
        return np.column_stack(backwards[-2::-1])

    def when(self, node: int | np.intp) -> str:
        """A node in the words of a message."""
        return f"slot {self.slot[node]}" + ("" if self.is_chain else f" of path {self.path[node]}")

    @cached_property
    def stretch(self) -> NDArray[np.intp]:
        """For each node, which stretch between forks it lies on. Nothing is learned along a stretch."""
        begins = (self.parent < 0) | (self.children[self.parent] > 1)
        stretch = np.empty(len(begins), np.intp)
        stretch[self.paths] = np.maximum.accumulate(
            np.where(begins, begins.cumsum() - 1, 0)[self.paths], axis=1
        )
        return stretch

    def outlook(self, values: Array) -> Array:
        """[stretch, slot, ...]: each slot's expected value, given all that is known on each stretch."""
        if self.is_chain:
            return values[np.newaxis]
        found: Array = self._outlook @ values.reshape(len(values), -1)
        return found.reshape(-1, self.paths.shape[1], *values.shape[1:])

    @cached_property
    def _outlook(self) -> sparse.csr_array:
        stretches, slots = self.stretch[self.paths], self.paths.shape[1]
        path, start = np.nonzero(np.diff(stretches, axis=1, prepend=-1))
        given = self.path_probability[path] / self.probability[self.paths[path, start]]
        rows = slots * stretches[path, start][:, np.newaxis] + np.arange(slots)
        return sparse.csr_array((given.repeat(slots), (rows.ravel(), self.paths[path].ravel())))

    def by_slot(self, values: Array) -> Array:
        """[slot, ...]: the expected value in each slot."""
        if self.is_chain:
            return values
        means = np.zeros((self.paths.shape[1], *values.shape[1:]))
        np.add.at(means, self.slot, self.chance(values) * values)
        return means

    def over_paths(self, values: Array) -> float:
        """The expectation of a number that each path has."""
        return float(self.path_probability @ values)

    @cached_property
    def links(self) -> list[tuple[int, int]]:
        """Each node that has a parent, with that parent, in order."""
        return [(node, parent) for node, parent in enumerate(self.parent.tolist()) if parent >= 0]

    def chance(self, like: Array) -> Array:
        """The probabilities, shaped to broadcast with an array over the nodes."""
        return self.probability.reshape(-1, *(1,) * (like.ndim - 1))

    def is_last(self, like: Array) -> NDArray[np.bool_]:
        """Whether the episode ends at each node, shaped as `chance`."""
        return np.reshape(self.children == 0, self.chance(like).shape)

    def expected(self, values: Array) -> Array:
        """The expected sum along a path."""
        total: Array = (values if self.is_chain else self.chance(values) * values).sum(axis=0)
        return total

    def before(self, values: Array) -> Array:
        """Each node's value in the slot before, and 0 in the first."""
        earlier = values[self.parent]
        earlier[self.parent < 0] = 0.0
        return earlier

    def after(self, values: Array) -> Array:
        """Each node's expected value in the slot after, and 0 in the last."""
        later, has_parent = np.zeros(values.shape), self.parent >= 0
        np.add.at(later, self.parent[has_parent], (self.chance(values) * values)[has_parent])
        return later / self.chance(values)

    def highest(self, values: Array) -> Array:
        """The highest value on the way to each node, its own included."""
        highest = np.array(values)
        for node, parent in self.links:
            np.maximum(highest[node], highest[parent], out=highest[node])
        return highest

    def nearest(self, is_marked: NDArray[np.bool_]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """For each entry, the last marked node before it and the first from it on, or −1 if there is none.

        The second is one node only if every fork before a marked node is marked too.
        """
        own = np.where(is_marked, np.arange(len(is_marked)).reshape(-1, *(1,) * (is_marked.ndim - 1)), -1)
        previous, following = np.full(own.shape, -1), own.copy()
        for node, parent in self.links:
            previous[node] = np.maximum(own[parent], previous[parent])
        for node, parent in reversed(self.links):
            following[parent] = np.where(is_marked[parent], parent, following[node])
        return previous, following

    def accumulated(self, flow: Array, keep: Array) -> Array:
        """The stocks x = keep·x(parent) + flow, from x = 0."""
        stock = np.array(flow, order="C")
        for node, parent in self.links:
            stock[node] += keep[node] * stock[parent]
        return stock

    def traced_back(self, on_stock: Array, keep: Array) -> Array:
        """A gradient in the stocks as the expected gradient in the flows: the adjoint of `accumulated`."""
        on_flow = on_stock * self.chance(on_stock)
        for node, parent in reversed(self.links):
            on_flow[parent] += keep[node] * on_flow[node]
        on_flow /= self.chance(on_stock)
        return on_flow
