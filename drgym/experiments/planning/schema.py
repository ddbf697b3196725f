"""The experiment file. docs/experiments.md explains each key."""

import os
from collections import Counter
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError

from drgym.errors import InputError
from drgym.experiments.planning.measures import METRIC_LABELS, REGRET
from drgym.markets.base import Market
from drgym.scenario.fields import Context, Section, suggest
from drgym.training.learners.registry import learner_class
from drgym.training.runs.loop import MAX_SEED

MAX_RUNS = 100_000
MAX_ENTRIES = 1_000
ALL_BASELINES = "all"


def _seed_list(seeds: object) -> object:
    if isinstance(seeds, int) and not isinstance(seeds, bool):
        if not 1 <= seeds <= MAX_RUNS:
            raise InputError(f"is {seeds:,}; give a count from 1 to {MAX_RUNS:,}, or a list such as [0]")
        return list(range(seeds))
    if not isinstance(seeds, list | tuple | range):
        raise InputError(f"is {seeds!r}; give a count such as 5, or a list such as [0, 1, 2]")
    return seeds


def _distinct(seeds: list[int]) -> list[int]:
    seed, count = Counter(seeds).most_common(1)[0]
    if count > 1:
        raise InputError(f"has {seed} more than once, which would count one run twice; remove the repeat")
    return seeds


def _not_blank(label: str) -> str:
    if not label.strip():
        raise InputError("is blank; give a name, or leave the key out")
    return label


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | os.PathLike) or callable(value) else value


def _tables(key: str) -> BeforeValidator:
    """A bare name stands for the table that has it under `key`."""

    def convert(entries: object) -> object:
        entries = _listed(entries)
        if not isinstance(entries, list | tuple):
            return entries
        bare = (str, os.PathLike, Market)
        return [{key: each} if isinstance(each, bare) or callable(each) else each for each in entries]

    return BeforeValidator(convert)


def _source(scenario: object) -> object:
    if isinstance(scenario, str | os.PathLike):
        return os.fspath(scenario)
    if isinstance(scenario, Market):
        return scenario.to_document()
    if not isinstance(scenario, Mapping):
        raise InputError(f"is {scenario!r}; give a preset's name, a TOML file or a scenario's table")
    return scenario


Positive = Annotated[float, Field(strict=True, gt=0, allow_inf_nan=False)]


def _targets(target: object) -> object:
    """One message, where a union's own check would give one for each of its members."""
    try:
        for value in target.values() if isinstance(target, Mapping) else [target]:
            TypeAdapter(Positive).validate_python(value)
    except ValidationError:
        raise InputError(f"is {target!r}; give a number above 0, or a table of them by scenario") from None
    return target


def _whole(budget: object) -> object:
    """TOML reads 5e6 as a float."""
    return int(budget) if isinstance(budget, float) and budget.is_integer() else budget


def _known_metric(metric: str) -> str:
    if metric not in METRIC_LABELS:
        raise InputError(f"is '{metric}'; {suggest(metric, METRIC_LABELS)}")
    return metric


Budget = Annotated[int, Field(strict=True, ge=1, le=10**12), BeforeValidator(_whole)]
Label = Annotated[str, Field(max_length=200), AfterValidator(_not_blank)]
Names = Annotated[list[str], BeforeValidator(_listed)]
Seeds = Annotated[
    list[Annotated[int, Field(strict=True, ge=0, le=MAX_SEED)]],
    Field(min_length=1, max_length=MAX_RUNS),
    BeforeValidator(_seed_list),
    AfterValidator(_distinct),
]


class ScenarioEntry(Section):
    scenario: Annotated[str | dict[str, Any], BeforeValidator(_source)]
    name: Label | None = None
    overrides: dict[str, Any] = Field(default_factory=dict)
    target: Positive | None = None
    metric: Annotated[str, AfterValidator(_known_metric)] = REGRET
    budget: Budget | None = None
    discount: Annotated[float, Field(strict=True, ge=0, lt=1)] | None = None


class LearnerEntry(Section):
    """Every other key of the table is a setting of the recipe, or an argument of the user's function."""

    name: Label | None = None
    scenarios: Annotated[Names, Field(min_length=1)] | None = None
    seeds: Seeds | None = None
    target: Annotated[float | dict[str, float], BeforeValidator(_targets)] | None = None
    budget: Budget | None = None
    recipe: dict[str, Any]

    @classmethod
    def expand(cls, table: dict[str, Any], context: Context) -> dict[str, Any]:
        own = [key for key in cls.model_fields if key != "recipe"]
        recipe = {key: value for key, value in table.items() if key not in own}
        if isinstance(recipe.get("learner"), os.PathLike):
            recipe["learner"] = os.fspath(recipe["learner"])
        try:
            known = learner_class(recipe.get("learner") or "ppo").recipe_model.model_fields
        except InputError:  # A function takes any key, and the plan refuses a name that is unknown.
            known = recipe
        if unknown := [key for key in recipe if key not in known]:
            raise InputError(f"unknown key '{unknown[0]}'; {suggest(str(unknown[0]), [*own, *known])}")
        return {key: table[key] for key in own if key in table} | {"recipe": recipe}


class Experiment(Section):
    title: Label | None = None
    scenarios: Annotated[
        list[ScenarioEntry], Field(min_length=1, max_length=MAX_ENTRIES), _tables("scenario")
    ]
    learners: Annotated[list[LearnerEntry], Field(max_length=MAX_ENTRIES), _tables("learner")] = Field(
        default_factory=list
    )
    baselines: Names = Field(default_factory=list)
    seeds: Seeds = Field(default_factory=lambda: list(range(5)))
    budget: Budget | None = None
    time_limit: Positive | None = None
    run_reports: Annotated[bool, Field(strict=True)] = True
