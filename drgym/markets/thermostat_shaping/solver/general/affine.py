"""Arrays whose entries are affine functions of a program's variables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.terms import Values

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Affine:
    """start + matrix·x. It has a row for each entry of `start`, and a column for each variable so far."""

    matrix: sparse.csr_array
    start: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.start.shape

    def over(self, width: int) -> sparse.csr_array:
        """The matrix with columns for the variables that were added since."""
        rows = self.matrix
        return sparse.csr_array((rows.data, rows.indices, rows.indptr), (rows.shape[0], width))

    def at(self, x: Array) -> Array:
        value: Array = self.start + (self.over(len(x)) @ x).reshape(self.shape)
        return value

    def __add__(self, other: "Affine") -> "Affine":
        width = max(self.matrix.shape[1], other.matrix.shape[1])
        return Affine(self.over(width) + other.over(width), self.start + other.start)

    def __sub__(self, other: "Affine") -> "Affine":
        return self + other.times(-1.0)

    def plus(self, constant: Values) -> "Affine":
        return Affine(self.matrix, self.start + constant)

    def times(self, factor: Values | Mask) -> "Affine":
        rows, each = self.matrix, np.broadcast_to(factor, self.shape).ravel()
        data = rows.data * np.repeat(each, np.diff(rows.indptr))
        return Affine(sparse.csr_array((data, rows.indices, rows.indptr), rows.shape), self.start * factor)

    def where(self, mask: Mask) -> "Affine":
        """The entries at which `mask` holds, in one row."""
        places = np.flatnonzero(np.broadcast_to(mask, self.shape))
        return Affine(self.matrix[places], self.start.ravel()[places])

    def mixed(self, weights: Any, shape: tuple[int, ...]) -> "Affine":
        """Weighted sums of the entries. `weights` is sparse, with a row for each entry of the result."""
        return Affine(sparse.csr_array(weights @ self.matrix), (weights @ self.start.ravel()).reshape(shape))

    def summed_into(self, places: NDArray[np.intp], shape: tuple[int, ...]) -> "Affine":
        """Add each entry to its place in a flattened array of this shape, or to none for −1."""
        return self.mixed(_picking(places, int(np.prod(shape))).T, shape)

    def summed(self) -> "Affine":
        """The sum over the last axis."""
        return self.summed_into(np.arange(self.start.size) // self.shape[-1], self.shape[:-1])

    def from_nodes(self, nodes: NDArray[np.intp]) -> "Affine":
        """Each entry's value at another node, or 0 for −1. With the parents, that is the slot before."""
        return self.mixed(_picking(places_at(nodes, self.shape), self.start.size), self.shape)


def places_at(nodes: NDArray[np.intp], shape: tuple[int, ...]) -> NDArray[np.intp]:
    """The flat place of each entry's counterpart at another node, or −1. `nodes` is [node], or of `shape`."""
    size, nodes = int(np.prod(shape[1:])), nodes.reshape(shape[0], -1)
    return np.where(nodes < 0, -1, nodes * size + np.arange(size))


def _picking(places: NDArray[np.intp], width: int) -> sparse.csr_array:
    rows = np.flatnonzero(places >= 0)
    return sparse.csr_array((np.ones(len(rows)), (rows, places.ravel()[rows])), (places.size, width))
