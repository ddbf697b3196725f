"""Papavasiliou, Hindi and Greene (2010), section III: the event, the greedy mechanism and Figs. 3 and 4."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from drgym.arrays import Array
from drgym.exhibits import Chart, Claim, Curve, Figure, Reproduction, Table
from drgym.markets.aggregator_auction.papers import convergence, mechanisms, theory
from drgym.markets.aggregator_auction.presets import paper_event
from drgym.markets.aggregator_auction.rules.homes import Homes, homes_of

DRAWS = 100
COLLAPSED = 0.5
"""A last price below this share of the steady one has collapsed."""
STEADY = slice(55, 65)
"""Minutes that are about three thermal time constants from both ends of the event."""


@dataclass(frozen=True)
class Event:
    """A mechanism's result, with [home, slot] money."""

    homes: Homes
    trace: mechanisms.Trace

    @property
    def discomfort(self) -> Array:
        return self.homes.discomfort.excess(self.trace.deviation)

    @property
    def profit(self) -> Array:
        return self.trace.price * self.trace.quantity - self.discomfort

    @property
    def payment(self) -> float:
        return float(self.trace.price @ self.homes.setpoint)

    @property
    def final_price_share(self) -> float:
        return float(self.trace.price[-1] / self.trace.price[STEADY].mean())


def reproduce() -> Reproduction:
    fleets = [homes_of(paper_event(seed)) for seed in range(DRAWS)]
    optimal = [Event(homes, mechanisms.newton(homes)) for homes in fleets]
    greedy = [Event(homes, mechanisms.greedy(homes)) for homes in fleets]
    # At (1 − a)/a minutes of terminal cost, the last minute looks to a home like any other.
    flat = float((fleets[0].retention.mean() / fleets[0].leakage.mean()).round())
    terminal = {minutes: _with_terminal_cost(minutes) for minutes in (0.0, flat / 3, flat, 4 * flat)}
    analysis, speed = theory.reproduce(), convergence.reproduce()
    return Reproduction(
        figures=[
            *analysis.figures,
            _figure_3(optimal[0], greedy[0]),
            _figure_4(optimal[0], greedy[0]),
            *speed.figures,
            _terminal_figure(terminal),
        ],
        claims=[
            *analysis.claims,
            *_event_claims(optimal),
            *_terminal_claims(terminal[0.0], terminal[flat], flat),
            *_greedy_claims(optimal, greedy),
            *speed.claims,
        ],
        tables=[*speed.tables, _terminal_table(terminal)],
    )


def _with_terminal_cost(minutes: float) -> Event:
    document = paper_event()
    document["discomfort"]["terminal_minutes"] = minutes
    homes = homes_of(document)
    return Event(homes, mechanisms.newton(homes))


def _span(values: Any, form: str) -> str:
    return f"{np.min(values):{form}} to {np.max(values):{form}}"


def _holds_always(source: str, statement: str, holds: list[Any], detail: str = "") -> Claim:
    return Claim(source, statement, f"on {sum(map(bool, holds))} of {len(holds)} draws{detail}", all(holds))


def _range_claim(statement: str, per_home: list[Array], low: float, high: float, form: str) -> Claim:
    """The paper's homes are one unknown draw, so one of ours within its range is enough."""
    fits = sum(bool(low <= each.min() and each.max() <= high) for each in per_home)
    least, most = np.median(np.min(per_home, axis=1)), np.median(np.max(per_home, axis=1))
    measured = f"{least:{form}} to {most:{form}} in the median; {fits} of {len(per_home)} draws lie within"
    return Claim("III-C", statement, measured, fits > 0)


def _payment_claim(source: str, statement: str, events: list[Event], stated: float) -> Claim:
    payments = [event.payment for event in events]
    measured = f"${_span(payments, '.2f')} over {len(events)} draws, median ${np.median(payments):.2f}"
    return Claim(source, statement, measured, min(payments) <= stated <= max(payments))


def _event_claims(events: list[Event]) -> list[Claim]:
    drift = [np.ptp(each.trace.deviation[:, STEADY], axis=1).max() for each in events]
    swings = [abs(each.trace.quantity).max(0) for each in events]
    shares = [each.final_price_share for each in events]
    return [
        _holds_always(
            "III-C, Fig. 3",
            "Temperatures settle into a steady state",
            [value < 0.1 for value in drift],
            f": no home moves more than {max(drift):.2f} degrees in the middle ten minutes",
        ),
        _holds_always(
            "III-C, Fig. 3",
            "Rationing starts with an impulse",
            [swing[0] > swing[1:].max() for swing in swings],
            " the first minute has the largest rationing",
        ),
        _range_claim(
            "Homes deviate by 0.53 to 1.33 degrees on average",
            [abs(each.trace.deviation).mean(1) for each in events],
            *(0.53, 1.33, ".2f"),
        ),
        _range_claim(
            "Homes earn $0.0018 to $0.0105 a minute",
            [each.profit.mean(1) for each in events],
            *(0.0018, 0.0105, ".4f"),
        ),
        _payment_claim("III-C", "The aggregator pays $4.78", events, 4.78),
        _holds_always(
            "III-C, Fig. 4",
            "The price collapses and profits turn negative as the event ends",
            [each.final_price_share < COLLAPSED and (each.profit[:, -1] < 0).all() for each in events],
            f"; the last price is {_span(shares, '.0%')} of the steady one",
        ),
    ]


def _terminal_claims(free: Event, held: Event, minutes: float) -> list[Claim]:
    before, after = (each.homes.rebound(each.trace.deviation) for each in (free, held))
    return [
        Claim(
            "III-C",
            "A terminal condition prevents the price collapse",
            f"the last price goes from {free.final_price_share:.0%} to {held.final_price_share:.0%} of the "
            f"steady one, with a terminal cost of {minutes:g} minutes",
            free.final_price_share < COLLAPSED <= held.final_price_share,
        ),
        Claim(
            "III-C",
            "A terminal condition prevents the rebound",
            f"the rebound goes from {before:.1f} to {after:.1f} kW·min: the set-point fixes the heat "
            "that the fleet takes in, and a cost only moves it between homes",
            after < before / 2,
        ),
    ]


def _greedy_claims(optimal: list[Event], greedy: list[Event]) -> list[Claim]:
    pairs = list(zip(optimal, greedy, strict=True))
    excess = [myopic.discomfort.sum() / best.discomfort.sum() - 1 for best, myopic in pairs]
    return [
        _payment_claim("III-D", "Under greedy bidding the aggregator pays $0.67", greedy, 0.67),
        _holds_always(
            "III-D, Fig. 3",
            "Greedy homes lose money, where optimal ones gain",
            [(myopic.profit.sum(1) < 0).all() and (best.profit.sum(1) > 0).all() for best, myopic in pairs],
            ", for every home",
        ),
        _holds_always(
            "III-D, Fig. 4",
            "Greedy bidding does better at first and worse overall",
            [
                myopic.discomfort[:, 0].sum() < best.discomfort[:, 0].sum() and more > 0
                for (best, myopic), more in zip(pairs, excess, strict=True)
            ],
            f"; total discomfort is {_span(excess, '.1%')} higher",
        ),
    ]


def _figure_3(optimal: Event, greedy: Event) -> Figure:
    def chart(title: str, unit: str, solid: Array, broken: Array, first: int = 0) -> Chart:
        minutes, curves = np.arange(first, solid.shape[1]), []
        for home in range(len(solid)):
            name = f"home {home}"
            curves += [
                Curve(name, minutes, solid[home, first:], "line", name),
                Curve("", minutes, broken[home, first:], "dashed", name),
            ]
        return Chart(title, "minute", unit, curves)

    charts = [
        chart("Temperature", "°F above preferred", optimal.trace.deviation, greedy.trace.deviation),
        chart("Power rationed", "kW", optimal.trace.quantity, greedy.trace.quantity),
        chart("Profit", "$ a minute", optimal.profit, greedy.profit),
        chart("Profit after the first minute", "$ a minute", optimal.profit, greedy.profit, first=1),
    ]
    caption = "Solid: the Newton auction. Dashed: greedy. The homes are the default preset's synthetic draw."
    return Figure("fig3", "Fig. 3: demand response dynamics", charts, caption)


def _figure_4(optimal: Event, greedy: Event) -> Figure:
    def chart(title: str, unit: str, solid: Array, broken: Array) -> Chart:
        minutes = np.arange(len(solid))
        return Chart(
            title,
            "minute",
            unit,
            [Curve("optimal", minutes, solid), Curve("greedy", minutes, broken, "dashed")],
        )

    charts = [
        chart("Price", "$ per kW·min", optimal.trace.price, greedy.trace.price),
        chart("Total discomfort", "$ a minute", optimal.discomfort.sum(0), greedy.discomfort.sum(0)),
    ]
    return Figure("fig4", "Fig. 4: price and discomfort", charts)


def _terminal_figure(events: dict[float, Event]) -> Figure:
    prices, temperatures = [], []
    for minutes, event in events.items():
        label, time = f"{minutes:g} minutes", np.arange(len(event.trace.price))
        style: Literal["line", "dashed"] = "line" if minutes else "dashed"
        prices.append(Curve(label, time, event.trace.price, style))
        temperatures.append(Curve(label, time, event.trace.deviation.mean(0), style))
    charts = [
        Chart("Price", "minute", "$ per kW·min", prices),
        Chart("Mean temperature", "minute", "°F above preferred", temperatures),
    ]
    caption = "A terminal cost holds the price up. It barely changes the heat left in the fleet."
    return Figure("terminal_cost", "The effect of a terminal cost", charts, caption)


def _terminal_table(events: dict[float, Event]) -> Table:
    rows = [
        (minutes, float(each.trace.price[-1]), each.payment, each.homes.rebound(each.trace.deviation))
        for minutes, each in events.items()
    ]
    columns = ("terminal_minutes", "Last price ($ per kW·min)", "Payment ($)", "Rebound (kW·min)")
    return Table("Terminal cost on the default preset", columns, rows)
