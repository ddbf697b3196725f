"""All households' problems as one system for the interior-point method.

Each household minimises its appliances' cost plus convex terms on its load, within its appliances' limits.
Further terms, on the total load, couple them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.fleet import Fleet
from drgym.markets.thermostat_shaping.rules.reach import Reach
from drgym.markets.thermostat_shaping.rules.terms import Cycling, Hinge, Linear, Square, Terms, Values
from drgym.markets.thermostat_shaping.solver.fast.banded import MANY_HOUSEHOLDS
from drgym.markets.thermostat_shaping.solver.fast.interior_point import Newton, solve_system
from drgym.markets.thermostat_shaping.solver.fast.newton import Coupling, NewtonSystem
from drgym.markets.thermostat_shaping.solver.fast.variables import Variables

FLAT_CURVATURE = 1e-9
"""Added to the Newton matrix alone, for directions in which a household is indifferent."""
FEW_APPLIANCES = 72
STIFFNESS = 1e-5
"""A household's price unit is at least this share of its steepest marginal cost."""


def takes(fleet: Fleet, on_loads: Terms) -> bool:
    """Whether time is a chain, every stock leaks at a constant rate, and each term has its place here."""
    on_power, on_stock = fleet.terms()
    return (
        fleet.nodes.is_chain
        and bool((fleet.keep == fleet.keep[0]).all())
        and [type(term) for term in on_power] in ([], [Square], [Square, Cycling])
        and all(isinstance(term, Linear | Square | Hinge) for term in (*on_stock, *on_loads))
    )


def is_quick_together(slots: int, households: int, width: int) -> bool:
    """Whether this beats Clarabel on households that share a cost. The limits were measured.

    All but a few households meet in a dense slots × slots system, which a long episode makes dear.
    """
    return households * width <= FEW_APPLIANCES or slots <= (336 if households >= MANY_HOUSEHOLDS else 96)


def price_units(reach: Reach, price_unit: float) -> Array:
    units: Array = np.maximum(price_unit, STIFFNESS * (reach.fleet.curvature * reach.usual).max(axis=1))
    return units


def minimise(
    reach: Reach, price_unit: float, own: Terms, shared: Terms, steps: Sequence[Hinge]
) -> tuple[Array, Array]:
    """Solve a `Problem`. Returns the net powers, and what each battery charges and discharges at once."""
    program = _Program(reach, price_unit, own, shared, steps)
    variables = program.variables
    parts = variables.power(solve_system(program, program.start), np.empty(program.shape))
    parts *= program.unit
    net, overlap = variables.of_appliances(parts), np.zeros(reach.naive.shape)
    for battery, twin, _ in variables.pairs:
        net[..., variables.position[twin]] += parts[:, twin]
        overlap[..., variables.position[twin]] = np.minimum(parts[:, battery], -parts[:, twin]).clip(0.0)
    return net, overlap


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
        self, reach: Reach, price_unit: float, own: Terms, shared: Terms, steps: Sequence[Hinge]
    ) -> None:
        fleet = reach.fleet
        self.variables = variables = Variables(fleet, np.asarray(reach.stock_matters().any(axis=1)))
        self.shape = slots, _, households = (len(fleet.keep), *variables.keep.shape)
        self.unit = unit = reach.unit
        self.prices = price_units(reach, price_unit)
        self.share, self.lever = unit / unit.sum(), price_unit / self.prices
        self.finest = float(self.lever.min())
        self.is_coupled, self.base = bool(shared), fleet.base_load / unit
        naive = variables.split(reach.naive) / unit
        self.start = np.where(variables.has_stock, self._as_amount(fleet.stocks(reach.naive)), naive)
        ends = np.cumsum([0, naive.size, slots * households, slots, len(steps) * slots]).tolist()
        self.stock, self.load, self.total, self.steps = map(slice, ends, ends[1:])
        self.size, self.power_rows = ends[-1], 2 * naive.size
        self._add_powers(fleet)
        self.curvature, self.linear = np.zeros((2, self.size))
        self._rows: list[_Rows] = []
        self._add_stocks(reach)
        loads = reach.load(fleet.min_power), reach.load(fleet.max_power)
        self._limit(self.load.start, fleet.min_load / unit - self.base, loads[0] < fleet.min_load, sign=-1.0)
        self._add_terms(self.load, own, loads, unit, self.prices, fleet.base_load)
        base, endless = fleet.base_load.sum(axis=1, keepdims=True), np.full((slots, 1), np.inf)
        self._add_terms(self.total, shared, (-endless, endless), unit.sum(), price_unit, base)
        self.step_sizes = np.zeros((len(steps), slots, 1))
        for index, (step, size) in enumerate(zip(steps, self.step_sizes, strict=True)):
            size[:] = 2 * step.weight * unit.sum() / price_unit
            self._limit(
                self.steps.start + index * slots, (step.above - base) / unit.sum(), size > 0, caps=1.0
            )
        self._rows.sort(key=lambda rows: len(rows.caps) > 0)
        rows = _Rows(*map(np.concatenate, zip(*self._rows, strict=True)))
        self.quantity, self.sign, self.give, self.caps = rows.quantity, rows.sign, rows.give, rows.caps
        most, least = variables.split(fleet.max_power) / unit, variables.split(fleet.min_power) / unit
        self.bounds = np.concatenate([most.ravel(), -least.ravel(), rows.bounds])
        # Kept between calls, since fresh memory costs more than the arithmetic on it.
        self._per_quantity, self._per_row = np.empty(self.size), np.empty(len(self.sign))
        self._power, self._on_power = np.empty((2, *self.shape))
        # A total held at a kink has a huge weight, which magnifies rounding, so its step is refined.
        passes = 3 if any(isinstance(term, Hinge) for term in shared) else 1
        coupling = Coupling(self.share, self.lever, not steps, passes) if shared else None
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
        caps: Values | None = None,
    ) -> None:
        """Add rows on the quantities from `first` on: hard, or penalised by `stiffness` or `caps`."""

        def pick(values: Values) -> Array:
            return np.broadcast_to(values, where.shape)[where]

        capped = np.empty(0) if caps is None else pick(caps)
        self._rows.append(
            _Rows(first + np.flatnonzero(where), pick(sign), sign * pick(at), 1 / pick(stiffness), capped)
        )

    def _add_powers(self, fleet: Fleet) -> None:
        nothing = np.zeros(self.shape)
        self.power_curvature, self.power_target, self.cycling = nothing, nothing, nothing[0]
        for term in fleet.terms().on_power:
            if isinstance(term, Square):
                self.power_curvature = 2 * self._as_weight(np.asarray(term.weight))
                self.power_target = self._as_amount(np.broadcast_to(term.target, fleet.keep.shape))
            elif isinstance(term, Cycling):
                self.cycling = self._as_weight(term.weight[:1])[0] * self.variables.has_stock

    def _add_stocks(self, reach: Reach) -> None:
        fleet, variables, amount = reach.fleet, self.variables, self._as_amount
        too_high, too_low = (
            variables.arranged(each) & variables.has_stock for each in reach.stock_limits_in_reach()
        )
        # Rounding may put a limit just out of reach, and the nearest stock in reach stands for it.
        self._limit(0, amount(np.maximum(fleet.max_stock, reach.lowest)), too_high)
        self._limit(0, amount(np.minimum(fleet.min_stock, reach.highest)), too_low, sign=-1.0)

        def placed(values: Array) -> Array:
            """A place without a stock gets 0, which leaves it no cost."""
            return np.where(variables.has_stock, variables.arranged(values), 0.0)

        terms = [term.map(placed) for term in fleet.terms().on_stock]
        self._add_terms(
            self.stock, terms, (placed(reach.floor), placed(reach.ceiling)), self.unit, self.prices
        )

    def _add_terms(
        self,
        part: slice,
        terms: Terms,
        span: tuple[Array, Array],
        unit: Values,
        price: Values,
        base: Values = 0.0,
    ) -> None:
        """Charge terms on `base` + a part of the quantities. `span` is the least and the most of that sum."""
        linear, curvature = (each[part].reshape(span[0].shape) for each in (self.linear, self.curvature))
        for term in terms:
            if isinstance(term, Linear):
                linear += term.rate / price
            elif isinstance(term, Square):
                linear += term.weight * (base - term.target) * (2 / price)
                curvature += term.weight * (2 * unit / price)
            elif isinstance(term, Hinge):
                stiffness, caps = term.weight * (2 * unit / price), term.rate / price
                for sign, edge, passes in term.sides(*span):
                    at = (edge - base) / unit
                    self._limit(part.start, at, passes & (stiffness > 0), sign=sign, stiffness=stiffness)
                    self._limit(part.start, at, passes & (caps > 0), sign=sign, caps=caps)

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
