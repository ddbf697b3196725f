"""The competitive, Nash and cartel outcomes, each as one convex problem.

Each minimises the households' appliance costs plus, summed over slots:

    competitive   C(Q)
    nash          C(Q) + Σ s·load²/2, with s a slope of C' at Q
    cartel        Q·C'(Q)

With a quadratic C the second is the game's potential. With pieces, s is solved for with the loads, and
the result is certified by its regret. Where real batteries cannot follow the convex optimum, the
`directions` package takes over: the potential still holds, so households that improve in turn end at Nash.

Sources: Chen, Li, Low and Doyle, "Two market models for demand response in power networks" (2010), section
IV, for the market; D. Monderer and L. S. Shapley, "Potential games" (1996), for the potential.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from drgym.errors import InputError, SolverError
from drgym.markets.outcome import Outcome
from drgym.markets.thermostat_shaping.rules.fleet import as_play, as_power
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.settlement import settle
from drgym.markets.thermostat_shaping.solver.best_response import (
    CERTIFIED,
    UNPROVED,
    anticipated_bill,
    best_response,
)
from drgym.markets.thermostat_shaping.solver.directions.problem import Problem
from drgym.markets.thermostat_shaping.solver.directions.search import Search
from drgym.markets.thermostat_shaping.solver.program import Bill, Hinge, Solution

KINDS = ("competitive", "nash", "cartel")
SPLIT_NOTE = (
    "Competitive and cartel prices are unique, but who draws when need not be: "
    "where households are indifferent, the split shown is a central one."
)
KINK_NOTE = "The total load at Nash sits on a kink of the supply cost, so other Nash equilibria may exist."
DIRECTIONS_NOTE = (
    "Energy is at times worth nothing or less, and a battery with losses must then choose when to charge "
    "and when to discharge, so the {} outcome need not be unique."
)
NO_PRICES_NOTE = (
    "The competitive outcome has the highest welfare, but is no equilibrium of price takers, and none "
    "exists: at its prices a household would run its battery the other way, which would move them."
)


def find_equilibrium(
    homes: Neighbourhood, kind: str, solve: Callable[[str], Outcome] | None = None
) -> Outcome:
    """One of `KINDS`, or a SolverError where it cannot be proved to be one.

    Plays are scored against the competitive outcome, so that is always returned, with a note if unproved.
    It is then at least as good as the other outcomes, which `solve` gives if it keeps them.
    """
    problem = _problem(homes, kind)
    relaxed = problem.relaxed()
    outcome = settle(homes, as_play(relaxed.power))
    rounding = CERTIFIED * max(outcome.payments, float(homes.usual_bills.sum()))
    if kind == "nash":
        outcome = _nash(homes, problem, relaxed, outcome, rounding)
    elif problem.lost_to_one_direction(relaxed) <= rounding:
        outcome.notes.append(SPLIT_NOTE)
    else:
        outcome = _joint_optimum(homes, kind, relaxed, rounding, solve or partial(find_equilibrium, homes))
    for household in np.flatnonzero(outcome.details["overload"].any(axis=1))[:1]:
        raise InputError(
            f"overload_charge: at {homes.charge[household] / homes.hours:.4g} a unit of energy it pays "
            f"households[{household}] to break its max_load; set a higher one"
        )
    outcome.notes.extend([*relaxed.notes, *_idle_notes(homes), *_export_notes(homes)])
    return outcome


def _problem(homes: Neighbourhood, kind: str) -> Problem:
    supply, hours = homes.supply, homes.hours
    if kind == "cartel":
        return Problem.of(homes, Bill(), anticipated_bill(homes, np.zeros((homes.slots, 1))))
    hinges = [Hinge(at, curvature=hours * step) for at, step in zip(supply.kinks, supply.steps, strict=True)]
    generation = Bill(hours * supply.intercept, hours * supply.slope, hinges)
    if kind == "nash":
        return Problem.of(homes, Bill(curvature=generation.curvature), generation, hinges)
    return Problem.of(homes, Bill(), generation)


def _search(homes: Neighbourhood, rounding: float) -> Search:
    """A search in which the households' tolerances add up to `rounding`."""
    sizes = homes.usual_bills
    return Search(rounding * sizes / (sizes.sum() or 1.0))


def _nash(
    homes: Neighbourhood, problem: Problem, relaxed: Solution, nash: Outcome, rounding: float
) -> Outcome:
    """`nash` is the outcome of the `relaxed` solution, which stands unless batteries cannot follow it."""
    kinks = homes.supply.kinks
    if not _is_followed(homes, relaxed):
        is_tied = abs(problem.lost_to_one_direction(relaxed)) <= rounding
        start = relaxed.power if is_tied else problem.directed(problem.direction_of(relaxed))
        power, doubt = _search(homes, rounding).take_turns(problem, start, partial(anticipated_bill, homes))
        nash = settle(homes, as_play(power))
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
    if np.isclose(nash.quantity.sum(axis=0)[:, np.newaxis], kinks, rtol=1e-6, atol=0).any():
        nash.notes.append(KINK_NOTE)
    return nash


def _joint_optimum(
    homes: Neighbourhood, kind: str, relaxed: Solution, rounding: float, solve: Callable[[str], Outcome]
) -> Outcome:
    """The competitive or the cartel outcome, where batteries cannot follow the `relaxed` one."""
    problem = _problem(homes, kind)
    start = problem.directed(problem.direction_of(relaxed))
    power, doubt, gain = _search(homes, rounding).together(problem, start, relaxed)
    if doubt <= rounding:
        outcome = settle(homes, as_play(power))
        outcome.notes.append(DIRECTIONS_NOTE.format(kind))
        if kind == "competitive" and gain > rounding:
            outcome.notes.append(NO_PRICES_NOTE)
        return outcome
    if kind == "cartel":
        raise SolverError(f"{UNPROVED}. The best schedule found may be {doubt:.3g} short of the cartel's")
    bound = problem.cost(power) - doubt
    for other in ("nash", "cartel"):
        with suppress(SolverError):
            improved = problem.directed(problem.beyond_rounding(as_power(solve(other).play)))
            power = min(power, improved, key=problem.cost)
    outcome, doubt = settle(homes, as_play(power)), problem.cost(power) - bound
    outcome.details["highest_welfare"] = outcome.welfare + doubt
    outcome.notes.append(
        f"The competitive outcome is not proved, since {UNPROVED}. It is the best schedule found, and "
        f"another may have up to {doubt:.3g} more welfare."
    )
    return outcome


def _is_followed(homes: Neighbourhood, solution: Solution) -> bool:
    """Whether real batteries give the relaxed optimum's powers, at its cost."""
    if solution.relaxed_power is solution.power:
        return True
    moved = np.abs(solution.power - solution.relaxed_power).max(axis=(0, 2))
    dearer = homes.fleet.daily_cost(solution.power) - solution.relaxed_cost
    return bool(((moved <= CERTIFIED * homes.reach.size) & (dearer <= CERTIFIED * homes.usual_bills)).all())


def _idle_notes(homes: Neighbourhood) -> Iterator[str]:
    for index, household in enumerate(homes.scenario.households):
        only_supplies = all(each.kind in ("battery", "solar") for each in household.appliances)
        if only_supplies and household.base_load is None and household.min_load is None:
            yield (
                f"households[{index}] uses no energy and may not export, so it can sell nothing; "
                "give it a min_load below 0 to let it trade."
            )
            return


def _export_notes(homes: Neighbourhood) -> Iterator[str]:
    if homes.scenario.overload_charge is not None and (homes.export_charge > homes.charge).any():
        yield (
            "overload_charge is too low to deter exports past min_load, which actions cannot make. A play "
            f"that makes them pays up to {homes.export_charge.max() / homes.hours:.4g} a unit of energy."
        )
