"""From an experiment's learner entries to what a worker runs: a complete recipe, or a user's function."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from drgym.envs.generators import preserved_generators
from drgym.envs.policies import as_policy, baseline_names
from drgym.errors import InputError
from drgym.experiments.planning.jobs import Condition, condition_folder
from drgym.experiments.planning.learner_function import find_function, names_a_function
from drgym.experiments.planning.records import Record, default_learner, recipe_to_continue
from drgym.experiments.planning.schema import LearnerEntry
from drgym.markets.base import Market
from drgym.training.learners.base import Learner
from drgym.training.learners.recipes import make_recipe
from drgym.training.learners.registry import LEARNERS
from drgym.training.recipe import Recipe
from drgym.training.runs.folder import OPPONENTS, policy_files

LENGTH_KEYS = {"updates", "steps"}


class LearnerResolver:
    """Paths are relative to `home`. A learner that has runs among the `records` keeps their recipe."""

    def __init__(self, entries: Sequence[LearnerEntry], home: Path, records: Mapping[str, Record]) -> None:
        self._entries, self._home, self._records = entries, home, records
        self.opponents: dict[Path, dict[str, bytes]] = {}
        self.notes: list[str] = []

    def condition(self, entry: LearnerEntry, market: Market, base: Condition) -> Condition:
        """`base` with this learner in it, once that is known to be able to play the market."""
        with preserved_generators():
            if names_a_function(entry.recipe.get("learner")):
                return self._with_function(entry, base)
            return self._with_recipe(entry, market, base)

    def _with_function(self, entry: LearnerEntry, base: Condition) -> Condition:
        settings = dict(entry.recipe)
        function = find_function(settings.pop("learner"), settings, self._home)
        if base.budget is None:
            raise InputError(
                "budget: is missing; give the agent-steps that a run may take, such as 1_000_000"
            )
        return replace(base, name=entry.name or function.label, function=function)

    def _with_recipe(self, entry: LearnerEntry, market: Market, base: Condition) -> Condition:
        chosen = dict(entry.recipe)
        today = make_recipe(market, chosen)
        folder = self._home / today.opponents
        is_saved = today.opponents not in baseline_names(market) and folder.exists()
        opponents = as_policy(market, folder if is_saved else today.opponents)
        if is_saved:
            chosen["opponents"] = OPPONENTS
            today = today.model_copy(update={"opponents": OPPONENTS})
            self.opponents[folder] = self.opponents.get(folder) or policy_files(folder)
        name = entry.name or chosen.get("learner") or self._recorded_default(base.scenario) or today.learner
        record = self._records.get(condition_folder(base.scenario, name), {})
        recorded = recipe_to_continue(record, chosen, base.budget)
        recipe = recorded or today
        fills_budget = base.budget is not None and not (recorded or chosen.keys() & LENGTH_KEYS)
        if fills_budget:
            recipe = recipe.model_copy(update={"steps": base.budget})
        # Building a learner is what shows whether it can play this market.
        learner = LEARNERS[recipe.learner](market, recipe, 0, opponents)
        if fills_budget and base.budget and _steps_of(learner) > base.budget:
            # `steps` is rounded up to whole updates.
            whole = max(1, base.budget // learner.steps_per_update)
            recipe = recipe.model_copy(update={"steps": whole * learner.steps_per_update})
            learner = LEARNERS[recipe.learner](market, recipe, 0, opponents)
        _require_within(base.budget, learner)
        self._note_older_defaults(f"{name} on '{base.scenario}'", recipe, today, base.budget)
        files = self.opponents[folder] if is_saved else {}
        return replace(
            base, name=name, recipe=recipe, chosen=tuple(chosen), opponents=files, learner=type(learner)
        )

    def _recorded_default(self, scenario: str) -> str | None:
        """The label that an entry without a name or a learner had, when another learner was the default."""
        here = [each for each in self._entries if each.scenarios is None or scenario in each.scenarios]
        taken = [each.name or each.recipe.get("learner") for each in here]
        for name in LEARNERS:
            record = self._records.get(condition_folder(scenario, name))
            if record and name not in taken and default_learner(record) == name:
                return name
        return None

    def _note_older_defaults(self, label: str, recipe: Recipe, today: Recipe, budget: int | None) -> None:
        was: dict[str, Any] = recipe.model_dump(exclude=LENGTH_KEYS if budget else None)
        now = today.model_dump()
        kept = [f"{key} = {value} (now {now[key]})" for key, value in was.items() if value != now[key]]
        if kept:
            self.notes.append(f"{label} keeps the recipe that its runs began with: {', '.join(kept)}.")


def _steps_of(learner: Learner) -> int:
    return learner.steps_before + learner.updates * learner.steps_per_update


def _require_within(budget: int | None, learner: Learner) -> None:
    steps = _steps_of(learner)
    if budget is None or steps <= budget:
        return
    past = f"{steps:,} agent-steps, past the budget of {budget:,}"
    if learner.updates == 1:
        raise InputError(f"one update takes {past}; raise the budget, or lower samples")
    raise InputError(f"{learner.updates:,} updates take {past}; leave out updates and steps to fit it")
