"""Model predictive control: plan the Nash of the rest of the day as if the forecast were certain.

Households plan together, from the state that they are in. The forecast is each series' expectation, given
the surprises so far. They follow the plan until they learn something: after each surprise or, where they
see yesterday's series ahead, in every slot. As any action does, they keep hard limits on every branch.
"""

from dataclasses import replace

import numpy as np

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.fleet import Fleet
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.nodes import Nodes
from drgym.markets.thermostat_shaping.solver.best_response import at_fixed_prices
from drgym.markets.thermostat_shaping.solver.equilibria import is_followed, joint_problem


def count_plans(homes: Neighbourhood) -> int:
    return int(_plan_in_force(homes).max()) + 1


def mpc_powers(homes: Neighbourhood) -> Array:
    """[node, household, appliance], on a single day."""
    nodes, planner, in_force = homes.nodes, _Planner(homes), _plan_in_force(homes)
    power, plans = np.zeros(homes.fleet.keep.shape), dict[int, Array]()

    def planned(node: int, _: Array) -> Array:
        if in_force[node] not in plans:
            plans[in_force[node]] = planner.plan(node, power[nodes.paths[nodes.path[node]]])
        wish: Array = plans[in_force[node]][nodes.slot[node]]
        return wish

    return homes.reach.follow(planned, out=power)


def _plan_in_force(homes: Neighbourhood) -> np.ndarray:
    return homes.nodes.stretch if homes.expected is None else np.arange(len(homes.nodes.slot))


class _Planner:
    """Its series are [stretch, slot, ...], as in `Nodes.outlook`."""

    def __init__(self, homes: Neighbourhood) -> None:
        self.homes, self.chain, outlook = homes, Nodes.chain(homes.slots), homes.nodes.outlook
        ahead = homes.seen_ahead
        self.solar, self.base_load = outlook(ahead.fleet.min_power), outlook(ahead.fleet.base_load)
        self.outdoor = outlook(ahead.outdoor)
        self.intercept, self.markup = outlook(homes.supply.intercept), outlook(homes.tariff.markup)

    def plan(self, node: int, so_far: Array) -> Array:
        """The whole day's powers, [slot, household, appliance], which keep `so_far` before this node."""
        homes, nodes = self.homes, self.homes.nodes
        rows, known, slot = nodes.paths[nodes.path[node]], nodes.stretch[node], int(nodes.slot[node])
        fleet, outdoor = homes.fleet.at(rows, self.chain), homes.outdoor[rows]

        def believed(true: Array, forecast: Array) -> Array:
            return np.concatenate([true[: slot + 1], forecast[known, slot + 1 :]])

        fleet = fleet.in_weather(
            believed(fleet.min_power, self.solar),
            believed(fleet.base_load, self.base_load),
            believed(outdoor, self.outdoor) - outdoor,
        )
        return _nash_powers(
            homes.with_parts(
                _with_its_past(fleet, so_far, slot, homes.reach.unit),
                replace(homes.supply.at(rows), intercept=self.intercept[known]),
                replace(homes.tariff.at(rows), markup=self.markup[known]),
            )
        )


def _with_its_past(fleet: Fleet, power: Array, slots: int, size: Array) -> Fleet:
    """The first `slots` are held at `power`. They stay in the problem, as they set stocks and a peak."""

    def held(past: Array | float, rest: Array) -> Array:
        return np.concatenate([np.broadcast_to(past, rest.shape)[:slots], rest[slots:]])

    return replace(
        fleet,
        min_power=held(power, fleet.min_power),
        max_power=held(power, fleet.max_power),
        # These were kept already, and rounding must not say otherwise.
        min_stock=held(-np.inf, fleet.min_stock),
        max_stock=held(np.inf, fleet.max_stock),
        min_load=held(fleet.min_load - size, fleet.min_load),
    )


def _nash_powers(day: Neighbourhood) -> Array:
    """Where batteries must choose their directions, those of the convex optimum are taken unproved."""
    problem = at_fixed_prices(day) if day.has_fixed_prices else joint_problem(day, "nash")
    relaxed = problem.relaxed()
    return relaxed.power if is_followed(day, relaxed) else problem.directed(problem.direction_of(relaxed))
