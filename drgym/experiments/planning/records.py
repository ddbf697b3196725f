"""sweep.json: the settings behind the runs on disk, so that runs with other settings are never mixed in."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeAlias

from drgym.errors import InputError
from drgym.experiments.planning.jobs import Condition
from drgym.files import digest
from drgym.training.learners.recipes import recipe_conflicts, recorded_recipe
from drgym.training.recipe import Recipe
from drgym.training.runs import folder as run_folder
from drgym.training.stored import read_document

SWEEP_MANIFEST = "sweep.json"
FIRST_DEFAULT_LEARNER = "ppo"
"""Of the sweeps that did not record which settings were chosen."""

Record: TypeAlias = Mapping[str, Any]


def record_of(condition: Condition) -> dict[str, Any]:
    """All that decides a seed's result, and nothing else: a target may change freely."""
    return {
        "scenario": digest({"": condition.document.encode()}),
        "opponents": digest(condition.opponents) if condition.opponents else None,
        "recipe": condition.recipe.model_dump(mode="json") if condition.recipe else None,
        "chosen": list(condition.chosen),
        "function": condition.function.record() if condition.function else None,
        "budget": condition.budget,
        "discount": condition.discount,
    }


def read_records(out: Path, *, or_none: bool = False) -> dict[str, Record]:
    """The records, by the folder of each condition. With `or_none`, a damaged file counts as empty."""
    path = out / SWEEP_MANIFEST
    try:
        records = read_document(path).get("settings") if path.is_file() else {}
        if not isinstance(records, dict) or not all(map(_is_whole, records.values())):
            raise InputError(f"{path}: settings: is damaged")
    except InputError as error:
        if or_none:
            return {}
        raise InputError(f"{error}; restore the file, or add --overwrite") from None
    return records


def _is_whole(record: object) -> bool:
    kinds = {"recipe": dict, "function": dict, "chosen": list}
    return isinstance(record, dict) and all(
        record.get(key) is None or isinstance(record[key], kind) for key, kind in kinds.items()
    )


def job_folders(condition_folder: Path) -> list[Path]:
    return [
        path for pattern in ("seed-*", "baseline") for path in condition_folder.glob(pattern) if path.is_dir()
    ]


def holds_results(condition_folder: Path) -> bool:
    names = run_folder.CHECKPOINT, run_folder.METRICS
    return any((job / name).exists() for job in job_folders(condition_folder) for name in names)


def is_baseline(record: Record) -> bool:
    return not (record.get("recipe") or record.get("function"))


def default_learner(record: Record) -> str | None:
    """The recorded learner, if it may have been the default of its time and not the user's choice."""
    learner: str | None = (record.get("recipe") or {}).get("learner")
    was_default = (
        "learner" not in record["chosen"] if "chosen" in record else learner == FIRST_DEFAULT_LEARNER
    )
    return learner if was_default else None


def recipe_to_continue(record: Record, chosen: Mapping[str, Any], budget: int | None) -> Recipe | None:
    """The recorded recipe, unless the experiment contradicts it or has dropped one of its choices."""
    if not record.get("recipe") or record.get("budget") != budget:
        return None
    recipe = recorded_recipe(record["recipe"])
    dropped = set(record.get("chosen") or ()) - chosen.keys()
    return None if dropped or recipe_conflicts(recipe, chosen) else recipe


def changes(out: Path, was: Record | None, condition: Condition) -> list[str]:
    """How a condition differs from its runs on disk, in words."""
    if was is None:
        return [f"is not on record in {SWEEP_MANIFEST}"]
    now = record_of(condition)
    if any(bool(was.get(key)) != bool(now[key]) for key in ("recipe", "function")):
        return ["the name was that of another learner or baseline"]
    found = [f"{key} was {was.get(key)}" for key in ("budget", "discount") if was.get(key) != now[key]]
    if was.get("scenario") != now["scenario"] and not _has_same_scenario(out / condition.folder, condition):
        found.append("the scenario changed")
    if was.get("opponents") != now["opponents"]:
        found.append("the opponents changed")
    if now["function"]:
        old, new = was["function"], now["function"]
        if old.get("code") != new["code"]:
            found.append("the learner's code changed")
        found += [f"{key} was {old.get(key)}" for key in ("function", "settings") if old.get(key) != new[key]]
    if condition.recipe:
        found += recipe_conflicts(recorded_recipe(was["recipe"]), now["recipe"])
    return found


def _has_same_scenario(folder: Path, condition: Condition) -> bool:
    """A scenario's text gains a line whenever its market gains a key, so a run's own copy is read afresh."""
    for job in job_folders(folder):
        with suppress(InputError):
            return run_folder.scenario_text(run_folder.load_market(job)) == condition.document
    return False
