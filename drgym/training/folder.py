"""The run folder: what it holds, and how it is claimed and read. It names no path outside itself."""

import hashlib
import json
import pickle
import platform
import shutil
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

import drgym
from drgym.arrays import finite_array
from drgym.envs.episodes import started, steps
from drgym.envs.policies import FixedPlay, Policy, as_policy, baseline, baseline_names
from drgym.envs.policies.given_models import model_policy, saved_model_path
from drgym.errors import InputError
from drgym.files import read_files, remove_drafts, remove_file, write_atomically, write_files
from drgym.loading import load
from drgym.markets.base import Market
from drgym.scenario.documents import read_json, read_toml, to_json, to_toml, with_version, without_version
from drgym.training.classical import POLICY_FILE, ConstantActions
from drgym.training.finite_difference import WEIGHTS_FILE, load_slot_policy
from drgym.training.learner import model_files, seat_models, seat_policies
from drgym.training.q_learning import load_table
from drgym.training.recipe import Recipe, given_settings, recipe_conflicts, recorded_recipe
from drgym.training.saved_models import load_model
from drgym.training.stock_ppo import NORMALISER, load_stock_policy

MANIFEST = "run.json"
SCENARIO = "scenario.toml"
SCENARIO_DIGEST = "scenario_digest"
CHECKPOINT = "checkpoint.pkl"
METRICS = "metrics.json"
HISTORY = "history.json"
LOCK = ".lock"
OPPONENTS = "opponents"
DEVIATIONS = "deviations"
PICKLED_POLICY = "policy.pkl"
GIVEN_MODEL = "given_model.zip"
"""A user's own model, alone in the folder that holds a run's opponents."""
POLICY_FILES = ("policy.zip", "policies", POLICY_FILE, WEIGHTS_FILE, PICKLED_POLICY, NORMALISER, OPPONENTS)
RESULT_FILES = (
    "play.json",
    METRICS,
    HISTORY,
    "report.html",
    DEVIATIONS,
)
PACKAGES = ("numpy", "scipy", "gymnasium", "pettingzoo", "stable-baselines3", "torch")


def package_versions() -> dict[str, str]:
    versions = {"drgym": drgym.__version__, "python": platform.python_version()}
    return versions | {package: version(package) for package in PACKAGES}


def write_document(path: Path, document: Mapping[str, Any]) -> None:
    write_atomically(path, to_json(with_version(document)))


def read_document(path: Path) -> dict[str, Any]:
    document = read_json(path)
    try:
        return without_version(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def read_manifest(folder: Path) -> dict[str, Any]:
    if not (folder / MANIFEST).is_file():
        raise InputError(
            f"{folder}: is not a run folder (it has no {MANIFEST}); give the --out of `drgym train`"
        )
    manifest = read_document(folder / MANIFEST)
    for key in ("status", "seed", "recipe"):
        if key not in manifest:
            raise InputError(f"{folder / MANIFEST}: {key}: is missing; restore the file")
    if not isinstance(manifest["recipe"], dict):
        raise InputError(f"{folder / MANIFEST}: recipe: is not a table of settings; restore the file")
    return manifest


def recipe_to_continue(
    folder: Path, settings: Recipe | Mapping[str, Any] | None, *, resume: bool
) -> Recipe | None:
    """The recipe that the folder's run recorded, or None if there is no run to continue.

    Raises:
        InputError: one of the user's `settings` contradicts it.
    """
    if not (folder / MANIFEST).is_file():
        return None
    manifest = read_manifest(folder)
    if manifest["status"] == "finished" and not resume:
        return None
    recorded, given = recorded_recipe(manifest["recipe"]), given_settings(settings)
    if recorded.opponents == OPPONENTS:  # `claim` compares saved opponents by their files.
        recorded = recorded.model_copy(update={"opponents": given.get("opponents", str(folder / OPPONENTS))})
    _refuse_changes(folder, recipe_conflicts(recorded, given))
    return recorded


def scenario_text(market: Market) -> str:
    """The scenario as a TOML file that stands alone."""
    return to_toml(with_version(market.to_document()))


def load_market(folder: Path | str) -> Market:
    """The market that a run was trained on.

    Args:
        folder: a run folder.

    Returns:
        The market of its scenario.toml.

    Example:
        >>> drgym.training.load_market("runs/first").n_agents  # doctest: +SKIP
        10
    """
    recorded, path = read_manifest(Path(folder)).get(SCENARIO_DIGEST), Path(folder, SCENARIO)
    if recorded not in (None, _digest(read_toml(path))):
        raise InputError(
            f"{path}: is not the scenario of this run, as it was cut short or edited; restore it"
        )
    return load(path)


def write_scenario(folder: Path, manifest: Mapping[str, Any], text: str) -> dict[str, Any]:
    """Write a run's manifest and scenario. Returns the manifest, which now holds the scenario's digest."""
    manifest = {**manifest, SCENARIO_DIGEST: _digest(tomllib.loads(text))}
    write_document(folder / MANIFEST, manifest)
    write_atomically(folder / SCENARIO, text)
    return manifest


def _digest(scenario: Mapping[str, Any]) -> str:
    """TOML that is cut at a line's end is still TOML. Comments, order and line endings do not count."""
    return hashlib.sha256(json.dumps(scenario, sort_keys=True, default=str).encode()).hexdigest()


def load_policy(folder: Path | str, market: Market | None = None) -> Policy:
    """A finished run's policy. SB3 files are pickles: load only folders that you trust.

    Args:
        folder: a run folder.
        market: where it is to play, if not where it was trained.

    Returns:
        The policy of all agents.

    Example:
        >>> drgym.evaluate("supply_function", drgym.training.load_policy("runs/first"))  # doctest: +SKIP
    """
    folder = Path(folder)
    if (folder / GIVEN_MODEL).is_file():
        return model_policy(folder / GIVEN_MODEL)
    manifest = read_manifest(folder)
    if manifest["status"] != "finished":
        raise InputError(f"{folder}: this run did not finish; repeat its command to continue it")
    trained_on = load_market(folder)
    if SCENARIO_DIGEST not in manifest:
        _require_recorded_payoffs(folder, manifest, trained_on)
    return _policy(folder, manifest, trained_on, market or trained_on)


def _require_recorded_payoffs(folder: Path, manifest: Mapping[str, Any], market: Market) -> None:
    """Version 0.1.0 recorded no digest. Its scenario is taken as whole if the policy earns what it did."""
    if not (folder / METRICS).is_file():  # A run's copy of its opponents has none.
        return
    recorded, policy = read_document(folder / METRICS), _policy(folder, manifest, market, market)
    problem = f"{folder / SCENARIO}: may have been cut short or edited"
    try:
        game = started(market, recorded.get("episodes", 1))
        returns = sum(step.reward.mean(axis=0) for _, step in steps(game, policy.act_for_all))
    except InputError as error:
        raise InputError(f"{problem}, as the run's policy cannot play it ({error}); restore it") from None
    episodes = map(game.episode, range(game.num_envs))
    payoffs = np.mean([each.market.outcome(each.play).payoff for each in episodes], axis=0)
    for name, now in (("payoff", payoffs), ("episode_return", returns)):
        was = np.array(recorded.get(name) or now, float)
        if was.shape != np.shape(now) or np.abs(was - now).max() > 1e-4 * np.abs(was).max() + 1e-12:
            problem += f", as the run's policy does not earn what {METRICS} records"
            # A user's policy may draw, and a later release may correct the equilibrium that rivals play.
            if manifest["recipe"].get("arrangement") in ("shared", "independent"):
                raise InputError(f"{problem}; restore it")
            warnings.warn(problem, stacklevel=3)
            return


def _policy(folder: Path, manifest: Mapping[str, Any], trained_on: Market, market: Market) -> Policy:
    if manifest["recipe"].get("learner") == "finite_difference":
        return _finite_difference_policy(folder, trained_on, market, recorded_recipe(manifest["recipe"]))
    _require_same_interface(folder, trained_on, market)
    if manifest["recipe"].get("learner") == "function":  # A user's own learner, run by a sweep.
        return as_policy(market, _unpickled(folder / PICKLED_POLICY))
    recipe = recorded_recipe(manifest["recipe"])
    if recipe.learner == "sb3_ppo":
        return load_stock_policy(folder, market, recipe, saved_opponents(folder, market, recipe))
    if recipe.learner == "q_learning":
        return load_table(read_document(folder / POLICY_FILE), market, folder / POLICY_FILE)
    if recipe.learner in ("best_response", "bandit"):
        saved = read_document(folder / POLICY_FILE)
        if "play" in saved:
            return FixedPlay(market.read_play(saved["play"]).play)
        return ConstantActions(finite_array(saved.get("actions"), f"{folder / POLICY_FILE}: actions"))
    models = [load_model(folder / name) for name in model_files(market, recipe)]
    return seat_models(market, recipe, models, saved_opponents(folder, market, recipe))


def _finite_difference_policy(folder: Path, trained_on: Market, market: Market, recipe: Recipe) -> Policy:
    learned = load_slot_policy(folder, recipe)
    plays_any_fleet = learned.seats is None and learned.agent is None
    _require_same_interface(folder, trained_on, market, count_agents=not plays_any_fleet)
    return seat_policies(market, recipe, [learned], saved_opponents(folder, market, recipe))


def _require_same_interface(
    folder: Path, trained_on: Market, market: Market, *, count_agents: bool = True
) -> None:
    def interface(each: Market) -> str:
        dynamics = each.dynamics(1)
        agents = f"{each.n_agents} agents, " * count_agents
        sizes = f"{len(dynamics.observation_names)} observations and {len(dynamics.action_names)} actions"
        return f"{each.name} with {agents}{sizes}"

    if interface(market) != interface(trained_on):
        raise InputError(f"{folder}: was trained on {interface(trained_on)}, not on {interface(market)}")


def _unpickled(path: Path) -> Any:
    try:
        return pickle.loads(path.read_bytes())
    except Exception as error:  # A pickle fails in any way, as when the user's module is gone.
        raise InputError(f"{path}: cannot be loaded ({error}); restore it, or train again") from None


def saved_opponents(folder: Path, market: Market, recipe: Recipe) -> Policy:
    if recipe.opponents == OPPONENTS:
        return as_policy(market, folder / OPPONENTS)
    return baseline(recipe.opponents)


@contextmanager
def claim(
    folder: Path, market: Market, recipe: Recipe, seed: int, *, resume: bool, overwrite: bool
) -> Iterator[None]:
    """Hold the folder for one run: a new or empty one, or one with a run to resume or overwrite.

    An unfinished run with the same settings resumes unasked, as that loses nothing.
    """
    if resume and overwrite:
        raise InputError("resume and overwrite exclude each other; choose one")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; give a folder for the run")
    if not (overwrite or (folder / MANIFEST).is_file()) and has_visible_files(folder):
        raise InputError(
            f"{folder}: is not empty and holds no run; choose another folder, or add --overwrite"
        )
    scenario = scenario_text(market)
    source = None if recipe.opponents in baseline_names(market) else Path(recipe.opponents)
    opponents = policy_files(source) if source else {}
    stored = recipe.model_copy(update={"opponents": OPPONENTS}) if source else recipe
    with locked(folder):
        has_run = (folder / MANIFEST).is_file()
        if has_run and not overwrite and (resume or read_manifest(folder)["status"] != "finished"):
            _require_same_run(folder, scenario, stored, seed, opponents)
        elif has_run and not overwrite:
            raise InputError(
                f"{folder}: already holds a finished run; choose another folder, or add --overwrite"
            )
        elif source and _would_be_cleared(source, folder):
            raise InputError(
                f"{folder}: holds the opponents, so it cannot be overwritten; choose another folder"
            )
        else:
            clear_run(folder)
            manifest = {"status": "unfinished", "seed": seed, "recipe": stored.model_dump()}
            write_document(folder / MANIFEST, manifest | {"versions": package_versions()})
        remove_drafts(folder)
        if not (folder / SCENARIO).is_file():
            write_scenario(folder, read_manifest(folder), scenario)
        if source and not (folder / OPPONENTS).is_dir():
            draft = folder / f".{OPPONENTS}.tmp"
            shutil.rmtree(draft, ignore_errors=True)
            write_files(draft, opponents)
            draft.rename(folder / OPPONENTS)
        yield


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create the folder and keep other writers out. The system lifts the lock when its holder dies."""
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / LOCK).acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder}: another process is working here; wait for it, or stop it") from None
    with lock:
        yield


def has_visible_files(folder: Path) -> bool:
    return folder.is_dir() and any(not path.name.startswith(".") for path in folder.iterdir())


def policy_files(folder: Path) -> dict[str, bytes]:
    """All that `load_policy` needs of a finished run, or of a saved model."""
    if not folder.is_dir() and (model := saved_model_path(folder)):
        return {GIVEN_MODEL: model.read_bytes()}
    return read_files(folder, MANIFEST, SCENARIO, GIVEN_MODEL, *POLICY_FILES)


def clear_run(folder: Path) -> None:
    """Only a run's own files: anything else in the folder is the user's.

    The manifest goes first, so that what a kill leaves of the old run is never taken for a run.
    """
    names = MANIFEST, CHECKPOINT, SCENARIO, "tensorboard", *POLICY_FILES, *RESULT_FILES
    for path in (folder / name for name in names):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            remove_file(path)


def _would_be_cleared(source: Path, folder: Path) -> bool:
    source, folder = source.resolve(), folder.resolve()
    return source == folder or source.is_relative_to(folder / OPPONENTS)


def _require_same_run(
    folder: Path, scenario: str, recipe: Recipe, seed: int, opponents: Mapping[str, bytes]
) -> None:
    manifest = read_manifest(folder)
    changed = [] if manifest["seed"] == seed else [f"seed was {manifest['seed']}"]
    changed += recipe_conflicts(recorded_recipe(manifest["recipe"]), recipe.model_dump())
    if (folder / SCENARIO).is_file() and scenario_text(load_market(folder)) != scenario:
        changed.append("the scenario differs")
    if (folder / OPPONENTS).is_dir() and policy_files(folder / OPPONENTS) != opponents:
        changed.append("the opponents differ")
    _refuse_changes(folder, changed)


def _refuse_changes(folder: Path, changed: list[str]) -> None:
    if changed:
        raise InputError(
            f"{folder}: holds another run ({'; '.join(changed)}); "
            "give its own settings, or choose another folder, or add --overwrite"
        )
