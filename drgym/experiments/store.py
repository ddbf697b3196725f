"""The sweep's folder. Only the driver writes to it, and it names no path outside itself."""

import shutil
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path

from drgym.errors import InputError
from drgym.experiments.planning.jobs import RUNS, Job
from drgym.experiments.planning.plan import Plan
from drgym.experiments.planning.records import (
    SWEEP_MANIFEST,
    Record,
    changes,
    holds_results,
    is_baseline,
    job_folders,
    read_records,
    record_of,
)
from drgym.files import read_files, remove_drafts, write_files
from drgym.training.runs import folder as run_folder
from drgym.training.runs.folder import CHECKPOINT, MANIFEST
from drgym.training.stored import write_document

FAILURE = "failure.json"
SCRATCH = ".scratch"
RESULTS, SUMMARY, REPORT = "results.csv", "summary.md", "report.html"
MOST_CHANGES_SHOWN = 5


@dataclass(frozen=True)
class RunFailure:
    """The content of failure.json."""

    error: str
    traceback: str = ""


def records_with_results(out: Path) -> dict[str, Record]:
    return {folder: each for folder, each in read_records(out).items() if holds_results(out / folder)}


@contextmanager
def claim(out: Path, plan: Plan, *, overwrite: bool, only: Sequence[Job] | None = None) -> Iterator[None]:
    """Hold a new or empty folder, or one whose runs have this plan's settings.

    `overwrite` discards the folder's runs first, or `only` those of some jobs.
    """
    run_folder.require_usable(out, "sweep", SWEEP_MANIFEST, overwrite=overwrite)
    with run_folder.locked(out):
        recorded = read_records(out, or_none=overwrite)
        if not overwrite:
            replaced = set()
        elif only is None:
            replaced = {*recorded, *plan.conditions}
        else:
            replaced = plan.conditions_within(only)
        kept = {folder: record for folder, record in recorded.items() if folder not in replaced}
        outdated = outdated_baselines(out, kept, plan, replaced)
        if overwrite:
            _discard_runs(out, plan, replaced, only or ())
        for baseline in outdated:
            _clear(out / baseline)
        # Conditions that left the experiment stay on record, as their runs stay on disk.
        records = kept | {folder: record_of(each) for folder, each in plan.conditions.items()}
        write_document(out / SWEEP_MANIFEST, {"settings": records})
        remove_drafts(out)
        shutil.rmtree(out / SCRATCH, ignore_errors=True)
        (out / SCRATCH).mkdir(exist_ok=True)
        try:
            yield
        finally:
            shutil.rmtree(out / SCRATCH, ignore_errors=True)


def outdated_baselines(
    out: Path, recorded: Mapping[str, Record], plan: Plan, replaced: Collection[str] = ()
) -> list[str]:
    """The folders of those to score again. Runs with other settings cost training, so they are refused."""
    conflicts, outdated = [], []
    for folder, condition in plan.conditions.items():
        was = recorded.get(folder)
        if folder not in replaced and holds_results(out / folder) and (found := changes(out, was, condition)):
            if condition.is_baseline and was is not None and is_baseline(was):
                outdated.append(Job(condition, None).folder)
            else:
                conflicts.append(f"{out / folder}: {'; '.join(found)}")
    if conflicts:
        if (more := len(conflicts) - MOST_CHANGES_SHOWN) > 0:
            conflicts[MOST_CHANGES_SHOWN:] = [f"and {more} more"]
        shown = "\n  ".join(conflicts)
        raise InputError(
            f"{out}: holds runs with other settings:\n  {shown}\nDelete those folders to redo them alone, "
            "or add --overwrite to redo all, or choose another name or folder"
        )
    return outdated


def _discard_runs(out: Path, plan: Plan, conditions: Collection[str], jobs: Iterable[Job]) -> None:
    """Remove every run of `conditions`, and those of `jobs`. Any other file in the folder is the user's."""
    found = [path for path in out.glob(f"{RUNS}/*/*") if path.relative_to(out).as_posix() in conditions]
    doomed = {*(run for each in found for run in job_folders(each)), *(out / job.folder for job in jobs)}
    if any(each.resolve().is_relative_to(run.resolve()) for each in plan.opponent_folders for run in doomed):
        raise InputError(f"{out}: holds the opponents, so it cannot be overwritten; choose another folder")
    for name in (RESULTS, SUMMARY, REPORT):
        (out / name).unlink(missing_ok=True)
    for folder in doomed:
        _clear(folder)
        with suppress(OSError):
            folder.rmdir()
            folder.parent.rmdir()
            folder.parent.parent.rmdir()


def _clear(folder: Path) -> None:
    run_folder.clear_run(folder)
    for name in (FAILURE, run_folder.LOCK):
        (folder / name).unlink(missing_ok=True)


def prepare(out: Path, job: Job) -> dict[str, bytes]:
    """Ready a job's folder for an attempt. Returns the files that the attempt continues from."""
    folder = out / job.folder
    (folder / FAILURE).unlink(missing_ok=True)
    remove_drafts(folder)
    if _is_resumable(folder):
        return read_files(folder, MANIFEST, CHECKPOINT)  # The job brings its scenario.
    _clear(folder)
    return {}


def _is_resumable(folder: Path) -> bool:
    try:
        return run_folder.read_manifest(folder)["status"] != "finished" and (folder / CHECKPOINT).is_file()
    except InputError:
        return False


def receive(out: Path, job: Job, files: Mapping[str, bytes]) -> None:
    """The manifest last, so that a folder that says it is finished has everything."""
    for name in files:
        if Path(name).anchor or ".." in Path(name).parts:
            raise ValueError(f"a worker sent '{name}', which lies outside its run folder")
    write_files(out / job.folder, dict(sorted(files.items(), key=lambda file: file[0] == MANIFEST)))


def conclude(out: Path, job: Job, failure: RunFailure | None) -> None:
    folder = out / job.folder
    if failure is not None:
        write_document(folder / FAILURE, asdict(failure))
    elif not _is_resumable(folder):
        (folder / CHECKPOINT).unlink(missing_ok=True)
