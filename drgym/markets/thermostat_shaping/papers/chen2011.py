"""The experiments of Chen, Li and Low's slides on demand response, with our synthetic households."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from drgym.exhibits import Chart, Claim, Curve, Figure, Reproduction
from drgym.markets.outcome import Outcome
from drgym.markets.thermostat_shaping.exhibits.report import MEASURES, load_chart, summary_table, total_charts
from drgym.markets.thermostat_shaping.papers import refrigerator
from drgym.markets.thermostat_shaping.papers.study import NEGLIGIBLE, Study
from drgym.markets.thermostat_shaping.presets import households

COUNTS = (2, 4, 8, 12, 16, 24)
SLIDES_COUNT = 8
FLAT, REAL_TIME, STORED = "flat tariff", "real-time prices", "real-time prices, batteries"


@dataclass(frozen=True)
class _Town:
    """So many households, all on the supply curve of the slides' eight."""

    with_batteries: Study
    without: Study
    outcomes: dict[str, Outcome]

    @classmethod
    def of(cls, count: int) -> Self:
        supply = households(SLIDES_COUNT)["supply"]
        without, stored = (
            Study(households(count, batteries=batteries) | {"supply": supply}) for batteries in (False, True)
        )
        outcomes = {
            FLAT: without.flat_tariff(),
            REAL_TIME: without.solved["competitive"],
            STORED: stored.solved["competitive"],
        }
        return cls(stored, without, outcomes)


def reproduce() -> Reproduction:
    towns = {count: _Town.of(count) for count in COUNTS}
    eight = towns[SLIDES_COUNT]
    stored = eight.with_batteries
    outcomes = eight.outcomes | {"flat tariff, batteries": stored.flat_tariff()}
    loads = [
        load_chart((stored if "batteries" in name else eight.without).scenario, outcome, name)
        for name, outcome in outcomes.items()
    ]
    caption = (
        "The slides give no parameters, so the households are ours and only directions can be compared. "
        "Households on the flat tariff do not see the real-time price, which is their marginal cost."
    )
    figures = [
        Figure(
            "tariffs",
            "Flat tariff and real-time prices",
            total_charts(stored.scenario, eight.outcomes),
            caption,
        ),
        Figure("tariff_loads", "Load by appliance, eight households", loads, caption),
        _growth_figure(towns),
    ]
    claims = [
        _equilibrium_claim(stored),
        _improvement(eight, FLAT, REAL_TIME, "Real-time prices"),
        _improvement(eight, REAL_TIME, STORED, "Batteries under real-time prices"),
        _growth_claim(towns),
        *refrigerator.claims(households(SLIDES_COUNT)),
    ]
    return Reproduction(figures, claims, [summary_table("Eight households", outcomes, caption)])


def _equilibrium_claim(market: Study) -> Claim:
    regret = market.competitive_regret()
    return Claim(
        "Market equilibrium",
        "At marginal-cost prices, the schedules that maximise welfare are also each household's best.",
        f"With batteries, price takers could gain {regret:.1e} of payments.",
        bool(regret < NEGLIGIBLE),
    )


def _improvement(town: _Town, before: str, after: str, subject: str) -> Claim:
    old, new = town.outcomes[before].summary, town.outcomes[after].summary
    directions = {"peak": -1, "load_factor": 1, "generation_cost": -1}
    return Claim(
        "Numerical example",
        f"{subject} lower the peak, flatten the load and lower the cost of generation.",
        "; ".join(f"{MEASURES[key]} {old[key]:.3g} → {new[key]:.3g}" for key in directions) + ".",
        all(sign * (new[key] - old[key]) > 0 for key, sign in directions.items()),
    )


def _growth_claim(towns: dict[int, _Town]) -> Claim:
    factors = {name: _measured(towns, name, "load_factor") for name in (FLAT, REAL_TIME)}
    return Claim(
        "Concluding remarks",
        "Real-time pricing is very effective (which we test as a flatter load at every size).",
        f"Load factor from {COUNTS[0]} to {COUNTS[-1]} households: "
        + "; ".join(f"{name} {values[0]:.2f} → {values[-1]:.2f}" for name, values in factors.items())
        + ".",
        all(flat < shaped for flat, shaped in zip(*factors.values(), strict=True)),
    )


def _measured(towns: dict[int, _Town], name: str, key: str) -> list[float]:
    return [town.outcomes[name].summary[key] for town in towns.values()]


def _growth_figure(towns: dict[int, _Town]) -> Figure:
    charts = []
    for key in ("load_factor", "peak", "generation_cost", "bills"):
        shared_by = [1] * len(towns) if key == "load_factor" else list(towns)
        title = MEASURES[key] + ("" if key == "load_factor" else " per household")
        curves = [
            Curve(name, COUNTS, np.divide(_measured(towns, name, key), shared_by), group=name)
            for name in (FLAT, REAL_TIME, STORED)
        ]
        charts.append(Chart(title, "Households", title, curves))
    return Figure("more_households", "As households grow", charts, "The supply curve stays the same.")
