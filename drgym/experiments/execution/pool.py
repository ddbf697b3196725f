"""Keep workers busy, and store what they send. One thread of the driver attends to each worker."""

import math
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass
from pathlib import Path

from drgym.experiments import store
from drgym.experiments.execution.worker import Connection, Request, WorkerLostError
from drgym.experiments.planning.jobs import Job
from drgym.experiments.store import RunFailure

GRACE_SECONDS = 3.0
"""A job that is asked to stop at its deadline has this long, before its worker is ended."""


@dataclass
class _Attempt:
    job: Job
    deadline: float = math.inf

    @property
    def overdue(self) -> float:
        return time.monotonic() - self.deadline


class Pool:
    """Once `stop` is set, no job starts, and those that are running hand over any checkpoint and end.

    A job whose worker is lost continues on a new worker from its last checkpoint, up to `retries` times.
    A run fails once it has taken `time_limit` seconds.
    """

    def __init__(
        self,
        out: Path,
        connect: Callable[[], Connection],
        stop: threading.Event,
        ended: Callable[[Job], None],
        retries: int,
        time_limit: float = math.inf,
    ) -> None:
        self._out, self._connect, self._stop, self._ended = out, connect, stop, ended
        self._retries, self._time_limit = retries, time_limit
        self._losses: Counter[str] = Counter()
        self._attempts: dict[Connection, _Attempt] = {}
        self._lock = threading.Lock()

    def run(self, jobs: Sequence[Job], workers: int) -> None:
        waiting = deque(jobs)
        with ThreadPoolExecutor(workers) as threads:
            try:
                attendants = [threads.submit(self._attend, waiting) for _ in range(workers)]
                # In short waits, because a long one is deaf to Ctrl-C on Windows.
                while wait(attendants, 0.2).not_done:
                    if any(each.done() and each.exception() for each in attendants):
                        self._stop.set()
                    self._end_hung_workers()
                for attendant in attendants:
                    attendant.result()
            except BaseException:
                self._stop.set()
                with self._lock:
                    for connection in self._attempts:
                        connection.close()
                raise

    def _end_hung_workers(self) -> None:
        with self._lock:
            for connection, attempt in self._attempts.items():
                if self._stop.is_set() and attempt.job.condition.recipe is None:  # No checkpoint will come.
                    attempt.deadline = min(attempt.deadline, time.monotonic())
                if attempt.overdue > GRACE_SECONDS:
                    connection.close()

    def _attend(self, waiting: deque[Job]) -> None:
        connection: Connection | None = None
        try:
            while True:
                with self._lock:
                    if self._stop.is_set() or not waiting:
                        return
                    job = waiting.popleft()
                    connection = connection or self._connect()
                    attempt = self._attempts[connection] = _Attempt(job)
                try:
                    failure, lost = self._perform(attempt, connection), None
                except WorkerLostError as cause:
                    lost = f"the worker was lost: {cause}"
                    failure = self._cut_short(attempt, lost)
                with self._lock:
                    del self._attempts[connection]
                if lost or attempt.overdue > 0:  # An overdue worker may have been ended since its reply.
                    connection.close()
                    connection = None
                if lost and attempt.overdue <= 0 and self._try_again(job, waiting):
                    continue
                store.conclude(self._out, job, failure)
                with self._lock:
                    self._ended(job)
        finally:
            if connection is not None:
                connection.close()

    def _try_again(self, job: Job, waiting: deque[Job]) -> bool:
        with self._lock:
            self._losses[job.folder] += 1
            if self._losses[job.folder] > self._retries or self._stop.is_set():
                return False
            waiting.appendleft(job)
            return True

    def _perform(self, attempt: _Attempt, connection: Connection) -> RunFailure | None:
        job = attempt.job
        connection.exchange(Request())  # The clock starts once the worker has.
        if not job.condition.is_baseline:
            attempt.deadline = min(attempt.deadline, time.monotonic() + self._time_limit)
        request = Request(job, store.prepare(self._out, job))
        while True:
            reply = connection.exchange(request)
            store.receive(self._out, job, reply.files)
            if reply.over:
                return self._cut_short(attempt, "it was stopped") if reply.stopped else reply.failure
            request = Request(stop=self._stop.is_set() or attempt.overdue > 0)

    def _cut_short(self, attempt: _Attempt, reason: str) -> RunFailure | None:
        """A run that ends because the sweep does is unfinished, and has not failed."""
        if self._stop.is_set():
            return None
        return RunFailure(
            f"it passed the time limit of {self._time_limit:g} s" if attempt.overdue > 0 else reason
        )
