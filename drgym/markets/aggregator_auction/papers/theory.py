"""Papavasiliou, Hindi and Greene (2010), section II: Propositions 1 and 2, and Fig. 2."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from drgym.arrays import Array
from drgym.errors import SolverError
from drgym.exhibits import Chart, Claim, Curve, Figure, Reproduction
from drgym.markets.aggregator_auction.papers import mechanisms
from drgym.markets.aggregator_auction.presets import BARRIER, convergence_case, power_discomfort, sample_homes
from drgym.markets.aggregator_auction.rules.auction import clearing_change
from drgym.markets.aggregator_auction.rules.bidders import Bidders, Bids, Dispatch
from drgym.markets.aggregator_auction.rules.homes import Homes, homes_of

DRAWS = 20
DISCOMFORTS = {
    **{f"exponent {exponent:g}": power_discomfort(exponent) for exponent in (1.25, 1.5, 2.0, 2.5, 4.0)},
    "log barrier": BARRIER,
}
MOST_ROUNDS = 100
NEGLIGIBLE = 1e-6


def reproduce() -> Reproduction:
    fleets = {
        name: [
            homes_of({**convergence_case(), "homes": sample_homes(10, seed), "discomfort": discomfort})
            for seed in range(DRAWS)
        ]
        for name, discomfort in DISCOMFORTS.items()
    }
    minute = _one_minute()
    opening = mechanisms.newton(minute).price / 10
    rounds = list(islice(undamped_rounds(minute, minute.discomfort.reply(minute.incentive(opening))), 3))
    figure, claim = _figure_2(minute, rounds)
    everyone = [homes for draws in fleets.values() for homes in draws]
    return Reproduction([figure], [_existence(everyone), _tangency(everyone), claim, _guarantee(fleets)])


def undamped_rounds(homes: Homes, start: Array) -> Iterator[tuple[Bids, Dispatch]]:
    """Each round's bids (14) and their clearing (15), from the temperatures `start`, in full steps."""
    bidders = Bidders(homes, None, Dispatch(start, np.zeros(homes.shape[1])), alone=False)
    while True:
        bids = bidders.tangent_bids()
        bidders.accept(clearing_change(homes.setpoint, [bids])[0])
        yield bids, bidders.result


def _supply(homes: Homes, price: Array) -> Array:
    """x*(λ): each home's best reply to the price."""
    return homes.power(homes.discomfort.reply(homes.incentive(price)))


def _existence(fleets: list[Homes]) -> Claim:
    """The three conditions of (5), for the affine bids through the auction's dispatch."""
    gains, gaps = [], []
    for homes in fleets:
        trace = mechanisms.newton(homes)
        price, reply = trace.price, _supply(homes, trace.price)
        best, earned = (
            power @ price - homes.total_discomfort(homes.deviation(power))
            for power in (reply, trace.quantity)
        )
        gains.append(abs(best - earned).sum() / abs(price * trace.quantity).sum())
        # The summed slope is factored only if it is positive definite, so no other price clears these bids.
        bids = Bids(price, trace.quantity, homes.slope(homes.flexibility(trace.deviation)))
        gaps.append(abs(clearing_change(homes.setpoint, [bids])[0]).max() / abs(price).max())
    return Claim(
        "Proposition 1",
        "Convex discomforts have a competitive equilibrium in affine bids",
        f"on {len(fleets)} draws with exponents from 1.25 to 4 or the barrier, price takers could gain "
        f"{max(gains):.0e} of payments, and the only price that clears their bids is within {max(gaps):.0e}",
        bool(max(*gains, *gaps) < NEGLIGIBLE),
    )


def newton_step(homes: Homes, deviation: Array) -> tuple[Array, Array, Array]:
    """The dense system (10), solved without any bid: the homes' ∇U, and the next power and price."""
    from scipy.linalg import block_diag

    count, slots = homes.shape
    minute = np.arange(slots)
    # Entry [home, t, s] is how far power in minute s moves the temperature after minute t.
    effect = homes.gain[..., None] * np.tril(homes.retention[..., None] ** abs(minute[:, None] - minute))
    gradient = np.einsum("hts,ht->hs", effect, homes.discomfort.marginal(deviation))
    hessians = np.einsum("hts,ht,htr->hsr", effect, homes.discomfort.curvature(deviation), effect)
    total, power = np.tile(np.eye(slots), count), homes.power(deviation)
    system = np.block([[block_diag(*hessians), -total.T], [total, np.zeros((slots, slots))]])
    step = np.linalg.solve(system, np.append(-gradient, homes.setpoint - power.sum(0)))
    return gradient, power + step[:-slots].reshape(count, slots), step[-slots:]


def _tangency(fleets: list[Homes]) -> Claim:
    off_tangent, off_auction, nudge = [], [], 1e-6
    for homes in fleets:
        # A power has no tangent at the preferred temperature, so the step starts well away from it.
        start = np.random.default_rng(0).uniform(1, 3, homes.shape)
        gradient, power, price = newton_step(homes, start)
        ahead, behind = (_supply(homes, gradient + side * (price - gradient)) for side in (nudge, -nudge))
        tangent = homes.power(start) + (ahead - behind) / (2 * nudge)
        off_tangent.append(abs(power - tangent).max() / abs(power).max())
        cleared = next(undamped_rounds(homes, start))[1]
        off_auction.append(abs(cleared.price - price).max() / abs(price).max())
    return Claim(
        "Proposition 2",
        "Newton's step lands on the tangent to each home's supply curve, so it is a round of the auction",
        f"on {len(fleets)} draws, step (10) is within {max(off_tangent):.0e} of the tangents by finite "
        f"differences, and its price within {max(off_auction):.0e} of (15)",
        bool(max(*off_tangent, *off_auction) < NEGLIGIBLE),
    )


def _converges(homes: Homes) -> bool:
    target, start = mechanisms.newton(homes).price, homes.deviation(np.zeros(homes.shape))
    # Diverging bids overflow, or their slopes can no longer be cleared.
    with np.errstate(all="ignore"), suppress(SolverError):
        for _, cleared in islice(undamped_rounds(homes, start), MOST_ROUNDS):
            if abs(cleared.price - target).max() < NEGLIGIBLE * abs(target).max():
                return True
    return False


def _guarantee(fleets: dict[str, list[Homes]]) -> Claim:
    counts = {name: sum(map(_converges, draws)) for name, draws in fleets.items()}
    return Claim(
        "II-D",
        "Bidding by (14) and (15), with no damping, is sure to converge",
        f"draws of {DRAWS} that converge in {MOST_ROUNDS} rounds: "
        + ", ".join(f"{count} ({name})" for name, count in counts.items())
        + ". Only exponent 2 gives the concave supply that Proposition 2 assumes",
        min(counts.values()) == DRAWS,
    )


def _one_minute() -> Homes:
    """Three homes of unlike exponents. Above 2, an exponent makes supply concave at positive prices."""
    homes, exponents = sample_homes(3), [2.5, 3.0, 4.0]
    homes["initial"] = homes["preferred"]
    discomfort = {"exponent": exponents, "weight": [power_discomfort(each)["weight"] for each in exponents]}
    return homes_of({"setpoint": 1.0, "minutes": 1, "homes": homes, "discomfort": discomfort})


def _figure_2(homes: Homes, rounds: list[tuple[Bids, Dispatch]]) -> tuple[Figure, Claim]:
    target = mechanisms.newton(homes).price.item()
    prices = target * np.linspace(0, 1.5, 301)
    supply = _supply(homes, prices[:, None, None])[..., 0]
    one = [Curve("supply curve", prices, supply[:, 0])]
    summed = [Curve("supply curve", prices, supply.sum(1))]
    gaps, errors = [], []
    for number, (bids, cleared) in enumerate(rounds, 1):
        line = bids.quantity.T + bids.slope.diagonal.T * (prices[:, None] - bids.price)
        gaps.append((line - supply).min(0))
        errors.append(abs(cleared.price.item() / target - 1))
        name, price, power = f"round {number}", cleared.price[0], homes.power(cleared.deviation)
        one += [Curve(name, prices, line[:, 0], "dashed", name), Curve("", price, power[0], "points", name)]
        summed += [
            Curve(name, prices, line.sum(1), "dashed", name),
            Curve("", price, power.sum(0), "points", name),
        ]
    summed.append(Curve("set-point", prices, np.full_like(prices, homes.setpoint.item()), "dotted"))
    charts = [
        Chart(title, "price ($ per kW·min)", "kW", curves)
        for title, curves in (("One home's bids", one), ("All homes' bids", summed))
    ]
    caption = (
        "Three synthetic homes, one minute, exponents 2.5, 3 and 4. Bidding opens at a tenth of the "
        "equilibrium price. Dots mark where a round clears. The next bid is the tangent at that quantity."
    )
    claim = Claim(
        "Proposition 2, Fig. 2",
        "Where supply is concave, each bid touches it from above, and clearing the bids nears equilibrium",
        f"a bid's least height above its curve is {np.min(gaps):.0e} to {np.max(gaps):.0e} kW; "
        "the price is off by " + ", then ".join(f"{error:.1e}" for error in errors),
        # A tangent's point of contact falls between the plotted prices.
        bool(np.min(gaps) > -1e-12 and np.max(gaps) < 1e-4 and (np.diff(errors) < 0).all()),
    )
    return Figure("fig2", "Fig. 2: affine bids as tangents", charts, caption), claim
