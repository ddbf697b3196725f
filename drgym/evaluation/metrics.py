"""How far a play is from equilibrium. docs/metrics.md defines each number."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from drgym.arrays import Array
from drgym.data.text import naming
from drgym.evaluation.equilibria import Equilibria, Status, solve_all
from drgym.evaluation.yardstick import share, share_of_neutral, yardstick
from drgym.loading import ScenarioLike, load
from drgym.markets.base import Episode, Market
from drgym.markets.outcome import Outcome
from drgym.scenario.documents import plain, read_json, without_version

PlayLike: TypeAlias = Mapping[str, Any] | str | os.PathLike[str] | Outcome | Array | Sequence[Any]

ROUNDING = 1e-9
"""A gain below this share of the money at stake cannot be told from zero."""

OF_AN_EPISODE = (
    *(
        "relative_nash_conv",
        "nash_conv",
        "regret_vs_neutral",
        "regret_is_exact",
        "relative_price_taking_regret",
    ),
    *("price_gap", "competitive_price_gap", "efficiency_loss", "collusion_index", "total_payoff"),
    *("mean_price", "payments_at_equilibrium"),
)

NO_PAYMENTS = "Nothing is paid at equilibrium, so any regret is unbounded relative to payments."
NO_PRICE = "An equilibrium's price is zero, so the relative gap to any other price is unbounded."
NO_COLLUSION = "The cartel earns no more than Nash, so the collusion index has no scale."


@dataclass(frozen=True)
class Metrics:
    """Regrets are per agent, and `inf` where unbounded. None marks a metric that is not defined.

    A regret that the market cannot compute is NaN. `notes` gives the reason for either.

    Over several `episodes` each number is the mean, and `episode` and `outcome` are the first's.
    """

    regret: Array
    price_taking_regret: Array
    nash_conv: float
    relative_nash_conv: float
    relative_price_taking_regret: float
    price_gap: float | None
    competitive_price_gap: float | None
    efficiency_loss: float
    price_of_anarchy: float | None
    collusion_index: float | None
    payoff: Array
    total_payoff: float
    mean_price: float
    payments_at_equilibrium: float
    summary: dict[str, float]
    notes: list[str]
    episode: Episode = field(repr=False)
    outcome: Outcome = field(repr=False)
    episodes: int = 1
    regret_is_exact: bool = True
    nash_status: Status = "found"
    feedback_price_gap: float | None = None
    feedback_loss: Array | None = None
    relative_feedback_loss: float | None = None
    episode_return: Array | None = None
    neutral_nash_conv: float | None = None
    regret_vs_neutral: float | None = None
    relative_standard_error: float | None = None
    by_episode: list[dict[str, Any]] = field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        """The numbers and notes as JSON holds them, with null for what is unbounded or not defined."""
        return {each.name: plain(getattr(self, each.name)) for each in fields(self) if each.repr}


def regret(market: ScenarioLike, play: PlayLike) -> Metrics:
    """Measure how far a play, which is everyone's bids or schedules, is from equilibrium.

    Args:
        market: a preset's name, a TOML file, a dict or a market.
        play: a dict such as `{"bid": [...]}`, its JSON file, its bare array or an outcome.

    Returns:
        Each agent's regret, the price gaps and the rest of docs/metrics.md.

    Example:
        >>> drgym.regret("supply_function/three_customers", {"bid": [1, 1, 1]}).regret.shape
        (3,)
    """
    return measure(read_play(load(market), play))


def read_play(market: Market, play: PlayLike) -> Episode:
    if isinstance(play, str | os.PathLike):
        document = read_json(Path(play))
        with naming(play):
            return read_play(market, document)
    if isinstance(play, Outcome):
        play = play.play
    if isinstance(play, np.ndarray) and play.shape == market.play_shape:
        play = market.write_play(Episode(market, play))
    return market.read_play(without_version(play) if isinstance(play, Mapping) else {market.play_key: play})


def measure(episode: Episode) -> Metrics:
    market, play = episode.market, episode.play
    outcome = market.outcome(play)
    strategic = market.best_response(play)
    price_taking = market.best_response(play, price_taking=True)
    equilibria = solve_all(market, costly=False)
    competitive, nash = equilibria.outcomes["competitive"], equilibria.outcomes.get("nash")
    scale = yardstick(market)
    payments = scale.payments
    dust = max(ROUNDING * (payments + outcome.payments + float(abs(outcome.payoff).sum())), scale.dust)
    regrets, price_taking_regrets = (
        # Small gains are kept wherever there are payments to measure them against.
        np.where((-dust <= gain) & (gain <= (0.0 if payments else dust)), 0.0, gain)
        for gain in (strategic.gain, price_taking.gain)
    )
    nash_conv = float(regrets.sum())
    lost = equilibria.optimum.welfare - outcome.welfare
    notes = [*episode.notes, *outcome.notes, *strategic.notes, *price_taking.notes, *equilibria.notes]
    is_exact = strategic.exact and _game_allows_exact_regret(market) and not np.isnan(regrets).any()
    # The neutral policy's regret was rounded to 0, so a regret as small must be too.
    is_as_idle = scale.neutral_regret == 0 and nash_conv <= dust
    if episode.hindsight:
        notes.insert(0, episode.hindsight)
    metrics = Metrics(
        regret=regrets,
        price_taking_regret=price_taking_regrets,
        nash_conv=nash_conv,
        relative_nash_conv=share(nash_conv, payments),
        relative_price_taking_regret=share(float(price_taking_regrets.sum()), payments),
        price_gap=price_gap(outcome, nash, scale.price_dust),
        competitive_price_gap=price_gap(outcome, competitive, scale.price_dust),
        efficiency_loss=0.0 if -dust <= lost < 0 else lost,
        price_of_anarchy=_cost_ratio(nash, equilibria.optimum),
        collusion_index=_collusion_index(outcome, equilibria, max(ROUNDING * payments, scale.dust)),
        payoff=outcome.payoff,
        total_payoff=float(outcome.payoff.sum()),
        mean_price=float(np.mean(outcome.price)),
        payments_at_equilibrium=payments,
        summary=outcome.summary,
        notes=list(dict.fromkeys(notes)),
        episode=episode,
        outcome=outcome,
        regret_is_exact=is_exact and not episode.hindsight,
        feedback_price_gap=price_gap(outcome, equilibria.outcomes.get("feedback_nash"), scale.price_dust),
        nash_status=equilibria.status.get("nash", "not_found"),
        neutral_nash_conv=scale.neutral_regret,
        regret_vs_neutral=share_of_neutral(0.0 if is_as_idle else nash_conv, scale.neutral_regret),
    )
    reasons = {
        NO_PAYMENTS: not payments and nash_conv + price_taking_regrets.sum() > 0,
        NO_PRICE: np.inf in (metrics.price_gap, metrics.competitive_price_gap),
        NO_COLLUSION: metrics.collusion_index is None and {"nash", "cartel"} <= equilibria.outcomes.keys(),
    }
    metrics.notes.extend(note for note, applies in reasons.items() if applies)
    scores = {name: getattr(metrics, name) for name in OF_AN_EPISODE}
    metrics.by_episode.append({"episode": 0, "day": getattr(market, "day", None)} | scores | outcome.summary)
    return metrics


def average(each: Sequence[Metrics], weights: Array | None = None) -> Metrics:
    """The mean over episodes. Relative regrets are ratios of means, so a quiet episode cannot dominate."""
    first = each[0]
    if len(each) == 1:
        return first
    means: dict[str, Any] = {}
    weights = np.ones(len(each)) if weights is None else weights
    for name in (entry.name for entry in fields(Metrics)):
        values = [getattr(metrics, name) for metrics in each]
        defined = [index for index, value in enumerate(values) if isinstance(value, float | np.ndarray)]
        if defined:
            mean = np.average([values[index] for index in defined], axis=0, weights=weights[defined])
            means[name] = mean if mean.ndim else float(mean)
    payments = means["payments_at_equilibrium"]
    means["relative_nash_conv"] = share(means["nash_conv"], payments)
    means["relative_price_taking_regret"] = share(float(means["price_taking_regret"].sum()), payments)
    means["regret_vs_neutral"] = share_of_neutral(means["nash_conv"], means.get("neutral_nash_conv"))
    shared = [name for name in first.summary if all(name in metrics.summary for metrics in each)]
    means["summary"] = {
        name: float(np.average([one.summary[name] for one in each], 0, weights)) for name in shared
    }
    means["notes"] = list(dict.fromkeys(note for metrics in each for note in metrics.notes))
    means["regret_is_exact"] = all(metrics.regret_is_exact for metrics in each)
    means["nash_status"] = next((one.nash_status for one in each if one.nash_status != "found"), "found")
    means["by_episode"] = [one.by_episode[0] | {"episode": index} for index, one in enumerate(each)]
    return replace(first, episodes=len(each), **means)


def _game_allows_exact_regret(market: Market) -> bool:
    """An outside market may say so in its dynamics alone. Ours say it in each best response."""
    return type(market).__module__.startswith("drgym.") or market.dynamics(1).regret_is_exact


def price_gap(outcome: Outcome, equilibrium: Outcome | None, dust: float = 0.0) -> float | None:
    """A price within `dust` of zero is zero."""
    if equilibrium is None:
        return None
    own, theirs = (np.where(np.abs(each.price) <= dust, 0.0, each.price) for each in (outcome, equilibrium))
    return share(float(np.linalg.norm(own - theirs)), float(np.linalg.norm(theirs)))


def _cost_ratio(nash: Outcome | None, optimum: Outcome) -> float | None:
    if nash is None or nash.total_cost is None or not optimum.total_cost:
        return None
    return nash.total_cost / optimum.total_cost


def _collusion_index(outcome: Outcome, equilibria: Equilibria, dust: float) -> float | None:
    if not {"nash", "cartel"} <= equilibria.outcomes.keys():
        return None
    nash, cartel = (float(equilibria.outcomes[kind].payoff.sum()) for kind in ("nash", "cartel"))
    if cartel - nash <= max(dust, ROUNDING * abs(nash)):
        return None
    return (float(outcome.payoff.sum()) - nash) / (cartel - nash)
