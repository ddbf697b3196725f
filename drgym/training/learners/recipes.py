"""From a user's settings to a complete recipe: which learner a game gets, and with which defaults."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from drgym.data.text import naming
from drgym.errors import InputError
from drgym.markets.base import Market
from drgym.scenario.validation import validate
from drgym.training.learners.base import has_lasting_actions
from drgym.training.learners.q_learning import obstacle_to_table
from drgym.training.learners.registry import learner_class
from drgym.training.recipe import Recipe

READ_BY_ALL = frozenset({"learner", "arrangement", "agent", "opponents", "updates", "steps", "revision"})
KEEPS_DEFAULT_LEARNER = {
    "updates",
    "steps",
    "codes",
    "squash",
    "ignore",
    "replays",
    "varied_days",
    "centred",
    "refinements",
    "refiner",
    "revision",
}
"""Any other setting, given without a learner, is PPO's, so that scripts which tune PPO keep their meaning."""
BEFORE_THEY_EXISTED: dict[str, Any] = {
    "critic_fits_state": False,
    "codes": False,
    "squash": "clip",
    "ignore": [],
    "replays": 0,
    "varied_days": 0,
    "exploration_decay": 1e-5,
    "patience": 100_000,
    "centre_rewards": False,
    "use_sde": False,
    "centred": [],
    "refinements": 0,
    "refiner": "turns",
    "revision": 1,
}
"""For each key added since format version 1, the value under which older runs go on as they began."""


def make_recipe(market: Market, settings: Recipe | Mapping[str, Any] | None = None) -> Recipe:
    """Lay the user's settings over the learner's defaults, and warn of those that will have no effect."""
    given, cautions = given_settings(settings), []
    name = given.get("learner") or _default_learner(market)
    of_ppo = ", ".join(key for key in given if key not in {*KEEPS_DEFAULT_LEARNER, "learner"})
    if name == "finite_difference" and of_ppo and not given.get("learner"):
        cautions.append(f"setting {of_ppo} chooses ppo in place of {name}; name the learner that you want")
        name = "ppo"
    with naming("recipe"):
        learner = learner_class(name)
    given["learner"] = name
    recipe = _validated(learner.defaults(market, given) | given)
    if recipe.agent >= market.n_agents:
        raise InputError(f"recipe: agent: is {recipe.agent}; give 0 to {market.n_agents - 1}")
    if recipe.arrangement != "single" and (recipe.opponents, recipe.agent) != ("nash", 0):
        raise InputError("recipe: opponents and agent apply to arrangement = 'single' only")
    idle = learner.idle_keys(market, recipe) | ({} if recipe.steps is None else {"updates": "beside steps"})
    for key in given:
        if key in idle:
            cautions.append(f"{key}: {name} does not read it {idle[key]}")
        elif key in Recipe.model_fields and key not in {*READ_BY_ALL, *learner.reads}:
            cautions.append(f"{key}: {name} does not read it")
    if recipe.credit in learner.short_sighted and has_lasting_actions(market):
        cautions.append(
            f"credit: with '{recipe.credit}', {name} misses what an action in {market.name} costs later, "
            "and may end worse than untrained; 'episode' suits this market"
        )
    for caution in cautions:
        warnings.warn(f"recipe: {caution}", stacklevel=3)
    return recipe


def _default_learner(market: Market) -> str:
    dynamics = market.dynamics(1)
    if dynamics.action_choices:
        return "sb3_ppo" if obstacle_to_table(market) else "q_learning"
    answers_prices = dynamics.reactive_observations and not has_lasting_actions(market)
    return "finite_difference" if "finite_difference" in market.recipes and not answers_prices else "ppo"


def recorded_recipe(stored: Mapping[str, Any]) -> Recipe:
    """The recipe that a run or sweep stored, whatever the defaults are today."""
    return _validated(BEFORE_THEY_EXISTED | dict(stored))


def recipe_conflicts(recorded: Recipe, settings: Recipe | Mapping[str, Any] | None) -> list[str]:
    """A phrase such as "updates was 2" for each of the user's settings that a recorded recipe contradicts."""
    was = recorded.model_dump()
    given = given_settings(settings)
    if given.get("learner", recorded.learner) != recorded.learner:  # Another learner may have other keys.
        return [f"learner was {recorded.learner}"]
    asked = _validated(was | given).model_dump()
    return [f"{key} was {was[key]}" for key in was if was[key] != asked[key]]


def given_settings(settings: Recipe | Mapping[str, Any] | None) -> dict[str, Any]:
    """What the user chose. Naming an agent or its opponents chooses the single arrangement."""
    given = settings.model_dump(exclude_unset=True) if isinstance(settings, Recipe) else dict(settings or {})
    if given.keys() & {"opponents", "agent"}:
        given.setdefault("arrangement", "single")
    return {key: value.item() if isinstance(value, np.generic) else value for key, value in given.items()}


def _validated(settings: Mapping[str, Any]) -> Recipe:
    with naming("recipe"):
        return validate(learner_class(settings.get("learner", "ppo")).recipe_model, settings)
