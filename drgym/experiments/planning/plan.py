"""From an experiment to its jobs, with everything checked that can be before a run starts."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from drgym.data.text import naming
from drgym.envs.policies import baseline_names
from drgym.errors import InputError
from drgym.experiments.planning.conditions import LearnerResolver
from drgym.experiments.planning.jobs import Condition, Job
from drgym.experiments.planning.measures import require_metric
from drgym.experiments.planning.records import Record
from drgym.experiments.planning.schema import ALL_BASELINES, MAX_RUNS, Experiment, ScenarioEntry
from drgym.loading import load
from drgym.markets.base import Market
from drgym.registry import market_entry
from drgym.scenario.documents import read_toml, without_version
from drgym.scenario.fields import suggest
from drgym.scenario.validation import validate
from drgym.training.runs.folder import scenario_text

ExperimentLike: TypeAlias = str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Plan:
    title: str
    jobs: list[Job]
    """By scenario, then condition, then seed."""
    opponent_folders: list[Path]
    notes: list[str]
    time_limit: float | None

    @property
    def conditions(self) -> dict[str, Condition]:
        """By folder."""
        return {job.condition.folder: job.condition for job in self.jobs}

    def conditions_within(self, jobs: Iterable[Job]) -> set[str]:
        """The folders of the conditions that have no job but these."""
        given = {job.folder for job in jobs}
        return self.conditions.keys() - {job.condition.folder for job in self.jobs if job.folder not in given}


def make_plan(experiment: ExperimentLike, records: Mapping[str, Record] | None = None) -> Plan:
    """Paths are relative to the experiment's file or, in a dict, to the working directory.

    `records` are those of the runs on disk, whose recipes stand in for today's defaults.
    """
    if isinstance(experiment, Mapping):
        return _Planner(experiment, Path(), records or {}).plan("Experiment")
    if not isinstance(experiment, str | os.PathLike):
        raise InputError(f"an experiment is a TOML file or a dict, not {type(experiment).__name__}")
    path = Path(experiment)
    document = read_toml(path)
    with naming(str(path)):
        return _Planner(document, path.parent, records or {}).plan(path.stem)


class _Planner:
    def __init__(self, document: Mapping[str, Any], home: Path, records: Mapping[str, Record]) -> None:
        if document.keys() & {"market", "preset"}:
            raise InputError('is a scenario; an experiment lists it, as in scenarios = ["my.toml"]')
        self.experiment = validate(Experiment, without_version(document))
        self.home = home
        self.scenarios: dict[str, ScenarioEntry] = {}
        self.learners = LearnerResolver(self.experiment.learners, home, records)

    def plan(self, default_title: str) -> Plan:
        self._name_scenarios()
        self._check_learners()
        markets, texts = {}, {}
        for index, (name, entry) in enumerate(self.scenarios.items()):
            with naming(f"scenarios[{index}]"):
                markets[name] = self._load(entry)
                texts[name] = scenario_text(markets[name])
        self._check_baselines(markets)
        jobs = [job for name, market in markets.items() for job in self._jobs(name, market, texts[name])]
        title, learners = self.experiment.title or default_title, self.learners
        return Plan(title, jobs, list(learners.opponents), learners.notes, self.experiment.time_limit)

    def _name_scenarios(self) -> None:
        for index, entry in enumerate(self.experiment.scenarios):
            source = entry.scenario
            if not isinstance(source, str):
                source = str(source.get("preset") or source.get("market"))
            name = entry.name or (Path(source).stem if Path(source).suffix else source)
            if name in self.scenarios:
                raise InputError(f"scenarios[{index}]: another is also called '{name}'; give each a name")
            self.scenarios[name] = entry

    def _check_learners(self) -> None:
        experiment, runs = self.experiment, 0
        if not (experiment.learners or experiment.baselines):
            raise InputError('learners: is missing; add learners = ["ppo"], or baselines = "all"')
        for index, entry in enumerate(experiment.learners):
            targets = entry.target if isinstance(entry.target, dict) else {}
            for key, names in (("scenarios", entry.scenarios or ()), ("target", targets)):
                for name in names:
                    if name not in self.scenarios:
                        mend = suggest(name, self.scenarios)
                        raise InputError(f"learners[{index}].{key}: no scenario is called '{name}'; {mend}")
            runs += len(entry.scenarios or self.scenarios) * len(entry.seeds or experiment.seeds)
        if runs > MAX_RUNS:
            raise InputError(
                f"scenarios × learners × seeds: {runs:,} runs is past the limit of {MAX_RUNS:,}; use fewer"
            )

    def _check_baselines(self, markets: Mapping[str, Market]) -> None:
        known = dict.fromkeys(name for market in markets.values() for name in baseline_names(market))
        for name in self.experiment.baselines:
            if name not in known and name != ALL_BASELINES:
                mend = suggest(name, [ALL_BASELINES, *known])
                raise InputError(f"baselines: no scenario has one called '{name}'; {mend}")

    def _load(self, entry: ScenarioEntry) -> Market:
        source = _anchored(entry.scenario, self.home)
        if isinstance(source, str) and (Path(source).suffix or (self.home / source).is_file()):
            source = self.home / source
        return load(source, _anchored(entry.overrides, self.home))

    def _jobs(self, scenario: str, market: Market, text: str) -> list[Job]:
        own, experiment = self.scenarios[scenario], self.experiment
        base = Condition(scenario, "", market_entry(market.name), text, own.target, own.metric)
        base = replace(base, discount=own.discount, run_reports=experiment.run_reports)
        jobs: list[Job] = []
        taken: set[str] = set()

        def add(condition: Condition, seeds: list[int] | list[None]) -> None:
            if condition.folder in taken:
                raise InputError(f"a learner is already called '{condition.name}'; give each its own name")
            taken.add(condition.folder)
            jobs.extend(Job(condition, seed) for seed in seeds)

        with naming(f"scenario '{scenario}'"):
            require_metric(market, own.metric)
        for index, entry in enumerate(experiment.learners):
            if entry.scenarios is None or scenario in entry.scenarios:
                with naming(f"learners[{index}] on '{scenario}'"):
                    target = entry.target.get(scenario) if isinstance(entry.target, dict) else entry.target
                    budget = entry.budget or own.budget or experiment.budget
                    condition = replace(base, target=target or own.target, budget=budget)
                    add(self.learners.condition(entry, market, condition), entry.seeds or experiment.seeds)
        with naming(f"baselines on '{scenario}'"):
            for name in dict.fromkeys(baseline_names(market)):
                if name in experiment.baselines or ALL_BASELINES in experiment.baselines:
                    add(replace(base, name=name), [None])
        if not jobs:
            raise InputError(f"scenarios: no learner or baseline runs on '{scenario}'; add one, or remove it")
        return jobs


def _anchored(value: Any, home: Path) -> Any:
    """With each `file` reference made absolute, so that it is read from beside the experiment."""
    if isinstance(value, list):
        return [_anchored(entry, home) for entry in value]
    if not isinstance(value, Mapping):
        return value
    table = {key: _anchored(entry, home) for key, entry in value.items()}
    name = table.get("file")
    if isinstance(name, str | os.PathLike) and name and not str(name).startswith("~"):
        table["file"] = str((home / name).absolute())
    return table
