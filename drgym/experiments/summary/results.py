"""What a sweep found, read from its run folders."""

import math
import statistics
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import groupby
from pathlib import Path
from typing import Any, Literal

from drgym.errors import InputError
from drgym.experiments.planning.jobs import Job
from drgym.experiments.planning.learner_function import NONE_RETURNED
from drgym.experiments.planning.measures import (
    EXPLOITABILITY,
    FIRST_COLUMNS,
    LAST_COLUMNS,
    REGRET,
    read_scores,
)
from drgym.experiments.store import FAILURE
from drgym.experiments.summary.estimates import Estimate, interquartile_mean, median
from drgym.scenario.documents import plain
from drgym.training.runs.folder import HISTORY, METRICS, read_manifest
from drgym.training.stored import read_document

Status = Literal["finished", "failed", "unfinished", "undefined"]
Kind = Literal["learner", "baseline"]
COMPETITIVE = "competitive"
LEAST_YARDSTICK = 1e-12
"""A competitive score below this is rounding, and nothing can be measured against it."""


@dataclass(frozen=True)
class RunResult:
    """One seed of a learner, or a baseline. A row of results.csv.

    Attributes:
        status: "undefined" marks a baseline that is an equilibrium which does not exist or was not found.
        scores, untrained: metrics by name, after and before training. Empty unless the run finished.
        metric: the name of the score that ranks it and that `target` applies to.
        verdict: the kind of its verdict, such as "nash" or "not_equilibrium".
        exploitability_is_exact: False where a search gave a lower bound.
        discount: that of its exploitability, in a repeated game.
        warning: says so if what the learner returned was no policy, and a yielded one was scored.
    """

    scenario: str
    market: str
    learner: str
    kind: Kind
    seed: int | None
    target: float | None
    folder: str
    """Within the sweep's folder."""
    status: Status = "unfinished"
    error: str | None = None
    scores: Mapping[str, float | None] = field(default_factory=dict)
    untrained: Mapping[str, float | None] = field(default_factory=dict)
    steps: int | None = None
    seconds: float | None = None
    metric: str = REGRET
    budget: int | None = None
    verdict: str | None = None
    regret_is_exact: bool | None = None
    exploitability_is_exact: bool | None = None
    discount: float | None = None
    nash_status: str | None = None
    warning: str | None = None

    @property
    def score(self) -> float | None:
        """The value of `metric`."""
        return self.scores.get(self.metric)

    @property
    def score_is_exact(self) -> bool:
        exact = {REGRET: self.regret_is_exact, EXPLOITABILITY: self.exploitability_is_exact}
        return exact.get(self.metric) is not False

    @property
    def relative_nash_conv(self) -> float | None:
        return self.scores.get(REGRET)

    @property
    def met_target(self) -> bool | None:
        if self.target is None or self.status == "undefined":
            return None
        return self.score is not None and self.score <= self.target

    def to_dict(self) -> dict[str, Any]:
        """A row of results.csv."""

        def columns(*names: str) -> dict[str, Any]:
            return {name: getattr(self, name) for name in names}

        row = columns("scenario", "market", "learner", "kind", "seed", "status")
        for name in FIRST_COLUMNS:
            row |= {name: self.scores.get(name), f"untrained_{name}": self.untrained.get(name)}
        row |= columns("target", "met_target", "steps", "seconds", "folder", "error")
        row |= columns("metric", "score", "budget", "verdict") | {
            key: self.scores.get(key) for key in LAST_COLUMNS
        }
        return row | columns("exploitability_is_exact", "discount", "regret_is_exact", "nash_status")


@dataclass(frozen=True)
class Comparison:
    """One learner or baseline on one scenario, summed up over its seeds.

    Attributes:
        median, interquartile_mean: of the score called `metric`. Like the other medians they cover the
            seeds that finished.
        share_met: the share of all seeds that met `target`.
        against_competitive: the median score over the competitive baseline's, if the sweep has that.
        verdicts: how many seeds got each kind of verdict.
    """

    scenario: str
    learner: str
    kind: Kind
    seeds: int
    finished: int
    median: Estimate | None
    interquartile_mean: Estimate | None
    untrained_median: float | None
    median_price_gap: float | None
    median_seconds: float | None
    target: float | None
    share_met: float | None
    runs: Sequence[RunResult] = field(repr=False)
    metric: str = REGRET
    against_competitive: float | None = None
    median_exploitability: float | None = None
    mean_collusion_index: float | None = None
    verdicts: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Sweep:
    """What `drgym.sweep` returns: every run, and a comparison for each learner on each scenario."""

    title: str
    folder: Path
    runs: Sequence[RunResult] = field(repr=False)
    comparisons: Sequence[Comparison] = field(repr=False)
    notes: Sequence[str] = ()

    @property
    def failed(self) -> list[RunResult]:
        return [run for run in self.runs if run.status == "failed"]

    def to_dict(self) -> dict[str, Any]:
        """As `drgym sweep --json` prints it, with null for what is unbounded or not defined."""
        comparisons = [
            {key: value for key, value in asdict(each).items() if key != "runs"} for each in self.comparisons
        ]
        document = {
            "title": self.title,
            "folder": str(self.folder),
            "failed": len(self.failed),
            "comparisons": comparisons,
            "runs": [run.to_dict() for run in self.runs],
            "notes": self.notes,
        }
        return dict(plain(document))


def read_result(out: Path, job: Job) -> RunResult:
    """A run whose result cannot be read counts as unfinished, and so is done again."""
    folder = out / job.folder
    found: dict[str, Any] = {}
    with suppress(InputError, KeyError):
        if (folder / FAILURE).is_file():
            found = {"status": "failed", "error": read_document(folder / FAILURE)["error"]}
    with suppress(InputError, KeyError):
        found = _read_scores(folder, is_run=job.seed is not None) or found
    return replace(no_result(job), **found)


def no_result(job: Job) -> RunResult:
    each = job.condition
    kind: Kind = "baseline" if each.is_baseline else "learner"
    which = each.scenario, each.market.name, each.name, kind, job.seed
    return RunResult(*which, each.target, job.folder, metric=each.metric, budget=each.budget)


def _read_scores(folder: Path, *, is_run: bool) -> dict[str, Any]:
    if is_run and not (read_manifest(folder)["status"] == "finished" and read_history(folder)):
        return {}
    metrics = read_document(folder / METRICS)
    if "undefined" in metrics:
        return {"status": "undefined", "error": metrics["undefined"]}
    exploitability = metrics.get("exploitability", {})
    return {
        "status": "finished",
        "verdict": metrics.get("verdict", {}).get("kind"),
        "exploitability_is_exact": exploitability.get("exact"),
        "discount": exploitability.get("discount"),
        "regret_is_exact": metrics.get("regret_is_exact"),
        "nash_status": metrics.get("nash_status"),
        "warning": next((note for note in metrics.get("notes", ()) if note.startswith(NONE_RETURNED)), None),
        "scores": read_scores(metrics),
        "untrained": read_scores(metrics["untrained"]) if is_run else {},
        "steps": metrics.get("steps"),
        "seconds": metrics["seconds"],
    }


def read_history(folder: Path) -> list[dict[str, Any]]:
    return list(read_document(folder / HISTORY)["history"])


def compare(runs: Iterable[RunResult]) -> list[Comparison]:
    groups = [list(seeds) for _, seeds in groupby(runs, lambda run: (run.scenario, run.learner))]
    competitive = {
        run.scenario: run.score for run, *_ in groups if (run.kind, run.learner) == ("baseline", COMPETITIVE)
    }
    return [_compared(seeds, competitive.get(seeds[0].scenario)) for seeds in groups]


def against(score: float | None, competitive: float | None) -> float | None:
    """A score as a multiple of the competitive outcome's."""
    if score is None or competitive is None or not LEAST_YARDSTICK < competitive < math.inf:
        return None
    return score / competitive


def _compared(runs: list[RunResult], competitive: float | None) -> Comparison:
    first = runs[0]
    scores = [run.score for run in runs if run.score is not None]
    indices = [index for run in runs if (index := run.scores.get("collusion_index")) is not None]
    return Comparison(
        scenario=first.scenario,
        learner=first.learner,
        kind=first.kind,
        seeds=len(runs),
        finished=sum(run.status == "finished" for run in runs),
        median=median(scores) if scores else None,
        interquartile_mean=interquartile_mean(scores) if scores else None,
        untrained_median=median_of(run.untrained.get(first.metric) for run in runs),
        median_price_gap=median_of(run.scores.get("price_gap") for run in runs),
        median_seconds=median_of(run.seconds for run in runs),
        target=first.target,
        share_met=None if first.met_target is None else sum(bool(run.met_target) for run in runs) / len(runs),
        runs=runs,
        metric=first.metric,
        against_competitive=against(median_of(scores), competitive),
        median_exploitability=median_of(run.scores.get(EXPLOITABILITY) for run in runs),
        mean_collusion_index=statistics.fmean(indices) if indices else None,
        verdicts=dict(Counter(run.verdict for run in runs if run.verdict).most_common()),
    )


def median_of(values: Iterable[float | None]) -> float | None:
    defined = [value for value in values if value is not None]
    return statistics.median(defined) if defined else None
