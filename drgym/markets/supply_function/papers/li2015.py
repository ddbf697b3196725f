"""Figs. 1 and 2 of li2015, and its theorems. Its comparisons by market size are in `li2015_sizes`."""

import numpy as np

from drgym.exhibits import Claim, Reproduction
from drgym.markets.supply_function import presets
from drgym.markets.supply_function.papers import li2015_remarks
from drgym.markets.supply_function.papers.experiments import (
    DRAWS,
    ROUNDING,
    SCHEMES,
    bidding_figure,
    build,
    relative_regret,
    run_schemes,
)
from drgym.markets.supply_function.papers.li2015_sizes import compare_sizes
from drgym.markets.supply_function.rules import SupplyRules
from drgym.markets.supply_function.solver.efficiency import efficiency
from drgym.markets.supply_function.solver.equilibria import solve

ITERATIONS = 400
HUGE_ADVANTAGE = 1e8
LIMIT_TOLERANCE = 1e-3


def reproduce() -> Reproduction:
    figures = [
        bidding_figure(
            f"fig{number}_{count}_customers",
            f"Fig. {number}: iterative bidding, {count} customers",
            run_schemes(build(presets.li2015(count)), step_size, ITERATIONS),
            shown=30,
        )
        for number, count, step_size in ((1, 30, 0.1), (2, 300, 0.05))
    ]
    sizes = compare_sizes()
    claims = [*_theorems(), *li2015_remarks.claims(), *_special_cases(), *_three_customers()]
    claims += [*_thirty(), *_three_hundred()]
    return Reproduction([*figures, *sizes.figures], [*claims, *sizes.claims], sizes.tables)


def _on_draws(source: str, statement: str, holds: list[bool]) -> Claim:
    return Claim(source, statement, f"holds on {sum(holds)} of {len(holds)} draws", all(holds))


def _varied_market(seed: int) -> SupplyRules:
    """3 to 30 customers whose costs differ up to a hundredfold, so that some are priced out."""
    rng = np.random.default_rng(seed)
    linear, coefficient = 10 ** rng.uniform(-1, 1, (2, rng.integers(3, 31)))
    customers = {"linear": linear, "coefficient": coefficient, "exponent": rng.uniform(1.5, 3)}
    return build({"deficit": 10.0, "customers": customers})


def _theorems() -> list[Claim]:
    markets = [_varied_market(seed) for seed in range(DRAWS)]
    solved = [(market, solve(market, kind)) for market in markets for kind in SCHEMES]
    found = [efficiency(market) for market in markets]
    return [
        _on_draws(
            "Theorems 1 and 3",
            "Problems (6) and (17) give the competitive and Nash equilibria.",
            [max(relative_regret(market, kind) for kind in SCHEMES) < ROUNDING for market in markets],
        ),
        _on_draws(
            "Theorems 2 and 4",
            "Exactly those shed load whose marginal cost at zero is below the price.",
            [
                np.array_equal(outcome.quantity > 0, market.costs.marginal(np.zeros(1)) < outcome.price)
                for market, outcome in solved
            ],
        ),
        _on_draws(
            "Corollaries 1 and 3",
            "No customer loses money at either equilibrium.",
            [outcome.payoff.min() >= -ROUNDING * outcome.payments for _, outcome in solved],
        ),
        _on_draws(
            "Theorem 5 (1)",
            "Whoever sheds load competitively also does at Nash.",
            [bool(solve(each, "nash").play[solve(each, "competitive").play > 0].all()) for each in markets],
        ),
        _on_draws(
            "Theorem 5 (2)",
            "The price ratio lies between 1 and (n − 1)/(n − 2) · M/m.",
            [1 <= each.price_ratio <= each.price_bound for each in found],
        ),
        _on_draws(
            "Theorem 5 (3)",
            "With a largest competitive share s < 1/2, the cost ratio lies between 1 and 1 + s/(1 − 2s).",
            [1 <= each.cost_ratio <= each.cost_bound for each in found if each.cost_bound is not None],
        ),
    ]


def _special_cases() -> list[Claim]:
    bound = efficiency(build(presets.low_cost(cheap=0, count=3))).cost_bound or np.inf
    identical = {count: efficiency(build(presets.low_cost(0, count))) for count in (3, 10, 99)}
    error = max(
        max(abs(each.price_ratio * (count - 2) / (count - 1) - 1), abs(each.cost_ratio - 1))
        for count, each in identical.items()
    )
    series = build({**presets.three_customers(), "deficit": [0.1, 10.0, 1000.0]})
    drift = max(
        np.abs(bids / bids[:, :1] - 1).max() for bids in (solve(series, kind).play for kind in SCHEMES)
    )
    return [
        Claim(
            "After Theorem 5",
            "With no share above a third, the theorem bounds the cost ratio by 3/2.",
            f"its bound at a third is {bound:.4g}",
            bound <= 1.5,
        ),
        Claim(
            "Corollary 4",
            "Identical customers have a price ratio of (n − 1)/(n − 2) and lose no efficiency.",
            f"to {error:.0e} for n = 3, 10 and 99",
            error < ROUNDING,
        ),
        Claim(
            "Theorem 6",
            "With costs c·q²/2, neither equilibrium's bids depend on the deficit.",
            f"they change by {drift:.0e} from d = 0.1 to 1,000",
            bool(drift < ROUNDING),
        ),
    ]


def _three_customers() -> list[Claim]:
    """With c = 1 and d = 10."""
    r, d = 10.0, 10.0
    market, limit = (build(presets.three_customers(each)) for each in (r, HUGE_ADVANTAGE))
    price, paper_price = float(solve(market, "competitive").price), r * d / (r + 2)
    shed, paper_shed = solve(market, "nash").quantity[0], (np.sqrt((16 + 9 * r) * r) - r) * d / (4 * (2 + r))
    nash, far = solve(limit, "nash"), efficiency(limit)
    near = build(presets.three_customers(HUGE_ADVANTAGE / 100))
    cost = nash.total_cost or 0.0
    growth = min(far.price_ratio / efficiency(near).price_ratio, far.cost_ratio / efficiency(near).cost_ratio)
    rows = [
        (
            "The competitive price is r·c·d/(r + 2).",
            f"{price:.4g} at r = {r:g}, which is c·d/(r + 2); the paper's formula gives {paper_price:.4g}",
            np.isclose(price, paper_price, rtol=LIMIT_TOLERANCE),
        ),
        (
            "At Nash the cheap customer sheds (√((16 + 9r)·r) − r)·d / (4·(2 + r)).",
            f"{shed:.6g} against {paper_shed:.6g}",
            np.isclose(shed, paper_shed, rtol=ROUNDING),
        ),
        (
            "The Nash price grows without bound with r.",
            f"{nash.price:.6g} at r = {HUGE_ADVANTAGE:g}; 3·c·d/8 is {3 * d / 8:g}",
            nash.price > solve(near, "nash").price * (1 + LIMIT_TOLERANCE),
        ),
        (
            "The Nash cost tends to c·d²/4.",
            f"{cost:.6g}; c·d²/16 is {d * d / 16:g}",
            np.isclose(cost, d * d / 4, rtol=LIMIT_TOLERANCE),
        ),
        (
            "The price and cost ratios grow without bound with r.",
            f"each grows at least {growth:.1f} times when r grows 100 times, to {HUGE_ADVANTAGE:g}",
            growth > 10,
        ),
    ]
    return [Claim("Section V-A", statement, measured, bool(holds)) for statement, measured, holds in rows]


def _thirty() -> list[Claim]:
    markets = [build(presets.li2015(30, seed)) for seed in range(DRAWS)]
    runs = [run_schemes(market, 0.1, iterations=60) for market in markets]
    needed = [max(trace.iterations_to(0.01) or 60 for trace in run.values()) for run in runs]
    bids = [(solve(market, "competitive").play, solve(market, "nash").play) for market in markets]
    more = sum((nash > taking)[np.where(taking > 0, taking, np.inf).argmin()] for taking, nash in bids)
    return [
        Claim(
            "Fig. 1",
            "With 30 customers and γ = 0.1, both schemes settle in fewer than ten iterations.",
            f"within 1% of the price after a median of {np.median(needed):g} and at most {max(needed)} "
            f"iterations, over {DRAWS} draws",
            max(needed) < 10,
        ),
        _on_draws(
            "Fig. 1",
            "The highest competitive bidder bids less at Nash.",
            [nash[taking.argmax()] < taking.max() for taking, nash in bids],
        ),
        Claim(
            "Fig. 1",
            "The lowest competitive bidder tends to bid more at Nash.",
            f"it does on {more} of {DRAWS} draws",
            bool(more > DRAWS / 2),
        ),
    ]


def _three_hundred() -> list[Claim]:
    runs = [run_schemes(build(presets.li2015(300, seed)), 0.05, ITERATIONS) for seed in range(DRAWS)]
    claims = []
    for kind, scheme in SCHEMES.items():
        statuses = [run[kind].status for run in runs]
        limit = np.median([run[kind].largest_stable_step for run in runs])
        claims.append(
            Claim(
                "Fig. 2",
                f"{scheme} converge with 300 customers and γ = 0.05.",
                f"of {DRAWS} draws, {statuses.count('converged')} converge in {ITERATIONS} iterations and "
                f"{statuses.count('diverged')} diverge; the median limit of stability is γ = {limit:.3f}",
                "diverged" not in statuses,
            )
        )
    return claims
