"""The suite's one table: a line for each task, and a column for each learner."""

import statistics
from collections import Counter
from collections.abc import Mapping, Sequence

from drgym.exhibits import Cell, Table
from drgym.experiments.planning.measures import EXPLOITABILITY, FEEDBACK_LOSS, REGRET
from drgym.experiments.suite.published import SuiteRow
from drgym.experiments.suite.tasks import Task
from drgym.experiments.summary.results import COMPETITIVE, against, median_of
from drgym.experiments.summary.tables import BLANK, VERDICTS, multiple, score, seconds, sign_of
from drgym.training.learners.registry import DEFAULT

UNTRAINED, STOCK = "neutral", "sb3_ppo"
PUBLISHED_COLUMNS = {
    UNTRAINED: "untrained",
    COMPETITIVE: "competitive",
    STOCK: "stock PPO (sb3_ppo)",
    DEFAULT: "tuned (default)",
}
SHORT_LABELS = {REGRET: "regret", EXPLOITABILITY: "exploitability", FEEDBACK_LOSS: "feedback loss"}
NOT_MEASURED = "not measured"
CAPTION = (
    "A score is what all agents together could still gain, as a share of the payments at equilibrium: lower "
    "is better, and 0 is an equilibrium. It is the median over seeds, and ≥ marks a lower bound found by "
    "search. In parentheses it is divided by the score of the competitive outcome, in which agents ignore "
    "their effect on the price; only a learner well below 1× has learned to use that effect. The untrained "
    "policy always takes the neutral action. Budgets are in agent-steps."
)


def suite_table(
    title: str, tasks: Sequence[Task], published: Sequence[SuiteRow], measured: Sequence[SuiteRow] = ()
) -> Table:
    """`measured` are the user's rows, whose learners get the last columns."""
    own = dict.fromkeys(row.learner for row in measured if row.seed is not None)
    columns: Mapping[str, tuple[str, Sequence[SuiteRow]]] = {
        **{label: (name, published) for name, label in PUBLISHED_COLUMNS.items()},
        **{f"{name} (this run)": (name, measured) for name in own},
    }
    lines: list[list[Cell]] = []
    for task in tasks:
        yardstick = next((row.score for row in _of(task, COMPETITIVE, published)), None)
        cells = [_cell(task, _of(task, *source), yardstick) for source in columns.values()]
        lines.append([task.name, SHORT_LABELS[task.metric], f"{task.budget / 1e6:g}M", *cells])
    return Table(title, ["task", "score", "budget", *columns], lines, CAPTION)


def seed_table(tasks: Sequence[Task], rows: Sequence[SuiteRow]) -> Table:
    """The score of every seed of the published learners, with their exploitability and verdicts."""
    lines: list[list[Cell]] = []
    for task in tasks:
        for learner in (STOCK, DEFAULT):
            found = {row.seed: row for row in _of(task, learner, rows)}
            scores = [_seed_cell(task, found.get(seed)) for seed in task.seeds]
            verdicts = Counter(VERDICTS[row.verdict] for row in found.values() if row.verdict)
            counts = ", ".join(f"{verdict} ({count})" for verdict, count in verdicts.most_common())
            lines.append([task.name, learner, *scores, *_medians(list(found.values())), counts or None])
    seeds = [f"seed {seed}" for seed in tasks[0].seeds]
    medians = ["median exploitability", "median training time (s)"]
    return Table("Every seed", ["task", "learner", *seeds, *medians, "verdict (seeds)"], lines)


def _medians(rows: Sequence[SuiteRow]) -> list[Cell]:
    sign = sign_of(EXPLOITABILITY, all(row.exploitability_is_exact for row in rows))
    return [
        score(median_of(row.exploitability for row in rows), sign),
        seconds(median_of(row.seconds for row in rows)),
    ]


def _seed_cell(task: Task, row: SuiteRow | None) -> str:
    if row is None or row.status != "finished":
        return row.status if row else BLANK
    return score(row.score, sign_of(task.metric, row.is_exact))


def _of(task: Task, learner: str, rows: Sequence[SuiteRow]) -> list[SuiteRow]:
    return [row for row in rows if (row.task, row.learner) == (task.name, learner)]


def _cell(task: Task, rows: Sequence[SuiteRow], yardstick: float | None) -> str:
    scores = [row.score for row in rows if row.score is not None]
    if not scores:
        status = rows[0].status if rows else NOT_MEASURED
        return "no score" if status == "finished" else status
    middle = statistics.median(scores)
    text = score(middle, sign_of(task.metric, all(row.is_exact for row in rows)), digits=1)
    if rows[0].seed is None:
        return text
    ratio = against(middle, yardstick)
    remarks = [] if ratio is None else [multiple(ratio)]
    if len(scores) < len(task.seeds):
        remarks.append(f"{len(scores)} of {len(task.seeds)} seeds")
    return f"{text} ({', '.join(remarks)})" if remarks else text
