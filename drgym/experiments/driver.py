"""Run an experiment: plan it, do the jobs that have no result yet, and report on all."""

import math
import os
import sys
from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack
from itertools import count
from numbers import Real
from pathlib import Path

from drgym.errors import InputError
from drgym.experiments import store
from drgym.experiments.execution import cluster
from drgym.experiments.execution.local import LocalConnection, core_count
from drgym.experiments.execution.pool import Pool
from drgym.experiments.execution.worker import Connection
from drgym.experiments.planning.jobs import Job
from drgym.experiments.planning.plan import ExperimentLike, Plan, make_plan
from drgym.experiments.summary import tables
from drgym.experiments.summary.markdown import one_line
from drgym.experiments.summary.report import write_reports
from drgym.experiments.summary.results import RunResult, Sweep, compare, no_result, read_result
from drgym.training.runs.checkpoint import deferred_interrupts

MAX_WORKERS = 1024


def sweep(
    experiment: ExperimentLike,
    out: str | os.PathLike[str],
    *,
    workers: int | None = None,
    ray: bool | str = False,
    overwrite: bool = False,
    progress: bool = False,
    only: Callable[[RunResult], bool] | None = None,
    time_limit: float | None = None,
) -> Sweep:
    """Train every learner of an experiment on every scenario with every seed, and compare them.

    A second call with the same folder continues the first.

    Args:
        experiment: a TOML file, or a dict of the same shape. docs/experiments.md lists its keys.
        out: the folder for the runs and the reports.
        workers: how many runs at a time; by default one for each CPU.
        ray: True to run on a local Ray instance, or the address of a cluster.
        overwrite: discard the folder's runs first or, with `only`, those that it picks.
        progress: print a line to standard error as each run ends.
        only: picks the runs to do now, as in `lambda run: run.seed == 0`. The others stay as they are.
        time_limit: the seconds after which a run is stopped and fails, in place of the experiment's.

    Returns:
        Every run's scores, and their summary over seeds. A run that fails raises nothing: see `failed`.

    Example:
        >>> experiment = {"scenarios": ["supply_function"], "learners": ["best_response"], "seeds": 1}
        >>> drgym.sweep(experiment, "runs/study").comparisons[0].median.value < 1e-9
        True
    """
    if workers is not None and not (isinstance(workers, int) and 1 <= workers <= MAX_WORKERS):
        raise InputError(f"workers: is {workers!r}; give a whole number from 1 to {MAX_WORKERS}")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit > 0):
        raise InputError(f"time_limit: is {time_limit!r}; give a number of seconds above 0")
    address = ray if isinstance(ray, str) else cluster.LOCAL if ray else None
    folder = Path(out)

    def picked(plan: Plan) -> list[Job]:
        return [job for job in plan.jobs if only is None or only(no_result(job))]

    plan = make_plan(experiment, {} if overwrite else store.records_with_results(folder))
    if overwrite and (in_part := plan.conditions.keys() - plan.conditions_within(picked(plan))):
        # The seeds that stay decide the recipe of those that are redone.
        records = store.records_with_results(folder)
        plan = make_plan(experiment, {name: records[name] for name in in_part & records.keys()})
    if address is not None:
        cluster.check_ray(address)
    asked, limit = picked(plan), time_limit or plan.time_limit or math.inf
    with store.claim(folder, plan, overwrite=overwrite, only=None if only is None else asked):
        jobs = [job for job in asked if read_result(folder, job).status in ("unfinished", "failed")]
        if progress:
            _say(f"{len(jobs)} to do, {len(asked) - len(jobs)} already in {folder}")
        ended = _announcer(folder, len(jobs)) if progress else lambda job: None
        interrupted = bool(jobs) and _perform(jobs, folder, workers, address, ended, limit)
        result = _on_disk(plan, folder)
        write_reports(result)
    if interrupted:
        if progress:
            _say("Stopped. Repeat the command, without --overwrite, to continue.")
        raise KeyboardInterrupt
    return result


def read_sweep(experiment: ExperimentLike, out: str | os.PathLike[str]) -> Sweep:
    """What a sweep has found so far. Nothing is trained or written, so the sweep may be running.

    Args:
        experiment, out: as they were given to `sweep`.

    Returns:
        What `sweep` returns, with the status "unfinished" for runs that have no result yet.

    Example:
        >>> experiment = {"scenarios": ["supply_function"], "learners": ["best_response"], "seeds": 2}
        >>> [run.status for run in drgym.experiments.read_sweep(experiment, "runs/not_begun").runs]
        ['unfinished', 'unfinished']
    """
    folder = Path(out)
    records = store.records_with_results(folder)
    plan = make_plan(experiment, records)
    outdated = store.outdated_baselines(folder, records, plan)
    return _on_disk(plan, folder, outdated)


def _on_disk(plan: Plan, folder: Path, outdated: Collection[str] = ()) -> Sweep:
    runs = [no_result(job) if job.folder in outdated else read_result(folder, job) for job in plan.jobs]
    warnings = {run.learner: f"{run.learner}: {run.warning}" for run in runs if run.warning}
    return Sweep(plan.title, folder, runs, compare(runs), [*plan.notes, *warnings.values()])


def _perform(
    jobs: Sequence[Job],
    folder: Path,
    workers: int | None,
    address: str | None,
    ended: Callable[[Job], None],
    limit: float,
) -> bool:
    """Returns whether it was interrupted."""
    scratch = (folder / store.SCRATCH).absolute()
    cpus = min(workers or core_count(), len(jobs))
    with ExitStack() as stack:
        if address is not None:
            cpus = stack.enter_context(cluster.ray_session(address, cpus))
        stop = stack.enter_context(deferred_interrupts())

        def connect() -> Connection:
            if address is None:
                return LocalConnection(scratch)
            return cluster.RayConnection(stop)

        # Seed by seed, so that a sweep that is cut short has something to say on every learner.
        in_turn = sorted(jobs, key=lambda job: -1 if job.seed is None else job.seed)
        pool = Pool(folder, connect, stop, ended, 0 if address is None else cluster.RETRIES, limit)
        pool.run(in_turn, min(workers or cpus, len(jobs), MAX_WORKERS))
        return stop.is_set()


def _announcer(folder: Path, total: int) -> Callable[[Job], None]:
    numbers = count(1)

    def announce(job: Job) -> None:
        run = read_result(folder, job)
        seed = "" if run.seed is None else f", seed {run.seed}"
        detail = run.error or (run.seconds is not None and f"{run.seconds:.1f} s")
        line = f"[{next(numbers)}/{total}] {run.scenario}, {run.learner}{seed}: {tables.outcome(run)}"
        _say(f"{line} ({detail})" if detail else line)

    return announce


def _say(line: str) -> None:
    print(one_line(line), file=sys.stderr, flush=True)
