"""The simple rules that homes follow without a market, against which utilities compare a tariff.

Under all of them thermostats hold their preferred temperature, elastic loads their target, and solar panels
give all they can. Cars and tasks get what those leave of `max_load`, and a battery that must end charged
charges as late as it can. Where that is not enough, a household may overload, and pays for it.
Timers are set for the mean effect of any surprises, and stay as they are when one comes.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.fleet import clip
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.plays import as_play
from drgym.markets.thermostat_shaping.scenario.appliances import HOURS_A_DAY, Car, Deferrable

EXTREME_HOURS = 4.0
"""A timer's cheapest and dearest hours are so many of each day, or all at its lowest or highest price."""
ROUNDING = 1e-9

BatteryRule = Callable[[int, Array], Array]
"""From a slot and each household's other load to the power that it wants of its batteries."""


class Run(NamedTuple):
    """A session or a task: its appliance, the most power in each slot, and the sum of the powers due."""

    position: int
    room: Array
    due: float


def no_control(homes: Neighbourhood) -> Array:
    """Batteries are idle, and cars and tasks draw full power from arrival."""
    return _played(homes, np.zeros(homes.slots), lambda slot, load: np.zeros_like(load))


def self_consumption(homes: Neighbourhood) -> Array:
    """As `no_control`, but batteries store the solar surplus and cover the household's own load."""
    return _played(homes, np.zeros(homes.slots), lambda slot, load: -load)


def timer(homes: Neighbourhood) -> Array:
    """Cars and tasks start when their run costs least. Batteries buy cheap, and cover the load when dear."""
    plain = homes.on_average
    price = plain.posted_prices()[:, 0]
    is_cheap, is_dear = _lowest(price, homes.hours), _lowest(-price, homes.hours)

    def batteries(slot: int, load: Array) -> Array:
        if is_cheap[slot]:
            return plain.reach.summed(plain.fleet.max_power[slot])
        return -np.maximum(load, 0.0) if is_dear[slot] else np.zeros_like(load)

    return _played(homes, price, batteries)


CONTROLLERS = {rule.__name__: rule for rule in (no_control, self_consumption, timer)}


def _played(homes: Neighbourhood, price: Array, batteries: BatteryRule) -> Array:
    fleet, reach, nodes = homes.fleet, homes.reach, homes.nodes
    is_battery, is_task = _of_kind(homes, "battery"), _of_kind(homes, "car") | _of_kind(homes, "deferrable")
    planned, top_up, reserve = _plans(homes.on_average, price, is_battery, is_task)

    def wanted_at(node: int, carried: Array) -> Array:
        slot, (least, most) = nodes.slot[node], reach.power_range(node, carried)
        # A run that `max_load` has slowed catches up with its planned stock.
        wish = np.where(is_task, planned[slot] - carried, reach.naive_power(node, carried))
        on_time = clip(np.minimum(fleet.power_for(reserve[slot] - carried, node), top_up[slot]), least, most)
        lowest = np.where(is_battery, on_time, least)
        wish = clip(np.where(is_battery, 0.0, wish), lowest, most)
        load = reach.load(wish, node)
        wanted = np.minimum(batteries(slot, load), np.maximum(fleet.max_load[node] - load, 0.0))[:, None]
        room = np.where(wanted > 0, most - wish, wish - lowest) * is_battery
        total = room.sum(axis=1, keepdims=True)
        wish += clip(wanted, -total, total) * np.divide(room, total, out=np.zeros_like(room), where=total > 0)
        return reach.turned_down(node, reach.curbed(node, wish), least)

    return as_play(homes, reach.follow(wanted_at))


def _plans(
    homes: Neighbourhood, price: Array, is_battery: NDArray[np.bool_], is_task: NDArray[np.bool_]
) -> tuple[Array, Array, Array]:
    """On a plain day: the stocks that cars and tasks are to have, and the batteries' `_last_charge`."""
    fleet, reach = homes.fleet, homes.reach
    others = np.where(fleet.is_solar > 0, fleet.min_power, reach.naive * ~(is_battery | is_task))
    spare = fleet.max_load - reach.load(others)
    planned = np.zeros(fleet.keep.shape)
    for index in range(homes.n_agents):
        for position, run in _planned_runs(list(_runs(homes, index)), spare[:, index], price):
            planned[:, index, position] += run
    return fleet.accumulated(planned), *_last_charge(homes, is_battery, spare - reach.summed(planned))


def _of_kind(homes: Neighbourhood, kind: str) -> NDArray[np.bool_]:
    found = np.zeros(homes.fleet.keep.shape[1:], bool)
    for index, household in enumerate(homes.scenario.households):
        found[index, : len(household.appliances)] = [each.kind == kind for each in household.appliances]
    return found


def _last_charge(homes: Neighbourhood, is_battery: NDArray[np.bool_], spare: Array) -> tuple[Array, Array]:
    """Each battery's share of the spare power, and the stock from which that still meets its final level."""
    floor = homes.reach.floor
    power = homes.fleet.max_power * (is_battery & (floor[-1] > homes.fleet.min_stock[0]))
    total = homes.reach.summed(power)
    share = np.divide(clip(spare, 0.0, total), total, out=np.zeros_like(total), where=total > 0)
    power *= share[..., np.newaxis]
    return power, np.where(power.any(axis=0), floor[-1] - (power.sum(axis=0) - power.cumsum(axis=0)), floor)


def _runs(homes: Neighbourhood, index: int) -> Iterator[Run]:
    fleet, edges = homes.fleet, homes.hours * np.arange(homes.slots + 1.0)
    for position, appliance in enumerate(homes.scenario.households[index].appliances):
        if isinstance(appliance, Car):
            for stay in appliance.sessions:
                plugged_in = np.diff(edges.clip(stay.arrival, stay.departure)) / homes.hours
                yield Run(position, plugged_in * appliance.max_power, stay.energy / homes.hours)
        elif isinstance(appliance, Deferrable):
            room, naive = fleet.max_power[:, index, position], homes.reach.naive[:, index, position]
            # A task that is due again starts with an empty stock.
            turn = np.cumsum(fleet.keep[:, index, position] < 1)
            for each in np.unique(turn):
                yield Run(position, room * (turn == each), float(naive[turn == each].sum()))


def _planned_runs(runs: list[Run], spare: Array, price: Array) -> list[tuple[int, Array]]:
    """One household's runs share its spare power, the one that is due first before the others.

    If waiting for low prices leaves one no room, none waits. One that still has none ignores the limit.
    """
    runs = sorted(runs, key=lambda run: np.flatnonzero(run.room).max(initial=0))
    planned, left = [], spare
    for position, room, due in runs:
        usable = clip(left, 0.0, room)
        if usable.sum() * (1 + ROUNDING) < min(due, room.sum()):
            if price.any():
                return _planned_runs(runs, spare, np.zeros_like(price))
            usable = room
        power = _cheapest_run(usable, due, price)
        planned.append((position, power))
        left = left - power
    return planned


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
