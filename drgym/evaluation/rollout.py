"""Play a policy through `step`, and score what it played."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from drgym.arrays import Array
from drgym.envs.episodes import steps
from drgym.envs.game import Game
from drgym.envs.policies import Policy, PolicyLike, as_policy, watching
from drgym.evaluation.draws import DaysLike, day_names, scored_game
from drgym.evaluation.feedback import feedback_loss
from drgym.evaluation.hindsight import ALIKE, days_alike
from drgym.evaluation.metrics import Metrics, average, measure
from drgym.evaluation.yardstick import share
from drgym.loading import ScenarioLike, load
from drgym.markets.base import Market
from drgym.markets.hooks import DrawsDays

ACTION_ROUNDING = 1e-6
SAMPLED = (
    "Actions are drawn, so regret is a mean over draws. It knows the rivals' draws in advance, and may be "
    "more than any policy can gain."
)
ONE_DRAW = "Actions are drawn, and these are the figures of one draw. Give more episodes for a mean."


class Rollout(NamedTuple):
    """A finished game, each agent's mean sum of rewards, and the largest action asked for."""

    game: Game
    returns: Array
    largest_action: float


def evaluate(
    market: ScenarioLike,
    policy: PolicyLike,
    *,
    episodes: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
    days: DaysLike | None = None,
) -> Metrics:
    """Play a policy, and measure how far its play is from equilibrium.

    Args:
        market: a preset's name, a TOML file, a dict or a market.
        policy: a callable from one agent's observation to its action, an SB3 model or its .zip, a
            torch module, a baseline's name, a run folder, or a list or dict of these by agent.
        episodes: how many to average where anything is drawn; 16 by default. With `[days]`, the
            default is each held-out day once. With surprises, each is played on every path.
        seed: sets those draws.
        deterministic: with False, a model's actions are sampled.
        days: the days to score in place of those: names or dates, "training" or "all".

    Returns:
        Each agent's regret, the price gaps and the rest of docs/metrics.md.

    Example:
        >>> round(drgym.evaluate("supply_function", "competitive").price_gap, 2)
        0.13
    """
    market = load(market)
    policy = playable(market, policy, deterministic)
    return watching(market, policy, lambda watched: _scored(market, watched, episodes, seed, days))


def _scored(
    market: Market, policy: Policy, episodes: int | None, seed: int, days: DaysLike | None
) -> Metrics:
    game, returns, largest = roll_out(market, policy, episodes, seed, days)
    each = [measure(episode) for episode in game.episodes()]
    metrics = average(each)
    is_whole = game.named_days is not None and (
        days is not None or len(each) == len(game.named_days.held_out)
    )
    is_a_sample = len(each) > 1 and (policy.is_random or not is_whole)
    names = day_names(game)
    notes = [*metrics.notes, *policy.notes, *_on_the_days(game, names, episodes)]
    rows = [one.by_episode[0] | {"episode": env, "day": names[env]} for env, one in enumerate(each)]
    if game.named_days is not None and days is None:
        order = {name: index for index, name in enumerate(game.named_days.names)}
        rows.sort(key=lambda row: order.get(str(row["day"]), 0))
    if is_a_sample and np.isfinite(metrics.relative_nash_conv) and metrics.payments_at_equilibrium:
        residuals = [one.nash_conv - metrics.relative_nash_conv * one.payments_at_equilibrium for one in each]
        error = standard_error(np.array(residuals)) / metrics.payments_at_equilibrium
        metrics = replace(metrics, relative_standard_error=error)
    if policy.is_random:
        notes.append(SAMPLED if len(each) > 1 else ONE_DRAW)
        metrics = replace(metrics, regret_is_exact=False)
    if isinstance(game.dynamics, DrawsDays) and days_alike(game).intersection(game.dynamics.days.tolist()):
        notes += [] if metrics.episode.hindsight else [ALIKE]
        metrics = replace(metrics, regret_is_exact=False)
    if largest > 1 + ACTION_ROUNDING and game.dynamics.action_choices is None:
        notes.append(
            f"The play lies outside the action box: it needs an action of {largest:.3g}, which was clipped "
            "to 1. The scores are those of the clipped play."
        )
    metrics = replace(metrics, episode_return=returns, notes=notes, by_episode=rows)
    if game.dynamics.has_shocks and metrics.feedback_price_gap is not None:
        loss = feedback_loss(market, policy, episodes, seed)
        relative = share(float(loss.sum()), metrics.payments_at_equilibrium)
        metrics = replace(metrics, feedback_loss=loss, relative_feedback_loss=relative)
    return metrics


def _on_the_days(game: Game, names: list[str | None], asked: int | None) -> list[str]:
    if game.named_days is None:
        return []
    trained_on = set(names) - {None, *game.named_days.held_out}
    notes = [f"{len(trained_on)} of the days that were scored are training days."] if trained_on else []
    if asked and asked > len(names):
        notes.append(
            f"{len(names)} episodes were played, not {asked}: a day that is played again is the same."
        )
    return notes


def playable(market: Market, policy: PolicyLike, deterministic: bool) -> Policy:
    converted = as_policy(market, policy)
    return converted if deterministic else converted.sampled()


def play_out(market: Market, policy: Policy, *, episodes: int | None = None, seed: int = 0) -> Game:
    """A game that has played its evaluation episodes to their end."""
    return roll_out(market, policy, episodes, seed).game


def roll_out(
    market: Market, policy: Policy, episodes: int | None, seed: int, days: DaysLike | None = None
) -> Rollout:
    game = scored_game(market, policy, episodes, seed, days)
    returns, largest = np.zeros(market.n_agents), 0.0
    for actions, step in steps(game, policy.act_for_all):
        returns += game.expected(step.reward).mean(axis=0)
        largest = max(largest, float(np.abs(actions).max()))
    return Rollout(game, returns, largest)


def standard_error(values: Array) -> float:
    """Of their mean."""
    return float(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else 0.0
