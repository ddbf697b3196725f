"""A primal-dual interior-point method with Mehrotra's corrector, for problems scaled to order 1.

The method is that of S. Mehrotra, "On the implementation of a primal-dual interior point method", SIAM
Journal on Optimization 2 (1992): a predictor step aims at zero complementarity, and the share of the gap
that it would leave, cubed, sets the target of a corrector that reuses its factorisation. Here it is applied
to a monotone system with penalised rows, with one step length for primal and dual variables.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from drgym.arrays import Array
from drgym.errors import SolverError

GAP = 1e-12
RESIDUAL = 1e-10
ACCEPTABLE = 100.0
"""Where rounding stops all progress, a point within this many times the tolerances will do."""
MOST_ITERATIONS = 120
PATIENCE = 4
FIRST_SLACK = 0.2
FIRST_GAP = 0.1
BLOCK = 16_000
"""Entries of each vector that go through several operations at a time, so as to stay in the cache."""

Newton = Callable[[Array, Array], Array]


class Attempt(NamedTuple):
    """How cautiously to step.

    Attributes:
        boldness: the share of the way to the boundary that a step goes.
        proximal: bounds the Newton weights, so that limits which pin a variable need no special case.
            A larger one takes more steps, but rounding then hides less of a nearly flat direction.
    """

    boldness: float
    proximal: float


ATTEMPTS = (
    Attempt(0.995, 1e-9),
    Attempt(0.9, 1e-9),
    Attempt(0.9, 1e-7),
    Attempt(0.6, 1e-9),
    Attempt(0.6, 1e-6),
)


class System(Protocol):
    """Find x and z with `stationarity(x, z)` = 0 and, row by row,

        rows(x) − give·z ≤ bounds  ⊥  z ≥ 0.

    `rows` is linear. `give` and `caps` each belong to as many of the last rows as they have entries.
    `finest` ≤ 1 is the share of `GAP` that is worth reaching, where some terms dwarf those that matter.
    `give` > 0 makes a row a quadratic penalty on its excess, and z ≤ `caps` a linear one.
    """

    bounds: Array
    give: Array
    caps: Array
    finest: float

    def rows(self, x: Array, out: Array) -> Array: ...

    def stationarity(self, x: Array, z: Array) -> Array: ...

    def linearise(self, x: Array, z: Array, weights: Array) -> Newton:
        """From (residual, shift) to the dx that zeroes the residual when dz = weights·rows(dx) + shift."""


def solve_system(system: System, start: Array) -> Array:
    """The x that solves `system`, or a SolverError."""
    best, least_error = start, np.inf
    for attempt in ATTEMPTS:
        point, waited = _Point(system, start), 0
        for _ in range(MOST_ITERATIONS):
            error = point.measure()
            if not np.isfinite(error):
                break
            waited = 0 if error < least_error / 2 else waited + 1
            if error < least_error:
                best, least_error = point.x, error
            if least_error <= (ACCEPTABLE if waited >= PATIENCE else system.finest):
                return best
            point.advance(attempt)
        if least_error <= 1:
            return best
    raise SolverError(
        f"the households' problem did not converge (its error is {least_error:.1e} times the "
        "tolerance); check the scenario for weights or limits of wildly different sizes"
    )


class _Point:
    """`slack` and `dual` pair up: each row's slack with z, then each capped row's excess with cap − z.

    Vectors are updated in place: on large problems fresh memory costs more than the arithmetic.
    """

    def __init__(self, system: System, x: Array) -> None:
        self.system = system
        self.x = x
        self.count = count = len(system.bounds)
        self.capped = slice(count - len(system.caps), count)
        self.yielding = slice(count - len(system.give), count)
        self.excess, self.weights, self.shift = np.empty((3, count))
        self.rise, self.aim = np.empty((2, count + len(system.caps)))
        self.slack, self.dual = np.empty((2, len(self.rise)))
        slack = np.subtract(system.bounds, system.rows(x, self.shift), out=self.slack[:count])
        z = np.divide(FIRST_GAP, np.maximum(slack, FIRST_SLACK, out=slack), out=self.dual[:count])
        z[self.capped] = np.minimum(z[self.capped], system.caps / 2)
        self.dual[count:] = headroom = system.caps - z[self.capped]
        self.slack[count:] = FIRST_GAP / np.maximum(headroom, FIRST_GAP)

    def measure(self) -> float:
        """Update the residuals, and return the worst as a multiple of its tolerance."""
        system, count, z = self.system, self.count, self.dual[: self.count]
        excess = system.rows(self.x, self.excess)
        excess -= system.bounds
        for each, give, dual in _blocks(excess[self.yielding], system.give, z[self.yielding]):
            each -= give * dual
        self.residual = system.stationarity(self.x, z)
        self.gap = float(self.slack @ self.dual) / len(self.slack)
        if self.gap > ACCEPTABLE * GAP:
            return self.gap / GAP
        infeasibility = np.add(excess, self.slack[:count], out=self.shift)
        infeasibility[self.capped] -= self.slack[count:]
        primal = np.max(
            [(np.abs(a) / (1 + np.abs(b))).max() for a, b in _blocks(infeasibility, system.bounds)]
        )
        stationary = np.abs(self.residual).max() / (1 + z.max())
        return float(
            np.max([self.gap / GAP, _or_nothing(primal / RESIDUAL), _or_nothing(stationary / RESIDUAL)])
        )

    def advance(self, attempt: Attempt) -> None:
        """A whole step multiplies each dual by 1 + `rise`, and takes each slack to `aim` − rise·slack."""
        count, vectors = self.count, (self.slack, self.dual, self.rise, self.aim)
        weights = np.divide(self.slack[:count], self.dual[:count], out=self.weights)
        weights[self.yielding] += self.system.give
        weights[self.capped] += self.slack[count:] / self.dual[count:]
        for weight, excess, shift in _blocks(weights, self.excess, self.shift):
            weight += attempt.proximal
            np.multiply(excess, np.reciprocal(weight, out=weight), out=shift)
        newton = self.system.linearise(self.x, self.dual[:count], weights)

        self._direction(newton)
        # The predictor changes each product slack·dual by −length − length²·rise·(1 + rise) times itself.
        steepest, second_order = 1.0, 0.0
        for slack, dual, rise, aim in _blocks(*vectors):
            rise /= dual
            steepest = max(steepest, -rise.min(), 1 + rise.max())
            np.add(rise, 1.0, out=aim)
            aim *= rise
            aim *= slack
            second_order += float(dual @ aim)
        length = 1 / steepest
        hoped = 1 - length - length**2 * second_order / (len(self.slack) * self.gap)
        target = max(self.gap * max(hoped, 0.0) ** 3, self.system.finest * GAP / 100)
        # Trusting a short predictor's second-order term is faster but can cycle, so later attempts do not.
        if attempt != ATTEMPTS[0]:
            self.aim *= length
        for dual, aim in _blocks(self.dual, self.aim):
            aim += target / dual
        self.excess[self.capped] -= self.aim[count:]
        for shift, excess, aim, weight in _blocks(self.shift, self.excess, self.aim[:count], weights):
            np.multiply(excess + aim, weight, out=shift)

        dx, steepest = self._direction(newton), attempt.boldness
        # From here `aim` holds the share of each slack that a whole step keeps.
        for slack, dual, rise, kept in _blocks(*vectors):
            rise /= dual
            kept /= slack
            kept -= rise
            steepest = max(steepest, -rise.min(), 1 - kept.min())
        length = attempt.boldness / steepest
        self.x = self.x + length * dx
        for slack, dual, rise, kept in _blocks(*vectors):
            dual *= length * rise + 1.0
            slack *= length * kept + (1.0 - length)

    def _direction(self, newton: Newton) -> Array:
        """Return dx, and leave the change in the duals in `rise`."""
        dx = newton(self.residual, self.shift)
        dz = self.system.rows(dx, self.rise[: self.count])
        for change, weight, shift in _blocks(dz, self.weights, self.shift):
            change *= weight
            change += shift
        self.rise[self.count :] = -dz[self.capped]
        return dx


def _or_nothing(error: float) -> float:
    """A residual within its tolerance is rounding, and need not follow the gap further down."""
    return 0.0 if error <= 1 else error


def _blocks(*vectors: Array) -> Iterable[Sequence[Array]]:
    size = len(vectors[0])
    if size <= BLOCK:
        return [vectors]
    return ([vector[start : start + BLOCK] for vector in vectors] for start in range(0, size, BLOCK))
