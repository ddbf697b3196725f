"""What the verdict's words mean in numbers."""

import math

from scipy.special import stdtrit

SMALL_GAIN = 1e-3
"""Of payments, summed over the agents."""
OF_NEUTRAL = 1 / 20
NEGLIGIBLE_GAIN = 1e-6
NEAR_PRICE = 0.02
COLLUSIVE = 0.1
LARGE_OWN_LOSS = 0.1
DISCOUNT = 0.95
BY_CHANCE = 0.025
"""How often noise alone may pass for a gain."""
THRESHOLDS = (
    f"A verdict calls gains small when they sum to at most {SMALL_GAIN:.1%} of payments and a twentieth of "
    f"the neutral policy's regret, or to at most {NEGLIGIBLE_GAIN:g} of payments. A price is near within "
    f"{NEAR_PRICE:.0%}, and profits are collusive from a collusion index of {COLLUSIVE:g}."
)


def largest_small_gain(payments: float, neutral: float | None) -> float:
    """A constant added to the price inflates payments, but not the neutral policy's regret."""
    of_neutral = math.inf if neutral is None or math.isnan(neutral) else OF_NEUTRAL * neutral
    return max(min(SMALL_GAIN * payments, of_neutral), NEGLIGIBLE_GAIN * payments)


def errors_to_exceed(episodes: int, gains: int = 1) -> float:
    """The standard errors by which the largest of so many mean `gains` must clear a limit: Student's t."""
    return float(stdtrit(episodes - 1, 1 - BY_CHANCE / gains))
