"""Training settings. No default depends on a scenario's units or on its equilibrium."""

import warnings
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from drgym.errors import InputError
from drgym.markets.base import Market
from drgym.scenario.fields import Section
from drgym.scenario.validation import validate
from drgym.training.defaults import default_settings, why_not_offered

Count = Annotated[int, Field(ge=1, le=10**12)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, le=1)]


class Recipe(Section):
    """docs/training.md explains each setting. A market's dynamics may change the defaults."""

    learner: Literal[
        "ppo", "finite_difference", "sac", "td3", "sb3_ppo", "q_learning", "best_response", "bandit"
    ] = "ppo"
    arrangement: Literal["shared", "independent", "single"] = "shared"
    agent: Annotated[int, Field(ge=0)] = 0
    opponents: str = "nash"

    updates: Count = 400
    steps: Count | None = None
    samples: Count = 1024
    learning_rate: Positive = 3e-3
    final_learning_rate: Positive = 3e-5
    exploration: Positive = 0.15
    final_exploration: Positive = 0.02
    hidden: Annotated[list[Annotated[int, Field(ge=1, le=4096)]], Field(max_length=8)] = [32, 32]  # noqa: RUF012
    reactive: bool = False
    gamma: Share = 1.0
    epochs: Count = 2

    turns: Count = 32
    credit: Literal["episode", "step", "critic"] = "episode"
    gae_lambda: Share = 0.95
    critic_fits_state: bool = True
    minibatches: Count = 1
    codes: bool = False
    squash: Literal["clip", "half_tanh", "log_tails"] = "clip"
    ignore: list[str] = []  # noqa: RUF012
    replays: Annotated[int, Field(ge=0, le=10**6)] = 0
    varied_days: Annotated[int, Field(ge=0, le=10**5)] = 0

    exploration_decay: Positive = 1e-5
    patience: Count = 100_000

    centre_rewards: bool = False
    use_sde: bool = False

    revision: Literal[1, 2] = 2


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
    "revision": 1,
}
"""For each key added since format version 1, the value under which older runs go on as they began."""


def make_recipe(market: Market, settings: Recipe | Mapping[str, Any] | None = None) -> Recipe:
    """Lay the user's settings over the learner's defaults, and those over the market's."""
    given = given_settings(settings)
    recipe = _validated(default_settings(market, given) | given)
    if reason := why_not_offered(market, recipe.learner, recipe.credit):
        warnings.warn(f"recipe: credit: {reason}; 'episode' suits this market", stacklevel=3)
    if recipe.agent >= market.n_agents:
        raise InputError(f"recipe: agent: is {recipe.agent}; give 0 to {market.n_agents - 1}")
    if recipe.arrangement != "single" and (recipe.opponents, recipe.agent) != ("nash", 0):
        raise InputError("recipe: opponents and agent apply to arrangement = 'single' only")
    return recipe


def recorded_recipe(stored: Mapping[str, Any]) -> Recipe:
    """The recipe that a run or sweep stored, whatever the defaults are today."""
    return _validated(BEFORE_THEY_EXISTED | dict(stored))


def recipe_conflicts(recorded: Recipe, settings: Recipe | Mapping[str, Any] | None) -> list[str]:
    """A phrase such as "updates was 2" for each of the user's settings that a recorded recipe contradicts."""
    was = recorded.model_dump()
    asked = _validated(was | given_settings(settings)).model_dump()
    return [f"{key} was {was[key]}" for key in was if was[key] != asked[key]]


def given_settings(settings: Recipe | Mapping[str, Any] | None) -> dict[str, Any]:
    """What the user chose. Naming an agent or its opponents chooses the single arrangement."""
    given = settings.model_dump(exclude_unset=True) if isinstance(settings, Recipe) else dict(settings or {})
    if given.keys() & {"opponents", "agent"}:
        given.setdefault("arrangement", "single")
    return {key: value.item() if isinstance(value, np.generic) else value for key, value in given.items()}


def _validated(settings: Mapping[str, Any]) -> Recipe:
    try:
        return validate(Recipe, settings)
    except InputError as error:
        raise InputError(f"recipe: {error}") from None


def annealed(first: float, last: float, progress: float) -> float:
    """Geometric, so that each order of magnitude of precision gets the same number of updates."""
    return float(first * (last / first) ** progress)
