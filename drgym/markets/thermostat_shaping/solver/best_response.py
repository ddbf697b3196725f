"""Each household's best schedule against fixed prices, or against its rivals' loads."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from drgym.arrays import Array
from drgym.markets.outcome import BestResponse
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.plays import as_play, as_power
from drgym.markets.thermostat_shaping.rules.terms import Hinge, Linear, Square, Terms
from drgym.markets.thermostat_shaping.solver.directions.search import Found, Search
from drgym.markets.thermostat_shaping.solver.problem import Problem

CERTIFIED = 1e-7
"""The most regret that passes as none, as a share of the money at stake."""
UNPROVED = (
    "a battery with losses would gain by charging and discharging at once, as it can at negative prices, "
    "and the search of its directions reached its size limit"
)
PAST_A_KINK = "a household's exports can take the total load back over a kink of the supply cost"
OVERLOADS = (
    "A best response breaks its max_load and pays the charge, so the regret is an upper bound on what "
    "actions can gain; raise overload_charge."
)


class Replies(NamedTuple):
    """Each household's best powers, by how much at most they miss its best, and the solver's warnings."""

    power: Array
    doubt: Array
    notes: Sequence[str]


_AT_FIXED_PRICES: WeakKeyDictionary[Neighbourhood, Replies] = WeakKeyDictionary()


def best_response(homes: Neighbourhood, play: Array, *, price_taking: bool = False) -> BestResponse:
    """Each household alone minimises its appliance costs and its bill, within its limits.

    The real-time price is the play's if `price_taking`, and otherwise C'(its load + its rivals'). If no
    schedule is proved best, the gain is an upper bound, `exact` is False, and the play is the best found.
    """
    reach, power = homes.reach, as_power(homes, play)
    load = reach.load(power)
    total = homes.total(load)
    price, rivals = homes.supply.price(total), total - load
    rounding = CERTIFIED * np.maximum(
        homes.nodes.expected(np.abs(homes.bills(load, price))), homes.usual_bills
    )
    moves_prices = not (price_taking or homes.has_fixed_prices)
    if homes.has_fixed_prices:
        reply, doubt, warnings = replies_at_fixed_prices(homes)
    else:
        bill = bill_against(homes, rivals) if moves_prices else _taken_bill(homes, price)
        reply, doubt, warnings = replies(Problem.of(homes, bill), rounding)
    reply_load = reach.load(reply)
    reply_price = homes.supply.price(rivals + reply_load) if moves_prices else price
    gain = homes.payoff(reply, reply_price) - homes.payoff(power, price)
    bound = gain + doubt + (_bill_left_out(homes, rivals, reply_load) if moves_prices else 0.0)
    # The reply is optimal only to the solver's tolerance, so a play that is optimal can edge it out.
    found = np.maximum(gain, 0.0)
    is_bound, notes = bound > found + rounding, list(warnings)
    if is_bound.any():
        reason = UNPROVED if (gain + doubt > found + rounding).any() else PAST_A_KINK
        notes.append(
            f"The {'price-taking regret' if price_taking else 'regret'} is an upper bound for "
            f"{np.count_nonzero(is_bound)} of the households, since {reason}."
        )
    if reach.overload(reply_load).any():
        notes.append(OVERLOADS)
    best = as_play(homes, np.where((gain > 0)[:, np.newaxis], reply, power))
    return BestResponse(np.where(is_bound, bound, found), best, notes, exact=not notes)


def replies(problem: Problem, rounding: Array) -> Replies:
    relaxed = problem.relaxed()
    return Replies(*Search(rounding).each_alone(problem, relaxed), relaxed.notes)


def at_fixed_prices(homes: Neighbourhood) -> Problem:
    """The problem of households that `has_fixed_prices`."""
    return Problem.of(homes, _taken_bill(homes, homes.supply.intercept))


def replies_at_fixed_prices(homes: Neighbourhood) -> Replies:
    """They answer any play, and are every equilibrium too, so they are found once."""
    if homes not in _AT_FIXED_PRICES:
        _AT_FIXED_PRICES[homes] = replies(at_fixed_prices(homes), CERTIFIED * homes.usual_bills)
    return _AT_FIXED_PRICES[homes]


def _taken_bill(homes: Neighbourhood, price: Array) -> Terms:
    """The bill of a household that takes the real-time price as given."""
    tariff = homes.tariff
    return [Linear(homes.hours * price), *tariff.terms] if tariff.is_real_time else tariff.terms


def bill_against(homes: Neighbourhood, rivals: Array) -> Terms:
    """The bill of a household that knows how its load moves the real-time price."""
    return [*anticipated_bill(homes, rivals), *homes.tariff.terms]


def reply_to_prices(homes: Neighbourhood, price: Array | float) -> Found:
    """Each household minimises its appliance costs + Σ price·load."""
    problem = Problem.of(homes, [Linear(homes.hours * price)])
    return Search(CERTIFIED * homes.usual_bills).each_alone(problem, problem.relaxed())


def anticipated_bill(homes: Neighbourhood, rivals: Array) -> Terms:
    """load·C'(load + rivals), where load·(load − k)⁺ = k·(load − k)⁺ + (load − k)⁺² for k ≥ 0.

    Exports that take the total back over a kink make the bill concave there. So for load < 0 the price
    is taken along its chord, which is never below it.
    """
    supply, hours = homes.supply, homes.hours
    slope, hinges = supply.slope, []
    for kink, step in zip(supply.kinks, supply.steps, strict=True):
        room = kink - rivals
        ahead = hours * step * (room > 0)
        slope = slope + step * (room <= 0)
        hinges.append(Hinge(room, ahead * room, ahead))
    flatter = _chord_shortfall(homes, rivals)
    if flatter.any():
        hinges.append(Hinge(0.0, weight=hours * flatter))
    return [Linear(hours * supply.price(rivals)), Square(hours * (slope - flatter)), *hinges]


def _chord_shortfall(homes: Neighbourhood, rivals: Array) -> Array:
    """The price's slope at `rivals`, less that of its chord over all that each household can export."""
    supply, shortfall = homes.supply, np.zeros_like(rivals)
    if len(supply.kinks) and homes.fleet.min_load.any() and (rivals >= supply.kinks).any():
        most = -np.maximum(homes.reach.load(homes.fleet.min_power), homes.fleet.min_load)
        for kink, step in zip(supply.kinks, supply.steps, strict=True):
            past = rivals - kink
            shortfall += step * (
                1 - np.divide(past, most, out=np.ones_like(most), where=(past >= 0) & (past < most))
            )
    return shortfall


def _bill_left_out(homes: Neighbourhood, rivals: Array, load: Array) -> Array:
    """[household]: by how much `anticipated_bill` understates the bill at these loads."""
    supply, export = homes.supply, np.maximum(-load, 0.0)
    past = rivals - supply.kinks
    lifted = (supply.steps * (past >= 0) * np.maximum(export - past, 0.0)).sum(axis=0)
    return homes.hours * homes.nodes.expected(export * (_chord_shortfall(homes, rivals) * export - lifted))


def revenue_neutral_price(homes: Neighbourhood) -> float:
    """The flat price p with Σ p·Q = Σ C'(Q)·Q at the loads that it brings about, over slots with Q > 0."""
    from scipy.optimize import brentq

    @cache
    def surplus(price: float) -> float:
        total = homes.total(
            homes.reach.load(Problem.of(homes, [Linear(homes.hours * price)]).relaxed().power)
        )
        # The small term keeps the mean defined at a price that stops all demand.
        weights = np.maximum(total, 0.0) + 1e-6 * (homes.reach.usual_load.sum() or 1.0)
        return price - float(
            np.average(homes.supply.price(total), weights=homes.nodes.chance(total) * weights)
        )

    low, width = float(homes.supply.intercept.min()) - 1e-3 * homes.usual_price, 2 * homes.usual_price
    while surplus(low) > 0:
        low, width = low - width, 2 * width
    while surplus(low + width) < 0:
        width *= 2
    return float(brentq(surplus, low, low + width, xtol=1e-7 * homes.usual_price))
