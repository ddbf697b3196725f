"""The state of an unfinished run, from which it continues exactly as if it had never stopped.

A checkpoint holds learning state alone, and names no class of drgym. The market and the learner are
built anew from the run's scenario, recipe and seed.
"""

import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import torch

from drgym.errors import InputError
from drgym.evaluation.metrics import Metrics
from drgym.files import write_atomically
from drgym.training.learners.base import Learner
from drgym.training.runs.checkpoint_version_1 import migrated

VERSION = 2
MARK = b"checkpoint_version"
"""The first key of every checkpoint since version 2."""


@dataclass
class Progress:
    """A learner part of the way through its run."""

    learner: Learner
    untrained: Metrics
    history: list[dict[str, Any]] = field(default_factory=list)
    updates_done: int = 0
    seconds: float = 0.0

    @property
    def steps(self) -> int:
        """The agent-steps that the updates so far have simulated."""
        return self.updates_done and self.learner.steps_after(self.updates_done)


def save_checkpoint(path: Path, progress: Progress) -> None:
    checkpoint = {
        MARK.decode(): VERSION,
        "learner": progress.learner.state(),
        "history": progress.history,
        "updates_done": progress.updates_done,
        "seconds": progress.seconds,
        # SB3 draws minibatches and actions from the global generators.
        "generators": (np.random.get_state(), torch.get_rng_state()),  # noqa: NPY002
    }
    write_atomically(path, pickle.dumps(checkpoint))


def read_checkpoint(path: Path) -> dict[str, Any]:
    """What `save_checkpoint` wrote, in any version so far. It is a pickle: read only files that you trust."""
    content = path.read_bytes()
    checkpoint: dict[str, Any] = pickle.loads(content) if MARK in content[:64] else migrated(content)
    if checkpoint.get(MARK.decode(), 1) > VERSION:
        raise InputError(f"{path}: was written by a newer drgym; upgrade drgym to continue this run")
    return checkpoint


def resume_from(path: Path, progress: Progress) -> None:
    """Bring a run that has just started to its checkpoint, if it has one that can be read."""
    if not path.is_file():
        return
    untouched = pickle.dumps(progress.learner.state())
    try:
        checkpoint = read_checkpoint(path)
        progress.learner.restore(checkpoint["learner"])
    except (InputError, OSError):
        raise
    except Exception as error:  # A damaged pickle, or one of other package versions, fails in any way.
        warnings.warn(f"{path} cannot be read ({error}); the run starts again from its seed", stacklevel=2)
        progress.learner.restore(pickle.loads(untouched))
        return
    numpy_state, torch_state = checkpoint["generators"]
    np.random.set_state(numpy_state)  # noqa: NPY002
    torch.set_rng_state(torch_state)
    progress.history = checkpoint["history"]
    progress.updates_done, progress.seconds = checkpoint["updates_done"], checkpoint["seconds"]


@contextmanager
def deferred_interrupts(flag: threading.Event | None = None) -> Iterator[threading.Event]:
    """Turn Ctrl-C and a polite kill into a flag, so that an update is never cut in half.

    A second Ctrl-C stops at once. Signals reach the main thread only: other threads are given a `flag`.
    """
    asked = flag or threading.Event()

    def note(number: int, frame: object) -> None:
        if asked.is_set() and number == signal.SIGINT:
            raise KeyboardInterrupt
        asked.set()
        with suppress(RuntimeError, OSError):  # The signal may have cut into another print.
            print("Stopping once progress is saved. Press Ctrl-C again to stop at once.", file=sys.stderr)

    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    previous = {number: signal.signal(number, note) for number in numbers}
    try:
        yield asked
    finally:
        for number, handler in previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
