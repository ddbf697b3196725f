"""Find the limit of an appliance that a scenario or a play breaks, and say so in the user's terms."""

import numpy as np

from drgym.arrays import Array
from drgym.errors import InputError
from drgym.markets.thermostat_shaping.rules.fleet import clip
from drgym.markets.thermostat_shaping.rules.gathering import locate
from drgym.markets.thermostat_shaping.rules.reach import PLAY_TOLERANCE, Reach
from drgym.markets.thermostat_shaping.scenario.appliances import Appliance, Battery, Car, Thermostat
from drgym.markets.thermostat_shaping.scenario.keys import ShapingScenario

ROUNDING, CONFLICT = 1e-11, 1e-9


def check_appliances(scenario: ShapingScenario, reach: Reach) -> None:
    """Refuse an appliance that no schedule keeps within its limits."""
    fleet = reach.fleet
    nearest = clip(np.clip(0.0, fleet.min_stock, fleet.max_stock), reach.lowest, reach.highest)
    if found := _first_breach(scenario, reach, nearest, ROUNDING * np.abs(nearest).max(axis=0)):
        appliance, breach = found
        advice = "relax that limit, or revise max_power or the window"
        if isinstance(appliance, Thermostat) and " final (" not in breach:
            advice = f"set band_penalty to make the band soft, {advice}"
        raise InputError(f"{breach} at best; {advice}")
    if fleet.nodes.is_chain:
        return
    # Each path can be met on its own, but the slots before a fork must suit all its branches.
    stock = fleet.stocks(reach.naive)
    if found := _first_breach(scenario, reach, stock, CONFLICT * np.abs(stock).max(axis=0)):
        raise InputError(
            f"{found[1]}, since no schedule before a surprise suits all its outcomes; set band_penalty to "
            "make the band soft, widen it, or give the surprise an earlier hour"
        )


def broken_limit(scenario: ShapingScenario, reach: Reach, power: Array, stock: Array) -> str | None:
    """The first appliance's limit that a play breaks by more than rounding, and what to change."""
    fleet, household = reach.fleet, reach.size[:, np.newaxis]
    size = np.minimum(fleet.max_power.max(axis=0), 10 * reach.usual).max(axis=1, keepdims=True)
    tolerance = PLAY_TOLERANCE * np.maximum(size, household)
    is_outside = np.abs(power - clip(power, fleet.min_power, fleet.max_power)) > tolerance
    for node, index, position in np.argwhere(is_outside)[:1]:
        at, appliances = (node, index, position), scenario.households[index].appliances
        if position >= len(appliances):
            return f"households[{index}] has no appliance {position}; make its power 0"
        most = "0" if appliances[position].kind == "solar" else f"max_power ({fleet.max_power[at]:g})"
        return (
            f"{locate(scenario, index, position)}: in {fleet.nodes.when(node)} it draws {power[at]:.8g}; "
            f"keep it between {fleet.min_power[at] + 0:g} and {most}"
        )
    # Rounding of the powers adds up in the stock.
    found = _first_breach(scenario, reach, stock, tolerance * fleet.accumulated(1 + fleet.drain))
    return None if found is None else f"{found[1]}; change its power up to that slot"


def on_which_day(scenario: ShapingScenario, household: int) -> tuple[int, str]:
    """A fleet's household as the scenario's own, and the words that name its day."""
    day, index = divmod(int(household), len(scenario.households))
    return index, "" if scenario.days is None else f"on {scenario.days.names[day]}, "


def _first_breach(
    scenario: ShapingScenario, reach: Reach, stock: Array, tolerance: Array
) -> tuple[Appliance, str] | None:
    fleet = reach.fleet
    allowed = clip(stock, fleet.min_stock, fleet.max_stock)
    for node, household, position in np.argwhere(np.abs(stock - allowed) > tolerance)[:1]:
        at = node, household, position
        reading, limit = (fleet.idle_reading[at] + fleet.effect[at] * each[at] for each in (stock, allowed))
        index, day = on_which_day(scenario, household)
        appliance = scenario.households[index].appliances[position]
        breach = _describe(appliance, reading, limit)
        return appliance, f"{locate(scenario, index, position)}: {day}after {fleet.nodes.when(node)} {breach}"
    return None


def _describe(appliance: Appliance, reading: float, limit: float) -> str:
    """The key that a physical state breaks, and by how much."""
    if isinstance(appliance, Thermostat):
        what, under, over = "the temperature", "low", "high"
        if appliance.final is not None and np.isclose(limit, appliance.final, rtol=1e-9):
            under = over = "final"
    elif isinstance(appliance, Battery):
        what, under, over = "the level", "final_fraction × capacity" if limit > 0 else "empty", "capacity"
    elif isinstance(appliance, Car):
        what, under, over = "the energy charged", "what its sessions need", "what its sessions take"
    else:
        what, under, over = "the energy used", "min_energy", "max_energy"
    side = f"below {under}" if reading < limit else f"above {over}"
    return f"{what} is {reading:.8g}, {side} ({limit:.8g})"
