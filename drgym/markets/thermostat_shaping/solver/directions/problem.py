"""What some households minimise, and its optimum once their batteries' directions are given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.reach import Reach
from drgym.markets.thermostat_shaping.solver.overload import limit_hinge
from drgym.markets.thermostat_shaping.solver.program import Bill, Hinge, Solution, minimise

IDLE = 1e-7
"""A power below this share of its household's has no direction."""


@dataclass(frozen=True)
class Problem:
    """Minimise Σ over households of (appliance costs + overload charge + own(load)) + shared(total load).

    `price_unit` and `steps` are as in `minimise`. Powers are [slot, household, appliance].
    """

    reach: Reach
    charge: Array
    price_unit: float
    own: Bill
    shared: Bill | None = None
    steps: Sequence[Hinge] = ()

    @classmethod
    def of(
        cls, homes: Neighbourhood, own: Bill, shared: Bill | None = None, steps: Sequence[Hinge] = ()
    ) -> "Problem":
        return cls(homes.reach, homes.charge, homes.hours * homes.usual_price, own, shared, steps)

    def alone(self, bill: Bill) -> "Problem":
        """The same households, each with this bill and nothing shared."""
        return Problem(self.reach, self.charge, self.price_unit, bill)

    def only(self, households: NDArray[np.intp]) -> "Problem":
        """These households with their own bills, and nothing shared."""
        fleet = self.reach.fleet
        own = _mapped(self.own, lambda values: np.broadcast_to(values, fleet.base_load.shape)[:, households])
        return Problem(Reach(fleet.of_households(households)), self.charge[households], self.price_unit, own)

    def relaxed(self) -> Solution:
        """The optimum if batteries could charge and discharge at once."""
        own = replace(self.own, hinges=[*self.own.hinges, limit_hinge(self.reach.fleet, self.charge)])
        return minimise(self.reach, self.price_unit, own, self.shared, self.steps)

    def directed(self, direction: Array) -> Array:
        """The best powers at which batteries with losses never go against the sign of `direction`.

        Where that is 0, they go the way in which their level moves if they are left free.
        """
        fleet = self.reach.fleet
        direction = direction * (fleet.drain > 0)
        least, most = (
            np.where(direction > 0, 0.0, fleet.min_power),
            np.where(direction < 0, 0.0, fleet.max_power),
        )
        found = replace(self, reach=Reach(replace(fleet, min_power=least, max_power=most))).relaxed()
        if (self.beyond_rounding(found.overlap) > 0).any() and not direction[fleet.drain > 0].all():
            return self.directed(np.where(direction, direction, self.direction_of(found)))
        return self.reach.follow(lambda slot, _: found.power[slot])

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
        """[household]: all but the shared bill."""
        load = self.reach.load(power)
        costs = self.reach.fleet.daily_cost(power) if appliance_costs is None else appliance_costs
        total: Array = costs + amount(self.own, load) + self.charge * self.reach.overload(load).sum(axis=0)
        return total

    def cost(self, power: Array, appliance_costs: Array | None = None) -> float:
        total = self.reach.load(power).sum(axis=1, keepdims=True)
        return float(self.own_costs(power, appliance_costs).sum() + amount(self.shared or Bill(), total)[0])


def _mapped(bill: Bill, change: Callable[[Array | float], Array]) -> Bill:
    hinges = [Hinge(*map(change, hinge)) for hinge in bill.hinges]
    return Bill(change(bill.linear), change(bill.curvature), hinges)


def amount(bill: Bill, load: Array) -> Array:
    """The bill on each column of `load`, summed over slots."""
    owed = load * (bill.linear + bill.curvature * load / 2)
    for hinge in bill.hinges:
        excess = np.maximum(load - hinge.at, 0.0)
        owed = owed + excess * (hinge.linear + hinge.curvature * excess / 2)
    return np.asarray(owed.sum(axis=0))


def slope(bill: Bill, load: Array) -> Array:
    """The bill's derivative, from the left at a kink."""
    rate = bill.linear + bill.curvature * load
    for hinge in bill.hinges:
        rate = rate + (load > hinge.at) * (hinge.linear + hinge.curvature * (load - hinge.at))
    return rate


def on_top_of(bill: Bill, rivals: Array) -> Bill:
    """A bill on the total as one on a household's own load, less a constant."""
    hinges = [hinge._replace(at=hinge.at - rivals) for hinge in bill.hinges]
    return Bill(bill.linear + bill.curvature * rivals, bill.curvature, hinges)
