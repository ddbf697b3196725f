"""The households' appliances and limits as variables and rows of a quadratic program."""

import numpy as np

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.fleet import SMALLEST_KEEP
from drgym.markets.thermostat_shaping.rules.reach import Reach
from drgym.markets.thermostat_shaping.rules.terms import Square
from drgym.markets.thermostat_shaping.solver.general.affine import Affine, Mask, places_at
from drgym.markets.thermostat_shaping.solver.general.quadratic import Amount, QuadraticProgram

PINNED = 1e-11
"""A range below this share of a household's power is a single value."""


class Households:
    """Adds the appliances' costs and limits, and `min_load`, to a program. Arrays are as in a `Fleet`.

    A battery with losses draws `charge` + `discharge`, and may do both at once, which makes the problem
    convex. Any other appliance has all its power in `charge`. A stock has a variable only at the nodes where
    a cost or a limit reads it. Between two such nodes in a row, the stocks stand for the charge.

    Attributes:
        power: [node, household, appliance].
        load: [node, household].
    """

    def __init__(self, program: QuadraticProgram, reach: Reach) -> None:
        self.program, self.reach, fleet = program, reach, reach.fleet
        self.size = reach.unit[:, np.newaxis]
        self.least, self.most = reach.widest_range()
        self._add_powers(stock := self._add_stocks())
        on_power, on_stock = fleet.terms()
        self.power = self.charge + self.discharge
        squares = [term for term in on_power if isinstance(term, Square)]
        program.charge(squares, Amount(self.charge, self.least, self.most, self.size))
        of_discharge = [Square(term.weight * (fleet.drain > 0)) for term in squares]
        program.charge(of_discharge, Amount(self.discharge, self.least, self.most, self.size))
        others = [term for term in on_power if not isinstance(term, Square)]
        program.charge(others, Amount(self.power, self.least, self.most, self.size))
        program.charge(on_stock, Amount(stock, reach.floor, reach.ceiling, self.size))
        low, high = reach.load(fleet.min_power), reach.load(fleet.max_power)
        load = program.named(self.power.summed().plus(fleet.base_load), reach.unit)
        program.require_at_least(load, fleet.min_load, low < fleet.min_load)
        self.load = Amount(load, np.maximum(low, fleet.min_load), high, reach.unit)

    def total(self) -> Amount:
        """The sum of the loads, [node, 1]."""
        load, size = self.load, float(self.reach.unit.sum())
        summed = load.value.summed()
        value = self.program.named(Affine(summed.matrix, summed.start[:, np.newaxis]), size)
        return Amount(value, load.low.sum(axis=1, keepdims=True), load.high.sum(axis=1, keepdims=True), size)

    def _add_stocks(self) -> Affine:
        reach, fleet, program = self.reach, self.reach.fleet, self.program
        matters = reach.stock_matters()
        forks = (fleet.nodes.children > 1).reshape(-1, 1, 1)
        # Between the nodes that are kept, flows only add up. So a leak is kept, and the node before it.
        leaks = fleet.keep != 1
        leaks |= fleet.nodes.after(leaks.astype(np.float64)) > 0
        self.is_kept = matters | (matters.any(axis=0) & (forks | leaks))
        # A stock that has all but leaked away is not pinned, since that would pin the ones before it.
        fades = ((fleet.keep != 1) & (fleet.keep > SMALLEST_KEEP)).any(axis=0)
        self.stock_is_free = self.is_kept & (fades | self._is_wide(reach.floor, reach.ceiling))
        stock = program.variables(fleet.stocks(reach.naive), self.size, self.stock_is_free)
        too_high, too_low = reach.stock_limits_in_reach()
        program.require_at_most(stock, np.maximum(fleet.max_stock, reach.lowest), too_high)
        program.require_at_least(stock, np.minimum(fleet.min_stock, reach.highest), too_low)
        return stock

    def _add_powers(self, stock: Affine) -> None:
        reach, fleet, program = self.reach, self.reach.fleet, self.program
        previous, following = fleet.nodes.nearest(self.is_kept)
        # Scaling a row would turn the stand-in for a `keep` of 0 into a real limit.
        rise = stock - stock.from_nodes(previous).times(np.where(fleet.keep > SMALLEST_KEEP, fleet.keep, 0.0))
        # Limits may be huge, so one that the stocks already imply is brought nearer.
        least = np.maximum(fleet.min_power, self.least - self.size)
        most = np.minimum(fleet.max_power, self.most + self.size)
        (low, low_out), (start, start_out), (high, high_out) = map(self._split, (least, reach.naive, most))
        is_free = self._is_wide(self.least, self.most)
        charges, discharges = is_free & (low < high), is_free & (low_out < high_out)
        self.discharge = program.variables(start_out, self.size, discharges)
        drained = self.discharge.times(1 + fleet.drain)
        is_implied = charges & self.stock_is_free & (previous == fleet.nodes.parent.reshape(-1, 1, 1))
        own = program.variables(np.where(is_implied, 0.0, start), self.size, charges & ~is_implied)
        self.charge = own + (rise - drained).times(is_implied)
        inflow = (self.charge + drained).summed_into(places_at(following, rise.shape), rise.shape)
        program.require_zero(rise - inflow, self.is_kept & ~is_implied)
        program.require_at_least(self.charge, low, charges)
        program.require_at_most(self.charge, high, charges)
        program.require_at_least(self.discharge, low_out, discharges)
        program.require_at_most(self.discharge, high_out, discharges)

    def _split(self, power: Array) -> tuple[Array, Array]:
        discharge = np.minimum(power, 0.0) * (self.reach.fleet.drain > 0)
        return power - discharge, discharge

    def _is_wide(self, low: Array, high: Array) -> Mask:
        is_wide: Mask = high - low > PINNED * self.size
        return is_wide

    def powers(self, x: Array) -> tuple[Array, Array]:
        """The net powers, and what each battery charges and discharges at once."""
        charge, discharge = self.charge.at(x), self.discharge.at(x)
        return charge + discharge, np.minimum(charge, -discharge).clip(0.0)
