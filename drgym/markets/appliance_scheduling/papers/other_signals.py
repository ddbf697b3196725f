"""De Paola's Theorem 2 and class (23): what broadcasts other than the inflexible demand can achieve.

Devices see only the order of a signal without ties, so on a short day every such signal can be tried.
"""

from itertools import permutations
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drgym.exhibits import Claim
from drgym.markets.appliance_scheduling.rules.fleet import Fleet
from drgym.markets.appliance_scheduling.rules.prices import Price
from drgym.markets.appliance_scheduling.solver.valley import Valley

DAYS = 40
SLOTS = 6
SLOT_HOURS = 24 / SLOTS
NEGLIGIBLE = 1e-10


class Signals(NamedTuple):
    """Whether (18) holds on a day, and three facts about each order of its slots, [order]."""

    holds: bool
    in_class: NDArray[np.bool_]
    same_load: NDArray[np.bool_]
    equilibrium: NDArray[np.bool_]


def try_every_signal(valley: Valley) -> Signals:
    ranks = np.array(list(permutations(range(len(valley.inflexible)))), dtype=np.float64)
    loads = np.array([valley.response_to(signal) for signal in ranks])
    regrets = np.array([valley.price_taking_regret(load) for load in loads])
    # Class (23) keeps the order between q_min and q_max. Slots wholly below or above may trade places.
    needed = valley.fleet.duration / valley.slot_hours
    below, above = np.floor(needed.min()) - 1, np.ceil(needed.max())
    own = valley.inflexible.argsort().argsort()
    return Signals(
        valley.holds,
        (ranks.clip(below, above) == own.clip(below, above)).all(axis=1),
        np.isclose(loads, valley.broadcast_load, rtol=NEGLIGIBLE).all(axis=1),
        regrets < NEGLIGIBLE * valley.bill(valley.broadcast_load),
    )


def _short_day(seed: int, price: Price) -> Valley:
    """Synthetic demand, and a population whose durations fill an interval, as Assumption 1 asks."""
    rng = np.random.default_rng(seed)
    duration = np.linspace(rng.uniform(1, 11), rng.uniform(13, 23), 50)
    fleet = Fleet(rng.uniform(20, 120) * rng.dirichlet(np.ones(len(duration))), duration)
    return Valley(rng.uniform(27, 53, SLOTS), SLOT_HOURS, fleet, price, noise=0.0)


def claims(price: Price) -> list[Claim]:
    days = [try_every_signal(_short_day(seed, price)) for seed in range(DAYS)]
    fitting, overflowing = [day for day in days if day.holds], [day for day in days if not day.holds]
    members = [int(day.in_class.sum()) for day in days]
    alike = sum(np.array_equal(day.in_class, day.same_load) for day in days)
    settled = sum(np.array_equal(day.in_class, day.equilibrium) for day in fitting)
    rescued = sum(bool(day.equilibrium.any()) for day in overflowing)
    return [
        Claim(
            "Class (23)",
            "The signals of this class, and no others, bring the same load as the inflexible demand does",
            f"on {alike} of {DAYS} synthetic days of {SLOTS} slots, trying all {len(days[0].in_class)} "
            f"orders of the slots; the class holds {min(members)} to {max(members)} of them",
            alike == DAYS,
        ),
        Claim(
            "Class (23)",
            "Where (18) holds, these signals and no others bring an equilibrium",
            f"on {settled} of the {len(fitting)} such days",
            0 < settled == len(fitting),
        ),
        Claim(
            "Theorem 2",
            "Where (18) fails, no signal without ties brings an equilibrium",
            f"some order does on {rescued} of the {len(overflowing)} such days",
            bool(overflowing) and rescued == 0,
        ),
    ]
