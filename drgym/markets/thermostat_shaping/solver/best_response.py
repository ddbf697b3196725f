"""Each household's best schedule against fixed prices, or against its rivals' loads."""

from functools import cache

import numpy as np

from drgym.arrays import Array
from drgym.markets.outcome import BestResponse
from drgym.markets.thermostat_shaping.rules.fleet import as_play, as_power
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.solver.directions.problem import Problem
from drgym.markets.thermostat_shaping.solver.directions.search import Found, Search
from drgym.markets.thermostat_shaping.solver.program import Bill, Hinge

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


def best_response(homes: Neighbourhood, play: Array, *, price_taking: bool = False) -> BestResponse:
    """Each household alone minimises its appliance costs + Σ price × load, within its limits.

    The price is the play's if `price_taking`, and otherwise C'(its load + its rivals'). If no schedule is
    proved best, the gain is an upper bound, `exact` is False, and the play is the best that was found.
    """
    reach, power = homes.reach, as_power(play)
    load = reach.load(power)
    total = homes.total(load)
    price, rivals = homes.supply.price(total), total - load
    problem = Problem.of(
        homes, Bill(homes.hours * price) if price_taking else anticipated_bill(homes, rivals)
    )
    rounding = CERTIFIED * np.maximum(homes.hours * np.abs(price * load).sum(axis=0), homes.usual_bills)
    relaxed = problem.relaxed()
    reply, doubt = Search(rounding).each_alone(problem, relaxed)
    reply_load = reach.load(reply)
    reply_price = price if price_taking else homes.supply.price(rivals + reply_load)
    gain = homes.payoff(reply, reply_price) - homes.payoff(power, price)
    bound = gain + doubt if price_taking else gain + doubt + _bill_left_out(homes, rivals, reply_load)
    # The reply is optimal only to the solver's tolerance, so a play that is optimal can edge it out.
    found = np.maximum(gain, 0.0)
    is_bound, notes = bound > found + rounding, list(relaxed.notes)
    if is_bound.any():
        reason = UNPROVED if (gain + doubt > found + rounding).any() else PAST_A_KINK
        notes.append(
            f"The {'price-taking regret' if price_taking else 'regret'} is an upper bound for "
            f"{np.count_nonzero(is_bound)} of the households, since {reason}."
        )
    if reach.overload(reply_load).any():
        notes.append(OVERLOADS)
    best = np.where((gain > 0)[:, np.newaxis, np.newaxis], as_play(reply), play)
    return BestResponse(np.where(is_bound, bound, found), best, notes, exact=not notes)


def reply_to_prices(homes: Neighbourhood, price: Array | float) -> Found:
    """Each household minimises its appliance costs + Σ price·load."""
    problem = Problem.of(homes, Bill(homes.hours * price))
    return Search(CERTIFIED * homes.usual_bills).each_alone(problem, problem.relaxed())


def anticipated_bill(homes: Neighbourhood, rivals: Array) -> Bill:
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
        hinges.append(Hinge(room, ahead * room, 2 * ahead))
    flatter = _chord_shortfall(homes, rivals)
    if flatter.any():
        hinges.append(Hinge(np.zeros_like(flatter), curvature=2 * hours * flatter))
    return Bill(hours * supply.price(rivals), 2 * hours * (slope - flatter), hinges)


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
    left_out: Array = homes.hours * (export * (_chord_shortfall(homes, rivals) * export - lifted)).sum(axis=0)
    return left_out


def revenue_neutral_price(homes: Neighbourhood) -> float:
    """The flat price p with Σ p·Q = Σ C'(Q)·Q at the loads that it brings about, over slots with Q > 0."""
    from scipy.optimize import brentq

    @cache
    def surplus(price: float) -> float:
        total = homes.total(homes.reach.load(Problem.of(homes, Bill(homes.hours * price)).relaxed().power))
        # The small term keeps the mean defined at a price that stops all demand.
        weights = np.maximum(total, 0.0) + 1e-6 * (homes.reach.usual_load.sum() or 1.0)
        return price - float(np.average(homes.supply.price(total), weights=weights))

    low, width = float(homes.supply.intercept.min()) - 1e-3 * homes.usual_price, 2 * homes.usual_price
    while surplus(low) > 0:
        low, width = low - width, 2 * width
    while surplus(low + width) < 0:
        width *= 2
    return float(brentq(surplus, low, low + width, xtol=1e-7 * homes.usual_price))
