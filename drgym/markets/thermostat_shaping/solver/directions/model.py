"""A `Problem` as a mixed-integer linear program, whose optimum is a lower bound on the problem's.

A battery with losses draws charge − discharge. In each *contested* slot a binary variable allows only one
of the two, and elsewhere both are allowed. The bill and the wear of a contested slot are split between
the two directions, each as its perspective, which makes the bound much tighter: see Günlük and Linderoth,
"Perspective reformulations of mixed integer nonlinear programs with indicator variables" (2010).
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.terms import Cycling, Hinge, Linear, Peak, Square, Terms, Values
from drgym.markets.thermostat_shaping.solver.directions.linear import Columns, LinearProgram, Term
from drgym.markets.thermostat_shaping.solver.problem import Problem

FINE = 30.0
"""A household's power is this many units, and so is the price, since HiGHS's tolerances are absolute."""
ALL = slice(None)


class Proposal(NamedTuple):
    """The program's best solution, [slot, household, appliance].

    Attributes:
        direction: 1 where a battery is to charge, and −1 where it is to discharge.
        overlap: the power that it charges and discharges at once.
    """

    power: Array
    direction: Array
    overlap: Array


class Model:
    """Tangents touch the costs at each schedule of `tried`, of which the first is the best."""

    def __init__(self, problem: Problem, tried: Sequence[Array], contested: NDArray[np.bool_]) -> None:
        self.fleet = fleet = problem.reach.fleet
        self.nodes = fleet.nodes
        self.unit = float(problem.reach.size.max()) / FINE
        self.money = problem.price_unit * self.unit / FINE
        self.program = program = LinearProgram(len(tried))
        self.contested = np.nonzero(contested)
        self._add_powers(problem, np.array(tried) / self.unit)
        self._add_costs(self._add_stocks(problem, tried), contested)
        self.load = program.sum(
            *(term for place in range(fleet.keep.shape[2]) for term in self._power(ALL, ALL, place)),
            less=-fleet.base_load / self.unit,
            least=fleet.min_load / self.unit,
        )
        self._add_directions(problem.own, self._add_bill(problem.on_load, self.load))
        if problem.shared:
            loads = [(1.0, self.load.at(ALL, [household])) for household in range(fleet.keep.shape[1])]
            self._add_bill(problem.shared, program.sum(*loads))

    def solve(self, most_nodes: int) -> tuple[float, Proposal | None, int]:
        """The lower bound, the best solution found if any, and the nodes that were searched."""
        bound, values, nodes = self.program.solve(most_nodes)
        if values is None:
            return bound, None, nodes
        charge, discharge = (self.unit * values[each.places] for each in (self.charge, self.discharge))
        direction = np.where(charge >= (1 + self.fleet.drain) * discharge, 1.0, -1.0)
        direction[self.contested] = np.where(values[self.charges.places] > 0.5, 1.0, -1.0)
        overlap = np.minimum(charge, discharge).clip(0.0)
        return bound * self.money, Proposal(charge - discharge, direction, overlap), nodes

    def _power(self, *where: slice | int | NDArray[np.intp]) -> list[Term]:
        return [(1.0, self.charge.at(*where)), (-1.0, self.discharge.at(*where))]

    def _add_powers(self, problem: Problem, known: Array) -> None:
        """Any appliance but a battery with losses has all its power in `charge`."""
        least, most = (each / self.unit for each in problem.reach.widest_range())
        lowest_charge = np.where(self.fleet.drain > 0, 0.0, -np.inf)
        self.charge = self.program.columns(
            *(np.maximum(each, lowest_charge) for each in (known, least, most))
        )
        discharges = (np.maximum(lowest_charge - each, 0.0) for each in (known, most, least))
        self.discharge = self.program.columns(*discharges)

    def _add_stocks(self, problem: Problem, tried: Sequence[Array]) -> Columns:
        fleet, reach, program = self.fleet, problem.reach, self.program

        def from_zero(stock: Array) -> Array:
            return np.concatenate([np.zeros_like(stock[:1]), stock]) / self.unit

        known = np.array([from_zero(fleet.stocks(each)) for each in tried])
        levels = program.columns(known, from_zero(reach.floor), from_zero(reach.ceiling))
        before, after = levels.at(self.nodes.parent + 1), levels.at(slice(1, None))
        carried, gained, lost = (fleet.keep, before), (1.0, self.charge), (-1 - fleet.drain, self.discharge)
        program.require(carried, gained, lost, (-1.0, after), low=0.0, high=0.0)
        # A real battery cannot charge into room that it makes in the same slot, nor the reverse.
        program.require(carried, gained, high=np.maximum(before.high, after.high), where=fleet.drain > 0)
        program.require(carried, lost, low=np.minimum(before.low, after.low), where=fleet.drain > 0)
        return after

    def _add_costs(self, stock: Columns, contested: NDArray[np.bool_]) -> None:
        """Squares of a power are charged on its two parts. `_add_directions` adds the contested ones."""
        on_power, on_stock = self.fleet.terms()
        self.wear = np.zeros(contested.shape)
        for term in on_power:
            if isinstance(term, Square):
                self.wear += term.weight
                self._add_square(term.weight * ~contested, (1.0, self.charge), target=term.target)
                self._add_square(term.weight * ~contested * (self.fleet.drain > 0), (1.0, self.discharge))
        self._add_terms(on_stock, (1.0, stock))
        self._add_terms([term for term in on_power if not isinstance(term, Square)], *self._power(ALL))

    def _as_price(self, price: Array | float) -> Array:
        return np.asarray(price * self.unit / self.money)

    def _as_weight(self, weight: Array | float) -> Array:
        return self._as_price(weight) * self.unit

    def _expected(self, factor: Values, like: Columns) -> Array:
        return np.broadcast_to(factor * self.nodes.chance(like.low), like.places.shape)

    def _add_terms(self, terms: Terms, *amount: Term) -> None:
        """Charge terms on a sum of columns."""
        nodes, like = self.nodes, amount[0][1]
        for term in terms:
            match term:
                case Linear(rate):
                    for factor, columns in amount:
                        self.program.pay(factor * self._as_price(self._expected(rate, like)), columns)
                case Square(weight, target):
                    self._add_square(weight, *amount, target=target)
                case Cycling(weight):
                    is_first = np.reshape(nodes.parent < 0, nodes.chance(like.low).shape)
                    before = [(-factor, each.at(nodes.parent)) for factor, each in amount]
                    self._add_square(weight / 2 * ~is_first, *amount, *before)
                    self._add_square(weight / 2 * (1.0 * is_first + nodes.is_last(like.low)), *amount)
                case Hinge():
                    self._add_hinge(term, *amount)
                case Peak(rate):
                    self._add_peak(rate, self.program.sum(*amount))

    def _add_square(self, weight: Values, *terms: Term, target: Values = 0.0) -> None:
        """Pay weight·(Σ terms − target)²."""
        weight = self._expected(weight, terms[0][1])
        at = np.nonzero(weight)
        less = np.broadcast_to(target, weight.shape)[at] / self.unit
        distance = self.program.sum(*((factor, each.at(*at)) for factor, each in terms), less=less)
        self.program.pay(1.0, self.program.square(self._as_weight(weight[at]), distance))

    def _add_hinge(self, hinge: Hinge, *terms: Term) -> None:
        rate, weight = (self._expected(each, terms[0][1]) for each in (hinge.rate, hinge.weight))
        endless = np.full(rate.shape, np.inf)
        for sign, edge, passes in hinge.sides(-endless, endless):
            at = np.nonzero(passes)
            signed = ((sign * factor, each.at(*at)) for factor, each in terms)
            excess = self.program.excess(*signed, over=sign * edge[at] / self.unit)
            self.program.pay(self._as_price(rate[at]), excess)
            self.program.pay(1.0, self.program.square(self._as_weight(weight[at]), excess))

    def _add_peak(self, rate: float, amount: Columns) -> None:
        peak, nodes = self.program.columns(amount.known, 0.0, np.inf), self.nodes
        self.program.require((1.0, peak), (-1.0, amount), low=0.0)
        later = np.flatnonzero(nodes.parent >= 0)
        self.program.require((1.0, peak.at(later)), (-1.0, peak.at(nodes.parent[later])), low=0.0)
        self.program.pay(self._as_price(self._expected(rate * nodes.is_last(peak.low), peak)), peak)

    def _add_bill(self, bill: Terms, load: Columns) -> Columns:
        """Returns the variables that hold its `_curvature`."""
        squares = self.program.square(self._as_weight(self._curvature(bill, load)), load)
        self.program.pay(1.0, squares)
        self._add_terms([term for term in bill if not _is_plain_square(term)], (1.0, load))
        return squares

    def _curvature(self, bill: Terms, load: Columns) -> Array:
        """The weight of load² in the expected bill."""
        squares = [term for term in bill if isinstance(term, Square) and _is_plain_square(term)]
        return self._expected(sum(term.weight for term in squares), load)

    def _add_directions(self, bill: Terms, squares: Columns) -> None:
        """The load is the sum of a part for each direction, which is 0 unless that direction is taken."""
        fleet, program, at = self.fleet, self.program, self.contested
        charge, discharge, load = self.charge.at(*at), self.discharge.at(*at), self.load.at(*at[:2])
        self.charges = program.columns((discharge.known <= 0).astype(float), 0.0, 1.0, whole=True)
        self._add_counts()
        least, most = self.charge.low - self.discharge.high, self.charge.high - self.discharge.low
        # What the rest of the household can draw.
        rest_low, rest_high = (
            (each.sum(axis=2) + fleet.base_load / self.unit)[at[:2]] - each[at] for each in (least, most)
        )
        wear = self._as_weight(self._expected(self.wear, self.charge)[at])
        weight = self._as_weight(self._curvature(bill, self.load))[at[:2]]
        discharges = program.sum((-1.0, self.charges), less=-1.0)
        parts, part_squares = [], []
        for sign, power, share in ((1.0, charge, self.charges), (-1.0, discharge, discharges)):
            program.require((1.0, power), (-power.high, share), high=0.0)
            program.pay(1.0, program.square(wear, power, share))
            part = program.columns(load.known, -np.inf, np.inf)
            program.require((1.0, part), (-sign, power), (-rest_low, share), low=0.0)
            program.require((1.0, part), (-sign, power), (-rest_high, share), high=0.0)
            program.require((1.0, part), (-load.low, share), low=0.0)
            low = np.maximum(load.low, rest_low + np.minimum(sign * power.high, 0.0))
            high = np.maximum(low, rest_high + np.maximum(sign * power.high, 0.0))
            parts.append((-1.0, part))
            part_squares.append((-1.0, program.square(weight, part._replace(low=low, high=high), share)))
        program.require((1.0, load), *parts, low=0.0, high=0.0)
        program.require((1.0, squares.at(*at[:2])), *part_squares, low=0.0)

    def _add_counts(self) -> None:
        """How often each battery has charged so far. Among slots of one price, that is what matters."""
        slot, household, place = self.contested
        order = np.lexsort((slot, place, household))
        charges, index = self.charges.at(order), np.arange(len(order))
        battery = (household * self.fleet.keep.shape[2] + place)[order]
        continues = (np.diff(battery, prepend=-1) == 0).astype(float)
        count = self.program.columns(charges.known, 0.0, len(order), whole=True)
        self.program.require(
            (continues, count.at(index - 1)), (1.0, charges), (-1.0, count), low=0.0, high=0.0
        )


def _is_plain_square(term: object) -> bool:
    return isinstance(term, Square) and not np.any(term.target)
