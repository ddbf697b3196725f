"""Fig. 1 and the claims of chen2010's sections III and V."""

import numpy as np

from drgym.arrays import Array
from drgym.exhibits import Cell, Claim, Reproduction, Table
from drgym.markets.supply_function import presets
from drgym.markets.supply_function.papers.experiments import (
    DRAWS,
    ROUNDING,
    SCHEMES,
    bidding_figure,
    build,
    relative_regret,
    run_schemes,
)
from drgym.markets.supply_function.rules import SupplyRules
from drgym.markets.supply_function.solver.best_response import best_response
from drgym.markets.supply_function.solver.equilibria import solve
from drgym.markets.supply_function.solver.iterative_bidding import CONVERGED, iterate

PAPER_STEP = 0.02
STEP_SIZES = (0.005, PAPER_STEP, 0.1, 0.5, 1.0, 2.0)
ITERATIONS = 3000
WATCHED = 4
"""How many price moves the utility watches before it decides whether to shrink its step."""


def reproduce() -> Reproduction:
    market = build(presets.chen2010())
    traces = run_schemes(market, PAPER_STEP, ITERATIONS)
    claims = [
        Claim(
            "Fig. 1",
            f"{SCHEMES[kind]} and the price approach their equilibrium with γ = {PAPER_STEP}.",
            f"{trace.status}; within 1% of the price after {trace.iterations_to(0.01)} iterations",
            trace.status == "converged",
        )
        for kind, trace in traces.items()
    ]
    step_claims, step_table = _step_sizes(market)
    draws = [build(presets.chen2010(seed)) for seed in range(DRAWS)]
    return Reproduction(
        [bidding_figure("fig1_iterative_bidding", "Fig. 1: iterative bidding, 10 customers", traces, 400)],
        [*_theorems(draws), _two_customers(), *claims, *step_claims, _shrinking_step(draws)],
        [step_table],
    )


def _step_sizes(market: SupplyRules) -> tuple[list[Claim], Table]:
    traces = [iterate(market, step_size=step, iterations=ITERATIONS) for step in STEP_SIZES]
    needed = [trace.iterations_to(0.01) for trace in traces]
    small = [count or ITERATIONS for count in needed[:4]]
    largest = traces[-1]
    swing = np.abs(largest.price[-100:] / largest.equilibrium_price - 1).max()
    claims = [
        Claim(
            "Section V",
            "A smaller step converges more slowly.",
            "iterations to 1%: "
            + ", ".join(f"{count} at γ = {step:g}" for count, step in zip(small, STEP_SIZES, strict=False)),
            bool((np.diff(small) < 0).all()),
        ),
        Claim(
            "Section V",
            "Too large a step leaves the price oscillating about the equilibrium.",
            f"γ = {largest.step_size:g} {largest.status}, swinging by {swing:.0%}; "
            f"the limit is {largest.largest_stable_step:.3g}",
            largest.status == "diverged",
        ),
    ]
    rows: list[list[Cell]] = [
        [trace.step_size, trace.status, count] for trace, count in zip(traces, needed, strict=True)
    ]
    columns = ["Step size", f"After {ITERATIONS:,} iterations", "Iterations to 1%"]
    return claims, Table("Price-taking bids by step size", columns, rows)


def shrinking_step(market: SupplyRules, kind: str, step_size: float) -> Array:
    """The posted prices, [iteration], when the utility halves its step each time that they swing."""
    prices: list[float] = []
    while len(prices) < ITERATIONS:
        start = prices.pop() if prices else None
        trace = iterate(market, kind, step_size=step_size, initial_price=start, iterations=WATCHED)
        prices.extend(trace.price)
        if trace.status == "converged":
            break
        moves = np.diff(trace.price)
        if (moves[1:] * moves[:-1] < 0).any():
            step_size /= 2
    return np.array(prices)


def _shrinking_step(draws: list[SupplyRules]) -> Claim:
    large, needed, settled, kept, small = STEP_SIZES[-1], [], 0, 0, 0
    for market in draws:
        for kind in SCHEMES:
            prices = shrinking_step(market, kind, large)
            needed.append(len(prices) - 1)
            fixed = [
                iterate(market, kind, step_size=step, iterations=needed[-1]) for step in (large, PAPER_STEP)
            ]
            settled += bool(abs(prices[-1] / fixed[0].equilibrium_price - 1) <= CONVERGED)
            kept += fixed[0].status == "converged"
            small += fixed[1].status == "converged"
    return Claim(
        "Section V",
        "A large step that shrinks once the price oscillates converges quickly.",
        f"halving from γ = {large:g}, {settled} of {len(needed)} runs of both schemes converge, in at most "
        f"{max(needed)} iterations; in as many, {kept} do at a constant {large:g}, "
        f"and {small} at {PAPER_STEP}",
        settled == len(needed) > max(kept, small),
    )


def _theorems(draws: list[SupplyRules]) -> list[Claim]:
    taking, strategic = (max(relative_regret(market, kind) for market in draws) for kind in SCHEMES)
    efficient = sum(solve(market, "competitive").welfare >= solve(market, "nash").welfare for market in draws)
    share = max(float(solve(market, "nash").quantity.max() / market.deficit) for market in draws)
    bounded = sum(map(_price_is_bounded, draws))
    return [
        Claim(
            "Theorem 1",
            "The allocation of least total cost is a competitive equilibrium.",
            f"price-taking regret at most {taking:.0e} of payments; "
            f"cheaper than Nash on {efficient} of {DRAWS} draws",
            taking < ROUNDING and efficient == DRAWS,
        ),
        Claim(
            "Theorem 5",
            "The solution of problem (16) is a Nash equilibrium.",
            f"regret at most {strategic:.0e} of payments on {DRAWS} draws",
            strategic < ROUNDING,
        ),
        Claim("Lemma 3", "At Nash each customer sheds less than half.", f"at most {share:.0%}", share < 0.5),
        Claim(
            "Section III-C",
            "The Nash price is at most 1 + h/(d − 2h) times the competitive one.",
            f"holds on {bounded} of {DRAWS} draws",
            bounded == DRAWS,
        ),
    ]


def _price_is_bounded(market: SupplyRules) -> bool:
    nash, deficit = solve(market, "nash"), market.sizes
    active = np.count_nonzero(nash.quantity)
    ceiling = (active - 1) / (active - 2) * market.costs.marginal(deficit / active).max(keepdims=True)
    most = market.costs.strategic_supply(ceiling, deficit).max()
    return bool(nash.price <= (1 + most / (market.deficit - 2 * most)) * solve(market, "competitive").price)


def _two_customers() -> Claim:
    market = build(presets.low_cost(cheap=0, count=2))
    bids = solve(market, "competitive").play
    totals = [bids.sum()]
    for _ in range(200):
        bids = best_response(market, bids).play
        totals.append(bids.sum())
    return Claim(
        "Corollary 4",
        "Two customers have no Nash equilibrium.",
        f"best responses undercut each other: the price is {totals[0] / totals[-1]:.0f} times the "
        "competitive one after 200 rounds, and rising",
        bool((np.diff(totals) < 0).all()),
    )
