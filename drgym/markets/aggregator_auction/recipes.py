"""The learners' defaults on this market, as plain data. docs/training.md explains the keys."""

from typing import Any

# A sample is a whole auction, which takes several Newton rounds unless discomfort is quadratic.
IN_ROUNDS = {"samples": 32, "updates": 200}

RECIPES: dict[str, dict[str, Any]] = {
    "finite_difference": {
        "squash": "log_tails",
        # A fleet that starts warmer needs other offsets, which a home cannot tell from its own start alone.
        "centred": ["initial"],
        "slot_by_slot": {"refiner": "bids"},
        # The last price adds nothing to the temperatures, and a rule that reads it has other equilibria.
        "with_critic": {"needs": "temperature_0", "ignore": ["last_price"]},
    },
    "sb3_ppo": {"rollout_steps": 9_600, "batch_steps": 2_400, "exploration": 0.15, "gae_lambda": 0.97},
}
