"""The competitive, Nash and cartel outcomes and the optimum, each as one convex problem.

Each minimises the households' appliance costs plus, summed over slots:

    optimum       C(Q)
    competitive   C(Q) + the tariff's terms
    nash          C(Q) + the tariff's terms + Σ s·load²/2, with s a slope of C' at Q
    cartel        Q·C'(Q) + the tariff's terms

Under fixed prices the last three are the same, and each household minimises its own costs and bill.
With a quadratic C the Nash row is the game's potential. With pieces, s is solved for with the loads, and
the result is certified by its regret. Where real batteries cannot follow the convex optimum, the
`directions` package takes over: the potential still holds, so households that improve in turn end at Nash.

Sources: Chen, Li, Low and Doyle, "Two market models for demand response in power networks" (2010), section
IV, for the market; D. Monderer and L. S. Shapley, "Potential games" (1996), for the potential.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from drgym.errors import InputError, SolverError
from drgym.markets.outcome import Outcome
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.notes import scenario_notes
from drgym.markets.thermostat_shaping.rules.plays import as_power
from drgym.markets.thermostat_shaping.rules.settlement import settle
from drgym.markets.thermostat_shaping.rules.terms import Linear, Square
from drgym.markets.thermostat_shaping.solver.best_response import (
    CERTIFIED,
    UNPROVED,
    Replies,
    anticipated_bill,
    at_fixed_prices,
    best_response,
    bill_against,
    replies,
    replies_at_fixed_prices,
)
from drgym.markets.thermostat_shaping.solver.directions.search import Search
from drgym.markets.thermostat_shaping.solver.peak_range import SAME_PEAK, peak_range
from drgym.markets.thermostat_shaping.solver.problem import Problem, Solution

KINDS = ("competitive", "nash", "cartel")
OPTIMUM = "optimum"
MOST_CELLS_FOR_RANGE = 5000
"""With more powers than this, the range of the peak is computed only on request."""
SPLIT_NOTE = (
    "Competitive and cartel prices are unique, but who draws when need not be: "
    "where households are indifferent, the split shown is a central one."
)
OPEN_PEAK = "Under fixed prices, schedules with the same bills and comfort may differ in their peak"
OPEN_OPTIMUM = (
    "The cost of supply is linear, so other schedules of the highest welfare may have another peak."
)
KINK_NOTE = "The total load at Nash sits on a kink of the supply cost, so other Nash equilibria may exist."
DIRECTIONS_NOTE = (
    "Energy is at times worth nothing or less, and a battery with losses must then choose when to charge "
    "and when to discharge, so the {} outcome need not be unique."
)
NO_PRICES_NOTE = (
    "The competitive outcome has the least total cost, but is no equilibrium of price takers, and none "
    "exists: at its prices a household would run its battery the other way, which would move them."
)


def find_equilibrium(
    homes: Neighbourhood, kind: str, solve: Callable[[str], Outcome] | None = None
) -> Outcome:
    """One of `KINDS` or the optimum, or a SolverError where it cannot be proved to be one.

    Plays are scored against the competitive outcome and the optimum, so those are always returned, with a
    note if unproved. `solve` gives the other outcomes, if it keeps them.
    """
    solve = solve or partial(find_equilibrium, homes)
    if kind == OPTIMUM and homes.supply.is_flat:
        problem = Problem.of(homes, [Linear(homes.hours * homes.supply.intercept)])
        outcome = _each_alone(homes, kind, replies(problem, CERTIFIED * homes.usual_bills))
        outcome.notes.append(OPEN_OPTIMUM)
    elif kind != OPTIMUM and homes.has_fixed_prices:
        outcome = _each_alone(homes, kind, replies_at_fixed_prices(homes))
        _add_peak_range(homes, outcome, None if kind == "competitive" else solve("competitive"))
    else:
        outcome = _together(homes, kind, solve)
    for household in np.flatnonzero(outcome.details["overload"].any(axis=1))[:1]:
        raise InputError(
            f"overload_charge: at {homes.charge[household] / homes.hours:.4g} a unit of energy it pays "
            f"households[{household}] to break its max_load; set a higher one"
        )
    outcome.notes.extend(scenario_notes(homes))
    return outcome


def _rounding(homes: Neighbourhood, outcome: Outcome) -> float:
    return CERTIFIED * max(outcome.payments, float(homes.usual_bills.sum()))


def _each_alone(homes: Neighbourhood, kind: str, found: Replies) -> Outcome:
    """The outcome of households that do not interact."""
    outcome, doubt = settle(homes, found.power.copy()), float(found.doubt.sum())
    if doubt > _rounding(homes, outcome):
        if kind not in ("competitive", OPTIMUM):
            raise SolverError(f"{UNPROVED}. The best schedules found may leave a regret of {doubt:.3g}")
        _note_as_unproved(homes, kind, outcome, doubt)
    outcome.notes.extend(found.notes)
    return outcome


def _together(homes: Neighbourhood, kind: str, solve: Callable[[str], Outcome]) -> Outcome:
    problem = joint_problem(homes, kind)
    relaxed = problem.relaxed()
    outcome = settle(homes, relaxed.power)
    rounding = _rounding(homes, outcome)
    if kind == "nash":
        outcome = _nash(homes, problem, relaxed, outcome, rounding)
    elif problem.lost_to_one_direction(relaxed) > rounding:
        outcome = _joint_optimum(homes, kind, relaxed, rounding, solve)
    elif kind != OPTIMUM:
        outcome.notes.append(SPLIT_NOTE)
    total = homes.total(homes.reach.load(as_power(homes, outcome.play)))
    if np.count_nonzero(homes.supply.price_slope(total) == 0) > 1:
        outcome.notes.append(
            f"{OPEN_PEAK}. Some slots have such a price here, so the peak's range is not known."
        )
    outcome.notes.extend(relaxed.notes)
    return outcome


def joint_problem(homes: Neighbourhood, kind: str) -> Problem:
    supply, hours = homes.supply, homes.hours
    own = () if kind == OPTIMUM else homes.tariff.terms
    if kind == "cartel":
        return Problem.of(homes, own, anticipated_bill(homes, np.zeros_like(supply.slope)))
    if kind == "nash":
        own = [*own, Square(hours * supply.slope / 2)]
    return Problem.of(homes, own, supply.terms(hours), supply.pieces(hours) if kind == "nash" else ())


def find_peak_range(homes: Neighbourhood) -> tuple[float, float]:
    """The least and the highest peak over all equilibrium schedules, under fixed prices."""
    if not homes.has_fixed_prices:
        raise InputError("the range of the peak is for fixed prices; give tariff.price")
    if not homes.nodes.is_chain:
        raise SolverError(
            "with surprises each path has its own peak; market.on_path(path) gives one path's day"
        )
    problem = at_fixed_prices(homes)
    import_price, export_price = homes.tariff.prices(homes.supply.intercept)
    burning_pays = import_price.min() <= 0 or (export_price.min() < 0 and homes.fleet.min_load.any())
    if homes.fleet.has_losses and burning_pays:
        raise SolverError("batteries with losses must choose their directions, at prices of zero or below")
    return peak_range(problem)


def _add_peak_range(homes: Neighbourhood, outcome: Outcome, like: Outcome | None) -> None:
    """Give the range in the summary, with a note if the peak is open. One `like` it has them already."""
    if like is not None:
        outcome.summary = dict(like.summary)
        outcome.notes.extend(note for note in like.notes if note.startswith(OPEN_PEAK))
        return
    if outcome.play.size > MOST_CELLS_FOR_RANGE and homes.nodes.is_chain:
        outcome.notes.append(f"{OPEN_PEAK}. For a scenario this large, market.peak_range() gives its range.")
        return
    try:
        least, highest = find_peak_range(homes)
    except SolverError as reason:
        outcome.notes.append(f"{OPEN_PEAK}. Its range is not known, since {reason}.")
        return
    peak, rounding = outcome.summary["peak"], SAME_PEAK * float(homes.reach.unit.sum())
    least, highest = (peak if abs(each - peak) <= rounding else each for each in (least, highest))
    if highest - least > 100 * rounding:
        where = "here" if homes.day is None else f"on {homes.day}"
        outcome.notes.append(f"{OPEN_PEAK}: {where} it can be anything from {least:.4g} to {highest:.4g}.")
    outcome.summary = {
        "peak": peak,
        "least_peak": min(least, peak),
        "highest_peak": max(highest, peak),
    } | outcome.summary


def _note_as_unproved(homes: Neighbourhood, kind: str, outcome: Outcome, doubt: float) -> None:
    is_welfare = kind == OPTIMUM or not homes.tariff.terms
    if is_welfare:
        outcome.details["highest_welfare"] = outcome.welfare + doubt
    better = f"have up to {doubt:.3g} more welfare" if is_welfare else f"cost up to {doubt:.3g} less"
    outcome.notes.append(
        f"The {kind} outcome is not proved, since {UNPROVED}. It is the best schedule found, and "
        f"another may {better}."
    )


def _search(homes: Neighbourhood, rounding: float) -> Search:
    """A search in which the households' tolerances add up to `rounding`."""
    sizes = homes.usual_bills
    return Search(rounding * sizes / (sizes.sum() or 1.0))


def _nash(
    homes: Neighbourhood, problem: Problem, relaxed: Solution, nash: Outcome, rounding: float
) -> Outcome:
    """`nash` is the outcome of the `relaxed` solution, which stands unless batteries cannot follow it."""
    kinks = homes.supply.kinks
    if not is_followed(homes, relaxed):
        is_tied = abs(problem.lost_to_one_direction(relaxed)) <= rounding
        start = relaxed.power if is_tied else problem.directed(problem.direction_of(relaxed))
        power, doubt = _search(homes, rounding).take_turns(problem, start, partial(bill_against, homes))
        nash = settle(homes, power)
        if not is_tied:
            nash.notes.append(DIRECTIONS_NOTE.format("Nash"))
        if doubt.sum() > rounding and not len(kinks):
            raise SolverError(f"{UNPROVED}. The best schedules found may leave a regret of {doubt.sum():.3g}")
    if len(kinks):
        response = best_response(homes, nash.play)
        if (regret := float(response.gain.sum())) > rounding:
            reasons = "".join(f". {note.removesuffix('.')}" for note in response.notes)
            raise SolverError(
                f"the search for a Nash equilibrium ended with a regret of {regret:.3g}{reasons}"
            )
    if len(kinks) and np.isclose(nash.quantity.sum(axis=0)[:, np.newaxis], kinks, rtol=1e-6, atol=0).any():
        nash.notes.append(KINK_NOTE)
    return nash


def _joint_optimum(
    homes: Neighbourhood, kind: str, relaxed: Solution, rounding: float, solve: Callable[[str], Outcome]
) -> Outcome:
    """Any outcome but Nash, where batteries cannot follow the `relaxed` one."""
    problem = joint_problem(homes, kind)
    start = problem.directed(problem.direction_of(relaxed))
    power, doubt, gain = _search(homes, rounding).together(problem, start, relaxed)
    if doubt <= rounding:
        outcome = settle(homes, power)
        outcome.notes.append(DIRECTIONS_NOTE.format(kind))
        if kind == "competitive" and gain > rounding:
            outcome.notes.append(NO_PRICES_NOTE)
        return outcome
    if kind == "cartel":
        raise SolverError(f"{UNPROVED}. The best schedule found may be {doubt:.3g} short of the cartel's")
    bound = problem.cost(power) - doubt
    for other in KINDS if kind == OPTIMUM else ("nash", "cartel"):
        with suppress(SolverError):
            improved = problem.directed(problem.beyond_rounding(as_power(homes, solve(other).play)))
            power = min(power, improved, key=problem.cost)
    outcome, doubt = settle(homes, power), problem.cost(power) - bound
    _note_as_unproved(homes, kind, outcome, doubt)
    return outcome


def is_followed(homes: Neighbourhood, solution: Solution) -> bool:
    """Whether real batteries give the relaxed optimum's powers, at its cost."""
    if solution.relaxed_power is solution.power:
        return True
    moved = np.abs(solution.power - solution.relaxed_power).max(axis=(0, 2))
    dearer = homes.fleet.daily_cost(solution.power) - solution.relaxed_cost
    return bool(((moved <= CERTIFIED * homes.reach.size) & (dearer <= CERTIFIED * homes.usual_bills)).all())
