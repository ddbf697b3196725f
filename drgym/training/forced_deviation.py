"""Whether rivals punish: one agent of a repeated game is made to deviate in one round."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drgym.arrays import Array
from drgym.envs.episodes import finished, started, steps
from drgym.envs.game import Game
from drgym.envs.policies import FixedPlay, Policy
from drgym.evaluation.draws import EPISODES_WHEN_RANDOM, needs_draws, start_to_score
from drgym.exhibits import Chart, Curve, Figure
from drgym.markets.base import Market
from drgym.reports.cells import format_cell

LEAST_RAISE = 1.25
"""Near Nash the best response is hardly a deviation, and rivals would have nothing to answer."""
NOTICEABLE = 0.02
"""Rivals punish when the deviator's later payoffs fall by this share of a round's payoff, or more."""


class Trajectory(NamedTuple):
    """[step, agent], as means over the episodes played."""

    rewards: Array
    prices: Array
    quantities: Array


@dataclass(frozen=True)
class ForcedDeviation:
    """One agent raises its bid in `round` alone: to its best response, and by at least a quarter."""

    round: int
    usual: Trajectory
    forced: Trajectory
    immediate_gain: float
    later_gain: float
    punished: bool


def force_deviation(market: Market, policy: Policy, agent: int = 0) -> ForcedDeviation | None:
    """None unless the game is the same in every round and agents remember what happened."""
    game = started(market)
    if not game.dynamics.repeats_with_memory:
        return None
    episode, when = finished(game, policy.act_for_all).episode(), game.dynamics.horizon // 3
    best = FixedPlay(np.maximum(episode.market.best_response(episode.play).play, LEAST_RAISE * episode.play))

    def deviating(game: Game) -> Array:
        actions = np.array(policy.act_for_all(game))  # In every round, as it may have memory.
        if game.dynamics.time == when:
            actions[:, agent] = best.act_for_all(game)[:, agent]
        return actions

    usual, forced = trajectory(market, policy), trajectory(market, policy, deviating)
    change = (forced.rewards - usual.rewards)[:, agent]
    later = float(change[when + 1 :].sum())
    punished = later < -NOTICEABLE * abs(float(usual.rewards[when, agent]))
    return ForcedDeviation(when, usual, forced, float(change[when]), later, punished)


def trajectory(market: Market, policy: Policy, act: Callable[[Game], Array] | None = None) -> Trajectory:
    """What `policy`, or `act` in its place, meets in the draws that `evaluate` scores."""
    game = Game(market)
    game = start_to_score(game, policy, EPISODES_WHEN_RANDOM if needs_draws(game, policy) else 1, 0)
    means = [
        [
            game.expected(each).mean(axis=0)
            for each in np.broadcast_arrays(reward, info["price"], info["quantity"])
        ]
        for _, (reward, info) in steps(game, act or policy.act_for_all)
    ]
    return Trajectory(*np.moveaxis(np.array(means), 1, 0))


def forced_verdict(forced: ForcedDeviation) -> str:
    verdict = "rivals punish" if forced.punished else "rivals do not punish"
    return (
        f"The deviator's payoff changes by {format_cell(forced.immediate_gain)} in round {forced.round + 1}, "
        f"and by {format_cell(forced.later_gain)} in all later rounds: {verdict}."
    )


def forced_figure(market: Market, forced: ForcedDeviation, agent: int) -> Figure:
    rounds = np.arange(1, len(forced.usual.rewards) + 1)
    rivals = np.arange(market.n_agents) != agent
    prices: list[Curve] = []
    bids: list[Curve] = []
    payoffs: list[Curve] = []
    for name, path in (("no deviation", forced.usual), ("forced deviation", forced.forced)):
        bid = np.divide(path.quantities, path.prices, out=np.zeros_like(path.prices), where=path.prices > 0)
        series = (path.prices[:, agent], bid[:, rivals].sum(axis=1), path.rewards[:, agent])
        for curves, values in zip((prices, bids, payoffs), series, strict=True):
            curves.append(Curve(name, rounds, values, "dashed" if path is forced.usual else "line"))
    charts = [
        Chart("Price", "round", "price", prices),
        Chart("Rivals' bids (a rise is a punishment)", "round", "sum of bids", bids),
        Chart(f"Payoff of {market.agent_label(agent)}", "round", "payoff", payoffs),
    ]
    return Figure("forced_deviation", "Do rivals punish a deviation?", charts, forced_verdict(forced))
