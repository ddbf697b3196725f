"""The files that sum a sweep up: results.csv, summary.md and report.html."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from drgym.arrays import Array
from drgym.exhibits import Band, Chart, Curve, Figure, Table
from drgym.experiments import store
from drgym.experiments.planning.measures import EXPLOITABILITY, FEEDBACK_LOSS, REGRET
from drgym.experiments.summary import tables
from drgym.experiments.summary.results import Comparison, Sweep, read_history
from drgym.files import write_atomically
from drgym.reports.cells import format_cell
from drgym.reports.page import Block, write_page
from drgym.reports.spreadsheet import write_csv
from drgym.training.runs.folder import read_manifest
from drgym.training.runs.results import described

CURVES = (
    (REGRET, "Regret", "total regret / payments", 1),
    ("price_gap", "Distance from the Nash price", "price gap (%)", 100),
)
"""The score, title, unit and scale of each chart."""
UNDER_NOISE = (
    (FEEDBACK_LOSS, "Loss against the feedback Nash", "total loss / payments", 1),
    ("feedback_price_gap", "Distance from the feedback Nash price", "price gap (%)", 100),
)
"""There regret has hindsight, and stays high for the best policy."""


def write_reports(sweep: Sweep) -> None:
    rows = [run.to_dict() for run in sweep.runs]
    write_csv(sweep.folder / store.RESULTS, list(rows[0]), (list(row.values()) for row in rows))
    write_atomically(sweep.folder / store.SUMMARY, tables.markdown_summary(sweep))
    problems = tables.problem_table(sweep)
    blocks: list[Block] = [tables.HOW_TO_READ, *sweep.notes]
    for comparisons in tables.by_scenario(sweep).values():
        blocks += tables.scenario_tables(comparisons, without=["each seed"])
        trained = [each for each in comparisons if each.kind == "learner" and each.finished]
        if trained:
            blocks.append(learning_curves(sweep.folder, trained))
    blocks += [table for table in (problems, _seed_table(sweep), _settings_table(sweep)) if table.rows]
    lead = f"{len(sweep.runs) - len(problems.rows)} of {len(sweep.runs)} runs and baselines have a result."
    write_page(sweep.folder / store.REPORT, sweep.title, lead, blocks)


def learning_curves(out: Path, comparisons: Sequence[Comparison]) -> Figure:
    """Of one scenario's learners."""
    histories = {
        each.learner: [read_history(out / run.folder) for run in each.runs if run.status == "finished"]
        for each in comparisons
    }
    charts = []
    for metric, title, unit, scale in UNDER_NOISE if comparisons[0].metric == FEEDBACK_LOSS else CURVES:
        curves, bands = [], []
        for name, seeds in histories.items():
            progress, values = _on_one_axis(seeds, metric)
            if np.isfinite(values).any():
                label = f"{name} ({np.median([seed[-1]['steps'] for seed in seeds]):.1e} agent-steps)"
                values = scale * values
                curves.append(Curve(label, progress, np.median(values, axis=0), group=name))
                bands.append(Band("", progress, values.min(axis=0), values.max(axis=0), group=name))
        if metric == comparisons[0].metric:
            # In the grey of the "untrained" group, which leaves the colours to the learners.
            targets = sorted({each.target for each in comparisons if each.target})
            curves += [
                Curve(f"target {each:g}", [0, 1], [each] * 2, "dotted", "untrained") for each in targets
            ]
        if curves:
            charts.append(Chart(title, "share of training", unit, curves, bands, log_y=True))
    caption = "Lines are medians over seeds, and bands span all seeds. Each starts at its untrained policy."
    charts = charts or [Chart("Regret is unbounded throughout", "share of training", "", [])]
    return Figure("learning", f"{comparisons[0].scenario}: over training", charts, caption)


def _on_one_axis(seeds: Sequence[Sequence[dict[str, Any]]], metric: str) -> tuple[Array, Array]:
    """Shares of training, and each seed's latest score by then, as [seed, share].

    Learners differ a thousandfold in agent-steps, and seeds may stop at different times.
    """
    steps = [np.array([entry["steps"] for entry in seed], dtype=float) for seed in seeds]
    shares = [each / each[-1] if each[-1] else np.linspace(0, 1, len(each)) for each in steps]
    progress = max(shares, key=len)
    values = np.array(
        [
            [seed[index].get(metric) for index in np.searchsorted(own, progress, side="right") - 1]
            for seed, own in zip(seeds, shares, strict=True)
        ],
        dtype=float,
    )
    return progress, np.where(np.isnan(values), np.inf, values)


def _seed_table(sweep: Sweep) -> Table:
    rows = [
        {
            "scenario": run.scenario,
            "learner": run.learner,
            "seed": str(run.seed),
            "score": tables.outcome(run),
            "untrained": tables.score(run.untrained.get(run.metric)),
            "met the target": format_cell(run.met_target),
            "exploitability": tables.score(
                run.scores.get(EXPLOITABILITY), tables.sign_of(EXPLOITABILITY, run.exploitability_is_exact)
            ),
            "verdict": tables.VERDICTS.get(run.verdict or "", tables.BLANK),
            "gap to the Nash price": tables.percent(run.scores.get("price_gap")),
            "time (s)": tables.seconds(run.seconds),
        }
        for run in sweep.runs
        if run.kind == "learner"
    ]
    caption = f"{store.RESULTS} has all metrics, the agent-steps and each run's folder."
    return replace(tables.table_of("Every seed", rows), caption=caption)


def _settings_table(sweep: Sweep) -> Table:
    """Seeds that ran under different package versions get a row each."""
    rows: dict[tuple[str, ...], None] = {}
    for run in sweep.runs:
        if run.kind == "learner" and run.status == "finished":
            rows[run.scenario, run.learner, *described(read_manifest(sweep.folder / run.folder)).values()] = (
                None
            )
    return Table("Settings", ["scenario", "learner", "recipe", "versions"], list(rows))
