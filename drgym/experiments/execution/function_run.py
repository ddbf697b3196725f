"""One run of a user's learner function: train within the budget, score, and write a run folder."""

import tempfile
import threading
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from drgym.envs.generators import preserved_generators
from drgym.envs.policies import Policy, as_policy
from drgym.errors import InputError
from drgym.evaluation.metrics import Metrics
from drgym.evaluation.rollout import evaluate
from drgym.experiments.execution.budget import EnvFactory, Meter
from drgym.experiments.planning.jobs import Condition
from drgym.experiments.planning.learner_function import NONE_RETURNED
from drgym.files import write_atomically
from drgym.markets.base import Market
from drgym.training.learners.registry import FUNCTION
from drgym.training.recipe import Recipe
from drgym.training.runs import folder as run_folder
from drgym.training.runs.loop import scores_at
from drgym.training.runs.results import Run, all_scores, finish_run
from drgym.training.stored import PICKLED_POLICY, copied


def run_function(
    market: Market, folder: Path, condition: Condition, seed: int, stop: threading.Event
) -> None:
    """Setting `stop` raises KeyboardInterrupt at the learner's next step. It has no checkpoint."""
    learner, budget = condition.function, condition.budget
    assert learner is not None and budget is not None
    recipe = {"learner": FUNCTION, "function": learner.reference, "budget": budget}
    manifest = {"status": "unfinished", "seed": seed, "recipe": recipe | {"settings": learner.settings}}
    manifest["versions"] = run_folder.package_versions()
    manifest = run_folder.write_scenario(folder, manifest, condition.document)
    function = learner.load()
    # Seeded, because a worker does many runs and none may depend on those before it.
    with _meter(folder.parent, budget, stop) as meter, preserved_generators(seed):
        trained = _train(
            market, partial(function, EnvFactory(market, meter), seed, budget, **learner.settings), meter
        )
        notes = list(trained.notes)
        try:  # Before the policy meets the data of the score.
            write_atomically(folder / PICKLED_POLICY, copied(trained.policy)[1])
        except InputError as error:
            notes.append(f"The policy is not saved, as {error}.")
        scores = all_scores(market, trained.policy, trained.untrained)
        history = [*trained.history, scores_at(meter.spent(), scores["learned"])]
        scores["learned"].notes.extend(dict.fromkeys(notes))
        run = Run(
            market, Recipe(), seed, trained.policy, scores, history, trained.seconds, condition.discount
        )
        _ = run.verdict  # Before the last count, as a policy may simulate steps when it acts.
        meter.require_kept()
        finish_run(folder, manifest, run, report=condition.run_reports)


class _Trained(NamedTuple):
    """What a learner function left. `history` lacks the final policy."""

    policy: Policy
    untrained: Metrics
    history: list[dict[str, Any]]
    seconds: float
    notes: list[str]


def _train(market: Market, learn: Callable[[], Any], meter: Meter) -> _Trained:
    untrained = evaluate(market, "neutral")
    history, notes = [scores_at(0, untrained)], []
    policy = returned = None

    def yielded() -> Iterator[Any]:
        nonlocal returned
        result = learn()
        returned = (yield from result) if isinstance(result, Generator) else result

    began, scoring = time.perf_counter(), 0.0
    for offered in yielded():
        paused, steps, policy = time.perf_counter(), meter.spent(), _as_policy(market, offered)
        # The learner trains on, so neither its policy nor its generators may meet the data of the score.
        try:
            twin = copied(policy)[0]
        except InputError as error:
            notes.append(f"A yielded policy is not scored, as that needs a copy, and {error}.")
            continue
        with preserved_generators():
            metrics = evaluate(market, twin)
        if not steps:
            untrained, history = metrics, []
        history.append(scores_at(steps, metrics))
        scoring += time.perf_counter() - paused
    seconds = time.perf_counter() - began - scoring
    try:
        return _Trained(_as_policy(market, returned), untrained, history, seconds, notes)
    except InputError as error:
        if policy is None:
            raise
        if returned is not None:
            notes.append(f"{NONE_RETURNED}: {error}.")
    # It may have gone on learning since it was yielded, so the final score takes the place of that one.
    return _Trained(policy, untrained, history[:-1] or history, seconds, notes)


@contextmanager
def _meter(scratch: Path, budget: int, stop: threading.Event) -> Iterator[Meter]:
    with (
        tempfile.TemporaryDirectory(dir=scratch, ignore_cleanup_errors=True) as folder,
        closing(Meter(Path(folder), budget)) as meter,
    ):
        meter.stop = stop
        yield meter


def _as_policy(market: Market, offered: Any) -> Policy:
    if offered is None:
        raise InputError("the learner gave no policy; end it with `return policy`")
    return as_policy(market, offered)
