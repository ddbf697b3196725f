"""The best schedules that real batteries can follow, each with a lower bound that proves it or does not.

One problem is solved by outer approximation: see Duran and Grossmann, "An outer-approximation algorithm
for a class of mixed-integer nonlinear programs" (1986). The `Model` gives a lower bound and directions,
the convex solver gives the best schedule in those directions, and tangents at that schedule join the
model. No directions can then come up twice with too low a cost, so the two bounds meet.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.fleet import ARRAYS
from drgym.markets.thermostat_shaping.rules.terms import Hinge, Linear, Square, Term, Terms, gradient_of
from drgym.markets.thermostat_shaping.solver.directions.model import Model
from drgym.markets.thermostat_shaping.solver.problem import Problem, Solution

MOST_WORK = 2e6
"""Counted in entries of the programs solved, and not in seconds, so that results are reproducible."""
NODES_A_SOLVE = 30
"""Searching this many nodes is counted as solving the program once more."""
WORK_A_CELL = 100
"""About the least that a proof takes, for each slot of each appliance."""
MOST_NODES = 600
MOST_ROUNDS = 12
MOST_SWEEPS = 30
MOST_CELLS_TOGETHER = 1500
MOST_WORK_TOGETHER = 5e5


class Found(NamedTuple):
    """Powers, and by how much at most each household's cost exceeds its least."""

    power: Array
    doubt: Array


class Joint(NamedTuple):
    """Powers, the doubt in their total cost, and what households gain if they take its prices as fixed."""

    power: Array
    doubt: float
    gain: float


class Search:
    """Problems that share one allowance of work. `tolerance` is each household's negligible doubt."""

    def __init__(self, tolerance: Array) -> None:
        self.tolerance, self.work_left = tolerance, MOST_WORK
        self._known: dict[bytes, tuple[Array, float]] = {}

    def each_alone(self, problem: Problem, relaxed: Solution, start: Array | None = None) -> Found:
        """Every household's optimum, where nothing is shared. It keeps its `start` unless it gains."""
        bound = problem.own_costs(relaxed.relaxed_power, relaxed.relaxed_cost)
        power = relaxed.power if start is None else self._better(problem, start, relaxed.power)

        def in_doubt() -> NDArray[np.intp]:
            return np.flatnonzero(problem.own_costs(power) - bound > self.tolerance)

        if len(households := in_doubt()):
            rounded = power.copy()
            rounded[:, households] = problem.only(households).directed(
                problem.direction_of(relaxed)[:, households]
            )
            power = self._better(problem, power, rounded)
            best = power.copy()
            for household in self._affordable(problem, in_doubt()):
                best[:, [household]], proved = self._one(problem.only(household[None]), power, household)
                bound[household] = max(bound[household], proved)
            power = self._better(problem, power, best)
        return Found(power, np.maximum(problem.own_costs(power) - bound, 0.0))

    def take_turns(self, problem: Problem, power: Array, bill_against: Callable[[Array], Terms]) -> Found:
        """Let households improve in turn until none can, each under the bill that its rivals' load gives.

        After each sweep all move together within their directions, which turns alone would do slowly.
        """
        reach, power = problem.reach, power.copy()

        def facing(power: Array) -> Problem:
            load = reach.load(power)
            return problem.alone(bill_against(load.sum(axis=1, keepdims=True) - load))

        for _ in range(MOST_SWEEPS):
            now, has_moved = facing(power), False
            relaxed = now.relaxed()
            doubt = now.own_costs(power) - now.own_costs(relaxed.relaxed_power, relaxed.relaxed_cost)
            for household in self._affordable(now, np.flatnonzero(doubt > self.tolerance)):
                own = now.only(household[None])
                best, bound = self._one(own, power, household)
                cost = own.cost(power[:, [household]])
                doubt[household] = min(doubt[household], cost - bound)
                if cost - own.cost(best) > self.tolerance[household] / 2:
                    power[:, [household]] = best
                    now, has_moved = facing(power), True
            if not has_moved:
                return Found(power, np.maximum(doubt, 0.0))
            power = problem.directed(problem.beyond_rounding(power))
        return Found(power, np.full(len(doubt), np.inf))

    def together(self, problem: Problem, start: Array, relaxed: Solution) -> Joint:
        """The optimum of a problem whose households share a bill on their total.

        A convex bill lies above its tangent, so the households' gains under that tangent bound the doubt.
        Only if they do not vanish are all directions searched at once.
        """
        tolerance = float(self.tolerance.sum())
        power, doubts = self.take_turns(problem, start, partial(_on_top_of, problem))
        bound, gain = problem.cost(relaxed.relaxed_power, relaxed.relaxed_cost), 0.0
        if problem.cost(power) - bound > tolerance:
            gain, doubt = self._under_the_tangent(problem, power)
            bound = max(bound, problem.cost(power) - gain - doubt)
        if len(doubts) == 1:
            bound = max(bound, problem.cost(power) - float(doubts[0]))
        elif problem.cost(power) - bound > tolerance and power.size <= MOST_CELLS_TOGETHER:
            self.work_left = min(self.work_left, MOST_WORK_TOGETHER)
            best, bound = self._prove(problem, relaxed, power, tolerance, bound)
            if best is not power:
                power, gain = best, self._under_the_tangent(problem, best)[0]
        return Joint(power, max(problem.cost(power) - bound, 0.0), gain)

    def _under_the_tangent(self, problem: Problem, power: Array) -> tuple[float, float]:
        """What households are found to gain if the shared bill's slope is a fixed price, and the doubt."""
        total = problem.reach.load(power).sum(axis=1, keepdims=True)
        price = gradient_of(problem.shared, total, problem.reach.fleet.nodes)
        tangent = problem.alone([*problem.own, Linear(price)])
        replies, doubt = self.each_alone(tangent, tangent.relaxed(), power)
        return tangent.cost(power) - tangent.cost(replies), float(doubt.sum())

    def _better(self, problem: Problem, power: Array, other: Array) -> Array:
        gains = problem.own_costs(other) < problem.own_costs(power)
        return np.where(gains[:, np.newaxis], other, power)

    def _affordable(self, problem: Problem, households: NDArray[np.intp]) -> NDArray[np.intp]:
        """All of these households, or none if the work left cannot cover those that differ."""
        slots, _, width = problem.reach.fleet.keep.shape
        most = self.work_left / (WORK_A_CELL * slots * width)
        if len(households) > most and len(set(_identities(problem.only(households)))) > most:
            return households[:0]
        return households

    def _one(self, problem: Problem, power: Array, household: int) -> tuple[Array, float]:
        """One household's best powers and its lower bound. Households that are alike are solved once."""
        [identity] = _identities(problem)
        if identity not in self._known:
            relaxed = problem.relaxed()
            bound = problem.cost(relaxed.relaxed_power, relaxed.relaxed_cost)
            start = self._better(problem, power[:, [household]], relaxed.power)
            self._known[identity] = self._prove(problem, relaxed, start, self.tolerance[household] / 2, bound)
        return self._known[identity]

    def _prove(
        self, problem: Problem, relaxed: Solution, best: Array, tolerance: float, bound: float
    ) -> tuple[Array, float]:
        """Improve the powers and the lower bound until they are within `tolerance`, or work runs out."""
        cost, tried = problem.cost(best), [relaxed.relaxed_power]
        contested = problem.beyond_rounding(relaxed.overlap) > 0
        for _ in range(MOST_ROUNDS):
            if cost - bound <= tolerance or self.work_left <= 0 or problem.couplings:
                break
            model = Model(problem, [best, *tried], contested)
            most_nodes = int(min(MOST_NODES, 1 + NODES_A_SOLVE * self.work_left / model.program.entries))
            lower, proposal, nodes = model.solve(most_nodes)
            self.work_left -= model.program.entries * (1 + nodes / NODES_A_SOLVE)
            if proposal is None:
                break
            if cost - lower > tolerance:
                power = problem.directed(proposal.direction)
                if problem.cost(power) < cost:
                    best, power, cost = power, best, problem.cost(power)
                tried += [power, proposal.power]
                contested |= problem.beyond_rounding(proposal.overlap) > 0
            if lower > cost + tolerance:  # A bound above a schedule's cost is a numerical failure.
                break
            bound = max(bound, lower)
            if nodes >= most_nodes:
                break
        return best, bound


def _on_top_of(problem: Problem, rivals: Array) -> Terms:
    """A household's own terms, and those on the total as terms on its load, less a constant."""
    terms: list[Term] = [*problem.own]
    for term in problem.shared:
        if isinstance(term, Square):
            terms += [Linear(2 * term.weight * (rivals - term.target)), Square(term.weight)]
        elif isinstance(term, Hinge):
            terms.append(Hinge(term.above - rivals, term.rate, term.weight, term.below - rivals))
        else:
            assert isinstance(term, Linear)
            terms.append(term)
    return terms


def _identities(problem: Problem) -> list[bytes]:
    """For each household of a problem from `only`, all that its optimum depends on."""
    parts = [getattr(problem.reach.fleet, name) for name in ARRAYS]
    parts += [part for term in problem.own for part in vars(term).values() if np.ndim(part)]
    rows = [np.moveaxis(part, 1, 0).reshape(len(problem.charge), -1) for part in parts]
    mantissa, exponent = np.frexp(np.column_stack([problem.charge, *rows]))
    return [row.tobytes() for row in np.ldexp(mantissa.round(12), exponent)]
