"""Which refiner suits a game, and how many updates each stage gets. Cells are agent-steps × actions."""

from collections.abc import Mapping
from typing import Any

from drgym.markets.base import Dynamics, Market
from drgym.markets.hooks import DrawsDays, Forks

REFINING_CELLS = {"turns": 6_000_000_000, "bids": 5_000_000_000, "loads": 2_000_000_000}
"""What refinements may simulate: about two minutes' worth, which few games need."""
REBIDDING_COST = 12
"""How many times dearer a cell is where rivals bid again within a step."""
CROWD, TURNS_IN_A_CROWD = 300, 50
"""Among more who bid again, a turn can take seconds, and only the largest agents have much to gain."""
MOST_REFINEMENTS, LEAST_REFINEMENTS, SLOT_REFINEMENTS, MOST_ROUNDS = 1050, 30, 400, 60
MOST_BID_CELLS = 40_000_000
"""Agents × slots², which is how many numbers the refiner of bids remembers."""
FIRST_CELLS, FIRST_CELLS_OF_A_FLEET = 60_000_000, 220_000_000
FIRST_UPDATES, FEATURE_UPDATES = 200, 100
"""The second is enough where the network's last layer is then fitted to the plan."""
UPDATES_BEFORE_A_TREE, LEAST_FOR_A_TREE = 300, 150
"""With fewer refinements than the second, the network does better by training on."""


def count_paths(dynamics: Dynamics) -> int:
    return len(dynamics.probabilities) if isinstance(dynamics, Forks) else 1


def draws_only_paths(dynamics: Dynamics) -> bool:
    return count_paths(dynamics) > 1 and getattr(dynamics.market.scenario, "days", None) is None


def obstacle_to_refining(market: Market, arrangement: str, *, reacts: bool) -> str | None:
    """What refinements need and this run lacks."""
    dynamics = market.dynamics(1)
    if draws_only_paths(dynamics):  # The plan then takes the place of a policy that reacts.
        return None if arrangement == "shared" else "one shared policy"
    if dynamics.is_random:
        return "a game that draws nothing but its path"
    if arrangement != "shared" or (reacts and dynamics.reactive_observations):
        return "one shared policy that does not react"
    return None


def obstacle_to_refiner(market: Market, refiner: str) -> str | None:
    """What this refiner needs and this game lacks."""
    dynamics = market.dynamics(1)
    has_one_action, has_loads = len(dynamics.action_names) == 1, isinstance(dynamics, DrawsDays)
    if refiner == "loads" and not has_loads:
        return "a game with replays"
    if refiner == "slots" and (market.lasting_actions or not has_one_action):
        return "one action in a slot, which does not last"
    if refiner == "bids" and (has_loads or not has_one_action or not market.lasting_actions):
        return "one bid in a slot, whose effects last"
    if refiner == "bids" and not 2 <= market.n_agents <= MOST_BID_CELLS / dynamics.horizon**2:
        return f"two agents or more, and agents × slots² of at most {MOST_BID_CELLS:,}"
    return None


def refining_defaults(
    market: Market, settings: Mapping[str, Any], given: Mapping[str, Any], *, is_fleet: bool
) -> dict[str, Any]:
    """`refiner`, `refinements` and `updates`, from the `settings` of a run that would not refine."""
    refiner = given.get("refiner") or _refiner(market, settings)
    if refiner not in (*REFINING_CELLS, "slots") or obstacle_to_refiner(market, refiner):
        return {"refinements": 1} if "refiner" in given else {}  # So that the learner says what is wrong.
    first, refinements = _lengths(market.dynamics(1), refiner, settings, is_fleet=is_fleet)
    if isinstance(asked := given.get("refinements"), int):
        return {"refiner": refiner, "updates": first + asked}
    if refinements < LEAST_REFINEMENTS and refiner != "turns":
        return {}
    total = given["updates"] if isinstance(given.get("updates"), int) else first + refinements
    if refiner in ("turns", "bids"):
        first = min(first, total // 2)
    elif total < first + LEAST_REFINEMENTS:  # So short an annealing would not improve on the first stage.
        return {}
    return {"refiner": refiner, "updates": total, "refinements": total - first}


def _refiner(market: Market, settings: Mapping[str, Any]) -> str | None:
    if not market.lasting_actions:
        return "slots" if settings.get("credit") == "step" else None
    if market.dynamics(1).horizon == 1 and not settings.get("replays"):
        return "turns"
    return "loads" if settings.get("replays") else settings.get("refiner")


def _lengths(
    dynamics: Dynamics, refiner: str, settings: Mapping[str, Any], *, is_fleet: bool
) -> tuple[int, int]:
    """The updates of the first stage, and the most refinements."""
    if refiner == "slots":
        return FIRST_UPDATES, SLOT_REFINEMENTS
    agents, outputs = dynamics.n_agents, dynamics.horizon * len(dynamics.action_names)
    sweeps = REFINING_CELLS[refiner] // (agents * outputs**2)
    if isinstance(dynamics, Forks) and draws_only_paths(dynamics):
        # Every action of every situation is probed, in a copy for each path.
        sweeps = sweeps * dynamics.horizon // (dynamics.situations * count_paths(dynamics))
        return UPDATES_BEFORE_A_TREE, min(MOST_REFINEMENTS, sweeps) if sweeps >= LEAST_FOR_A_TREE else 0
    if refiner == "turns":
        turns = sweeps // (2 if dynamics.regret_is_exact else 2 * REBIDDING_COST)
        if agents > CROWD and not dynamics.regret_is_exact:
            turns = min(turns, TURNS_IN_A_CROWD)
        return 0, min(MOST_ROUNDS * agents, max(turns, 1))
    if refiner == "bids":
        return FEATURE_UPDATES if is_fleet else 0, min(MOST_REFINEMENTS, sweeps)
    cells = (FIRST_CELLS_OF_A_FLEET if is_fleet else FIRST_CELLS) // (agents * outputs)
    affordable = max(FIRST_UPDATES, cells // (1 + settings.get("replays", 0)))
    return min(settings["updates"], affordable), min(MOST_REFINEMENTS, sweeps)
