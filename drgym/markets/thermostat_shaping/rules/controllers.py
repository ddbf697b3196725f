"""The simple rules that homes follow without a market, against which utilities compare a tariff.

Under all of them thermostats hold their preferred temperature, elastic loads their target, and solar panels
give all they can. Every limit still holds, so a battery that must end charged does charge at the last.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.fleet import as_play, clip
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.scenario.appliances import HOURS_A_DAY, Car, Deferrable

EXTREME_HOURS = 4.0
"""A timer's cheapest and dearest hours are so many of each day, or all at its lowest or highest price."""
ROUNDING = 1e-9

BatteryRule = Callable[[int, Array], Array]
"""From a slot and each household's other load to the power that it wants of its batteries."""


def no_control(homes: Neighbourhood) -> Array:
    """Batteries are idle, and cars and tasks draw full power from arrival."""
    return _played(homes, np.zeros(homes.slots), lambda slot, load: np.zeros_like(load))


def self_consumption(homes: Neighbourhood) -> Array:
    """As `no_control`, but batteries store the solar surplus and cover the household's own load."""
    return _played(homes, np.zeros(homes.slots), lambda slot, load: -load)


def timer(homes: Neighbourhood) -> Array:
    """Cars and tasks start when their run costs least. Batteries buy cheap, and cover the load when dear."""
    price = homes.posted_prices()[:, 0]
    is_cheap, is_dear = _lowest(price, homes.hours), _lowest(-price, homes.hours)

    def batteries(slot: int, load: Array) -> Array:
        if is_cheap[slot]:
            return homes.reach.summed(homes.fleet.max_power[slot])
        return -np.maximum(load, 0.0) if is_dear[slot] else np.zeros_like(load)

    return _played(homes, price, batteries)


CONTROLLERS = {rule.__name__: rule for rule in (no_control, self_consumption, timer)}


def _played(homes: Neighbourhood, price: Array, batteries: BatteryRule) -> Array:
    fleet, reach = homes.fleet, homes.reach
    is_battery, is_task = _of_kind(homes, "battery"), _of_kind(homes, "car") | _of_kind(homes, "deferrable")
    planned = np.zeros(fleet.keep.shape)
    for place, room, due in _runs(homes):
        planned[:, *place] += _cheapest_run(room, due, price)
    # A run that `max_load` has slowed catches up with its planned stock.
    planned = fleet.nodes.accumulated(planned, fleet.keep)
    power, stock = np.empty(planned.shape), np.zeros(planned.shape[1:])
    for slot in range(homes.slots):
        carried = fleet.keep[slot] * stock
        least, most = reach.power_range(slot, carried)
        wish = np.where(is_task, planned[slot] - carried, reach.naive_power(slot, carried))
        wish = clip(np.where(is_battery, 0.0, wish), least, most)
        load = reach.load(wish, slot)
        wanted = np.minimum(batteries(slot, load), np.maximum(fleet.max_load[slot] - load, 0.0))[
            :, np.newaxis
        ]
        room = np.where(wanted > 0, most - wish, wish - least) * is_battery
        total = room.sum(axis=1, keepdims=True)
        wish += clip(wanted, -total, total) * np.divide(room, total, out=np.zeros_like(room), where=total > 0)
        power[slot] = reach.turned_down(slot, reach.curbed(slot, wish), least)
        stock = carried + fleet.flow(power[slot], slot)
    return as_play(power)


def _of_kind(homes: Neighbourhood, kind: str) -> NDArray[np.bool_]:
    found = np.zeros(homes.fleet.keep.shape[1:], bool)
    for index, household in enumerate(homes.scenario.households):
        found[index, : len(household.appliances)] = [each.kind == kind for each in household.appliances]
    return found


def _runs(homes: Neighbourhood) -> Iterator[tuple[tuple[int, int], Array, float]]:
    """Each session's or task's appliance, the most power in each slot, and the sum of the powers due."""
    fleet, edges = homes.fleet, homes.hours * np.arange(homes.slots + 1.0)
    for index, household in enumerate(homes.scenario.households):
        for position, appliance in enumerate(household.appliances):
            if isinstance(appliance, Car):
                for stay in appliance.sessions:
                    plugged_in = np.diff(edges.clip(stay.arrival, stay.departure)) / homes.hours
                    yield (index, position), plugged_in * appliance.max_power, stay.energy / homes.hours
            elif isinstance(appliance, Deferrable):
                room, naive = fleet.max_power[:, index, position], homes.reach.naive[:, index, position]
                # A task that is due again starts with an empty stock.
                turn = np.cumsum(fleet.keep[:, index, position] < 1)
                for each in np.unique(turn):
                    yield (index, position), room * (turn == each), float(naive[turn == each].sum())


def _cheapest_run(room: Array, due: float, price: Array) -> Array:
    """Full power without a break, from the earliest of the starts that finish and cost least."""
    energy, money = (np.append(0.0, np.cumsum(each)) for each in (room, room * price))
    starts = np.flatnonzero((room > 0) & (energy[:-1] + due <= energy[-1] * (1 + ROUNDING)))
    if not len(starts):
        return room
    costs = np.interp(energy[starts] + due, energy, money) - money[starts]
    start = starts[np.argmax(costs <= costs.min() + ROUNDING * np.abs(money).max())]
    run: Array = np.diff((energy - energy[start]).clip(0.0, due))
    return run


def _lowest(price: Array, hours: float) -> NDArray[np.bool_]:
    """The slots of each day whose price is among its lowest. A flat price has none."""
    found, days = np.zeros(len(price), bool), (np.arange(len(price)) * hours + ROUNDING) // HOURS_A_DAY
    for day in np.unique(days):
        own = price[days == day]
        cut = np.sort(own)[min(round(EXTREME_HOURS / hours), len(own) // 3)]
        found[days == day] = ((own < cut) | (own == own.min())) & (own < own.max())
    return found
