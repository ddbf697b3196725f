"""The paper's three mechanisms, run on truthful homes, with their traces and message sizes."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from drgym.arrays import Array
from drgym.errors import InputError, SolverError
from drgym.exhibits import Cell, Table
from drgym.markets.aggregator_auction.rules.auction import START_WITHIN, aggregator
from drgym.markets.aggregator_auction.rules.discomfort import Barrier
from drgym.markets.aggregator_auction.rules.feasibility import check_feasible
from drgym.markets.aggregator_auction.rules.homes import Homes
from drgym.markets.aggregator_auction.rules.newton import NewtonBidding

MOST_CELLS_FOR_TATONNEMENT = 100_000
ROUNDS = 600
SHORTFALL = 1e-6
"""Tatonnement's defaults: the paper's number of rounds, and the share of the set-point left unmet."""
NEGATIVE_DISCOMFORT = "A log barrier's discomfort may be below zero: only its differences matter."


@dataclass(frozen=True)
class Trace:
    """One run of a mechanism.

    Attributes:
        prices: [round, slot], the price after each round. Greedy clears each slot once, in one row.
        quantity: [home, slot], the power rationed at the last price.
        deviation: [home, slot], degrees above the preferred temperature after each slot.
        converged: false if the rounds ran out or the price diverged. The rest is then no equilibrium.
        bid_size: the numbers in one home's bid.
        numbers_sent: all the numbers that one home sent.
    """

    prices: Array
    quantity: Array
    deviation: Array
    converged: bool
    bid_size: int
    numbers_sent: int

    @property
    def price(self) -> Array:
        return np.asarray(self.prices[-1])

    @property
    def rounds(self) -> int:
        return len(self.prices)


def newton(homes: Homes) -> Trace:
    """Affine bids (14) cleared by (15), starting from no rationing. A bid is α and B's two diagonals."""
    prices: list[Array] = []
    bidding = NewtonBidding(homes, aggregator(homes), watch=lambda price: prices.append(price[0]))
    deviation = bidding.run(_inside_band(homes, homes.deviation(np.zeros(homes.shape)))).deviation
    size = 3 * homes.shape[1] - 1
    sent = size * len(prices) + bidding.trials
    return Trace(np.array(prices), homes.power(deviation), deviation, True, size, sent)


def tatonnement(
    homes: Homes,
    step: float | None = None,
    rounds: int = ROUNDS,
    tolerance: float = SHORTFALL,
    decay: float = 0.0,
) -> Trace:
    """The price update (22) from zero, by step/k^decay in round k. A bid is the best reply to the price."""
    step = default_step(homes) if step is None else step
    if not 0 < step < np.inf:
        raise InputError(f"step: is {step}; give a finite number above 0")
    if rounds < 1:
        raise InputError(f"rounds: is {rounds}; give at least 1")
    enough = tolerance * (abs(homes.setpoint).max() or homes.scale / homes.gain.max())
    price = np.zeros(homes.shape[1])
    prices = []
    with np.errstate(over="ignore", invalid="ignore"):
        for count in range(1, rounds + 1):
            prices.append(price)
            deviation = homes.discomfort.reply(homes.incentive(price))
            power = homes.power(deviation)
            shortfall = homes.setpoint - power.sum(0)
            converged = bool(abs(shortfall).max() <= enough)
            price = price + step / count**decay * shortfall
            if converged or not np.isfinite(price).all():
                break
    return Trace(np.array(prices), power, deviation, converged, len(price), len(price) * len(prices))


def greedy(homes: Homes) -> Trace:
    """A Newton auction each minute, among homes that count that minute's discomfort only."""
    deviation, price = np.empty(homes.shape), np.empty(homes.shape[1])
    state, sent = homes.initial, 0
    for slot in range(len(price)):
        minute = homes.in_slot(slot, state)
        try:
            trace = newton(minute)
        except SolverError:
            _explain_failure(minute, slot)
            raise
        state, sent = trace.deviation, sent + trace.numbers_sent
        deviation[:, slot], price[slot] = state[:, 0], trace.price[0]
    return Trace(price[None], homes.power(deviation), deviation, True, 2, sent)


def _explain_failure(minute: Homes, slot: int) -> None:
    try:
        check_feasible(minute)
    except InputError:
        raise SolverError(
            f"greedy homes cannot meet the set-point within the barrier in minute {slot}"
        ) from None


def _inside_band(homes: Homes, deviation: Array) -> Array:
    band = homes.discomfort
    if not isinstance(band, Barrier):
        return deviation
    return np.asarray(band.middle + band.radius * band.position(deviation).clip(-START_WITHIN, START_WITHIN))


def default_step(homes: Homes) -> float:
    """One over a bound on the summed slope, which is taken at comfort or at a typical deviation."""
    band = homes.discomfort
    flexibility = homes.flexibility(band.middle if isinstance(band, Barrier) else homes.typical_deviation)
    return float(1 / (flexibility[:, :1] * ((1 + homes.retention) / homes.gain) ** 2).sum())


def comparison(homes: Homes) -> Table:
    """The mechanisms side by side."""
    runs = {"Newton": newton, "Greedy": greedy}
    if np.prod(homes.shape) <= MOST_CELLS_FOR_TATONNEMENT:
        runs["Tatonnement"] = tatonnement
    rows: list[list[Cell]] = []
    for name, run in runs.items():
        row: list[Cell] = [name, None, None, None, None, None]
        with suppress(SolverError):
            trace = run(homes)
            row[1:3] = trace.rounds, trace.numbers_sent
            if trace.converged:
                discomfort = homes.total_discomfort(trace.deviation)
                payments = trace.quantity @ trace.price
                row[3:] = float(payments.sum()), float(discomfort.sum()), float((payments - discomfort).sum())
        rows.append(row)
    columns = ("Mechanism", "Rounds", "Numbers a home sends", "Payment", "Discomfort", "Homes' profit")
    caption = (
        "Ways to clear the event when homes bid their true discomfort. The last three columns are money, "
        "for all homes and the whole event, and are empty for a mechanism that did not converge. "
        "Greedy clears each minute apart."
    )
    if isinstance(homes.discomfort, Barrier):
        caption += f" {NEGATIVE_DISCOMFORT}"
    return Table("Mechanisms on truthful bids", columns, rows, caption)
