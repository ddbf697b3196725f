"""The distributed algorithms of chen2010 section IV: gradient steps by the households, or by the utility."""

from dataclasses import dataclass, replace

import numpy as np

from drgym.arrays import Array
from drgym.errors import InputError
from drgym.limits import MAX_CELLS
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.plays import as_play
from drgym.markets.thermostat_shaping.rules.reach import Reach
from drgym.markets.thermostat_shaping.rules.terms import Linear, Square
from drgym.markets.thermostat_shaping.solver.problem import Problem
from drgym.scenario.fields import suggest

RULES = ("competitive", "nash", "nash_as_printed")
FIRM = 1e6
"""The charge, in usual powers, that makes the household limit bind in a projection."""


@dataclass(frozen=True)
class Trace:
    """A run of a distributed algorithm. Row 0 is the start.

    Attributes:
        price: [iteration, slot].
        quantity: [iteration, household, slot], the households' loads.
        play: [household, appliance, slot], after the last iteration.
        step: the step size used.
    """

    price: Array
    quantity: Array
    play: Array
    step: float


def run_gradient_play(homes: Neighbourhood, rule: str, iterations: int, step: float | None) -> Trace:
    """q ← project(q − step·(marginal cost + price + markup)).

    The markup is 0 for "competitive", load·C'' for "nash", and price·C'' for "nash_as_printed".
    """
    if rule not in RULES:
        raise InputError(f"kind: no algorithm for '{rule}'; {suggest(str(rule), RULES)}")
    if homes.tree:
        raise InputError("surprises: the paper's algorithms are for a day that is known; remove them")
    if homes.tariff.terms:
        raise InputError("tariff: the paper's algorithms are for real-time prices alone; remove it")
    most = MAX_CELLS // homes.fleet.max_load.size
    if not isinstance(iterations, int | np.integer) or not 0 <= iterations <= most:
        raise InputError(f"iterations: is {iterations!r}; give a whole number from 0 to {most:,}")
    if step is None:
        step = _safe_step(homes)
    if not 0 < step < np.inf:
        raise InputError(f"step: is {step!r}; give a positive number")
    power = _project(homes, homes.reach.naive)
    prices, loads = [], []
    for iteration in range(iterations + 1):
        load = homes.reach.load(power)
        total = homes.total(load)
        price = homes.supply.price(total)
        prices.append(price[:, 0])
        loads.append(load.T)
        if iteration < iterations:
            exposure = {"competitive": 0 * price, "nash": load, "nash_as_printed": price}[rule]
            on_load = price + exposure * homes.supply.price_slope(total)
            gradient = homes.fleet.marginal_cost(power) / homes.hours + on_load[:, :, np.newaxis]
            power = _project(homes, power - step * gradient)
    return Trace(np.array(prices), np.array(loads), as_play(homes, power), step)


def run_through_utility(homes: Neighbourhood, iterations: int) -> Trace:
    """The way to Nash in which households hear only from the utility, after the paper's (25)–(26).

    The utility plans a supply Q, at first 0, and posts p = C'(Q) and C''(Q). Each household minimises
    its appliance costs + Σ (p·load + C''·load²/2), so that its marginal utility is p + load·C''. Then
    Q ← Q + step·(Σ load − Q). Where the cost has no kink, no load moves further than Q does, so the
    step 2/(households + 2) is stable.
    """
    load = homes.reach.load(homes.reach.naive)
    planned, step = np.zeros((len(load), 1)), 2 / (load.shape[1] + 2)
    prices, loads = [], []
    for _ in range(iterations + 1):
        price, slope = homes.supply.price(planned), homes.supply.price_slope(planned)
        power = (
            Problem.of(homes, [Linear(homes.hours * price), Square(homes.hours * slope / 2)]).relaxed().power
        )
        load = homes.reach.load(power)
        prices.append(price[:, 0])
        loads.append(load.T)
        planned = planned + step * (homes.total(load) - planned)
    return Trace(np.array(prices), np.array(loads), as_play(homes, power), step)


def _safe_step(homes: Neighbourhood) -> float:
    running = np.count_nonzero(homes.reach.usual, axis=1)
    slope = (homes.supply.slope + homes.supply.steps.sum(axis=0)).max()
    curvature = homes.fleet.curvature.max() / homes.hours + slope * (running.sum() + running.max())
    return float(1 / curvature if curvature else (homes.reach.usual.max() or 1.0) / homes.usual_price)


def _project(homes: Neighbourhood, wish: Array) -> Array:
    """Each household's nearest schedule within its appliances' limits and its own."""
    fleet = replace(homes.fleet.without_costs(), power_weight=np.full_like(wish, 0.5), power_target=wish)
    size = float(homes.reach.usual.max()) or 1.0
    return Problem(Reach(fleet), np.full(wish.shape[1], FIRM * size), size).relaxed().power
