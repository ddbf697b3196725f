"""The report of one training run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from drgym.arrays import Array
from drgym.evaluation.equilibria import solve_all
from drgym.evaluation.metrics import Metrics
from drgym.evaluation.verdict import THRESHOLDS, Verdict
from drgym.exhibits import Chart, Curve, Figure, Percent, Table
from drgym.reports.cells import display_name, format_cell
from drgym.reports.page import Block, write_page
from drgym.reports.scores import (
    SOLVER_ROUNDING,
    as_score,
    exploitability_table,
    is_by_the_round,
    market_tables,
    note_blocks,
    regret_table,
    rounds_summed,
    score_table,
)

MOST_AGENTS_DRAWN = 60
History = Sequence[Mapping[str, Any]]


class Focus(NamedTuple):
    """The metrics that a report leads with, and the outcome that they compare with."""

    score: str
    score_name: str
    gap: str
    reference: str


def _focus(learned: Metrics) -> Focus:
    if learned.relative_feedback_loss is not None:  # Under noise, regret has hindsight.
        loss = "loss against the feedback Nash"
        return Focus("relative_feedback_loss", loss, "feedback_price_gap", "feedback Nash")
    if learned.price_gap is None:
        return Focus("relative_nash_conv", "total regret", "competitive_price_gap", "competitive")
    return Focus("relative_nash_conv", "total regret", "price_gap", "Nash")


def write_run_report(
    path: Path,
    scores: Mapping[str, Metrics],
    history: History,
    settings: Mapping[str, Any],
    studies: Sequence[Block] = (),
    *,
    verdict: Verdict | None = None,
) -> None:
    """`scores` holds "learned", "untrained" and the equilibria that exist. The verdict opens the page."""
    learned = scores["learned"]
    market = learned.episode.market
    outcomes = {"learned": learned.outcome, **solve_all(market, costly=False).outcomes}
    rivals = [name for name in scores if name not in (*outcomes, "untrained", *market.equilibria)]
    outcomes |= {name: scores[name].outcome for name in rivals}
    lead, notes = _regret_and_price(learned, scores["untrained"]), list(learned.notes)
    blocks: list[Block] = [score_table(scores)]
    if verdict is not None:
        blocks = [f"{lead} {THRESHOLDS}", *blocks, exploitability_table(verdict.exploitability)]
        lead, notes = verdict.sentence, list(dict.fromkeys(notes + verdict.exploitability.notes))
    notes, of_files = note_blocks(market, notes)
    blocks += [*(_against(name, learned, scores[name]) for name in rivals), *notes]
    if learned.episodes > 1:
        blocks.append(
            f"Scores are means over {learned.episodes} drawn episodes. "
            "The market's own charts and tables show the first."
        )
    blocks += [
        training_figure(scores, history),
        *market.figures(outcomes),
        _regret_figure(scores),
        regret_table(learned, rounds_summed(scores)["learned"]),
        *studies,
        *market_tables(market),
        Table("Settings", ["setting", "value"], [[name, str(value)] for name, value in settings.items()]),
        *of_files,
    ]
    title = market.scenario.title or display_name(market.name).capitalize()
    write_page(path, title, lead, blocks)


def _against(name: str, learned: Metrics, rival: Metrics) -> str:
    own, theirs = (format_cell(as_score(each.relative_nash_conv)) for each in (learned, rival))
    nearer = "The learned policy" if learned.nash_conv < rival.nash_conv else display_name(name)
    return (
        f"{nearer} is nearer to equilibrium: as a share of payments, the total regret is {own} for the "
        f"learned policy and {theirs} for {display_name(name)}."
    )


def write_episode_report(path: Path, name: str, metrics: Metrics) -> None:
    """A policy's scores, and its first episode beside that episode's equilibria."""
    market, first = metrics.episode.market, min(metrics.by_episode, key=lambda row: row["episode"])
    outcomes = {"learned": metrics.outcome, **solve_all(market, costly=False).outcomes}
    lead = f"The charts show {first['day'] or 'the first episode'}"
    lead += "." if name == "learned" else f', in which "learned" is the policy {name}.'
    notes = [f"Note: {note}" for note in metrics.notes]
    blocks: list[Block] = [
        score_table({name: metrics}),
        *notes,
        *market.figures(outcomes),
        regret_table(metrics),
    ]
    write_page(path, market.scenario.title or display_name(market.name).capitalize(), lead, blocks)


def training_figure(scores: Mapping[str, Metrics], history: History) -> Figure:
    steps = [entry["steps"] for entry in history]
    focus = _focus(scores["learned"])

    def curves(metric: str, levels: Sequence[str], factor: float = 1.0) -> list[Curve]:
        def drawn(values: Sequence[float | None]) -> Array:
            numbers = np.array(values, float)
            return factor * (numbers if metric == "mean_price" else _without_rounding(numbers, 1.0))

        ends = [steps[0], steps[-1]]
        return [Curve("learned", steps, drawn([entry.get(metric) for entry in history]))] + [
            Curve(display_name(name), ends, drawn([getattr(scores[name], metric)] * 2), "dashed")
            for name in levels
            if name in scores
        ]

    yardsticks = ("untrained", "competitive", "mpc")
    title = focus.score_name[0].upper() + focus.score_name[1:]
    score = Chart(title, "agent-steps", "share of payments", curves(focus.score, yardsticks), log_y=True)
    if np.ptp(scores.get("competitive", scores["learned"]).outcome.price) > 0:
        # The mean of prices that vary by the slot can be right while each of them is wrong.
        title, gaps = f"Gap to the {focus.reference} prices", curves(focus.gap, yardsticks, 100)
        price = Chart(title, "agent-steps", "price gap (%)", gaps, log_y=True)
    else:
        outcomes = ("nash", "feedback_nash", "competitive", "cartel")
        price = Chart("Price", "agent-steps", "mean price", curves("mean_price", outcomes))
    caption = "Payoffs are flat near Nash, so a small regret can hide a wrong price: read the two together."
    return Figure("training", "Over training", [score, price], caption)


def _without_rounding(values: Array, payments: float) -> Array:
    """Rounding would stretch a logarithmic axis over many empty decades."""
    return np.where(abs(values) <= SOLVER_ROUNDING * payments, 0.0, values)


def _regret_figure(scores: Mapping[str, Metrics]) -> Figure:
    market = scores["learned"].episode.market
    is_fleet = market.n_agents > MOST_AGENTS_DRAWN
    rounds, unit = rounds_summed(scores), "money a round" if is_by_the_round(scores) else "money"

    def curve(name: str, metric: str) -> Curve:
        metrics = scores[name]
        regrets = _without_rounding(getattr(metrics, metric), metrics.payments_at_equilibrium) / rounds[name]
        if not is_fleet:
            return Curve(name, np.arange(market.n_agents), regrets, "bars")
        percentiles = np.linspace(0, 100, 101)
        return Curve(name, percentiles, np.percentile(regrets, percentiles, method="nearest"))

    x_label = f"percentile of {market.agent_noun}s" if is_fleet else market.agent_noun
    charts = [
        Chart(
            title,
            x_label,
            f"regret ({unit})",
            [curve("untrained", metric), curve("learned", metric)],
            log_y=True,
        )
        for title, metric in (
            ("With its own effect on the price (zero at Nash)", "regret"),
            ("At fixed prices (zero at the competitive equilibrium)", "price_taking_regret"),
        )
    ]
    return Figure("regret", "What each agent could gain by deviating alone", charts)


def _regret_and_price(learned: Metrics, untrained: Metrics) -> str:
    focus, market = _focus(learned), learned.episode.market
    after, before = (format_cell(as_score(getattr(each, focus.score))) for each in (learned, untrained))
    gaps = {focus.reference: getattr(learned, focus.gap), "competitive": learned.competitive_price_gap}
    distances = [f"{format_cell(Percent(gap))} from the {name} price" for name, gap in gaps.items()]
    agents = f"{market.n_agents:,} {market.agent_noun}" + "s" * (market.n_agents > 1)
    return (
        f"For {agents}, the {focus.score_name} as a share of payments is {after} after training and {before} "
        f"before. The price is {' and '.join(distances)}."
    )
