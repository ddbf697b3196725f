"""Days with surprises: the tree against CVXPY with Clarabel, its growth, and a step against a plain day's."""

from collections.abc import Iterator
from functools import partial

import numpy as np

import drgym
from baselines.benchmarks.harness import Result, against_solver, best_times, memory_growth, time_growth
from baselines.benchmarks.stepping import vector_loop
from baselines.benchmarks.thermostat_shaping import AGREEMENT, HOURS, listed_solar_homes
from drgym.arrays import Array
from drgym.markets.thermostat_shaping.presets import surprising_day

NEWS = (
    (8, {"solar": 0.7, "outdoor": -2.0}),
    (10, {"solar": 0.6}),
    (12, {"outdoor": 3.0}),
    (14, {"solar": 0.5}),
    (16, {"base_load": 1.4}),
    (17, {"price": 0.3}),
    (19, {"base_load": 1.3}),
    (21, {"price": 0.1}),
)


def with_news(homes: int, news: tuple = NEWS) -> dict:
    """Each piece of news comes with a probability of 0.3, and doubles the paths."""
    surprises = [
        {"hour": hour, "outcomes": [{"probability": 0.3, **effects}, {"probability": 0.7}]}
        for hour, effects in news
    ]
    return listed_solar_homes(homes) | {"surprises": surprises}


def nash_and_regrets(document: dict) -> Array:
    """The Nash prices on every path, and what the households together earn by their best responses."""
    market = drgym.load(document)
    nash = market.solve("nash")
    best = nash.payoff + market.best_response(nash.play).gain
    return np.append(nash.details["path_price"], best.sum() / nash.payments)


def _by_the_peer(document: dict) -> Array:
    """It finds all best responses in one problem, which is quicker than one for each household."""
    from baselines.benchmarks.thermostat_shaping_peer import PeerModel

    model = PeerModel(document, HOURS)
    prices, load = model.prices("nash"), model.load.value
    payments = np.abs(prices * load).sum(axis=0) @ model.tree.chance
    return np.append(prices[model.tree.paths], model.best_payoff(load.sum(axis=0) - load) / payments)


def _nodes(news: tuple) -> int:
    return sum(2 ** sum(hour <= slot for hour, _ in news) for slot in range(HOURS))


def measure(quick: bool) -> Iterator[Result]:
    homes, news = (2, NEWS[:2]) if quick else (8, NEWS)
    large = with_news(homes, news)
    _by_the_peer(with_news(1, NEWS[:1]))  # Keeps CVXPY's imports out of its time.
    yield against_solver(
        f"Load {homes} solar homes with {2 ** len(news)} paths, and find the Nash and all regrets",
        partial(nash_and_regrets, large),
        partial(_by_the_peer, large),
        at_least=1,
        agreement=10 * AGREEMENT,
    )
    if not quick:
        few = NEWS[3:7]  # About a tenth of the nodes, as the limit on growth assumes.
        small, sizes = with_news(homes, few), f"{_nodes(few)} → {_nodes(news):,} nodes"
        yield time_growth(f"Time of the Nash and all regrets, {sizes}", nash_and_regrets, small, large)
        # This leaves out Clarabel's own memory.
        yield memory_growth(f"Memory of the Nash and all regrets, {sizes}", nash_and_regrets, small, large)
    copies, preset = 16 if quick else 4096, {"market": "thermostat_shaping", **surprising_day()}
    for name, document in (
        ("3 homes and 6 paths", preset),
        (f"{homes} homes and {2 ** len(news)} paths", large),
    ):
        envs = [drgym.vector_env(each, copies) for each in (document, document | {"surprises": None})]
        tree, plain = best_times(*(vector_loop(env, HOURS, env.market.n_agents).run for env in envs))
        yield Result(
            f"A batched episode of {copies:,} copies with {name}, over a plain day's",
            tree.seconds / plain.seconds,
            "×",
            at_most=1.5,
            detail=f"{tree} against {plain}",
        )
