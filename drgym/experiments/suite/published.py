"""The suite's published rows: the score of every seed that was measured, in published.json."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from operator import itemgetter
from pathlib import Path
from typing import Self

from drgym.experiments.planning.measures import EXPLOITABILITY
from drgym.experiments.suite.tasks import version_folder
from drgym.experiments.summary.results import RunResult
from drgym.training.stored import read_document, write_document


@dataclass(frozen=True)
class SuiteRow:
    """One seed of a learner on a task, or a baseline, which has no seed.

    Attributes:
        score: the task's metric, or None if `status` is not "finished".
        is_exact: False for a lower bound from a search.
        exploitability: that of its verdict, whatever the task's metric is.
        steps, seconds: the agent-steps and the wall time of training.
    """

    task: str
    learner: str
    seed: int | None
    status: str
    score: float | None
    is_exact: bool
    verdict: str | None
    steps: int | None
    seconds: float | None
    exploitability: float | None = None
    exploitability_is_exact: bool | None = None

    @classmethod
    def of(cls, run: RunResult) -> Self:
        found = run.score, run.score_is_exact, run.verdict, run.steps, run.seconds
        exploitability = run.scores.get(EXPLOITABILITY), run.exploitability_is_exact
        return cls(run.scenario, run.learner, run.seed, run.status, *found, *exploitability)


def published_file(version: int) -> Path:
    return version_folder(version) / "published.json"


def published_rows(version: int, *, quick: bool) -> list[SuiteRow]:
    document = read_document(published_file(version))
    return [SuiteRow(**row) for row in (*document["baselines"], *document["quick" if quick else "full"])]


def publish(rows: Sequence[SuiteRow], *, version: int, quick: bool) -> None:
    """Replace the rows of each learner on each task that has run. Both forms share their baselines."""
    document = read_document(published_file(version))
    for key, of_baselines in (("baselines", True), ("quick" if quick else "full", False)):
        new = [row for row in rows if row.status != "unfinished" and (row.seed is None) == of_baselines]
        replaced = {(row.task, row.learner) for row in new}
        kept = [row for row in document[key] if (row["task"], row["learner"]) not in replaced]
        document[key] = sorted([*kept, *as_documents(new)], key=itemgetter("task", "learner"))
    write_document(published_file(version), document)


def as_documents(rows: Iterable[SuiteRow]) -> list[dict[str, object]]:
    return [asdict(row) for row in rows]
