"""The learners' defaults on this market, as plain data. docs/training.md explains the keys."""

from typing import Any

# Shifting energy across the day gains little per update, so the run is long and slows late.
ONE_DAY = {"updates": 1000, "samples": 768, "exploration": 0.25, "final_learning_rate": 3e-4}
# A policy sees only the rest of a drawn day, so it needs its appliances' states to know the past.
DRAWN_DAYS = ONE_DAY | {"reactive": True}

RECIPES: dict[str, dict[str, Any]] = {
    # The summaries of the day ahead do as well as its slots, in half the time.
    "finite_difference": {"over_days": {"hidden": [96, 96, 96], "updates": 2600, "ignore": ["*_in_*"]}},
    # Equilibria lie near the edge of the action box, where clipped noise would bias the actions.
    "sb3_ppo": {"use_sde": True, "gae_lambda": 0.9, "final_learning_rate": 1e-4},
}
