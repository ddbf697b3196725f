"""The defaults of `finite_difference`. They depend on a game's kind and size, never on its numbers."""

import fnmatch
from collections.abc import Mapping
from typing import Any

from drgym.markets.base import TIME, Dynamics, Market
from drgym.markets.hooks import DrawsDays, VariesDays
from drgym.training.learners.finite_difference.stages import (
    count_paths,
    obstacle_to_refining,
    refining_defaults,
)

FLEET = 64
"""Above this many agents, one network serves all by their observed parameters."""
STEPS_PER_UPDATE = 200_000
"""What an update of a small game may simulate. Past it, agents stop taking turns."""
LEAST_SAMPLES, MOST_SAMPLES = 8, 48
FLEET_PROBES = 8_000
"""Of all a fleet's agents in one update, but never fewer than two each."""
MOST_CRITIC_OUTPUTS = 16
"""Of all agents together in one step. The critic's regression grows as their square."""
MOST_VARIED_DAYS, MOST_VARIED_CELLS = 1000, 800_000
"""Cells are days × agents × steps × actions."""
BESIDE_REFINEMENTS = {"learner", "arrangement", "updates", "centred", "refiner", "revision"}
"""Any other setting is one of the first stage, whose result the user then wants to see as it is."""

TABLE = {
    "hidden": [],
    "updates": 1000,
    "learning_rate": 0.02,
    "final_learning_rate": 1e-3,
    "exploration": 0.02,
    "final_exploration": 0.002,
}
NETWORK = TABLE | {"hidden": [64, 64], "updates": 500, "learning_rate": 0.05, "turns": 1}
REPLAYED_TABLE = TABLE | {"learning_rate": 0.08}
UNDER_SHOCKS = TABLE | {"credit": "critic", "updates": 200, "learning_rate": 0.03, "final_exploration": 0.02}
ONE_STEP = {"updates": 200, "learning_rate": 0.06}
"""One step simulates a whole event, so use fewer updates."""
OVER_DAYS = NETWORK | {"reactive": True, "exploration": 0.002}


def difference_defaults(market: Market, given: Mapping[str, Any]) -> dict[str, Any]:
    """The recipe keys of `finite_difference` for this market, where the user's settings are `given`."""
    dynamics, arrangement = market.dynamics(1), given.get("arrangement", "shared")
    # A market's tables are for one kind of game each, and its other keys for all.
    own = dict(market.recipes.get("finite_difference", {}))
    with_critic, over_days, replayed_table, slot_by_slot = (
        dict(own.pop(kind, {})) for kind in ("with_critic", "over_days", "replayed_table", "slot_by_slot")
    )
    seats = 1 if arrangement == "single" else market.n_agents
    has_clock = dynamics.horizon == 1 or TIME in dynamics.observation_names
    suits_a_table = not dynamics.is_random and (has_clock or market.repeated_for(2) is not None)
    reacts = bool(dynamics.reactive_observations and given.get("reactive", dynamics.recipe.get("reactive")))
    is_network = arrangement != "independent" and (seats > FLEET or reacts or not suits_a_table)
    # Replays hold rivals' actions fixed, which is wrong for a policy that is asked to react to them.
    can_replay = isinstance(dynamics, DrawsDays) and arrangement != "single" and not given.get("reactive")
    sees_state = with_critic.pop("needs", None) in dynamics.observation_names
    if dynamics.has_shocks and sees_state and seats <= MOST_CRITIC_OUTPUTS and given.get("reactive", True):
        settings = UNDER_SHOCKS | {"reactive": True, "samples": max(512, 16 * seats**2)} | with_critic
    elif not (can_replay and given.get("replays", True)):
        settings = _in_pairs(dynamics, seats, is_network=is_network)
        settings |= ONE_STEP if dynamics.horizon == 1 else {}
    elif dynamics.is_random and is_network:
        settings = _over_days(market, dynamics, over_days)
    else:
        replays = max(2, FLEET_PROBES // seats) if is_network else MOST_SAMPLES
        settings = (NETWORK if is_network else REPLAYED_TABLE) | {"samples": 1, "replays": replays}
        if arrangement == "shared" and not is_network:
            settings |= replayed_table
    settings |= own
    is_plain = given.keys() <= BESIDE_REFINEMENTS and given.get("revision") != 1
    is_wanted = given.get("refinements", is_plain)
    if not is_wanted or obstacle_to_refining(market, arrangement, reacts=reacts):
        return settings
    return settings | refining_defaults(market, slot_by_slot | settings, given, is_fleet=seats > FLEET)


def _in_pairs(dynamics: Dynamics, seats: int, *, is_network: bool) -> dict[str, Any]:
    reactive = {"reactive": dynamics.is_random or dynamics.recipe.get("reactive", False)}
    if is_network and seats > FLEET:
        return NETWORK | reactive | {"samples": max(2, FLEET_PROBES // 2 // seats)}
    one_pair = 2 * dynamics.n_agents * dynamics.horizon * len(dynamics.action_names)
    if dynamics.recipe.get("credit") == "step":  # Then every step of a pair is a probe.
        one_pair //= min(dynamics.horizon, MOST_SAMPLES)
    turns = seats if one_pair * seats * LEAST_SAMPLES <= STEPS_PER_UPDATE else 1
    samples = min(MOST_SAMPLES, max(LEAST_SAMPLES, STEPS_PER_UPDATE // (one_pair * turns)))
    return (
        (NETWORK | {"codes": True} if is_network else TABLE) | reactive | {"turns": turns, "samples": samples}
    )


def can_vary_days(market: Market) -> bool:
    return isinstance(market, VariesDays) and getattr(market.scenario, "days", None) is not None


def _over_days(market: Market, dynamics: Dynamics, own: dict[str, Any]) -> dict[str, Any]:
    agents, paths = market.n_agents, count_paths(dynamics)
    of_rivals = [name for name in dynamics.reactive_observations if name not in dynamics.private_observations]
    unwanted = [each for each in own.get("ignore", ()) if fnmatch.filter(dynamics.observation_names, each)]
    varied = min(
        MOST_VARIED_DAYS,
        MOST_VARIED_CELLS // (agents * dynamics.horizon * len(dynamics.action_names) * paths),
    )
    sized = {
        "samples": max(1, 192 // agents),
        "replays": min(16, max(2, FLEET_PROBES // agents)),
        "codes": agents <= FLEET,
        "ignore": [*unwanted, *of_rivals],
        "varied_days": varied if can_vary_days(market) and varied >= 100 else 0,
    }
    return OVER_DAYS | own | sized
