"""The run folder: what it holds, and how it is claimed and read. It names no path outside itself."""

import hashlib
import json
import platform
import shutil
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

import drgym
from drgym.envs.policies import baseline_names
from drgym.envs.policies.given_models import saved_model_path
from drgym.errors import InputError
from drgym.files import read_files, remove_drafts, remove_file, write_atomically, write_files
from drgym.loading import load
from drgym.markets.base import Market
from drgym.scenario.documents import read_toml, to_toml, with_version
from drgym.training.learners.recipes import given_settings, recipe_conflicts, recorded_recipe
from drgym.training.learners.registry import LEARNERS
from drgym.training.recipe import Recipe
from drgym.training.stored import PICKLED_POLICY, read_document, write_document

MANIFEST = "run.json"
SCENARIO = "scenario.toml"
SCENARIO_DIGEST = "scenario_digest"
CHECKPOINT = "checkpoint.pkl"
METRICS = "metrics.json"
HISTORY = "history.json"
LOCK = ".lock"
OPPONENTS = "opponents"
DEVIATIONS = "deviations"
GIVEN_MODEL = "given_model.zip"
"""A user's own model, alone in the folder that holds a run's opponents."""
PLAY, REPORT, TENSORBOARD = "play.json", "report.html", "tensorboard"
PACKAGES = ("numpy", "scipy", "gymnasium", "pettingzoo", "stable-baselines3", "torch")


def package_versions() -> dict[str, str]:
    versions = {"drgym": drgym.__version__, "python": platform.python_version()}
    return versions | {package: version(package) for package in PACKAGES}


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


@contextmanager
def claim(
    folder: Path, market: Market, recipe: Recipe, seed: int, *, resume: bool, overwrite: bool
) -> Iterator[None]:
    """Hold the folder for one run: a new or empty one, or one with a run to resume or overwrite.

    An unfinished run with the same settings resumes unasked, as that loses nothing.
    """
    if resume and overwrite:
        raise InputError("resume and overwrite exclude each other; choose one")
    require_usable(folder, "run", MANIFEST, overwrite=overwrite)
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


def require_usable(folder: Path, kind: str, marker: str, *, overwrite: bool) -> None:
    """Refuse a folder with the user's own files, unless its `marker` file shows a run or sweep there."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file; give a folder for the {kind}")
    if not (overwrite or (folder / marker).is_file()) and any(folder.glob("[!.]*")):
        raise InputError(
            f"{folder}: is not empty and holds no {kind}; choose another folder, or add --overwrite"
        )


def policy_files(folder: Path) -> dict[str, bytes]:
    """All that `load_policy` needs of a finished run, or of a saved model."""
    if not folder.is_dir() and (model := saved_model_path(folder)):
        return {GIVEN_MODEL: model.read_bytes()}
    return read_files(folder, MANIFEST, SCENARIO, GIVEN_MODEL, *_policy_file_names())


def _policy_file_names() -> list[str]:
    return [
        OPPONENTS,
        PICKLED_POLICY,
        *sorted({name for each in LEARNERS.values() for name in each.file_names}),
    ]


def clear_run(folder: Path) -> None:
    """Only a run's own files: anything else in the folder is the user's.

    The manifest goes first, so that what a kill leaves of the old run is never taken for a run.
    """
    results = PLAY, METRICS, HISTORY, REPORT, DEVIATIONS, TENSORBOARD
    names = MANIFEST, CHECKPOINT, SCENARIO, *_policy_file_names(), *results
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
