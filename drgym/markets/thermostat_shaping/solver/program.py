"""All households' problems as one system for the interior-point method.

Each household minimises its appliances' cost plus a convex `Bill` on its load, within its appliances'
limits. A second bill, on the total load, couples them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.reach import Reach
from drgym.markets.thermostat_shaping.solver.interior_point import Newton, solve_system
from drgym.markets.thermostat_shaping.solver.newton import Coupling, NewtonSystem
from drgym.markets.thermostat_shaping.solver.variables import Variables

NOTHING = 1e-10
"""A power below this share of the household's unit is the solver's way of saying 0."""
FLAT_CURVATURE = 1e-9
"""Added to the Newton matrix alone, for directions in which a household is indifferent."""
STIFFNESS = 1e-5
"""A household's price unit is at least this share of its steepest marginal cost."""
LEAST_LEVER = 1e-8
"""Where prices are a smaller share than this of that unit, rounding hides them."""
TOO_STIFF = (
    "A weight of households[{}] is so large beside the prices that rounding may spoil the equilibria and "
    "regrets. Lower it, or write a load that never moves as base_load."
)


class Hinge(NamedTuple):
    """linear·e + curvature·e²/2 on the excess e = (load − at)⁺."""

    at: Array
    linear: Array | float = 0.0
    curvature: Array | float = 0.0


@dataclass(frozen=True)
class Bill:
    """linear·load + curvature·load²/2 + hinges, in money per slot.

    Arrays broadcast to [slot, household] in a household's bill, and to [slot, 1] in one on the total.
    """

    linear: Array | float = 0.0
    curvature: Array | float = 0.0
    hinges: Sequence[Hinge] = ()


class Solution(NamedTuple):
    """Powers are [slot, household, appliance].

    Attributes:
        power: a schedule that the appliances can follow, exactly within their limits and `min_load`.
        relaxed_power, relaxed_cost: the optimum if batteries could charge and discharge at once, and
            each household's appliance costs there. Where they do not, this is `power` and its cost.
        notes: why the solution may be imprecise, if it may.
        overlap: the power that each battery charges and discharges at once in the relaxed optimum.
    """

    power: Array
    relaxed_power: Array
    relaxed_cost: Array
    notes: Sequence[str]
    overlap: Array


def minimise(
    reach: Reach,
    price_unit: float,
    own: Bill,
    shared: Bill | None = None,
    steps: Sequence[Hinge] = (),
) -> Solution:
    """Minimise Σ over households of (appliance costs + own(load)) + shared(total load).

    Each of `steps` adds its curvature to every household's bill in the slots where the total passes
    `at`, and any part of it where the total equals `at`. That is a game and no longer a minimum.
    """
    program, fleet = _Program(reach, price_unit, own, shared, steps), reach.fleet
    variables = program.variables
    parts = variables.power(solve_system(program, program.start), np.empty(program.shape))
    parts[np.abs(parts) < NOTHING] = 0.0
    parts *= program.unit
    net, overlap = variables.of_appliances(parts), np.zeros(fleet.keep.shape)
    for battery, twin, _ in variables.pairs:
        net[..., variables.position[twin]] += parts[:, twin]
        overlap[..., variables.position[twin]] = np.minimum(parts[:, battery], -parts[:, twin])
    # With the net power alone a battery loses less. It then stops charging once it is full.
    power = reach.follow(lambda slot, _: net[slot])
    is_relaxed = overlap.max(axis=(0, 2))[:, np.newaxis] > 0
    notes = [TOO_STIFF.format(program.lever.argmin())] if program.finest < LEAST_LEVER else []
    if not is_relaxed.any():
        return Solution(power, power, fleet.daily_cost(power), notes, overlap)
    net = np.where(is_relaxed, net, power)
    cost = fleet.daily_cost(net, fleet.accumulated(fleet.flow(net) - fleet.drain * overlap))
    wear = 2 * (fleet.power_weight - fleet.cycling) * overlap * (overlap + np.abs(net))
    return Solution(power, net, cost + wear.sum(axis=(0, 2)), notes, overlap)


class _Rows(NamedTuple):
    """sign × quantity ≤ bounds, penalised as `System` describes."""

    quantity: NDArray[np.intp]
    sign: Array
    bounds: Array
    give: Array
    caps: Array


class _Program:
    """A `System` in `Variables`, each household in its own units.

    The first rows bound every power from above and then from below. Each later row bounds one entry of
    a vector of quantities: the variables, the loads, the total load, and the total again for each step.
    Loads here are the appliances' alone: base loads shift the bills instead.
    """

    def __init__(
        self, reach: Reach, price_unit: float, own: Bill, shared: Bill | None, steps: Sequence[Hinge]
    ) -> None:
        fleet = reach.fleet
        # The stocks whose limits, or soft ranges, can be reached.
        is_soft = fleet.soft_weight > 0
        edges = (
            fleet.max_stock < reach.highest,
            fleet.min_stock > reach.lowest,
            is_soft & (fleet.soft_ceiling < reach.ceiling),
            is_soft & (fleet.soft_floor > reach.floor),
        )
        matters = np.any([fleet.stock_weight > 0, *edges], axis=0).any(axis=1)
        self.variables = variables = Variables(fleet, matters)
        self.shape = slots, _, households = (len(fleet.keep), *variables.keep.shape)
        self.unit = unit = np.where(reach.size > 0, reach.size, reach.size.max() or 1.0)
        self.prices = np.maximum(price_unit, STIFFNESS * (fleet.curvature * reach.usual).max(axis=1))
        self.share, self.lever = unit / unit.sum(), price_unit / self.prices
        self.finest = float(self.lever.min())
        self.is_coupled, self.base = shared is not None, fleet.base_load / unit
        naive = variables.split(reach.naive) / unit
        self.start = np.where(variables.has_stock, self._as_amount(fleet.stocks(reach.naive)), naive)
        ends = np.cumsum([0, naive.size, slots * households, slots, len(steps) * slots]).tolist()
        self.stock, self.load, self.total, self.steps = map(slice, ends, ends[1:])
        self.size, self.power_rows = ends[-1], 2 * naive.size
        # Cycling is convex only with as much of the wear, so that part of the wear goes with it.
        self.cycling = self._as_weight(fleet.cycling[:1])[0] * variables.has_stock
        self.power_curvature = 2 * self._as_weight(fleet.power_weight - fleet.cycling)
        self.power_target = self._as_amount(fleet.power_target)
        self.curvature, self.linear = np.zeros((2, self.size))
        self._rows: list[_Rows] = []
        self._add_stocks(reach, edges)
        can_pass = reach.load(fleet.min_power) < fleet.min_load
        self._limit(self.load.start, fleet.min_load / unit - self.base, can_pass, sign=-1.0)
        self._add_bill(self.load, own, unit, self.prices, fleet.base_load, reach.load(fleet.max_power))
        base = fleet.base_load.sum(axis=1, keepdims=True)
        if shared is not None:
            self._add_bill(self.total, shared, unit.sum(), price_unit, base, np.full((slots, 1), np.inf))
        self.step_sizes = np.zeros((len(steps), slots, 1))
        for index, (step, size) in enumerate(zip(steps, self.step_sizes, strict=True)):
            size[:] = step.curvature * unit.sum() / price_unit
            self._limit(self.steps.start + index * slots, (step.at - base) / unit.sum(), size > 0, caps=1.0)
        self._rows.sort(key=lambda rows: len(rows.caps) > 0)
        rows = _Rows(*map(np.concatenate, zip(*self._rows, strict=True)))
        self.quantity, self.sign, self.give, self.caps = rows.quantity, rows.sign, rows.give, rows.caps
        most, least = variables.split(fleet.max_power) / unit, variables.split(fleet.min_power) / unit
        self.bounds = np.concatenate([most.ravel(), -least.ravel(), rows.bounds])
        # Kept between calls, since fresh memory costs more than the arithmetic on it.
        self._per_quantity, self._per_row = np.empty(self.size), np.empty(len(self.sign))
        self._power, self._on_power = np.empty((2, *self.shape))
        # A total held at a kink has a huge weight, which magnifies rounding, so its step is refined.
        coupling = Coupling(self.share, self.lever, not steps, 3 if shared.hinges else 1) if shared else None
        self.newton = NewtonSystem(variables, self.cycling, slots, coupling)

    def _as_amount(self, values: Array) -> Array:
        """A `Fleet` array of powers or stocks, in this program's order and units."""
        return self.variables.arranged(values) / self.unit

    def _as_weight(self, values: Array) -> Array:
        weight: Array = self.variables.arranged(values) * (self.unit / self.prices)
        return weight

    def _limit(
        self,
        first: int,
        at: Array | float,
        where: NDArray[np.bool_],
        *,
        sign: float = 1.0,
        stiffness: Array | float = np.inf,
        caps: Array | float | None = None,
    ) -> None:
        """Add rows on the quantities from `first` on: hard, or penalised by `stiffness` or `caps`."""

        def pick(values: Array | float) -> Array:
            return np.broadcast_to(values, where.shape)[where]

        capped = np.empty(0) if caps is None else pick(caps)
        self._rows.append(
            _Rows(first + np.flatnonzero(where), pick(sign), sign * pick(at), 1 / pick(stiffness), capped)
        )

    def _add_stocks(self, reach: Reach, edges: Sequence[NDArray[np.bool_]]) -> None:
        fleet, amount, has_stock = reach.fleet, self._as_amount, self.variables.has_stock
        self.curvature[self.stock] = (2 * self._as_weight(fleet.stock_weight) * has_stock).ravel()
        self.linear[self.stock] = -self.curvature[self.stock] * amount(fleet.stock_target).ravel()
        too_high, too_low, above, below = (self.variables.arranged(each) & has_stock for each in edges)
        # Rounding may put a limit just out of reach, and the nearest stock in reach stands for it.
        self._limit(0, amount(np.maximum(fleet.max_stock, reach.lowest)), too_high)
        self._limit(0, amount(np.minimum(fleet.min_stock, reach.highest)), too_low, sign=-1.0)
        stiffness = 2 * self._as_weight(fleet.soft_weight)
        self._limit(0, amount(fleet.soft_ceiling), above, stiffness=stiffness)
        self._limit(0, amount(fleet.soft_floor), below, sign=-1.0, stiffness=stiffness)

    def _add_bill(
        self, part: slice, bill: Bill, unit: Array | float, price: Array | float, base: Array, most: Array
    ) -> None:
        self.linear[part].reshape(most.shape)[:] = (bill.linear + bill.curvature * base) / price
        self.curvature[part].reshape(most.shape)[:] = bill.curvature * unit / price
        for hinge in bill.hinges:
            at, reached = (hinge.at - base) / unit, hinge.at < most
            stiffness, caps = hinge.curvature * unit / price, hinge.linear / price
            self._limit(part.start, at, reached & (stiffness > 0), stiffness=stiffness)
            self._limit(part.start, at, reached & (caps > 0), caps=caps)

    def _quantities(self, stock: Array, power: Array) -> Array:
        load = power.sum(axis=1)
        return np.concatenate(
            [stock.ravel(), load.ravel(), *[load @ self.share] * (1 + len(self.step_sizes))],
            out=self._per_quantity,
        )

    def _split(self, per_row: Array) -> tuple[Array, Array, Array]:
        """The rows on the powers from above, those from below, and the rest."""
        upper, lower = per_row[: self.power_rows].reshape(2, *self.shape)
        return upper, lower, per_row[self.power_rows :]

    def _gathered(self, per_row: Array) -> Array:
        return np.bincount(self.quantity, per_row, self.size).astype(np.float64, copy=False)

    def _slope(self, on_quantities: Array) -> Array:
        """What the steps add to the curvature of a household's bill, [slot, 1]."""
        slope: Array = (self.step_sizes * on_quantities[self.steps].reshape(self.step_sizes.shape)).sum(
            axis=0
        )
        return slope

    def _passed_on(self, on_quantities: Array, load: Array) -> Array:
        """What the total and the steps pass on to each household's load, [slot, household]."""
        on_total = on_quantities[self.total, np.newaxis]
        if len(self.step_sizes):
            on_total = on_total + self._slope(on_quantities) * self.share * (load + self.base)
        passed: Array = self.lever * on_total
        return passed

    def _on_stock(self, on_power: Array, on_quantities: Array, load: Array) -> Array:
        """The gradient in the variables. It overwrites `on_power`."""
        on_load = on_quantities[self.load].reshape(load.shape)
        if self.is_coupled:
            on_load = on_load + self._passed_on(on_quantities, load)
        on_power += on_load[:, np.newaxis]
        gradient = self.variables.gradient(on_power)
        gradient += on_quantities[self.stock].reshape(self.shape)
        return gradient

    def rows(self, x: Array, out: Array) -> Array:
        upper, lower, rest = self._split(out)
        np.negative(self.variables.power(x, upper), out=lower)
        self._quantities(x, upper).take(self.quantity, out=rest, mode="clip")  # Other modes copy `out`.
        rest *= self.sign
        return out

    def stationarity(self, x: Array, z: Array) -> Array:
        """It holds until the next call."""
        power = self.variables.power(x, self._power)
        quantities = self._quantities(x, power)
        upper, lower, rest = self._split(z)
        on_power = np.subtract(power, self.power_target, out=self._on_power)
        on_power *= self.power_curvature
        on_power += upper
        on_power -= lower
        self.variables.add_cycling(self.cycling, power, on_power)
        load = quantities[self.load].reshape(len(x), -1).copy()
        on_quantities = np.multiply(self.curvature, quantities, out=quantities)
        on_quantities += self.linear
        on_quantities += self._gathered(np.multiply(self.sign, rest, out=self._per_row))
        return self._on_stock(on_power, on_quantities, load)

    def linearise(self, x: Array, z: Array, weights: Array) -> Newton:
        # Only the steps make use of the loads.
        load = self.variables.power(x, self._power).sum(axis=1) if len(self.step_sizes) else self.base
        upper, lower, rest = self._split(weights)
        curvature = self.curvature + self._gathered(rest)
        on_load = curvature[self.load].reshape(load.shape)
        if len(self.step_sizes):
            on_load = on_load + self.lever * self.share * self._slope(self._gathered(self._split(z)[2]))
        on_power = np.add(self.power_curvature, upper, out=self._power)
        on_power += lower
        on_power += FLAT_CURVATURE
        feedback = self._passed_on(curvature, load) if self.is_coupled else None
        self.newton.factorise(on_power, curvature[self.stock].reshape(self.shape), on_load, feedback)

        def newton(residual: Array, shift: Array) -> Array:
            upper, lower, rest = self._split(shift)
            on_quantities = self._gathered(np.multiply(self.sign, rest, out=self._per_row))
            push = self._on_stock(np.subtract(upper, lower, out=self._power), on_quantities, load)
            push += residual
            return self.newton.solve(np.negative(push, out=push))

        return newton
