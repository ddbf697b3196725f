"""De Paola, Angeli and Strbac's Figs. 1–7 at their 0.01 h step, and the equilibrium that they left open.

The paper gives neither its day nor its Gaussians' widths, so these are ours and the day is synthetic.
"""

from typing import Any

import numpy as np

from drgym.arrays import Array
from drgym.exhibits import Band, Chart, Claim, Curve, Figure, Percent, Reproduction, Table
from drgym.markets.appliance_scheduling.exhibits import report, tables
from drgym.markets.appliance_scheduling.papers import other_signals
from drgym.markets.appliance_scheduling.papers.other_signals import NEGLIGIBLE
from drgym.markets.appliance_scheduling.presets import ONE_GROUP, TWO_GROUPS, paper_case
from drgym.markets.appliance_scheduling.rules.day import Rules, rules_of
from drgym.markets.appliance_scheduling.rules.fleet import Fleet
from drgym.markets.appliance_scheduling.scenario import SchedulingScenario
from drgym.markets.appliance_scheduling.solver.broadcast import Rebroadcast
from drgym.markets.appliance_scheduling.solver.equilibria import analyse, nash
from drgym.markets.appliance_scheduling.solver.valley import Valley
from drgym.scenario.validation import validate

SLOTS = 2400
DEVICES = Fleet(energy=np.ones(3), duration=np.array([3.0, 5.0, 7.0]))
COHORT_COUNTS = (2, 4, 8, 16, 32, 64, 128, 256, 512)
SYNTHETIC = "The day is synthetic and the Gaussians' widths are ours."


def _rules(population: dict[str, Any], slots: int = SLOTS, cohorts: int = 24) -> Rules:
    document = {"market": "appliance_scheduling", **paper_case(population, slots, cohorts)}
    return rules_of(validate(SchedulingScenario, document))


def _continuum(rules: Rules) -> Valley:
    return Valley(rules.inflexible, rules.slot_hours, rules.density or rules.fleet, rules.price, rules.noise)


def reproduce() -> Reproduction:
    fits, overflows = _continuum(_rules(TWO_GROUPS)), _continuum(_rules(ONE_GROUP))
    rounds = overflows.rebroadcast()
    gaps = _price_gaps()
    figures = [
        *_case_figures(fits, 1, "two groups, at 4.3 h and 8 h"),
        *_case_figures(overflows, 4, "one group, at 6 h"),
        Figure("fig7", "Fig. 7: broadcasting the last aggregate demand again", [_cycle(overflows, rounds)]),
        Figure(
            "equilibrium",
            "Beyond the paper: the equilibrium where (18) fails",
            [
                report.ranked_chart(overflows),
                report.day_chart(
                    overflows,
                    "Demand over the day",
                    {
                        "broadcast": overflows.inflexible + overflows.broadcast_load,
                        "competitive": overflows.inflexible + overflows.equilibrium_load,
                    },
                ),
            ],
            "Demand is flat where the broadcast would overfill the valley. " + SYNTHETIC,
        ),
        Figure(
            "continuum_limit",
            "Beyond the paper: Nash approaches the continuum",
            [
                Chart(
                    "Second case, 96 slots",
                    "cohorts",
                    "price gap to the continuum",
                    [Curve("Nash", COHORT_COUNTS, gaps, group="nash")],
                    log_x=True,
                    log_y=True,
                )
            ],
        ),
    ]
    limit = Table(
        "Nash against the continuum",
        ["cohorts", "price gap"],
        [*zip(COHORT_COUNTS, map(Percent, gaps), strict=True)],
    )
    found = [*tables.tables({"first case": fits, "second case": overflows}), limit]
    return Reproduction(figures, _claims(fits, overflows, rounds, gaps), found)


def _case_figures(valley: Valley, first: int, case: str) -> list[Figure]:
    base, total = valley.ranked_inflexible, valley.ranked_inflexible + valley.ranked_flexible
    ranked = Chart(
        "Demand along q",
        report.Q_LABEL,
        "demand (GW)",
        [Curve("inflexible", valley.q, base, "dotted"), Curve("aggregate", valley.q, total)],
        [Band("flexible", valley.q, base, total, "aggregate")],
    )
    charts = {
        "condition (18)": report.condition_chart(valley),
        "demand along q": ranked,
        "demand over the day": _day(valley),
    }
    return [
        Figure(f"fig{number}", f"Fig. {number}: {name}; {case}", [chart], SYNTHETIC)
        for number, (name, chart) in enumerate(charts.items(), first)
    ]


def _day(valley: Valley) -> Chart:
    total = valley.inflexible + valley.broadcast_load
    curves = [Curve("inflexible", valley.q, valley.inflexible, "dotted"), Curve("aggregate", valley.q, total)]
    running = DEVICES.cheapest_schedules(valley.inflexible, valley.slot_hours) > 0
    bands = [Band("flexible", valley.q, valley.inflexible, total, "aggregate")]
    for row, on in enumerate(running):
        height = np.where(on, valley.inflexible.min() - 1.5 - row, np.nan)
        bands.append(Band("" if row else "devices of 3, 5 and 7 h run", valley.q, height, height + 0.7))
    return Chart("Demand over the day", "hour", "demand (GW)", curves, bands)


def _cycle(valley: Valley, rounds: Rebroadcast) -> Chart:
    last = len(rounds.demand) - 1
    shown = {f"round {number}": rounds.demand[number] for number in sorted({1, 2, last - 1, last} - {0})}
    return report.day_chart(valley, f"Rebroadcast: {_describe_cycle(rounds)}", shown)


def _price_gaps() -> list[float]:
    gaps = []
    for count in COHORT_COUNTS:
        rules = _rules(ONE_GROUP, 96, count)
        limit = rules.price(rules.inflexible + _continuum(rules).equilibrium_load)
        gaps.append(float(np.linalg.norm(nash(rules, analyse(rules)).price - limit) / np.linalg.norm(limit)))
    return gaps


def _savings(valley: Valley) -> Array:
    """The share of its bill that each of DEVICES could save after the broadcast."""
    price = valley.price(valley.inflexible + valley.broadcast_load)
    bills = valley.slot_hours * DEVICES.cheapest_schedules(valley.inflexible, valley.slot_hours) @ price
    return np.maximum(1 - DEVICES.least_bills(price, valley.slot_hours) / bills, 0.0)


def _relative_regret(valley: Valley, load: Array) -> float:
    return valley.price_taking_regret(load) / valley.bill(load)


def _claims(fits: Valley, overflows: Valley, rounds: Rebroadcast, gaps: list[float]) -> list[Claim]:
    regrets = [_relative_regret(valley, valley.broadcast_load) for valley in (fits, overflows)]
    content, tempted = _savings(fits), _savings(overflows)
    failures = overflows.failures
    settled = _relative_regret(overflows, overflows.equilibrium_load)
    flat_hours = overflows.slot_hours * np.sum(
        np.diff(np.sort(overflows.inflexible + overflows.equilibrium_load)) < NEGLIGIBLE
    )
    return [
        Claim(
            "Figs. 1–2",
            "55 GWh in two groups can satisfy (18)",
            f"on our synthetic day it holds up to {fits.most_flexible_energy:.1f} GWh",
            fits.holds,
        ),
        Claim(
            "Theorem 1",
            "The broadcast is an equilibrium exactly when (18) holds",
            f"regret over the bill is {regrets[0]:.1e} in the first case and {regrets[1]:.1e} in the second",
            [regret < NEGLIGIBLE for regret in regrets] == [fits.holds, overflows.holds],
        ),
        *other_signals.claims(fits.price),
        Claim(
            "Fig. 3",
            "In the first case, devices of 3, 5 and 7 h run in the hours of lowest aggregate demand",
            f"the most that one could save is {content.max():.1e} of its bill",
            bool(content.max() < NEGLIGIBLE),
        ),
        Claim(
            "Figs. 4–5",
            "One group at 6 h breaks (18) on one interval around 6 h (4.5 to 7 h on the paper's day)",
            "on our synthetic day: "
            + ", ".join(f"{each.start:.2f} to {each.end:.2f} h" for each in failures),
            len(failures) == 1 and failures[0].start < 6 < failures[0].end,
        ),
        *(
            Claim(
                "Fig. 6",
                f"In the second case, a device of {hours:g} h could pay less by moving",
                f"on our synthetic day it could save {saving:.2%} of its bill",
                bool(saving > NEGLIGIBLE),
            )
            for hours, saving in zip(DEVICES.duration[:2], tempted[:2], strict=True)
        ),
        Claim(
            "Fig. 7",
            "Rebroadcasting does not converge, and ends by alternating between two profiles",
            _describe_cycle(rounds),
            rounds.period == 2,
        ),
        Claim(
            "Remark 3",
            "Where (18) fails, an equilibrium may exist once demand can be flat",
            f"with demand flat for {flat_hours:.2f} h, regret over the bill is {settled:.1e}",
            bool(settled < NEGLIGIBLE and flat_hours > 0),
        ),
        Claim(
            "Section II",
            "A large population can be treated as a continuum of price takers",
            f"Nash's price gap falls from {gaps[0]:.1e} ({COHORT_COUNTS[0]} cohorts) "
            f"to {gaps[-1]:.1e} ({COHORT_COUNTS[-1]})",
            bool((np.diff(gaps) < 0).all()),
        ),
    ]


def _describe_cycle(rounds: Rebroadcast) -> str:
    if rounds.period is None:
        return f"no repeat in {len(rounds.demand) - 1} rounds"
    if rounds.period == 1:
        return f"settles in round {rounds.first}"
    return f"cycle of {rounds.period} from round {rounds.first}"
