"""The learners' defaults on this market, as plain data. docs/training.md explains the keys."""

from typing import Any

RECIPES: dict[str, dict[str, Any]] = {
    "finite_difference": {
        "squash": "half_tanh",
        "learning_rate": 0.05,
        # A cheap hour is cheap whenever it comes.
        "over_days": {"updates": 600, "ignore": ["time"]},
        # Once a task is done its later actions do nothing, and a table keeps stale values there.
        "replayed_table": {"hidden": [32, 32], "codes": True},
    },
    # Equilibria lie where an action stops having any effect.
    "sb3_ppo": {
        "use_sde": True,
        "rollout_steps": 12_288,
        "batch_steps": 3_072,
        "learning_rate": 2e-3,
        "final_learning_rate": 3e-5,
        "exploration": 0.05,
    },
}
