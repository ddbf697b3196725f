"""The worker's side, the same on both back ends: train in a scratch folder, and hand its files over."""

import os
import tempfile
import threading
import time
import tomllib
import traceback
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from drgym.errors import DrgymError, NoEquilibriumError, SolverError
from drgym.evaluation.verdict import verdict
from drgym.experiments.execution.function_run import run_function
from drgym.experiments.planning.jobs import Condition, Job
from drgym.experiments.store import RunFailure
from drgym.files import write_files
from drgym.loading import load
from drgym.markets.base import Market
from drgym.registry import MARKETS
from drgym.training.learners.registry import LEARNERS
from drgym.training.runs.folder import MANIFEST, METRICS, OPPONENTS
from drgym.training.runs.training import train_in_folder
from drgym.training.stored import write_document

REPLY_SECONDS = 1.0
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Request:
    """With a `job`, start it from the `files` of its unfinished run. Without, ask how the last is going."""

    job: Job | None = None
    files: Mapping[str, bytes] = field(default_factory=dict)
    stop: bool = False


@dataclass(frozen=True)
class Response:
    """The files that changed since the last reply. A job is `over` once finished, failed or stopped."""

    files: dict[str, bytes]
    over: bool
    failure: RunFailure | None = None
    stopped: bool = False


class WorkerLostError(Exception):
    """A worker's process is gone."""


class Connection(Protocol):
    """The driver's end of one worker."""

    def exchange(self, request: Request) -> Response:
        """Raises WorkerLostError."""

    def close(self) -> None:
        """End the worker at once. Any thread may call it, and more than once."""


class Worker:
    """Does one job at a time in a thread, so that it can answer the driver meanwhile."""

    def __init__(self, scratch: Path | None) -> None:
        self._scratch = scratch
        self._thread: _JobThread | None = None

    def exchange(self, request: Request) -> Response:
        if request.job is not None:
            self._thread = _JobThread(request.job, request.files, self._scratch)
            self._thread.start()
        if self._thread is None:
            return Response({}, over=True)
        if request.stop:
            self._thread.stop.set()
        reply = self._thread.reply()
        if reply.over:
            self._thread = None
        return reply


class _JobThread(threading.Thread):
    def __init__(self, job: Job, files: Mapping[str, bytes], scratch: Path | None) -> None:
        super().__init__(daemon=True)
        self.job, self.files = job, files
        self.stop = threading.Event()
        self.failure: RunFailure | None = None
        self.stopped = False
        self.space = tempfile.TemporaryDirectory(prefix="drgym-", dir=scratch, ignore_cleanup_errors=True)
        self.folder = Path(self.space.name, "run")
        self.sent: dict[str, tuple[int, ...]] = {}

    def run(self) -> None:
        try:
            self._perform()
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt) and self.stop.is_set():
                self.stopped = True  # Any checkpoint is written.
                return
            message = str(error) if isinstance(error, DrgymError) else f"{type(error).__name__}: {error}"
            self.failure = RunFailure(message, traceback.format_exc())

    def _perform(self) -> None:
        condition, recipe, seed = self.job.condition, self.job.condition.recipe, self.job.seed
        # The driver may have registered a market of the user's own.
        MARKETS.setdefault(condition.market.name, condition.market)
        market = load(tomllib.loads(condition.document))
        if seed is None:
            write_document(self.folder / METRICS, _baseline_scores(market, condition))
            return
        if recipe is None:
            run_function(market, self.folder, condition, seed, self.stop)
            return
        assert condition.learner is not None
        LEARNERS.setdefault(recipe.learner, condition.learner)
        write_files(self.folder, self.files)
        if condition.opponents:
            opponents = Path(self.space.name, OPPONENTS)
            write_files(opponents, condition.opponents)
            recipe = recipe.model_copy(update={"opponents": str(opponents)})
        scoring: dict[str, Any] = {"report": condition.run_reports, "discount": condition.discount}
        train_in_folder(market, self.folder, recipe, seed, resume=True, stop=self.stop, **scoring)

    def reply(self) -> Response:
        self.join(REPLY_SECONDS)
        over = not self.is_alive()
        files: dict[str, bytes] = {}
        # The manifest before the listing: if it says "finished", the listing is complete.
        self._collect(self.folder / MANIFEST, files)
        for parent, _, names in os.walk(self.folder):
            for path in (Path(parent, name) for name in names):
                if path != self.folder / MANIFEST:
                    self._collect(path, files)
        if over:
            self.space.cleanup()
        return Response(files, over, self.failure, self.stopped)

    def _collect(self, path: Path, files: dict[str, bytes]) -> None:
        name = path.relative_to(self.folder)
        if any(part.startswith(".") for part in name.parts):
            return
        try:
            status = path.stat()
            stamp = status.st_ino, status.st_mtime_ns, status.st_size
            if self.sent.get(name.as_posix()) != stamp:
                files[name.as_posix()] = path.read_bytes()
                self.sent[name.as_posix()] = stamp
        except (FileNotFoundError, PermissionError) as error:
            # A file that is just being replaced, which Windows will not open, goes with the next reply.
            if isinstance(error, PermissionError) and not self.is_alive():
                raise


def _baseline_scores(market: Market, condition: Condition) -> dict[str, Any]:
    began = time.perf_counter()
    try:
        judged = verdict(market, condition.name, discount=condition.discount, progress=False)
    except (NoEquilibriumError, SolverError) as reason:
        # Only the absence of the baseline itself is an answer. Any other is a failure.
        if condition.name not in market.equilibria:
            raise
        return {"undefined": str(reason)}
    return judged.metrics.to_dict() | judged.to_dict() | {"seconds": time.perf_counter() - began}
