"""The numbers that a sweep takes from a run's metrics.json."""

import math
from collections.abc import Mapping
from typing import Any

from drgym.errors import InputError
from drgym.markets.base import Market

REGRET = "relative_nash_conv"
EXPLOITABILITY = "relative_exploitability"
FEEDBACK_LOSS = "relative_feedback_loss"
SETTLED = "relative_settled_exploitability"

METRIC_LABELS = {
    REGRET: "regret",
    EXPLOITABILITY: "exploitability",
    FEEDBACK_LOSS: "loss against the feedback Nash",
    "relative_price_taking_regret": "regret at fixed prices",
}
"""What learners can be ranked by. Each is a sum over agents, as a share of the payments at equilibrium."""

FIRST_COLUMNS = (
    REGRET,
    "nash_conv",
    "price_gap",
    "competitive_price_gap",
    "relative_price_taking_regret",
    "efficiency_loss",
    "collusion_index",
    "mean_price",
    "total_payoff",
)
"""Of results.csv. Newer ones go after its last column, so that none moves."""
LAST_COLUMNS = (EXPLOITABILITY, SETTLED, FEEDBACK_LOSS, "feedback_price_gap")
_NULL_WHEN_UNBOUNDED = (REGRET, "nash_conv", "relative_price_taking_regret")


def require_metric(market: Market, metric: str) -> None:
    if metric == FEEDBACK_LOSS and "feedback_nash" not in market.equilibria:
        raise InputError(f"metric: this scenario has no feedback Nash equilibrium; use '{EXPLOITABILITY}'")


def read_scores(metrics: Mapping[str, Any]) -> dict[str, float | None]:
    """With `inf` for what is unbounded, and None for what is not defined or was not measured."""
    scores = {name: metrics[name] for name in FIRST_COLUMNS} | {key: metrics.get(key) for key in LAST_COLUMNS}
    if metrics.get("regret_is_exact", True):
        scores |= {name: math.inf for name in _NULL_WHEN_UNBOUNDED if scores[name] is None}
    if found := metrics.get("exploitability"):
        unbounded = found["relative"] is None and (found["exact"] or scores[REGRET] is not None)
        scores[EXPLOITABILITY] = math.inf if unbounded else found["relative"]
        scores[SETTLED] = found.get("relative_settled")
    return scores
