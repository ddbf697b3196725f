"""What households minimise, stated once, and the choice of the solver that suits its shape."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.errors import SolverError
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.reach import Reach
from drgym.markets.thermostat_shaping.rules.terms import Hinge, Square, Terms, at_each_node
from drgym.markets.thermostat_shaping.solver.fast import program as fast
from drgym.markets.thermostat_shaping.solver.general.households import Households
from drgym.markets.thermostat_shaping.solver.general.quadratic import Amount, QuadraticProgram

IDLE = 1e-7
"""A power below this share of its household's has no direction."""
NOTHING = 1e-10
"""A power below this share of its household's is a solver's way of saying 0."""
CELLS_A_PROGRAM = 6000
"""Households that share no cost go to the general solver in groups with about this many powers."""
HOUSEHOLDS_ON_A_TREE = 8
"""Each group walks through all nodes again, so on a tree the groups are no smaller than about this."""
MOST_CELLS_GENERAL = 1_000_000
"""With more powers than this the fast solver is used wherever it can be, since it needs far less memory."""
LEAST_LEVER = 1e-8
"""Where prices are a smaller share than this of `fast.price_units`, rounding hides them."""
TOO_STIFF = (
    "A weight of households[{}] is so large beside the prices that rounding may spoil the equilibria and "
    "regrets. Lower it, or write a load that never moves as base_load."
)


class Coupling(Protocol):
    """A convex cost of all the loads, [node, household], that is no function of their total alone."""

    def cost(self, load: Array) -> float:
        """The expected cost."""

    def add_to(self, program: QuadraticProgram, load: Amount) -> None:
        """Add the same cost, by `program.named` and `program.charge`."""


class Solution(NamedTuple):
    """Powers are [node, household, appliance].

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


@dataclass(frozen=True)
class Problem:
    """Minimise the expectation of

        Σ over households of (appliance costs + overload charge + own(load)) + shared(total load) + couplings

    within the appliances' limits and `min_load`.

    Attributes:
        charge: [household], what a unit of power above `max_load` costs for a slot.
        price_unit: the size of what a unit of power costs for a slot.
        steps: each adds its weight × load² to every household's cost where the total passes its edge, and
            any part of that where the total equals it. That is a game, which only the fast solver takes.
    """

    reach: Reach
    charge: Array
    price_unit: float
    own: Terms = ()
    shared: Terms = ()
    steps: Sequence[Hinge] = ()
    couplings: Sequence[Coupling] = ()

    @classmethod
    def of(
        cls, homes: Neighbourhood, own: Terms, shared: Terms = (), steps: Sequence[Hinge] = ()
    ) -> "Problem":
        return cls(homes.reach, homes.charge, homes.hours * homes.usual_price, own, shared, steps)

    @property
    def is_separate(self) -> bool:
        """Whether each household's optimum is independent of the others'."""
        return not (self.shared or self.couplings)

    @property
    def on_load(self) -> Terms:
        """All terms on a household's own load."""
        return [*self.own, Hinge(self.reach.fleet.max_load, rate=self.charge)]

    def alone(self, own: Terms) -> "Problem":
        """The same households, each with these terms and nothing shared."""
        return Problem(self.reach, self.charge, self.price_unit, own)

    def only(self, households: NDArray[np.intp]) -> "Problem":
        """These households with their own terms, and nothing shared."""
        shape = self.reach.fleet.base_load.shape
        own = [term.map(lambda values: np.broadcast_to(values, shape)[:, households]) for term in self.own]
        return Problem(self.reach.of_households(households), self.charge[households], self.price_unit, own)

    def suits_the_fast_solver(self) -> bool:
        fleet = self.reach.fleet
        is_taken = not self.couplings and fast.takes(fleet, [*self.own, *self.shared])
        if self.steps and not is_taken:
            raise SolverError("with supply.pieces it is sought only if no gain varies and no task is daily")
        if self.steps or self.is_separate or fleet.keep.size > MOST_CELLS_GENERAL:
            return is_taken
        return is_taken and fast.is_quick_together(*fleet.keep.shape)

    def program(self) -> Households:
        """The problem as the general solver takes it."""
        program = QuadraticProgram(self.reach.fleet.nodes, self.price_unit, separate=self.is_separate)
        households = Households(program, self.reach)
        program.charge(self.on_load, households.load)
        if self.shared:
            program.charge(self.shared, households.total())
        for coupling in self.couplings:
            coupling.add_to(program, households.load)
        return households

    def relaxed(self) -> Solution:
        """The optimum if batteries could charge and discharge at once, which is a convex problem."""
        reach, fleet = self.reach, self.reach.fleet
        if self.suits_the_fast_solver():
            found = fast.minimise(reach, self.price_unit, self.on_load, self.shared, self.steps)
        else:
            found = self._by_the_general_solver()
        net, overlap = (np.where(np.abs(each) < NOTHING * reach.unit[:, None], 0.0, each) for each in found)
        # With the net power alone a battery loses less. It then stops charging once it is full.
        power = reach.follow(lambda node, _: net[node])
        lever = self.price_unit / fast.price_units(reach, self.price_unit)
        notes = [TOO_STIFF.format(lever.argmin())] if lever.min() < LEAST_LEVER else []
        is_relaxed = overlap.max(axis=(0, 2))[:, np.newaxis] > 0
        if not is_relaxed.any():
            return Solution(power, power, fleet.daily_cost(power), notes, overlap)
        net = np.where(is_relaxed, net, power)
        cost = fleet.daily_cost(net, fleet.accumulated(fleet.flow(net) - fleet.drain * overlap))
        # Squares are charged on the charge and on the discharge apart.
        weight = sum(term.weight for term in fleet.terms().on_power if isinstance(term, Square))
        wear = fleet.nodes.expected(2 * weight * overlap * (overlap + np.abs(net))).sum(axis=-1)
        return Solution(power, net, cost + wear, notes, overlap)

    def _by_the_general_solver(self) -> tuple[Array, Array]:
        count, cells = len(self.charge), self.reach.naive.size
        groups = min(count, -(-cells // CELLS_A_PROGRAM)) if self.is_separate else 1
        if not self.reach.fleet.nodes.is_chain:
            groups = min(groups, -(-count // HOUSEHOLDS_ON_A_TREE))
        if groups == 1:
            households = self.program()
            return households.powers(households.program.solve())
        parts = [
            self.only(each)._by_the_general_solver() for each in np.array_split(np.arange(count), groups)
        ]
        net, overlap = np.concatenate(parts, axis=2)
        return net, overlap

    def directed(self, direction: Array) -> Array:
        """The best powers at which batteries with losses never go against the sign of `direction`.

        Where that is 0, they go the way in which their level moves if they are left free.
        """
        fleet = self.reach.fleet
        direction = direction * (fleet.drain > 0)
        least = np.where(direction > 0, 0.0, fleet.min_power)
        most = np.where(direction < 0, 0.0, fleet.max_power)
        found = replace(self, reach=Reach(replace(fleet, min_power=least, max_power=most))).relaxed()
        if (self.beyond_rounding(found.overlap) > 0).any() and not direction[fleet.drain > 0].all():
            return self.directed(np.where(direction, direction, self.direction_of(found)))
        return self.reach.follow(lambda node, _: found.power[node])

    def direction_of(self, relaxed: Solution) -> Array:
        """1 where a battery's level rises or stays, and −1 where it falls."""
        fleet = self.reach.fleet
        return np.where(fleet.flow(relaxed.relaxed_power) >= fleet.drain * relaxed.overlap, 1.0, -1.0)

    def lost_to_one_direction(self, relaxed: Solution) -> float:
        """How much the cost rises because no battery can charge and discharge at once."""
        if relaxed.relaxed_power is relaxed.power:
            return 0.0
        return self.cost(relaxed.power) - self.cost(relaxed.relaxed_power, relaxed.relaxed_cost)

    def beyond_rounding(self, power: Array) -> Array:
        return np.where(np.abs(power) > IDLE * self.reach.size[:, np.newaxis], power, 0.0)

    def own_costs(self, power: Array, appliance_costs: Array | None = None) -> Array:
        """[household]: all but what is shared."""
        load, fleet = self.reach.load(power), self.reach.fleet
        costs = fleet.daily_cost(power) if appliance_costs is None else appliance_costs
        owed = at_each_node(self.own, load, fleet.nodes) + self.charge * self.reach.overload(load)
        return costs + fleet.nodes.expected(owed)

    def cost(self, power: Array, appliance_costs: Array | None = None) -> float:
        load, nodes = self.reach.load(power), self.reach.fleet.nodes
        shared = nodes.expected(at_each_node(self.shared, load.sum(axis=1, keepdims=True), nodes))[0]
        coupled = sum(coupling.cost(load) for coupling in self.couplings)
        return float(self.own_costs(power, appliance_costs).sum() + shared + coupled)
