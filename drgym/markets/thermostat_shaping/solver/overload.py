"""The charge on a broken household limit, and the refusal of a limit that cannot be kept."""

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.errors import InputError
from drgym.markets.thermostat_shaping.rules.limits import on_which_day
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.reach import PLAY_TOLERANCE, Reach
from drgym.markets.thermostat_shaping.rules.terms import Linear, steepest_of
from drgym.markets.thermostat_shaping.scenario.keys import ShapingScenario
from drgym.markets.thermostat_shaping.solver.problem import Problem

SAFETY = 2.0
MOST_RAISES = 6


def prepare(scenario: ShapingScenario, expected: ShapingScenario | None = None) -> Neighbourhood:
    """The scenario's rules with their overload charges, or an InputError if no schedule keeps its limits."""
    homes = Neighbourhood(scenario, expected=expected)
    on_costs = _steepest_cost(homes.reach).max(axis=1)
    homes.charge = _overload_charge(homes, on_costs)
    homes.export_charge = np.maximum(homes.charge, _deterrent_to_exports(homes, on_costs))
    return homes


def _overloads(reach: Reach, power: Array) -> Array:
    return reach.overload(reach.load(power))


def _overload_charge(homes: Neighbourhood, on_costs: Array) -> Array:
    """Each household's charge per unit of power above `max_load` for a slot, or refuse the limit.

    It is twice the most that a unit of power can change the bill and an appliance's cost. Cooling
    ahead of time loses energy and so can cost more than that, so the charge of a household whose
    limit is in its way is raised until half of it stops overloading even at the highest prices.
    """
    reach, on_bill = homes.reach, _steepest_bill(homes, homes.fleet.min_load)
    price_unit = homes.hours * homes.for_households(homes.usual_prices)
    charge: Array = np.maximum(on_bill, price_unit) + on_costs
    tight = np.flatnonzero(_overloads(reach, reach.naive).any(axis=0))
    if len(tight):
        _check_limits(homes, tight)
    if homes.scenario.overload_charge is not None:
        return np.full_like(charge, homes.hours * homes.scenario.overload_charge)
    for _ in range(MOST_RAISES):
        if not len(tight):
            break
        few = reach.of_households(tight)
        # Dear power in every slot with room, and free power where the limit is, tempt it most.
        prices = np.where(_overloads(few, few.naive) > 0, 0.0, on_bill[tight])
        unit = float(on_bill.max() or price_unit.max())
        tempted = Problem(few, charge[tight], unit, [Linear(prices)]).relaxed().power
        tight = tight[_overloads(few, tempted).any(axis=0)]
        charge[tight] *= 4
    return SAFETY * charge


def _deterrent_to_exports(homes: Neighbourhood, on_costs: Array) -> Array:
    """A charge at which exporting past `min_load` never pays. `step` prevents it, but a stored play may not.

    A unit of such export earns its price, and makes room in a battery for 1 + drain units of charging.
    """
    fleet = homes.fleet
    if not homes.reach.can_export:
        return np.zeros_like(on_costs)
    can_pass = (homes.reach.load(fleet.min_power) < fleet.min_load).any(axis=0)
    bound = (2 + fleet.drain[0].max(axis=1)) * (_steepest_bill(homes, -np.inf) + on_costs)
    return np.where(can_pass, bound, 0.0)


def _steepest_bill(homes: Neighbourhood, min_load: Array | float) -> Array:
    """A bound on what a unit of power for a slot changes each household's bill, at loads above `min_load`."""
    fleet, reach, supply = homes.fleet, homes.reach, homes.supply
    most = reach.load(
        np.minimum(fleet.max_power, reach.ceiling - fleet.keep * fleet.nodes.before(reach.floor))
    )
    least = np.clip(reach.load(fleet.min_power), min_load, 0.0)
    total = homes.total(most)
    dearest = np.maximum(np.abs(supply.price(homes.total(least))), np.abs(supply.price(total)))
    own = homes.for_households(supply.price_slope(total)) * np.maximum(most, -least)
    tariff = steepest_of([term.map(homes.for_households) for term in homes.tariff.terms], least, most)
    bound: Array = (homes.hours * (homes.for_households(dearest) + own) + tariff).max(axis=0)
    return bound


def _steepest_cost(reach: Reach) -> Array:
    """A bound on each appliance's marginal cost over its feasible schedules, [household, appliance]."""
    fleet = reach.fleet
    on_power, on_stock = fleet.terms()
    on_flow = fleet.traced_back(steepest_of(on_stock, reach.floor, reach.ceiling))
    direct = steepest_of(on_power, fleet.min_power, fleet.max_power)
    bound: Array = (on_flow * (1 + fleet.drain) + direct).max(axis=0)
    return bound


def _check_limits(homes: Neighbourhood, households: NDArray[np.intp]) -> None:
    """Minimise these households' overload, whatever the cost, and refuse the first that has any left."""
    reach = Reach(homes.fleet.of_households(households).without_costs())
    power = Problem(reach, np.ones(len(households)), 1.0).relaxed().power
    left = _overloads(reach, power)
    for column in np.flatnonzero(left.any(axis=0))[:1]:
        (index, day), node = on_which_day(homes.scenario, households[column]), int(left[:, column].argmax())
        household, most = homes.scenario.households[index], left[homes.nodes.paths, column].sum(axis=1).max()
        running = ["base_load"] * bool(reach.fleet.base_load[node, column]) + [
            f"appliances[{position}] ({appliance.name or appliance.kind})"
            for position, appliance in enumerate(household.appliances)
            if power[node, column, position] > PLAY_TOLERANCE * reach.usual[column, position]
        ]
        raise InputError(
            f"households[{index}].max_load{f' ({household.name})' if household.name else ''}: is too low "
            f"for {', '.join(running)}: {day}at best they draw {homes.hours * most:.4g} of energy above it, "
            f"most in {homes.nodes.when(node)}; raise it, or relax their limits"
        )
