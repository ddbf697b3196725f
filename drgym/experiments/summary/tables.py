"""A sweep's results as tables: the same in a terminal, on the page and in summary.md."""

import math
import statistics
from collections.abc import Collection, Mapping, Sequence
from itertools import groupby

from drgym.exhibits import Cell, Percent, Table
from drgym.experiments.planning.measures import EXPLOITABILITY, METRIC_LABELS, REGRET
from drgym.experiments.summary.estimates import Estimate
from drgym.experiments.summary.markdown import markdown_page
from drgym.experiments.summary.results import Comparison, RunResult, Sweep
from drgym.reports.cells import format_cell

BLANK = format_cell(None)
ROUNDING = 1e-12
"""A share of payments below this is shown as 0."""
HOW_TO_READ = (
    "Scores are summed over the agents and given as a share of the payments at equilibrium, so 1e-03 is "
    "0.1%, and lower is better. Regret is what an agent could gain by deviating if its rivals' actions "
    "stayed as they were. Exploitability is what it could gain while its rivals' policies react; ≥ marks a "
    "lower bound found by search, and ≈ a regret that is not exact. Brackets are 95% bootstrap intervals "
    "over seeds, which are too narrow when seeds are few. Other figures are medians over seeds. A seed "
    "that did not finish is left out of them, and counts as missing the target."
)
VERDICTS = {
    "nash": "near Nash",
    "feedback_nash": "near the feedback Nash",
    "competitive": "near competitive",
    "collusion": "collusion that punishment sustains",
    "other_equilibrium": "another equilibrium",
    "no_gain_found": "no gain found",
    "not_equilibrium": "not an equilibrium",
}


def by_scenario(sweep: Sweep) -> dict[str, list[Comparison]]:
    return {name: list(group) for name, group in groupby(sweep.comparisons, lambda each: each.scenario)}


def scenario_tables(comparisons: Sequence[Comparison], *, without: Collection[str] = ()) -> list[Table]:
    """One scenario's scores and verdicts, `without` the columns that there is no room for."""
    scenario, metric = comparisons[0].scenario, comparisons[0].metric
    tables = [
        table_of(f"{scenario}: {METRIC_LABELS[metric]}", [_scores(each) for each in comparisons], without),
        table_of(f"{scenario}: verdicts", [_verdicts(each) for each in comparisons], without),
    ]
    return tables if any(each.finished for each in comparisons) else tables[:1]


def table_of(title: str, rows: Sequence[Mapping[str, str]], without: Collection[str] = ()) -> Table:
    """A column in which no row has anything is left out."""
    filled = [name for name in (rows[0] if rows else ()) if any(row[name] != BLANK for row in rows)]
    columns = [name for name in filled if name not in without]
    return Table(title, columns, [[row[name] for name in columns] for row in rows])


def _scores(each: Comparison) -> dict[str, str]:
    is_learner = each.kind == "learner"
    met = sum(bool(run.met_target) for run in each.runs)
    sign = sign_of(each.metric, all(run.score_is_exact for run in each.runs))
    return {
        "learner": _name(each),
        "seeds finished": f"{each.finished}/{each.seeds}" if is_learner else BLANK,
        "median": _estimate(each.median, sign) if is_learner else outcome(each.runs[0]),
        "interquartile mean": _estimate(each.interquartile_mean if is_learner else None, sign),
        "untrained": score(each.untrained_median),
        "against competitive": multiple(each.against_competitive),
        "target": score(each.target),
        "met": BLANK if each.share_met is None else f"{met}/{each.seeds}",
        "time (s)": seconds(each.median_seconds if is_learner else None),
        "each seed": ", ".join(f"{run.seed}: {outcome(run)}" for run in each.runs) if is_learner else BLANK,
    }


def _verdicts(each: Comparison) -> dict[str, str]:
    def regret(stage: str) -> str:
        values = [value for run in each.runs if (value := getattr(run, stage).get(REGRET)) is not None]
        return score(statistics.median(values)) if values and each.metric != REGRET else BLANK

    counts = (
        VERDICTS.get(kind, kind) + (f" ({count})" if each.seeds > 1 else "")
        for kind, count in each.verdicts.items()
    )
    sign = sign_of(EXPLOITABILITY, all(run.exploitability_is_exact for run in each.runs))
    index = each.mean_collusion_index
    return {
        "learner": _name(each),
        "verdict (seeds)": ", ".join(counts) or BLANK,
        "exploitability": score(each.median_exploitability, sign),
        "regret": regret("scores"),
        "untrained regret": regret("untrained"),
        "gap to the Nash price": percent(each.median_price_gap),
        "mean collusion index": BLANK if index is None else f"{round(index, 2) + 0.0:.2f}",
    }


def _name(each: Comparison) -> str:
    return each.learner if each.kind == "learner" else f"{each.learner} (baseline)"


def problem_table(sweep: Sweep) -> Table:
    rows: list[list[Cell]] = [
        [run.scenario, run.learner, "" if run.seed is None else str(run.seed), run.status, run.error or ""]
        for run in sweep.runs
        if run.status != "finished"
    ]
    return Table("Without a result", ["scenario", "learner", "seed", "status", "reason"], rows)


def sign_of(metric: str, is_exact: bool | None) -> str:
    """What precedes a score: a search bounds exploitability from below, and a regret may err either way."""
    return "" if is_exact else "≥ " if metric == EXPLOITABILITY else "≈ "


def score(value: float | None, sign: str = "", *, digits: int = 2) -> str:
    if value is None or not math.isfinite(value):
        return format_cell(value)
    return sign + (f"{value:.{digits}e}" if abs(value) >= ROUNDING else "0")


def percent(share: float | None) -> str:
    return BLANK if share is None else format_cell(Percent(share if abs(share) >= 1e-9 else 0.0))


def multiple(ratio: float | None) -> str:
    if ratio is None or not math.isfinite(ratio):
        return format_cell(ratio)
    return "<0.001×" if ratio < 1e-3 else f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:.2g}×"


def seconds(value: float | None) -> str:
    return BLANK if value is None else f"{value:,.1f}"


def outcome(run: RunResult) -> str:
    return (
        score(run.score, sign_of(run.metric, run.score_is_exact)) if run.status == "finished" else run.status
    )


def _estimate(estimate: Estimate | None, sign: str) -> str:
    if estimate is None:
        return BLANK
    interval = "" if estimate.low is None else f" [{score(estimate.low)}, {score(estimate.high)}]"
    return score(estimate.value, sign) + interval


def markdown_summary(sweep: Sweep) -> str:
    tables = [table for each in by_scenario(sweep).values() for table in scenario_tables(each)]
    filled = [table for table in (*tables, problem_table(sweep)) if table.rows]
    return markdown_page(sweep.title, [HOW_TO_READ, *sweep.notes, *filled])
