"""Cholesky factors of the households' banded Hessians.

LAPACK pays a call's overhead per variable, and NumPy per variable of a batch. So a few households
go to LAPACK as one long band, and many are factored side by side in NumPy.

Source: G. H. Golub and C. F. Van Loan, Matrix Computations, on band Cholesky.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import groupby

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy.linalg import lapack

from drgym.arrays import Array
from drgym.errors import SolverError
from drgym.markets.thermostat_shaping.solver.fast.chains import Chains

MANY_HOUSEHOLDS = 100
WIDEST_BAND = 100
BREAK_EVEN = 50
BATCH = 1250
"""Households factored at a time, so that their rows stay in the cache."""
DIAGONAL_LIFTS = (1e-15, 1e-13, 1e-11, 1e-8)
"""Shares of the diagonal to add, in turn, until rounding no longer breaks the factorisation."""


def in_batches(chains: Chains) -> list[tuple[slice, Chains]]:
    edges = np.linspace(0, chains.households, -(-chains.households // BATCH) + 1).astype(int)
    return [(part, chains.part(part)) for part in map(slice, edges, edges[1:])]


def of_part(weights: Array | None, part: slice) -> Array | None:
    return None if weights is None else weights[:, part]


def outer(rows: Array, weights: Array | None) -> Array:
    """Σ row·rowᵀ·diag(weights) over the columns of `rows`."""
    return rows @ (rows if weights is None else rows * weights).T


def are_many(chains: Chains) -> bool:
    return bool(chains.households >= MANY_HOUSEHOLDS)


class Hessians:
    """Each household's Hessian in its stocks, K = C·Cᵀ, factored anew in the same memory at every step."""

    def __init__(self, chains: Chains) -> None:
        self.chains = chains

    @cached_property
    def parts(self) -> "list[tuple[slice, _SideBySide | _EndToEnd]]":
        method = _SideBySide if are_many(self.chains) else _EndToEnd
        return [(part, method(few)) for part, few in in_batches(self.chains)]

    def factorise(self, *curvatures: Array) -> None:
        """From the curvatures in the flows, stocks and loads."""
        for part, factor in self.parts:
            for band in lifted(partial(factor.chains.band, *(each[..., part] for each in curvatures))):
                if factor.factorise(band):
                    break

    def solve(self, right: Array) -> Array:
        """K⁻¹·right, in place. It is [slot, appliance, household]."""
        for part, factor in self.parts:
            right[..., part] = factor.solve(right[..., part])
        return right

    def load_response(self, weights: Array | None, scale: Array) -> Array:
        """Σ P·K⁻¹·Pᵀ·diag(weights) over households, [slot, slot], where P takes stocks to scale·loads.

        It is how the total load answers a change in prices. Both arguments are [slot, household].
        Without weights the sum is symmetric, which halves the work.
        """
        response: Array = np.sum(
            [factor.load_response(of_part(weights, part), scale[:, part]) for part, factor in self.parts],
            axis=0,
        )
        return response


def suits_one_band(chains: Chains) -> bool:
    """Whether `OneBand` beats `load_response`, whose cost grows with the slots squared."""
    appliances: int = chains.width * chains.households
    return appliances <= WIDEST_BAND and appliances**2 < BREAK_EVEN * chains.slots


class OneBand:
    """The neighbourhood as one household with everyone's appliances, which is linear in the slots."""

    def __init__(self, chains: Chains) -> None:
        self.chains, self.width = chains, chains.keep.size
        self.band = np.empty((chains.slots, self.width, 2 * self.width + 1))
        # The total in a slot and in the next, as rows over the stocks from that slot on.
        self.rows = np.zeros((chains.slots, 2, 2 * self.width))
        self.is_lower = np.triu(np.ones((self.width, 2 * self.width)))

    def factorise(self, own: Array, on_total: Array, scale: Array) -> None:
        """The households' bands, `own`, plus a curvature `on_total`, [slot], in the sum of scale·loads."""
        chains, width, band, rows = self.chains, self.width, self.band, self.rows
        rows[:, 0, :width] = now = (chains.gain * scale[:, np.newaxis]).reshape(-1, width)
        rows[:-1, 1, :width], rows[:-1, 1, width:] = -chains.keep.ravel() * now[1:], now[1:]
        weighed = rows[..., :width] * np.column_stack([on_total, np.roll(on_total, -1)])[..., np.newaxis]
        # Read with rows one entry shorter, a slot's part of the band is its columns of the matrix.
        flat = band.reshape(len(band), -1)
        columns = flat[:, :-width].reshape(len(band), width, 2 * width)

        def assemble() -> Array:
            np.multiply(np.matmul(weighed.transpose(0, 2, 1), rows, out=columns), self.is_lower, out=columns)
            flat[:, -width:] = 0.0
            spaced = band.reshape(len(own), chains.households, -1)[..., :: chains.households]
            spaced[..., : own.shape[1]] += own.transpose(0, 2, 1)
            return band.reshape(-1, band.shape[-1])

        for attempt in lifted(assemble):
            self.lower, failed = lapack.dpbtrf(attempt.T, lower=1, overwrite_ab=1)
            if not failed:
                break

    def solve(self, right: Array) -> Array:
        solution: Array = lapack.dpbtrs(self.lower, right.ravel(), lower=1)[0]
        return solution.reshape(right.shape)


def lifted(assemble: Callable[[], Array]) -> Iterator[Array]:
    """Bands to try in turn, each with a little more on its diagonal, which is column 0."""
    for lift in DIAGONAL_LIFTS:
        band = assemble()
        band[:, 0] *= 1 + lift
        yield band
    raise SolverError("the households' problem is too badly scaled to solve; check the scenario's units")


class _EndToEnd:
    def __init__(self, chains: Chains) -> None:
        self.chains = chains

    def factorise(self, band: Array) -> bool:
        joined = band.transpose(2, 0, 1).reshape(-1, self.chains.depth)
        self.lower, failed = lapack.dpbtrf(joined.T, lower=1, overwrite_ab=1)
        return not failed

    def solve(self, right: Array) -> Array:
        solution: Array = lapack.dpbtrs(self.lower, right.transpose(2, 0, 1).ravel(), lower=1)[0]
        return solution.reshape(self.chains.households, -1).T.reshape(right.shape)

    def load_response(self, weights: Array | None, scale: Array) -> Array:
        slots, width = self.chains.slots, self.chains.width
        response, each = np.zeros((slots, slots)), np.arange(slots)
        for household, lower in enumerate(np.hsplit(self.lower, self.chains.households)):
            rows = np.zeros((slots, slots, width))
            rows[each, each] = now = self.chains.gain[..., household] * scale[:, household, np.newaxis]
            rows[each[1:], each[:-1]] = -self.chains.keep[:, household] * now[1:]
            half = lapack.dtbtrs(lower, rows.reshape(slots, -1).T, uplo="L", overwrite_b=1)[0]
            response += outer(half.T, of_part(weights, slice(household, household + 1)))
        return response


class _SideBySide:
    """`lower[i, j]` views the band as a matrix, and may be read only within the band.

    Once factored, C = (2I − lower)·diag(1 / `pivots`), so that a row of a substitution is one sum of
    products. The views that each step needs are cut once, since slicing costs
    about as much as the arithmetic.
    """

    def __init__(self, chains: Chains) -> None:
        self.chains = chains
        self.first = first = chains.first_columns()
        band = chains.storage.reshape(-1, chains.depth, chains.households)
        size, (column_step, row_step, step) = len(band), band.strides
        self.lower = lower = as_strided(
            band, (size, size, chains.households), (row_step, column_step - row_step, step)
        )
        self.x = x = np.empty((size, chains.households))
        # Column j ends after the last row that starts at or before it.
        ends = np.searchsorted(np.minimum.accumulate(first[::-1])[::-1], range(size), "right").tolist()
        self.columns = [
            (self._updates(j, end), lower[j, j], lower[j + 1 : end, j]) for j, end in enumerate(ends)
        ]
        self.forward = [(x[i], lower[i, start : i + 1], x[start : i + 1]) for i, start in enumerate(first)]
        self.back = [(x[j], lower[j:end, j], x[j:end]) for j, end in enumerate(ends)][::-1]

    def _updates(self, j: int, end: int) -> list[tuple[Array, Array, Array]]:
        """Column j in groups of rows that share their earlier columns with row j, and those columns."""
        lower, first, top, updates = self.lower, self.first, j, []
        for start, rows in groupby(max(each, first[j]) for each in first[j:end]):
            group = slice(top, top + len(list(rows)))
            top = group.stop
            if start < j:
                updates.append((lower[group, j], lower[group, start:j], lower[j, start:j]))
        return updates

    def factorise(self, band: Array) -> bool:
        with np.errstate(invalid="ignore", divide="ignore"):
            for updates, pivot, below in self.columns:
                for entries, rows, row in updates:
                    entries -= np.einsum("ikn,kn->in", rows, row)
                below *= np.reciprocal(np.sqrt(pivot, out=pivot), out=pivot)
        self.pivots = band[:, 0].copy()
        band[:, 1:] *= -self.pivots[:, np.newaxis]
        band[:, 0] = 1.0
        return bool(np.isfinite(self.pivots).all())

    def solve(self, right: Array) -> Array:
        solution = self.x.reshape(right.shape)
        solution[:] = right
        for entry, factors, known in self.forward:
            entry[:] = np.einsum("kn,kn->n", factors, known)
        self.x *= self.pivots
        self.x *= self.pivots
        for entry, factors, known in self.back:
            entry[:] = np.einsum("kn,kn->n", factors, known)
        return solution

    def load_response(self, weights: Array | None, scale: Array) -> Array:
        """Forms C⁻¹Pᵀ a slot at a time. Its rows in slot t are zero for the loads after t + 1."""
        chains, lower = self.chains, self.lower
        slots, width = chains.slots, chains.width
        response, now = np.zeros((slots, slots)), chains.gain * scale[:, np.newaxis]
        # The rows of the last three slots go round in this, by their number.
        recent, scaled = np.zeros((3 * width, slots, chains.households)), np.empty(scale.shape)
        for i, first in enumerate(self.first):
            (slot, position), start = divmod(i, width), first % len(recent)
            seen, straight = min(slot + 2, slots), min(i - first, len(recent) - start)
            row, factors = recent[i % len(recent), :seen], lower[i, first:i]
            np.einsum("kn,ksn->sn", factors[:straight], recent[start : start + straight, :seen], out=row)
            if straight < len(factors):
                row += np.einsum("kn,ksn->sn", factors[straight:], recent[: len(factors) - straight, :seen])
            row[slot] += now[slot, position]
            row[slot + 1 :] -= chains.keep[position] * now[slot + 1 : seen, position]
            half = np.multiply(row, self.pivots[i], out=scaled[:seen])
            response[:seen, :seen] += outer(half, None if weights is None else weights[:seen])
        return response
