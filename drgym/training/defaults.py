"""Which learner a game gets, and each learner's settings there."""

from collections.abc import Mapping
from typing import Any

from drgym.markets.base import Dynamics, Market
from drgym.training.difference_settings import BY_MARKET, difference_defaults
from drgym.training.q_limits import obstacle_to_table
from drgym.training.stock_settings import stock_defaults

_OFF_POLICY = {
    "updates": 200,
    "samples": 768,
    "epochs": 8,
    "learning_rate": 2e-3,
    "final_learning_rate": 3e-4,
    "exploration": 0.15,
    "final_exploration": 0.08,
    "hidden": [64, 64],
}
LEARNER_DEFAULTS: dict[str, dict[str, Any]] = {
    "sac": _OFF_POLICY,
    "td3": _OFF_POLICY,
    "best_response": {"updates": 200, "arrangement": "independent"},
    "bandit": {"updates": 2000, "samples": 2400, "arrangement": "independent"},
    "q_learning": {
        "arrangement": "independent",
        "learning_rate": 0.15,
        "gamma": 0.95,
        "samples": 25_000,
        "updates": 120,
    },
}
KEEPS_DEFAULT_LEARNER = frozenset(
    {"updates", "steps", "codes", "squash", "ignore", "replays", "varied_days", "revision"}
)
"""Any other setting, given without a learner, is PPO's, so that scripts which tune PPO keep their meaning."""
LASTING_ACTIONS = ("aggregator_auction", "appliance_scheduling", "thermostat_shaping")
"""Markets in which an action's cost or benefit comes in later steps."""


def default_settings(market: Market, given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of the learner in `given`, or else of the game's own, on this game."""
    dynamics = market.dynamics(1)
    learner = str(given.get("learner") or _default_learner(market, dynamics, given))
    if learner == "finite_difference":
        return {"learner": learner, **difference_defaults(market, given)}
    own = stock_defaults(market) if learner == "sb3_ppo" else LEARNER_DEFAULTS.get(learner, {})
    must_react = {"reactive": True} if dynamics.has_shocks and _is_sequential(market, dynamics) else {}
    return {"learner": learner, **must_react, **dynamics.recipe, **own}


def why_not_offered(market: Market, learner: str, credit: str) -> str | None:
    """Credit that cannot see what an action costs later may end worse than no training."""
    if not _is_sequential(market, market.dynamics(1)):
        return None
    if credit == "step" and learner in ("ppo", "sac", "td3", "finite_difference"):
        return f"'step' ignores later steps, where an action in {market.name} has most of its effect"
    if credit == "critic" and learner in ("sac", "td3"):
        return f"{learner}'s critic cannot follow the state of {market.name}"
    return None


def _default_learner(market: Market, dynamics: Dynamics, given: Mapping[str, Any]) -> str:
    if dynamics.action_choices:
        return "sb3_ppo" if obstacle_to_table(market) else "q_learning"
    if not given.keys() <= KEEPS_DEFAULT_LEARNER:
        return "ppo"
    sees_supply_prices = dynamics.reactive_observations and not _is_sequential(market, dynamics)
    return "finite_difference" if market.name in BY_MARKET and not sees_supply_prices else "ppo"


def _is_sequential(market: Market, dynamics: Dynamics) -> bool:
    return market.name in LASTING_ACTIONS and dynamics.horizon > 1
