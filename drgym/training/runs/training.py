"""The main job: train on a scenario, score the result, and write the run folder."""

import os
import threading
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from drgym.envs.generators import preserved_generators
from drgym.envs.policies import Policy, as_policy, baseline_names
from drgym.files import remove_file, write_files
from drgym.loading import ScenarioLike, load
from drgym.markets.base import Market
from drgym.training.learners.recipes import given_settings, make_recipe
from drgym.training.recipe import Recipe
from drgym.training.runs import folder as run_folder
from drgym.training.runs.checkpoint import Progress
from drgym.training.runs.loading import load_policy
from drgym.training.runs.loop import learn, start, training_seed
from drgym.training.runs.results import Run, all_scores, finish_run
from drgym.training.stored import read_document


def train(
    scenario: ScenarioLike,
    out: str | os.PathLike[str] | None = None,
    *,
    seed: int = 0,
    recipe: Recipe | Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Run:
    """Train a policy for a scenario's agents, and score it against the equilibria.

    Args:
        scenario: a preset's name, a TOML file, a dict or a market.
        out: the run folder to write. Without one, nothing is written. An unfinished run there continues
            with the recipe that it recorded, unless `recipe` contradicts it.
        seed: fixes the first weights and every draw. The caller's global generators are left alone.
        recipe: settings that differ from the game's defaults. docs/training.md lists them.
        resume: read the run in `out` if it is finished, instead of refusing.
        overwrite: replace the run in `out`.
        progress: show a progress bar.

    Returns:
        The run, with its policy, its scores before and after training, and its verdict.

    Example:
        >>> run = drgym.train("supply_function", recipe={"updates": 20})
        >>> run.metrics.relative_nash_conv < run.untrained.relative_nash_conv
        True
    """
    market = load(scenario)
    seed = training_seed(seed)
    if out is None:
        settings = make_recipe(market, recipe)
        with preserved_generators():
            state = start(market, settings, seed, as_policy(market, settings.opponents))
            run = _scored(learn(state, None, show_progress=progress))
    else:
        folder = Path(out)
        recorded = None if overwrite else run_folder.recipe_to_continue(folder, recipe, resume=resume)
        settings = recorded or make_recipe(market, recipe)
        run = train_in_folder(
            market, folder, settings, seed, resume=resume, overwrite=overwrite, progress=progress
        )
    # A run that the user cut short may be meant to end early, and the other measures need a long search.
    is_whole = not (resume or given_settings(recipe).keys() & {"updates", "steps"})
    if is_whole and run.is_judged_by_regret and run.advice:
        warnings.warn(run.advice, stacklevel=2)
    return run


@preserved_generators()
def train_in_folder(
    market: Market,
    folder: Path,
    recipe: Recipe,
    seed: int,
    *,
    resume: bool,
    overwrite: bool = False,
    progress: bool = False,
    stop: threading.Event | None = None,
    report: bool = True,
    discount: float | None = None,
) -> Run:
    """As `train`, with a complete recipe. Setting `stop` acts as Ctrl-C does.

    Without `report`, the folder gets neither report.html nor TensorBoard's logs.
    `discount` is that of the verdict, in a repeated game.
    """
    own_copy = folder / run_folder.OPPONENTS
    is_gone = recipe.opponents not in baseline_names(market) and not Path(recipe.opponents).exists()
    if not overwrite and is_gone and own_copy.is_dir():
        recipe = recipe.model_copy(update={"opponents": str(own_copy)})
    # Before the folder is touched, so that settings which cannot work leave nothing behind.
    state = start(market, recipe, seed, as_policy(market, recipe.opponents))
    with run_folder.claim(folder, market, recipe, seed, resume=resume, overwrite=overwrite):
        manifest = run_folder.read_manifest(folder)
        if manifest["status"] == "finished":
            state.history = read_document(folder / run_folder.HISTORY)["history"]
            state.seconds = manifest["seconds"]
            return _scored(state, discount, load_policy(folder, market))
        state = learn(state, folder, show_progress=progress, stop=stop, tensorboard=report)
        run = _scored(state, discount)
        write_files(folder, state.learner.files())
        finish_run(folder, manifest, run, report=report)
        remove_file(folder / run_folder.CHECKPOINT)
    return run


def _scored(state: Progress, discount: float | None = None, policy: Policy | None = None) -> Run:
    learner, market = state.learner, state.learner.market
    policy = policy or as_policy(market, learner.policy())
    scores = all_scores(market, policy, state.untrained)
    return Run(market, learner.recipe, learner.seed, policy, scores, state.history, state.seconds, discount)
