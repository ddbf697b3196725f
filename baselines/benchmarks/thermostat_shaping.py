"""Thermostat shaping: equilibria against CVXPY with Clarabel, and how the solver grows."""

from collections.abc import Callable, Iterator
from functools import partial
from operator import call

import numpy as np

import drgym
from baselines.benchmarks.harness import Result, against_solver, best_times, memory_growth, time_growth
from drgym.arrays import Array
from drgym.markets.base import Market
from drgym.markets.thermostat_shaping.presets import households, solar_homes, thermostats, time_of_use

HOURS = 24
AGREEMENT = 1e-5


def full_households(count: int) -> dict:
    """Five appliances and a battery each."""
    return {"market": "thermostat_shaping", **households(count, batteries=True)}


def listed_solar_homes(count: int) -> dict:
    """Every home written out, so that neither side's time includes the sampler."""
    return drgym.load({"market": "thermostat_shaping", **solar_homes(count)}).to_document()


def in_shorter_slots(document: dict, parts: int) -> dict:
    """A scenario of 24 slots with each cut into `parts`."""

    def cut(value):
        if isinstance(value, dict):
            return {key: cut(each) for key, each in value.items()}
        if isinstance(value, list) and isinstance(value[0], dict):
            return [cut(each) for each in value]
        return np.repeat(value, parts) if np.shape(value) == (HOURS,) else value

    return cut(document) | {"slot_hours": 1 / parts}


def listed_time_of_use(count: int) -> dict:
    return drgym.load({"market": "thermostat_shaping", **time_of_use(count)}).to_document()


def over_days(document: dict, days: int) -> dict:
    """A scenario of 24 slots repeated, with its cars' sessions, and written out in full for both sides."""

    def repeated(value):
        if isinstance(value, dict):
            return {key: repeated(each) for key, each in value.items()}
        if isinstance(value, list) and isinstance(value[0], dict):
            if "arrival" not in value[0]:
                return [repeated(each) for each in value]
            return [
                stay | {key: stay[key] + HOURS * day for key in ("arrival", "departure")}
                for day in range(days)
                for stay in value
            ]
        return np.tile(value, days) if np.shape(value) == (HOURS,) else value

    return repeated(document)


def _prices(market: Market, kind: str) -> Array:
    """Unlike `solve`, this remembers no earlier answer."""
    return market.find_equilibrium(kind).price


def _regrets(market: Market) -> Callable[[], object]:
    play = market.baselines()["flat_tariff"]()
    return lambda: (market.best_response(play), market.best_response(play, price_taking=True))


def _loaded_prices(document: dict, kind: str) -> Array:
    return _prices(drgym.load(document), kind)


def _fleet_rows(name: str, fleet: Callable[[int], dict], count: int) -> Iterator[Result]:
    """Both sides start from the same document, check or compile it, and solve for every appliance's power."""
    from baselines.benchmarks.thermostat_shaping_peer import peer_prices

    small, large = fleet(count), fleet(10 * count)
    peer_prices(fleet(1), HOURS, "nash")  # Keeps CVXPY's imports out of its time.
    for kind in ("competitive", "nash"):
        yield against_solver(
            f"Load and solve {count:,} {name} ({kind})",
            partial(_loaded_prices, small, kind),
            partial(peer_prices, small, HOURS, kind),
            at_least=10,
            agreement=AGREEMENT,
        )
    nash, sizes = partial(_loaded_prices, kind="nash"), f"{count:,} → {10 * count:,} {name}"
    yield time_growth(f"Time to load and solve Nash, {sizes}", nash, small, large)
    yield memory_growth(f"Memory to load and solve Nash, {sizes}", nash, small, large)


def _loaded_payoff(document: dict) -> float:
    return float(drgym.solve(document, "nash").payoff.sum())


def _shape_rows(quick: bool) -> Iterator[Result]:
    """The shapes that go to Clarabel on both sides: a long episode, and a demand charge."""
    from baselines.benchmarks.thermostat_shaping_peer import peer_payoff, peer_prices

    count, days, many = (1, 2, 2) if quick else (100, 28, 1000)
    month, charged = over_days(listed_solar_homes(count), days), listed_time_of_use(many)
    yield against_solver(
        f"Load and solve {count} solar homes over {days} days (nash)",
        partial(_loaded_prices, month, "nash"),
        partial(peer_prices, month, days * HOURS, "nash"),
        at_least=1,
        agreement=AGREEMENT,
    )
    yield against_solver(
        f"Load and solve {many:,} homes under time of use and a demand charge",
        partial(_loaded_payoff, charged),
        partial(peer_payoff, charged, HOURS),
        at_least=1,
        agreement=AGREEMENT,
    )
    if quick:
        return
    # Both sizes are past that at which solving also gives the range of the peak.
    day = listed_time_of_use(count)
    for sizes, large in ((f"{count} → {many:,} homes", charged), ("24 → 240 slots", over_days(day, 10))):
        yield time_growth(f"Time under a demand charge, {sizes}", _loaded_payoff, day, large)
        # This leaves out Clarabel's own memory, which holds one small group of homes at a time.
        yield memory_growth(f"Memory under a demand charge, {sizes}", _loaded_payoff, day, large)


def measure(quick: bool) -> Iterator[Result]:
    for name, fleet in (("full households", full_households), ("solar homes", listed_solar_homes)):
        yield from _fleet_rows(name, fleet, 10 if quick else 1000)
    yield from _shape_rows(quick)
    nash = partial(_prices, kind="nash")
    few = 2 if quick else 8
    for name, keys in (("thermostats", thermostats(few)), ("full households", full_households(few))):
        day = {"market": "thermostat_shaping", **keys}
        short, long = drgym.load(day), drgym.load(in_shorter_slots(day, 10))
        yield time_growth(f"Nash time, {few} {name}, 24 → 240 slots", nash, short, long)
        regrets = _regrets(short), _regrets(long)
        yield time_growth(f"Time of both regrets, {few} {name}, 24 → 240 slots", call, *regrets)
        (timing,) = best_times(regrets[0])
        yield Result(f"Both regrets of {few} {name}", 1e3 * timing.seconds, "ms", detail=str(timing))
