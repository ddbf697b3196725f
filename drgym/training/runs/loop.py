"""The training loop: update, score now and then, and keep a checkpoint."""

import sys
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import rich.progress
import torch
from rich.console import Console
from tensorboard.compat.proto.event_pb2 import Event
from tensorboard.summary.writer.record_writer import RecordWriter

from drgym.envs.policies import Policy
from drgym.errors import InputError
from drgym.evaluation.draws import EPISODES_WHEN_RANDOM
from drgym.evaluation.metrics import Metrics
from drgym.evaluation.rollout import evaluate
from drgym.files import errors_naming
from drgym.markets.base import Market
from drgym.training.callback import history_entry
from drgym.training.learners.registry import learner_class
from drgym.training.recipe import Recipe
from drgym.training.runs.checkpoint import Progress, deferred_interrupts, resume_from, save_checkpoint
from drgym.training.runs.folder import CHECKPOINT, TENSORBOARD

CHECKPOINT_SECONDS = 5.0
SAVING_SHARE = 0.1
"""Of a run's time. A large checkpoint is saved less often."""
MAX_SEED = 2**31 - 1


def training_seed(seed: object) -> int:
    if not isinstance(seed, int | np.integer) or not 0 <= seed <= MAX_SEED:
        raise InputError(f"seed: is {seed!r}; give a whole number from 0 to {MAX_SEED}")
    return int(seed)


def start(market: Market, recipe: Recipe, seed: int, opponents: Policy) -> Progress:
    if (recipe.revision, seed) == (1, 0) and market.dynamics(1).has_shocks:
        warnings.warn("recipe: revision: under 1, seed 0 trains on the draws that are scored", stacklevel=2)
    with _one_thread():
        learner = learner_class(recipe.learner)(market, recipe, seed, opponents)
        untrained = evaluate(market, learner.policy())
    return Progress(learner, untrained, [scores_at(0, untrained)])


def learn(
    state: Progress,
    folder: Path | None,
    *,
    show_progress: bool,
    stop: threading.Event | None = None,
    tensorboard: bool = True,
) -> Progress:
    """Run all updates, from the folder's checkpoint if it has one. Scores are logged and never acted on.

    Ctrl-C, or setting `stop`, saves a checkpoint and raises KeyboardInterrupt.
    """
    if folder is not None:
        resume_from(folder / CHECKPOINT, state)
    learner, updates = state.learner, state.learner.updates
    next_save = time.perf_counter() + CHECKPOINT_SECONDS
    log = _tensorboard(folder, state.steps) if folder and tensorboard else lambda scores, diagnostics: None
    with (
        _one_thread(),
        deferred_interrupts(stop) as interrupted,
        _progress_bar(show_progress, updates) as show,
    ):
        log(state.history[-1], {})
        while state.updates_done < updates and not learner.has_converged:
            began = time.perf_counter()
            diagnostics = learner.update(state.updates_done / max(1, updates - 1))
            state.updates_done += 1
            is_last = state.updates_done == updates or learner.has_converged
            if is_last or learner.is_scored_after(state.updates_done):
                # A year of held-out days would take longer to score than to learn.
                is_cut = not is_last and state.untrained.episodes > EPISODES_WHEN_RANDOM
                episodes = EPISODES_WHEN_RANDOM if is_cut else None
                scores = evaluate(learner.market, learner.policy(), episodes=episodes)
                state.history.append(scores_at(state.steps, scores))
                log(state.history[-1], diagnostics)
            state.seconds += time.perf_counter() - began
            show(state)
            stopping = interrupted.is_set()
            # After the last update too, as the scoring and writing that follow can be cut short.
            due = is_last or time.perf_counter() > next_save
            if folder is not None and (stopping or due):
                began = time.perf_counter()
                save_checkpoint(folder / CHECKPOINT, state)
                next_save = began + max(CHECKPOINT_SECONDS, (time.perf_counter() - began) / SAVING_SHARE)
            if stopping:
                if folder is not None and show_progress:
                    print(f"Saved a checkpoint. To continue, repeat with --out {folder}", file=sys.stderr)
                raise KeyboardInterrupt
    return state


def scores_at(steps: int, metrics: Metrics) -> dict[str, Any]:
    under_noise = (
        () if metrics.relative_feedback_loss is None else ("relative_feedback_loss", "feedback_price_gap")
    )
    return history_entry(steps, metrics) | {name: getattr(metrics, name) for name in under_noise}


@contextmanager
def _one_thread() -> Iterator[None]:
    """Small networks are no faster on more, and a seed's result must not depend on the number of cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def _tensorboard(folder: Path, from_step: int) -> Callable[[Mapping[str, Any], Mapping[str, float]], None]:
    """A function that logs scores. TensorBoard's own writer has a thread, where a full disk goes unheard."""
    path = folder / TENSORBOARD / f"events.out.tfevents.{time.time():.6f}"
    path.parent.mkdir(exist_ok=True)

    def append(**event: Any) -> None:
        with errors_naming(path), path.open("ab") as file:
            RecordWriter(file).write(Event(wall_time=time.time(), **event).SerializeToString())

    def log(scores: Mapping[str, Any], diagnostics: Mapping[str, float]) -> None:
        named = {f"drgym/{name}": value for name, value in scores.items() if name != "steps"} | {
            **diagnostics
        }
        values = [{"tag": tag, "simple_value": value} for tag, value in named.items() if value is not None]
        append(step=scores["steps"], summary={"value": values})

    append(file_version="brain.Event:2")
    append(step=from_step + 1, session_log={"status": "START"})  # Drops what a lost attempt logged later.
    return log


@contextmanager
def _progress_bar(visible: bool, updates: int) -> Iterator[Callable[[Progress], None]]:
    columns: tuple[Any, ...] = (*rich.progress.Progress.get_default_columns(), "{task.fields[score]}")
    with rich.progress.Progress(*columns, console=Console(stderr=True), disable=not visible) as bar:
        task = bar.add_task("Training", total=updates, score="")

        def show(state: Progress) -> None:
            latest = state.history[-1]
            loss = latest.get("relative_feedback_loss")  # Under noise, regret has hindsight and stays high.
            score = (
                f"relative regret {latest['relative_nash_conv']:.1e}"
                if loss is None
                else f"relative loss {loss:.1e}"
            )
            bar.update(task, completed=state.updates_done, score=score)

        yield show
