"""From temperatures and prices to an `Outcome`."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from drgym.arrays import Array
from drgym.errors import InputError
from drgym.markets.aggregator_auction.rules.bidders import Dispatch
from drgym.markets.aggregator_auction.rules.discomfort import Barrier
from drgym.markets.aggregator_auction.rules.homes import Homes
from drgym.markets.aggregator_auction.rules.modes import Mode
from drgym.markets.outcome import Outcome

SUMMARY_LABELS = {
    "mean_price": ("Mean price", "price"),
    "aggregator_payment": ("Paid by the aggregator", "money"),
    "discomfort": ("Total discomfort", "money"),
    "peak_deviation": ("Farthest from a preferred temperature", "degrees"),
    "peak_power": ("Largest power for one home", "power"),
    "rebound": ("Rebound after the event", "energy"),
    "violation": ("Farthest outside the comfort band", "degrees"),
}
EXPECTED = "Temperatures are noisy, so prices, powers and temperatures are means, and payoffs are expected."
WITHOUT_NOISE = (
    "Temperatures are noisy and discomfort is not quadratic. The equilibria are those of the same market "
    "without noise, and so are the payoffs of a play that comes without its shocks."
)
SURGE = 25
"""A home's power gets a note from this many times an even share of the set-point."""


class Spread(NamedTuple):
    """What noise adds to a mean path, by [home, slot].

    Attributes:
        variance: of the temperature.
        revenue: the covariance of the price and the home's power.
    """

    variance: Array
    revenue: Array


def clear(rules: Mode, play: Array) -> Dispatch:
    """Clear a user's play, and refuse one whose discomfort overflows."""
    with np.errstate(over="ignore", invalid="ignore"):
        dispatch = rules.clear(play)
        cost = rules.homes.total_discomfort(dispatch.deviation).sum()
    if not np.isfinite(cost):
        raise InputError(
            f"{rules.play_key}: reaches {abs(play).max():.3g}, and the discomfort that follows overflows; "
            "check its units"
        )
    return dispatch


def settle_play(rules: Mode, play: Array, spread: Spread | None = None) -> Outcome:
    deviation, price = clear(rules, play)
    return settle(rules.homes, deviation, price[0], play, spread)


def settle(
    homes: Homes,
    deviation: Array,
    price: Array,
    play: Array,
    spread: Spread | None = None,
    notes: Sequence[str] = (),
) -> Outcome:
    """Where noise is still to be drawn, `spread` is that of the bids' rule, or by default of fixed bids."""
    band, notes = homes.discomfort, list(notes)
    power = homes.power(deviation)
    revenue, discomfort = power @ price, homes.total_discomfort(deviation)
    if homes.noise.any() and not band.is_quadratic:
        notes.append(WITHOUT_NOISE)
    elif homes.noise.any() and homes.shocks is None:
        spread = spread or Spread(homes.variance, np.zeros(homes.shape))
        revenue += spread.revenue.sum(-1)
        discomfort = discomfort + (band.weight * spread.variance).sum(-1)
        notes.append(EXPECTED)
    total, size = float(discomfort.sum()), abs(power)
    summary = {
        "mean_price": float(price.mean()),
        "aggregator_payment": float(price @ homes.setpoint),
        "discomfort": total,
        "peak_deviation": float(abs(deviation).max()),
        "peak_power": float(size.max()),
        "rebound": homes.rebound(deviation),
    }
    if isinstance(band, Barrier):
        summary["violation"] = violation = float(band.violation(deviation).max())
        if violation:
            notes.append(f"A home left the comfort band by {violation:.3g} degrees, and was charged for it.")
    return Outcome(
        price=price,
        quantity=power,
        payoff=revenue - discomfort,
        play=play,
        payments=float(size.sum(0) @ abs(price)),
        welfare=-total,
        total_cost=None if isinstance(band, Barrier) else total,
        summary=summary,
        details={"deviation": homes.mirror(deviation), "discomfort": discomfort},
        notes=notes,
    )


def surge_notes(homes: Homes, outcome: Outcome) -> Iterator[str]:
    """Warn of an equilibrium that asks far more of one home than a real one could give."""
    size = abs(outcome.quantity)
    home, minute = np.unravel_index(size.argmax(), size.shape)
    if size.max() > SURGE * abs(homes.setpoint).max() / len(size):
        yield (
            f"A home's power has no limit in this market, and at equilibrium home {home} moves "
            f"{size.max():.3g} in minute {minute}, over {SURGE} times an even share of the set-point. Homes "
            "that start unequally far from their preferred temperatures trade the difference at once."
        )
