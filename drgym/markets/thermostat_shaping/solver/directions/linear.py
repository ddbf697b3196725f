"""A mixed-integer linear program, built from arrays of variables and solved by SciPy's HiGHS."""

import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from tempfile import TemporaryFile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array

TANGENTS = 11
"""How many are spread over a variable's range, besides those at its known values."""
NEARBY = 0.03
"""Two more tangents lie this share of the range from the best known value."""
SAME_POINT = 1e-7
OPTIONS = {
    "mip_rel_gap": 0.0,
    # Presolve would remove the running counts, which are there to be branched on.
    "presolve": False,
    # On programs this small, trial branches and searches for a first solution take longer than the proof.
    "mip_pscost_minreliable": 0,
    "mip_pool_soft_limit": 100,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_heuristic_run_feasibility_jump": False,
}
STRAY_LINE = b"HighsMipSolverData::"
_OUTPUT_LOCK = threading.Lock()


class Columns(NamedTuple):
    """Variables of any shape.

    Attributes:
        places: where they are in the program.
        known: [schedule, ...], their values in the schedules tried so far, the best of them first.
        low, high: their bounds.
    """

    places: NDArray[np.intp]
    known: Array
    low: Array
    high: Array

    def at(self, *where: Any) -> "Columns":
        return Columns(self.places[where], self.known[:, *where], self.low[where], self.high[where])


Term = tuple[Array | float, Columns]
"""A factor and the variables that it multiplies."""


class Answer(NamedTuple):
    """A lower bound on the cost, the best values found if any, and the nodes that were searched."""

    bound: float
    values: Array | None
    nodes: int


class LinearProgram:
    """Squares are replaced by their tangents, so its optimum is a lower bound on that with squares."""

    def __init__(self, schedules: int) -> None:
        self.width = self.height = self.entries = 0
        self._bounds: list[Array] = []
        self._limits: list[Array] = []
        self._entries: list[tuple[Array, NDArray[np.intp], NDArray[np.intp]]] = []
        self._costs: list[tuple[NDArray[np.intp], Array]] = []
        self._one = self.columns(np.ones(schedules), 1.0, 1.0)

    def columns(
        self, known: Array, low: Array | float, high: Array | float, *, whole: bool = False
    ) -> Columns:
        places = self.width + np.arange(known[0].size).reshape(known.shape[1:])
        self.width += places.size
        low, high = np.broadcast_to(low, places.shape), np.broadcast_to(high, places.shape)
        self._bounds.append(np.array([low.ravel(), high.ravel(), np.full(places.size, whole)]))
        return Columns(places, known, low, high)

    def sum(self, *terms: Term, less: Array | float = 0.0, least: Array | float = -np.inf) -> Columns:
        """New variables that equal Σ terms − `less`, which may not fall below `least`."""
        known, low, high = _ranges(terms, less)
        total = self.columns(known, np.minimum(np.maximum(low, least), high), high)
        self.require(*terms, (-1.0, total), low=less, high=less)
        return total

    def excess(self, *terms: Term, over: Array) -> Columns:
        """New variables that are at least 0 and at least Σ terms − `over`."""
        known, low, high = (np.maximum(each, 0.0) for each in _ranges(terms, over))
        excess = self.columns(known, low, high)
        self.require(*terms, (-1.0, excess), high=over)
        return excess

    def square(self, weight: Array | float, of: Columns, share: Columns | None = None) -> Columns:
        """New variables that are at least the tangents of weight·x², or of weight·x²/share."""
        span, leading = of.high - of.low, (-1, *(1,) * of.low.ndim)
        spread = of.low + span * np.linspace(0, 1, TANGENTS).reshape(leading)
        nearby = of.known[0] + span * np.reshape([-NEARBY, NEARBY], leading)
        points = np.sort(np.concatenate([of.known, spread, nearby]).clip(of.low, of.high), axis=0)
        is_new = (np.diff(points, axis=0, prepend=-np.inf) > SAME_POINT) & (np.abs(points) > SAME_POINT)
        square = self.columns(weight * of.known**2, 0.0, np.inf)
        tangent = (-2 * weight * points, of), (weight * points**2, share or self._one)
        self.require((1.0, square), *tangent, low=0.0, where=is_new & (weight > 0))
        return square

    def require(
        self,
        *terms: Term,
        low: Array | float = -np.inf,
        high: Array | float = np.inf,
        where: NDArray[np.bool_] | bool = True,
    ) -> None:
        """Add the rows low ≤ Σ terms ≤ high. All arguments broadcast together."""
        shapes = [shape for factor, each in terms for shape in (np.shape(factor), each.places.shape)]
        chosen = np.broadcast_to(where, np.broadcast_shapes(*shapes))

        def pick(values: Any) -> NDArray[Any]:
            picked: NDArray[Any] = np.broadcast_to(values, chosen.shape)[chosen]
            return picked

        rows = self.height + np.arange(np.count_nonzero(chosen))
        self.height, self.entries = self.height + len(rows), self.entries + len(rows) * len(terms)
        self._limits.append(np.array([pick(low), pick(high)]))
        self._entries += [(pick(factor), rows, pick(each.places)) for factor, each in terms]

    def pay(self, price: Array | float, columns: Columns) -> None:
        self._costs.append((columns.places.ravel(), np.broadcast_to(price, columns.places.shape).ravel()))

    def solve(self, most_nodes: int) -> Answer:
        from scipy import sparse
        from scipy.optimize import milp

        factors, *indices = map(np.concatenate, zip(*self._entries, strict=True))
        matrix = sparse.csc_array((factors, np.array(indices, np.int32)), (self.height, self.width))
        matrix.eliminate_zeros()
        low, high, whole = np.concatenate(self._bounds, axis=1)
        places, prices = map(np.concatenate, zip(*self._costs, strict=True))
        with _without_stray_lines(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unrecognized options")
            found = milp(
                np.bincount(places, prices, self.width),
                integrality=whole,
                bounds=(low, high),
                constraints=(matrix, *np.concatenate(self._limits, axis=1)),
                options=OPTIONS | {"node_limit": most_nodes},
            )
        if found.x is None:
            return Answer(-np.inf, None, most_nodes)
        return Answer(found.mip_dual_bound if whole.any() else found.fun, found.x, found.mip_node_count or 0)


def _ranges(terms: tuple[Term, ...], less: Array | float) -> list[Array]:
    """The known values of Σ terms − `less`, and its two bounds."""
    known = sum(factor * each.known for factor, each in terms)
    ends = sum(np.sort([factor * each.low, factor * each.high], axis=0) for factor, each in terms)
    return [np.asarray(known - less), *np.asarray(ends - less)]


@contextmanager
def _without_stray_lines() -> Iterator[None]:
    """HiGHS 1.12 prints a debugging line whatever its options say, which would spoil a command's JSON."""
    with _OUTPUT_LOCK, TemporaryFile() as held:
        try:
            output = os.dup(1)
        except OSError:  # The process has no standard output.
            yield
            return
        os.dup2(held.fileno(), 1)
        try:
            yield
        finally:
            os.dup2(output, 1)
            os.close(output)
            held.seek(0)
            if from_others := b"".join(line for line in held if not line.startswith(STRAY_LINE)):
                with suppress(OSError):
                    os.write(1, from_others)
