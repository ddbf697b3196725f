"""Scores as tables, the same in a terminal and on a page."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from drgym.arrays import Array
from drgym.errors import NoEquilibriumError, SolverError
from drgym.evaluation.exploitability import Exploitability
from drgym.evaluation.metrics import ROUNDING, Metrics
from drgym.evaluation.yardstick import DUST
from drgym.exhibits import Cell, Percent, Table
from drgym.markets.base import Market
from drgym.reports.cells import Score, display_name, format_cell

MOST_AGENTS_LISTED = 40
LISTED_OF_A_FLEET = 12
SOLVER_ROUNDING = 1e-10
"""The share of payments that the solvers' tolerances can leave as regret at an equilibrium."""
FLOAT_ROUNDING = 1e-12
MONEY, OF_PAYMENTS, PERCENT, INDEX = "money", "share of payments", "%", "Nash 0, cartel 1"
OF_NEUTRAL = "share of the neutral policy's"
LABELS = {
    "relative_nash_conv": ("Total regret", OF_PAYMENTS),
    "nash_conv": ("Total regret", MONEY),
    "regret_vs_neutral": ("Total regret", OF_NEUTRAL),
    "price_gap": ("Price gap to Nash", PERCENT),
    "relative_feedback_loss": ("Loss against the feedback Nash", OF_PAYMENTS),
    "feedback_price_gap": ("Price gap to the feedback Nash", PERCENT),
    "competitive_price_gap": ("Price gap to the competitive outcome", PERCENT),
    "relative_price_taking_regret": ("Total regret at fixed prices", OF_PAYMENTS),
    "efficiency_loss": ("Welfare lost", MONEY),
    "collusion_index": ("Collusion index", INDEX),
    "mean_price": ("Mean price", "money per unit"),
    "total_payoff": ("Total payoff", MONEY),
}
REGRET = (
    "Regret is what an agent could gain by deviating alone while the others' bids and loads stay as they "
    "were (open-loop). {} Money, price and power are in the scenario's own units."
)
ONE_ROUND = " Money is for one round."


class Row(NamedTuple):
    label: str
    unit: str
    values: list[float | None]

    @property
    def is_defined(self) -> bool:
        return any(value is not None for value in self.values)

    @property
    def heading(self) -> str:
        return self.label if self.unit in ("", PERCENT) else f"{self.label} ({self.unit})"

    def per(self, divisors: Sequence[float]) -> "Row":
        pairs = zip(self.values, divisors, strict=True)
        return self._replace(values=[None if value is None else value / by for value, by in pairs])

    def cells(self, rounding: float) -> list[Cell]:
        kind = {PERCENT: Percent, OF_PAYMENTS: Score, OF_NEUTRAL: Score}.get(self.unit, float)
        return [
            None if value is None else kind(0 if abs(value) <= rounding else value) for value in self.values
        ]


def score_table(scores: Mapping[str, Metrics], *, with_summary: bool = True) -> Table:
    """A row per metric that is defined, and a column per policy or outcome."""
    columns, rounds = list(scores.values()), list(rounds_summed(scores).values())
    rows = [Row(*LABELS[name], [getattr(each, name) for each in columns]) for name in LABELS]
    if with_summary:
        labels = columns[0].episode.market.summary_labels
        for name in dict.fromkeys(name for each in columns for name in each.summary if name not in LABELS):
            label, unit = labels.get(name, (name.replace("_", " ").capitalize(), ""))
            if ("peak" in name or name == "outside_band") and columns[0].episodes > 1:
                label += f", mean of {columns[0].episodes} episodes"
            rows.append(Row(label, unit, [each.summary.get(name) for each in columns]))
    rows = [row.per(rounds) if row.unit == MONEY else row for row in rows if row.is_defined]
    payments = columns[0].payments_at_equilibrium / rounds[0]
    power = float(abs(columns[0].outcome.quantity).max())
    shown: list[list[Cell]] = [
        [row.heading, *row.cells(_rounding(row, rows, payments, power))] for row in rows
    ]

    inexact = [display_name(name) for name, each in scores.items() if not each.regret_is_exact]
    which = "" if len(inexact) == len(scores) else f" for {', '.join(inexact)}"
    caption = REGRET.format(f"It is not exact here{which}: see the notes." if inexact else "It is exact.")
    if is_by_the_round(scores):
        caption += ONE_ROUND
    if "probability" in columns[0].outcome.details:
        caption += " Figures are expectations over the paths of the surprises."
    return Table("Distance from equilibrium", ["", *map(display_name, scores)], shown, caption)


def rounds_summed(scores: Mapping[str, Metrics]) -> dict[str, float]:
    """What to divide each score's money by, for all to cover the same time.

    In a repeated game a play that never changes is scored as one round, and any other as all its rounds.
    """
    most = max(each.episode.repeats for each in scores.values())
    return {name: most / each.episode.repeats for name, each in scores.items()}


def is_by_the_round(scores: Mapping[str, Metrics]) -> bool:
    return any(each.episode.repeats > 1 for each in scores.values())


def as_score(share: float) -> Score:
    return Score(0 if abs(share) <= SOLVER_ROUNDING else share)


def _rounding(row: Row, rows: Sequence[Row], payments: float, power: float) -> float:
    """The size below which a row's numbers read as 0. It follows the largest number of the same unit."""
    alike = [other for other in rows if other.unit == row.unit] if row.unit else [row]
    scale = _largest([value for other in alike for value in other.values if value is not None])
    if row.unit == OF_PAYMENTS:
        return SOLVER_ROUNDING
    if row.unit == OF_NEUTRAL:
        return DUST
    if row.unit == MONEY:
        return _money_rounding(scale, payments)
    if row.unit in (PERCENT, INDEX):
        return ROUNDING
    return ROUNDING * max(scale, power if row.unit == "power" else 0.0)


def _money_rounding(largest: float, payments: float) -> float:
    return max(FLOAT_ROUNDING * largest, SOLVER_ROUNDING * payments)


def _largest(values: ArrayLike) -> float:
    sizes = np.abs(values)
    return float(sizes.max(initial=0.0, where=np.isfinite(sizes)))


def agent_table(
    market: Market,
    title: str,
    columns: Mapping[str, Sequence[float] | Array],
    *,
    money: float = 0.0,
    ranked_by: Array | None = None,
) -> Table:
    """A row of money per agent that has any. A fleet is cut short, to those first or of most `ranked_by`."""
    table = np.array([np.asarray(values, float) for values in columns.values()]).T
    table[abs(table) <= _money_rounding(_largest(table), money)] = 0.0
    shown, caption = np.flatnonzero(~np.isnan(table).all(axis=1)), "In the scenario's money."
    if len(shown) > (MOST_AGENTS_LISTED if len(shown) == market.n_agents else LISTED_OF_A_FLEET):
        order = "" if ranked_by is None else ", those that can gain most"
        caption += f" {LISTED_OF_A_FLEET} of {len(shown):,} are shown{order}; JSON holds all."
        if ranked_by is not None:
            shown = shown[np.argsort(-np.nan_to_num(ranked_by[shown], nan=-np.inf), kind="stable")]
        shown = shown[:LISTED_OF_A_FLEET]
    rows: list[list[Cell]] = [[market.agent_label(int(index)), *table[index].tolist()] for index in shown]
    return Table(title, [market.agent_noun, *columns], rows, caption)


def note_blocks(market: Market, notes: Sequence[str]) -> tuple[list[str], list[Table]]:
    """The notes as paragraphs, but those on files as a table for the page's end, as they may be dozens."""
    of_files = dict.fromkeys(market.scenario.file_notes)
    shown = [f"Note: {note}" for note in notes if note not in of_files]
    if not of_files:
        return shown, []
    table = Table("How the files were read", ["Note"], [[note] for note in of_files])
    return [*shown, "The last table says how the scenario's files were read."], [table]


def market_tables(market: Market) -> Sequence[Table]:
    """The market's own analysis, or none where it needs an equilibrium that is missing."""
    try:
        return market.tables()
    except (NoEquilibriumError, SolverError):  # The notes of every score give the reason.
        return ()


def regret_table(metrics: Metrics, rounds: float = 1.0) -> Table:
    """`rounds` is this play's entry in `rounds_summed`, where it stands beside others."""
    columns = {
        "payoff": metrics.payoff,
        "regret": metrics.regret,
        "regret at fixed prices": metrics.price_taking_regret,
    }
    if metrics.feedback_loss is not None:
        columns["loss against the feedback Nash"] = metrics.feedback_loss
    market, money = metrics.episode.market, metrics.payments_at_equilibrium
    columns = {name: values / rounds for name, values in columns.items()}
    table = agent_table(market, "Regret per agent", columns, money=money / rounds, ranked_by=metrics.regret)
    return (
        replace(table, caption=table.caption + ONE_ROUND) if rounds * metrics.episode.repeats > 1 else table
    )


def exploitability_table(found: Exploitability) -> Table:
    columns = {"gain": found.gain, "earned in a replay": found.replayed_gain}
    if found.standard_error is not None:
        columns["standard error"] = found.standard_error
    if found.settled_gain is not None:
        columns["gain once play has settled"] = found.settled_gain
    title = "What each agent can gain while its rivals answer"
    table = agent_table(found.market, title, columns, money=found.payments, ranked_by=found.gain)
    period = "an episode" if found.discount is None else f"a round, for ever at discount {found.discount:g}"
    methods = "; ".join(dict.fromkeys(filter(None, found.method)))
    total = format_cell(as_score(found.relative))
    status = "exact" if found.exact else "an estimate" if found.is_estimate else "a lower bound"
    caption = (
        f"Their sum as a share of payments is {total} ({status}). "
        f"Method: {methods}. Gains are for {period}. {table.caption}"
    )
    if any(format_cell(row[2]) == format_cell(None) for row in table.rows):
        caption += " A dash marks a gain that was not replayed."
    return Table(title, table.columns, table.rows, caption)
