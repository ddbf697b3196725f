"""Run the suite: an ordinary sweep, of which the user gives only the learners."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from drgym.errors import InputError
from drgym.exhibits import Table
from drgym.experiments.driver import sweep
from drgym.experiments.suite.published import SuiteRow, as_documents, published_rows
from drgym.experiments.suite.table import UNTRAINED, suite_table
from drgym.experiments.suite.tasks import Task, suite_tasks
from drgym.experiments.summary.markdown import markdown_page
from drgym.experiments.summary.results import COMPETITIVE, Sweep
from drgym.files import write_atomically
from drgym.scenario.documents import plain
from drgym.training.learners.registry import DEFAULT

SUITE_TABLE = "suite.md"
FIXED_BY_THE_SUITE = ("budget", "seeds", "opponents", "agent")


@dataclass(frozen=True)
class SuiteResult:
    """What `drgym.run_suite` returns. It prints as its table, in Markdown.

    Attributes:
        published: a row for each published seed and baseline of these tasks.
        sweep: the user's runs, with their intervals and failures, or None if no learner was given.
    """

    version: int
    quick: bool
    tasks: Sequence[Task] = field(repr=False)
    published: Sequence[SuiteRow] = field(repr=False)
    sweep: Sweep | None = None

    @property
    def table(self) -> Table:
        """The user's learners beside the published rows."""
        measured = [SuiteRow.of(run) for run in self.sweep.runs] if self.sweep else []
        return suite_table(_title(self.version, self.quick), self.tasks, self.published, measured)

    def __str__(self) -> str:
        return markdown_page("Benchmark", [self.table])

    def to_dict(self) -> dict[str, Any]:
        """As `drgym suite --json` prints it."""
        tasks = [asdict(task) | {"scenario": str(task.scenario)} for task in self.tasks]
        document = {"version": self.version, "quick": self.quick, "tasks": tasks}
        rows = {"published": as_documents(self.published), "sweep": self.sweep and self.sweep.to_dict()}
        return dict(plain(document | rows))


def run_suite(
    learners: Any = (),
    out: str | os.PathLike[str] | None = None,
    *,
    quick: bool = False,
    tasks: Sequence[str] | None = None,
    version: int = 1,
    workers: int | None = None,
    ray: bool | str = False,
    overwrite: bool = False,
    progress: bool = False,
    time_limit: float | None = None,
) -> SuiteResult:
    """Score learners on the benchmark suite, beside the published rows. docs/suite.md gives the rules.

    Args:
        learners: one learner or a list, each as in an experiment: a function of (make_env, seed, budget)
            that returns a policy, its "FILE.py", one of drgym's learners, or a table with `learner` and
            its settings. "default" is what `drgym train` would choose. With none, nothing is run.
        out: the folder for the runs; by default runs/suite-v1, or runs/suite-v1-quick.
        quick: run one seed on a tenth of each budget, beside the published rows of that form.
        tasks: the names of the only tasks to run.
        version: the suite's version.
        overwrite: discard these learners' runs on these tasks first. All other runs stay.
        workers, ray, progress, time_limit: as for `drgym.sweep`.

    Returns:
        The table, the published rows and the sweep. A run that fails raises nothing: see `sweep.failed`.

    Example:
        >>> [task.budget for task in drgym.run_suite(tasks=["supply"]).tasks]
        [2000000]
        >>> print(drgym.run_suite("my_learner.py", quick=True))  # doctest: +SKIP
    """
    chosen = suite_tasks(tasks, quick=quick, version=version)
    names = {task.name for task in chosen}
    published = [row for row in published_rows(version, quick=quick) if row.task in names]
    entries = learners if isinstance(learners, list | tuple) else [learners]
    if not entries:
        return SuiteResult(version, quick, chosen, published)
    experiment = suite_experiment(chosen, entries) | {"title": _title(version, quick)}
    runs = sweep(
        experiment,
        out or (f"runs/suite-v{version}-quick" if quick else f"runs/suite-v{version}"),
        workers=workers,
        ray=ray,
        overwrite=overwrite,
        progress=progress,
        only=lambda run: (
            True
        ),  # The folder is shared with other tasks and learners, which `overwrite` spares.
        time_limit=time_limit,
    )
    result = SuiteResult(version, quick, chosen, published, runs)
    write_atomically(runs.folder / SUITE_TABLE, str(result))
    return result


def suite_experiment(tasks: Sequence[Task], learners: Sequence[Any]) -> dict[str, Any]:
    return {
        "scenarios": [task.to_entry() for task in tasks],
        "learners": [_entry(each) for each in learners],
        "baselines": [UNTRAINED, COMPETITIVE],
        "seeds": tasks[0].seeds,
    }


def _entry(learner: Any) -> dict[str, Any]:
    entry = dict(learner) if isinstance(learner, Mapping) else {"learner": learner}
    for key in FIXED_BY_THE_SUITE:
        if key in entry:
            raise InputError(f"{key}: the suite fixes this; for a study of your own, use `drgym sweep`")
    if entry.get("learner") == DEFAULT:
        del entry["learner"]
        entry.setdefault("name", DEFAULT)
    return entry


def _title(version: int, quick: bool) -> str:
    return f"The drgym suite, version {version}" + (", quick form" if quick else "")
