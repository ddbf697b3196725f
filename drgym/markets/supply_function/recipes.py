"""The learners' defaults on this market, as plain data. docs/training.md explains the keys."""

from typing import Any

# A round's payoff is all that a bid affects, so each round is credited alone.
ROUND_BY_ROUND = {
    "credit": "step",
    "gamma": 0.0,
    "samples": 192,
    "updates": 600,
    "exploration": 0.1,
    "final_exploration": 0.01,
}
# With memory a bid also moves rivals' later bids. All explore at once, so each meets deviations to answer.
FAR_SIGHTED = {
    "credit": "critic",
    "gamma": 0.95,
    "turns": 1,
    "minibatches": 4,
    "samples": 1600,
    "updates": 500,
    "learning_rate": 1e-3,
}
# Rivals cannot move a price that is already posted, so there is no need to explore in turns.
AT_POSTED_PRICES = ROUND_BY_ROUND | {"turns": 1, "updates": 400}

RECIPES: dict[str, dict[str, Any]] = {
    "finite_difference": {"credit": "step"},
    "sb3_ppo": {"total_steps": 2_000_000, "gamma": 0.0},
}
