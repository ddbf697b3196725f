"""Papavasiliou, Hindi and Greene (2010), section III-E: convergence, Fig. 5 and Table I."""

import time

import numpy as np

from drgym.arrays import Array
from drgym.exhibits import Chart, Claim, Curve, Figure, Reproduction, Table
from drgym.markets.aggregator_auction.papers import mechanisms
from drgym.markets.aggregator_auction.presets import convergence_case, fleet, power_discomfort
from drgym.markets.aggregator_auction.rules.homes import homes_of

NEAR = 1e-2
"""The relative price error that counts as converged: about what a plot can show."""
PAPER_SECONDS = {100: (115.9, 1.43), 1000: (1087.3, 29.57), 10_000: (12897.0, 1645.7)}
"""Table I: tatonnement's and the Newton auction's time, by number of homes."""
STEP_MULTIPLES = (0.25, 0.5, 1, 1.5, 2, 3, 4, 8)
SHRINKING_ROUNDS = 20_000


def reproduce() -> Reproduction:
    barrier = convergence_case()
    cases = {"log barrier": barrier, "exponent 2.5": {**barrier, "discomfort": power_discomfort(2.5)}}
    charts, claims = [], []
    for name, document in cases.items():
        homes = homes_of(document)
        trace = mechanisms.newton(homes)
        newton = _errors(trace, trace.price)[:-1]
        step = mechanisms.default_step(homes)
        tried = [
            _errors(mechanisms.tatonnement(homes, step * multiple, rounds=2000), trace.price)
            for multiple in STEP_MULTIPLES
        ]
        best = min(tried, key=lambda errors: _rounds_to(errors, NEAR))
        varied = mechanisms.tatonnement(homes, step * STEP_MULTIPLES[-1], SHRINKING_ROUNDS, decay=0.5)
        shrinking = _errors(varied, trace.price)
        curves = [
            Curve(label, np.arange(1, len(errors) + 1), np.maximum(errors, 1e-16))
            for label, errors in (("Newton", newton), ("tatonnement", best), ("shrinking step", shrinking))
        ]
        charts.append(
            Chart(name.capitalize(), "round", "relative price error", curves, log_x=True, log_y=True)
        )
        claims += _convergence_claims(name, _errors(trace, trace.price), best, tried)
        claims.append(_shrinking_claim(name, shrinking, tried[-1]))
    caption = (
        f"10 homes, 10 minutes, 1 kW. Tatonnement has the best of {len(STEP_MULTIPLES)} constant steps. "
        "The shrinking step is the largest of them over √k in round k."
    )
    table, speed_claims = _table_1()
    return Reproduction(
        [Figure("fig5", "Fig. 5: convergence", charts, caption)], claims + speed_claims, [table]
    )


def _errors(trace: mechanisms.Trace, price: Array) -> Array:
    return np.asarray(abs(trace.prices - price).max(1) / abs(price).max())


def _rounds_to(errors: Array, level: float) -> float:
    """The round from which the error stays below `level`."""
    return np.inf if errors[-1] >= level else 1.0 + np.flatnonzero(np.append(True, errors >= level))[-1]


def _convergence_claims(name: str, newton: Array, best: Array, tried: list[Array]) -> list[Claim]:
    quick, slow = _rounds_to(newton, NEAR), _rounds_to(best, NEAR)
    failed = sum(errors[-1] >= NEAR for errors in tried)
    return [
        Claim(
            "III-E, Fig. 5",
            f"Newton bidding converges in three rounds ({name})",
            f"within 1% of the price in round {quick:g}, and 1e-9 in round {_rounds_to(newton, 1e-9):g}",
            bool(quick <= 3),
        ),
        Claim(
            "III-E, Fig. 5",
            f"Tatonnement needs hundreds of rounds and a tuned step ({name})",
            f"{slow:g} rounds to 1% at the best step; {failed} of {len(tried)} steps fail in 2,000 rounds",
            bool(100 <= slow < np.inf and failed),
        ),
    ]


def _shrinking_claim(name: str, shrinking: Array, constant: Array) -> Claim:
    return Claim(
        "(9) and (22)",
        f"Tatonnement also converges with a step that varies by round ({name})",
        f"within 1% from round {_rounds_to(shrinking, NEAR):g}, with the largest step tried divided by √k "
        f"in round k; held constant, that step misses by {constant[-1]:.2g} times the price",
        bool(shrinking[-1] < NEAR),
    )


def _table_1() -> tuple[Table, list[Claim]]:
    rows, ratios = [], []
    for count in PAPER_SECONDS:
        homes = homes_of(fleet(count))
        start = time.process_time()
        slow = mechanisms.tatonnement(homes, rounds=600, tolerance=0)
        middle = time.process_time()
        quick = mechanisms.newton(homes)
        slow_seconds, quick_seconds = middle - start, time.process_time() - middle
        ratios.append(slow_seconds / max(quick_seconds, 1e-6))
        error = float(_errors(slow, quick.price)[-1])
        rows.append((count, slow_seconds, error, quick_seconds, quick.rounds, *PAPER_SECONDS[count]))
    columns = (
        *("Homes", "Tatonnement (s)", "Its price error", "Newton (s)", "Its rounds"),
        *("Paper: tatonnement (s)", "Paper: Newton (s)"),
    )
    caption = (
        "Log barrier, 60 minutes, 0.2 kW a home. Tatonnement runs 600 rounds, and Newton until it converges. "
        "Ours is processor time on this machine; the paper's is on its own hardware."
    )
    slots = homes.shape[1]
    claims = [
        Claim(
            "Table I",
            "The Newton auction is faster than 600 rounds of tatonnement at every size",
            f"{min(ratios):.0f} to {max(ratios):.0f} times faster",
            min(ratios) > 1,
        ),
        Claim(
            "III-B",
            "A Newton bid over T minutes has to hold T + T² numbers",
            f"{quick.bid_size} numbers for T = {slots}, not {slots + slots**2:,}: the slope is tridiagonal",
            quick.bid_size >= slots + slots**2,
        ),
    ]
    return Table("Table I: solution times", columns, rows, caption), claims
