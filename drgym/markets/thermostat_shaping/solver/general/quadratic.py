"""A convex quadratic program over a tree of nodes, built from terms and solved by Clarabel."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from drgym.arrays import Array
from drgym.errors import SolverError
from drgym.markets.thermostat_shaping.rules.nodes import Nodes
from drgym.markets.thermostat_shaping.rules.terms import Cycling, Hinge, Linear, Peak, Square, Terms, Values
from drgym.markets.thermostat_shaping.solver.general.affine import Affine, Mask

SETTINGS = {
    "verbose": False,
    "max_threads": 1,
    "direct_solve_method": "qdldl",
    "tol_gap_abs": 1e-10,
    "tol_gap_rel": 1e-11,
    "tol_feas": 1e-10,
    # Where rounding stops all progress, these will do.
    "reduced_tol_gap_abs": 1e-8,
    "reduced_tol_gap_rel": 1e-9,
    "reduced_tol_feas": 1e-8,
}
ATTEMPTS: tuple[dict[str, Any], ...] = (
    {
        "equilibrate_enable": False,
        "iterative_refinement_enable": False,
        "static_regularization_constant": 1e-10,
    },
    {},
    {"equilibrate_enable": False, "max_step_fraction": 0.9, "static_regularization_constant": 1e-11},
)
"""The program is scaled already, so the first attempt saves the time of Clarabel's own safeguards."""
FAR = 10.0
"""A limit that is more than this many units away is scaled down, since it may be huge."""
TIE = 1e-4
"""A marginal cost below this share of the usual price counts as none, among the optimal solutions."""


class Amount(NamedTuple):
    """What a term is charged on, [node, ...], with its least and its most, and the size of its values."""

    value: Affine
    low: Array
    high: Array
    size: Values


class Ties(NamedTuple):
    """The other optimal solutions are x + unit·d, where fixed·d = 0 and limited·d ≤ room."""

    x: Array
    unit: Array
    fixed: sparse.csr_array
    limited: sparse.csr_array
    room: Array


class QuadraticProgram:
    """Minimise the expected sum of all terms. Arguments are in the scenario's own units.

    A variable is a departure from a starting value, which keeps large constants out of the objective.
    If households are `separate`, each one's cost is counted in its own money, so that a small one is solved
    as precisely as a large one.
    """

    def __init__(self, nodes: Nodes, price_unit: float, *, separate: bool) -> None:
        self.nodes, self.price_unit, self.separate, self.width = nodes, price_unit, separate, 0
        self._sizes: list[Array] = []
        self._units: list[Array] = []
        self._zero: list[Affine] = []
        self._not_positive: list[Affine] = []
        self._linear: list[tuple[Array, Affine]] = []
        self._squares: list[tuple[Array, Affine]] = []

    def variables(self, start: Array, size: Values, where: Mask | bool = True, finer: Values = 1.0) -> Affine:
        """An array that is free `where` that holds, and `start` elsewhere. Its unit is size/finer."""
        where = np.broadcast_to(where, start.shape)
        count, sizes = int(np.count_nonzero(where)), np.broadcast_to(size, start.shape)
        self._sizes.append(sizes[where])
        self._units.append((sizes / finer)[where])
        columns, ends = self.width + np.arange(count), np.concatenate([[0], np.cumsum(where)])
        self.width += count
        return Affine(sparse.csr_array((np.ones(count), columns, ends), (start.size, self.width)), start)

    def named(self, value: Affine, size: Values) -> Affine:
        """Variables that equal `value`. A long sum that is used more than once should have them."""
        variables = self.variables(value.start, size, np.diff(value.matrix.indptr).reshape(value.shape) > 0)
        self.require_zero(variables - value)
        return variables

    def require_zero(self, value: Affine, where: Mask | bool = True) -> None:
        self._zero.append(value.where(np.asarray(where)))

    def require_at_most(self, value: Affine, most: Values, where: Mask | bool = True) -> None:
        self._not_positive.append(value.plus(-most).where(np.asarray(where)))

    def require_at_least(self, value: Affine, least: Values, where: Mask | bool = True) -> None:
        self.require_at_most(value.times(-1.0), -least, where)

    def charge(self, terms: Terms, amount: Amount) -> None:
        """Add these terms to the objective."""
        value, nodes = amount.value, self.nodes
        for term in terms:
            match term:
                case Linear(rate):
                    self._pay(self._linear, rate, value)
                case Square(weight, target):
                    self._pay(self._squares, weight, value.plus(-target))
                case Cycling(weight):
                    self._pay(self._squares, weight / 2, value - value.from_nodes(nodes.parent))
                    self._pay(self._squares, weight / 2 * nodes.is_last(value.start), value)
                case Hinge():
                    self._charge_hinge(term, amount)
                case Peak(rate):
                    self._charge_peak(rate, amount)
                case _:
                    raise NotImplementedError(f"a {type(term).__name__} has no rows in a quadratic program")

    def _pay(self, costs: list[tuple[Array, Affine]], factor: Values, value: Affine) -> None:
        expected = np.broadcast_to(factor * self.nodes.chance(value.start), value.shape)
        if expected.any():
            costs.append((expected[expected != 0], value.where(expected != 0)))

    def _charge_hinge(self, hinge: Hinge, amount: Amount) -> None:
        """A variable is at least the distance past each edge. Its square alone needs no floor of 0."""
        value, sides = amount.value, list(hinge.sides(amount.low, amount.high))
        if not sides:
            return
        passes = hinge.matters(amount.low, amount.high)
        # A charge on overload dwarfs the prices, and would otherwise set the tolerances.
        finer = np.maximum(hinge.rate / self.price_unit, 1.0)
        distance = self.variables(np.zeros(value.shape), amount.size, passes, finer)
        for sign, edge, where in sides:
            self.require_at_most(value.times(sign) - distance, sign * edge, where)
        self.require_at_least(distance, 0.0, passes & (hinge.rate > 0))
        self._pay(self._linear, hinge.rate * passes, distance)
        self._pay(self._squares, hinge.weight * passes, distance)

    def _charge_peak(self, rate: float, amount: Amount) -> None:
        """The running peak has a variable for each stretch that leads to a fork or an end."""
        nodes, value = self.nodes, amount.value
        ends = np.broadcast_to(np.reshape(nodes.children != 1, nodes.chance(value.start).shape), value.shape)
        previous, following = nodes.nearest(ends)
        peak = self.variables(np.zeros(value.shape), amount.size, ends)
        self.require_at_most(value - peak.from_nodes(following), 0.0, amount.high > 0)
        self.require_at_least(peak - peak.from_nodes(previous), 0.0, ends)
        self._pay(self._linear, rate * nodes.is_last(value.start), peak)

    def solve(self) -> Array:
        """The optimal variables, for `Affine.at`, or a SolverError."""
        return self.ties().x

    def ties(self) -> Ties:
        """An optimum, and all others. They share each square's value, and each limit that binds."""
        unit, size = np.concatenate(self._units), np.concatenate(self._sizes)
        money = self.price_unit * (
            size if self.separate or not self.width else np.full_like(size, size.mean())
        )
        (weights, squared, offsets), (rates, paid, _) = (
            self._costs(each, unit) for each in (self._squares, self._linear)
        )
        hessian = sparse.diags_array(2 / money) @ squared.T @ sparse.diags_array(weights) @ squared
        gradient = (2 * (weights * offsets) @ squared + rates @ paid) / money
        (zero, misses, _), (limited, room, shrunk) = (
            self._limits(each, unit) for each in (self._zero, self._not_positive)
        )
        x, slack, dual = _clarabel(hessian, gradient, zero, misses, limited, room)
        binds = dual * shrunk > TIE
        is_curved = weights * (squared.power(2) @ (1 / money)) > TIE**2
        fixed = sparse.vstack([zero, limited[binds], _normalised(squared[is_curved])], format="csr")
        return Ties(unit * x, unit, fixed, limited[~binds], np.maximum(slack[~binds], 0.0))

    def _stacked(self, values: list[Affine], unit: Array) -> tuple[sparse.csr_array, Array]:
        """One matrix over the variables in their units, and its constants."""
        rows = [sparse.csr_array((0, self.width)), *(each.over(self.width) for each in values)]
        matrix = sparse.vstack(rows, format="csr")
        matrix.data *= unit[matrix.indices]
        matrix.eliminate_zeros()
        return matrix, np.concatenate([[], *(each.start for each in values)])

    def _costs(self, costs: list[tuple[Array, Affine]], unit: Array) -> tuple[Array, sparse.csr_array, Array]:
        factors = np.concatenate([[], *(factor for factor, _ in costs)])
        return factors, *self._stacked([value for _, value in costs], unit)

    def _limits(self, values: list[Affine], unit: Array) -> tuple[sparse.csr_array, Array, Array]:
        """The rows that hold any variable, scaled; their right sides; and their largest entries."""
        matrix, constant = self._stacked(values, unit)
        used = np.diff(matrix.indptr) > 0
        matrix, constant = matrix[used], constant[used]
        largest = _largest(matrix)
        scale = np.maximum(largest, np.abs(constant) / FAR)
        matrix.data /= np.repeat(scale, np.diff(matrix.indptr))
        return matrix, -constant / scale, largest / scale


def _largest(matrix: sparse.csr_array) -> Array:
    """The largest entry of each row, none of which is empty."""
    largest: Array = np.maximum.reduceat(np.abs(matrix.data), matrix.indptr[:-1])
    return largest


def _normalised(matrix: sparse.csr_array) -> sparse.csr_array:
    matrix.data /= np.repeat(_largest(matrix), np.diff(matrix.indptr))
    return matrix


def _clarabel(
    hessian: Any, gradient: Array, zero: Any, misses: Array, limited: Any, room: Array
) -> tuple[Array, Array, Array]:
    """Minimise x·hessian·x/2 + gradient·x where zero·x = misses and limited·x ≤ room.

    Returns x, and the slacks and multipliers of the inequalities.
    """
    import clarabel

    if not len(gradient):
        return gradient, room, room
    cones = [clarabel.ZeroConeT(len(misses)), clarabel.NonnegativeConeT(len(room))]
    rows, right = sparse.vstack([zero, limited], format="csc"), np.concatenate([misses, room])
    for attempt in ATTEMPTS:
        settings = clarabel.DefaultSettings()
        for name, value in (SETTINGS | attempt).items():
            setattr(settings, name, value)
        upper = sparse.triu(hessian, format="csc")
        found = clarabel.DefaultSolver(upper, gradient, rows, right, cones, settings).solve()
        if found.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
            return np.array(found.x), np.array(found.s)[len(misses) :], np.array(found.z)[len(misses) :]
    raise SolverError(
        f"the households' problem did not converge (Clarabel ended as {found.status}); "
        "check the scenario for weights or limits of wildly different sizes"
    )
