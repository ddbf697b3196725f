"""A Nash equilibrium under a convex price that has corners or a level stretch.

For the primal-dual interior-point method, see Nocedal and Wright (1999), "Numerical Optimization".
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from drgym.arrays import Array
from drgym.errors import SolverError
from drgym.limits import MAX_CELLS
from drgym.markets.appliance_scheduling.rules.prices import Price
from drgym.markets.appliance_scheduling.rules.tasks import Tasks
from drgym.markets.appliance_scheduling.solver.best_response import best_schedules
from drgym.markets.appliance_scheduling.solver.filling import ACCEPTABLE, nearest_schedules
from drgym.markets.appliance_scheduling.solver.nash import solve_low_rank

MOST_STEPS = 300
SMALLEST_BARRIER = 1e-14
LEAST_SCALE = 1e-6
"""Where prices are near zero, accuracy is measured against this share of those within reach."""
TO_THE_EDGE = 0.99
FIRST_CUT, LEAST_CUT, MOST_CUT = 10.0, 1.01, 50.0
"""The factors by which the barrier is divided."""
STEPS_A_CUT = 8
LAST_POINTS = 6
NEAR = 0.3
"""A point is on the path if a Newton step changes no variable by more than this share."""


class Box(NamedTuple):
    """Variables in [0, 1]: how far each is from its two ends, and the multipliers of those ends."""

    share: Array
    rest: Array
    lower: Array
    upper: Array

    @property
    def stiffness(self) -> Array:
        return self.lower / self.share + self.upper / self.rest

    def push(self, barrier: Array | float) -> Array:
        """How hard the barrier pushes each variable up."""
        return barrier / self.share - barrier / self.rest

    def step(self, move: Array, barrier: Array | float) -> "Box":
        """The Newton step of all four that goes with a `move` of the variables."""
        lower = (barrier - self.lower * move) / self.share - self.lower
        return Box(move, -move, lower, (barrier + self.upper * move) / self.rest - self.upper)

    def longest(self, step: "Box") -> float:
        shrinks = max(
            float((-change / value).max(initial=0.0)) for value, change in zip(self, step, strict=True)
        )
        return TO_THE_EDGE / max(shrinks, TO_THE_EDGE)

    def is_small(self, step: "Box") -> bool:
        return all((np.abs(change) <= NEAR * value).all() for value, change in zip(self, step, strict=True))

    def moved(self, step: "Box", length: float) -> "Box":
        return Box(*(value + length * change for value, change in zip(self, step, strict=True)))


def nash_at_corners(price: Price, inflexible: Array, tasks: Tasks) -> Array:
    """Schedules [cohort, slot] at which each cohort levels p + u·s, for one slope s of the price a slot.

    Where demand sits on a corner, s may lie anywhere between the slopes on its two sides, and there
    are also equilibria in which cohorts go by different slopes. The conditions are solved by a
    primal-dual interior-point method, with a variable for the share of each corner's change of slope
    that each slot has passed. The game has no potential, so the answer is certified by its exact regret.
    """
    power: Array = tasks.limit * (tasks.needed / tasks.open.sum(axis=1))[:, None]
    free = tasks.needed < (1 - 1e-12) * tasks.open.sum(axis=1)
    if not free.any():
        return power
    movers, least = tasks.only(free), np.inf
    for reached in CentralPath(price, inflexible + power[~free].sum(axis=0), movers).follow():
        power[free] = nearest_schedules(reached, movers)
        least = min(least, _worst_regret(price, inflexible, tasks, power))
        if least <= ACCEPTABLE:
            return power
    raise SolverError(f"the Nash iteration left a regret of {least:.1e} of a bill")


def _worst_regret(price: Price, inflexible: Array, tasks: Tasks, power: Array) -> float:
    """The largest of the cohorts' regrets, each as a share of its energy at the dearest price."""
    total = inflexible + power.sum(axis=0)
    best = best_schedules(price, total - power, tasks, power)
    gain = (power * price(total) - best * price(total - power + best)).sum(axis=1)
    dearest = np.maximum(np.abs(price(total)), LEAST_SCALE * np.abs(price(total + tasks.limit))).max(axis=1)
    return float((gain / np.maximum(dearest * tasks.due, np.finfo(float).tiny)).max())


class CentralPath:
    """The iterate, in units where all rated power is 1 and so is the range of prices at the start.

    Attributes:
        use: [cohort, slot], power over its limit.
        passed: [corner, slot]. Its upper multiplier is how far demand lies beyond the corner.
        softness: [corner, 1], a factor on the barrier, with which all corners blur the price alike.
    """

    def __init__(self, price: Price, base: Array, tasks: Tasks) -> None:
        self.base, self.tasks = base, tasks
        self.power_unit = float(tasks.rated.sum())
        self.limit = tasks.limit / self.power_unit
        share = np.repeat((tasks.needed / tasks.open.sum(axis=1))[:, None], len(base), axis=1)
        start = self._demand(share)
        self.price, self.floor = price, float(price(base).min())
        self.price_unit = float(price(start + self.power_unit).max()) - self.floor or 1.0
        self.smooth, at, jumps, self.exponent = price.split(
            base.min(), (base + tasks.limit.sum(axis=0)).max()
        )
        if len(at) * len(base) > MAX_CELLS // 10:
            raise SolverError(f"the price has {len(at):,} corners within reach of demand; give fewer points")
        self.at, self.jumps = at[:, None], jumps * self.power_unit**self.exponent / self.price_unit
        beyond = (start - self.at) / self.power_unit
        half = np.full_like(beyond, 0.5)
        self.use = Box(share, 1 - share, 1 / share, 1 / (1 - share))
        self.softness = self.jumps.max(initial=0.0) / self.jumps[:, None]
        self.passed = Box(half, half, *(np.maximum(side, 0.0) + self.softness for side in (-beyond, beyond)))

    def _demand(self, share: Array) -> Array:
        demand: Array = self.base + self.power_unit * (self.limit * share).sum(axis=0)
        return demand

    def follow(self) -> list[Array]:
        """Power [cohort, slot] at the path's end and, since rounding may spoil that, at the points before.

        The Newton matrix is never singular, so the path is one smooth curve. But it bends sharply at a steep
        step, and Newton's method cycles if it strays. So a cut in the barrier that loses the path is
        taken back, and a smaller one is tried.
        """
        barrier, cut = 1.0, FIRST_CUT
        self._centre(barrier, MOST_STEPS)
        reached = deque([self.tasks.limit * self.use.share], LAST_POINTS)
        # A cohort that needs little energy feels the barrier for longer.
        end = SMALLEST_BARRIER * min(float(self.tasks.needed.min()), 1.0)
        for _ in range(MOST_STEPS):
            dearest = np.abs(self.price(self._demand(self.use.share))).max() / self.price_unit
            if barrier < end * np.clip(dearest, LEAST_SCALE, 1.0) or cut < LEAST_CUT:
                break
            on_the_path = self.use, self.passed
            if self._centre(barrier / cut, STEPS_A_CUT):
                barrier, cut = barrier / cut, min(cut**1.5, MOST_CUT)
                reached.append(self.tasks.limit * self.use.share)
            else:
                (self.use, self.passed), cut = on_the_path, cut**0.4
        return list(reached)[::-1]

    def _centre(self, barrier: float, most_steps: int) -> bool:
        """Take Newton steps towards the path's point for this barrier, and say whether they reached it."""
        for _ in range(most_steps):
            try:
                use, passed = self._newton_step(barrier)
            except np.linalg.LinAlgError:
                return False
            is_near = self.use.is_small(use) and self.passed.is_small(passed)
            length = min(self.use.longest(use), self.passed.longest(passed))
            self.use, self.passed = self.use.moved(use, length), self.passed.moved(passed, length)
            if is_near:
                return True
        return False

    def _newton_step(self, barrier: float) -> tuple[Box, Box]:
        use, passed, limit = self.use, self.passed, self.limit
        demand, power = self._demand(use.share), limit * use.share
        # The corners' step is `drift` + `give` × the change of demand, so they are eliminated first.
        give, softened = 1 / passed.stiffness, barrier * self.softness
        drift = give * ((demand - self.at) / self.power_unit + passed.push(softened))
        here = self._smooth_part(demand) + self._corners_part(passed.step(drift, softened), give)
        price, price_rate, slope, slope_drift, slope_rate = here
        force = use.push(barrier) - price - power * (slope + slope_drift)
        # Then each cohort's level, which keeps its energy. That leaves one unknown a slot.
        ease = 1 / (use.stiffness + limit * slope)
        weight = ease * limit
        spread = weight / weight.sum(axis=1, keepdims=True)
        rate = price_rate + power * slope_rate

        def move(force: Array) -> Array:
            for _ in range(2):  # The second pass takes out what rounding left of the first.
                force = force - (spread * force).sum(axis=1, keepdims=True)
            moved: Array = ease * force
            return moved

        pull = weight * rate
        change = solve_low_rank(1 + pull.sum(axis=0), spread, pull, (limit * move(force)).sum(axis=0))
        # A slot outside a cohort's window draws nothing, and must not shorten the step.
        of_use = Box(*(each * (limit > 0) for each in use.step(move(force - rate * change), barrier)))
        return of_use, passed.step(drift + give * change, softened)

    def _smooth_part(self, demand: Array) -> Array:
        """By slot: the price, its rate with demand, the slope, the slope's drift and its rate."""
        per_power = self.power_unit / self.price_unit
        slope, zero = per_power * self.smooth.derivative(demand), np.zeros_like(demand)
        curvature = zero + per_power * self.power_unit * self.smooth.curvature(demand)
        return np.array([(self.smooth(demand) - self.floor) / self.price_unit, slope, slope, zero, curvature])

    def _corners_part(self, drift: Box, give: Array) -> Array:
        """What the corners add to `_smooth_part`."""
        passed, exponent = self.passed, self.exponent
        beyond, beyond_rate = passed.upper, give * passed.upper / passed.rest
        steepness = exponent * beyond ** (exponent - 1)
        bend = passed.share * steepness * (exponent - 1) / beyond
        parts = [
            beyond**exponent + steepness * drift.upper,
            steepness * beyond_rate,
            steepness * passed.share,
            steepness * drift.share + bend * drift.upper,
            steepness * give + bend * beyond_rate,
        ]
        return np.array([self.jumps @ part for part in parts])
