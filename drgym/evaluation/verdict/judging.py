"""From gains, prices and the proof of punishment to a verdict."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from drgym.envs.game import Game
from drgym.envs.policies import Policy, PolicyLike, as_policy, watching
from drgym.errors import NoEquilibriumError, SolverError
from drgym.evaluation.exploitability import Exploitability, exploitability
from drgym.evaluation.exploitability.trials import Trials
from drgym.evaluation.feedback import FEEDBACK_NASH
from drgym.evaluation.metrics import Metrics, price_gap
from drgym.evaluation.rollout import ACTION_ROUNDING, evaluate, playable, roll_out
from drgym.evaluation.verdict import wording
from drgym.evaluation.verdict.punishment import punishment
from drgym.evaluation.verdict.stretch import stretch_metrics
from drgym.evaluation.verdict.thresholds import (
    COLLUSIVE,
    DISCOUNT,
    NEAR_PRICE,
    THRESHOLDS,
    errors_to_exceed,
    largest_small_gain,
)
from drgym.evaluation.yardstick import neutral_regret, share, yardstick
from drgym.loading import ScenarioLike, load
from drgym.markets.base import Market

MISSED_PRICE = 1e-4
OUTCOMES = {"nash": "Nash", FEEDBACK_NASH: "feedback Nash", "competitive": "competitive"}

Kind = Literal[
    "nash",
    "feedback_nash",
    "competitive",
    "collusion",
    "other_equilibrium",
    "no_gain_found",
    "not_equilibrium",
]


@dataclass(frozen=True)
class Verdict:
    """What a policy has reached, as a `kind` and a `sentence`, and the measurements behind it."""

    kind: Kind
    sentence: str
    exploitability: Exploitability
    metrics: Metrics

    def __str__(self) -> str:
        return self.sentence

    def to_dict(self) -> dict[str, Any]:
        """The entries that a run's metrics.json adds to its metrics."""
        return {
            "verdict": {"kind": self.kind, "sentence": self.sentence, "thresholds": THRESHOLDS},
            "exploitability": self.exploitability.to_dict(),
        }


def verdict(
    scenario: ScenarioLike,
    policy: PolicyLike,
    *,
    metrics: Metrics | None = None,
    discount: float | None = None,
    episodes: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
    effort: float = 1.0,
    progress: bool | None = None,
) -> Verdict:
    """Say whether a policy is near a known outcome, colludes, or is not an equilibrium.

    Args:
        scenario: a preset's name, a TOML file, a dict or a market.
        policy: anything that `drgym.evaluate` takes.
        metrics: the result of `drgym.evaluate`, if it is at hand.
        discount: for a repeated game in which agents could punish; 0.95 by default. Others ignore it.
        episodes, seed, deterministic, effort, progress: as for `drgym.exploitability`.

    Returns:
        The verdict, which prints as its sentence.

    Example:
        >>> drgym.verdict("supply_function", "nash").kind
        'nash'
    """
    market = load(scenario)
    can_punish = Game(market).dynamics.repeats_with_memory and market.repeated_for(3) is not None
    discount = (DISCOUNT if discount is None else discount) if can_punish else None

    def work(watched: Policy) -> Verdict:
        scores = metrics or evaluate(market, watched, episodes=episodes, seed=seed)
        found = exploitability(
            market, watched, discount=discount, episodes=episodes, seed=seed, effort=effort, progress=progress
        )
        kind, sentences = _Judge(Trials(market, watched, discount), found, scores).verdict()
        if kind not in ("nash", "feedback_nash", "collusion"):
            sentences.append(_unplayable_nash(market, scores))
        return Verdict(kind, " ".join(filter(None, sentences)), found, scores)

    return watching(market, playable(market, policy, deterministic), work)


class _Judge:
    """Where gains are known for settled play, that play is judged. Otherwise it is play from the start."""

    def __init__(self, trials: Trials, found: Exploitability, metrics: Metrics) -> None:
        self.trials, self.found = trials, found
        self.limit = share(largest_small_gain(found.payments, found.neutral_gain), found.payments)
        self.gains, self.relative, self.metrics, self.when = found.gain, found.relative, metrics, ""
        self.is_settled = False
        if found.settled_gain is not None and found.relative_settled is not None:
            self.gains, self.relative, self.is_settled = found.settled_gain, found.relative_settled, True
            if not np.allclose(found.settled_gain, found.gain, rtol=1e-3, atol=0, equal_nan=True):
                self.when = wording.SETTLED
        if found.discount is not None:
            self.metrics = stretch_metrics(trials, found.seed, settled=self.is_settled)

    def verdict(self) -> tuple[Kind, list[str]]:
        found = self.found
        kind, sentences = self._kind()
        is_small = self.relative <= self.limit
        named = None if is_small or kind == "no_gain_found" else int(np.nanargmax(self.gains))
        if self.when and is_small and found.relative > self.limit:
            sentences.append(wording.from_the_start(found))
            named = int(np.nanargmax(found.gain))
        sentences.append(wording.worst_off(found, named, wording.FROM_THE_START if self.when else ""))
        return kind, sentences

    def _kind(self) -> tuple[Kind, list[str]]:
        found, is_small = self.found, self.relative <= self.limit
        gaps = _price_gaps(self.metrics, solves=is_small)
        near = sorted((name for name, gap in gaps.items() if gap <= NEAR_PRICE), key=gaps.__getitem__)
        if is_small:
            gain = wording.small_gain(found, self.relative, self.when)
        else:
            gain = wording.largest_gain(found, self.gains, self.relative, self.when)

        def off(name: str) -> str:
            return f"the price is {wording.percent(gaps[name])} from"

        if near[:1] == ["competitive"] and self._takes_prices():
            link = "and" if is_small else "but"
            return "competitive", [f"Near the competitive outcome: {off('competitive')} it, {link} {gain}."]
        if not is_small:
            if self._is_within_noise():
                return "no_gain_found", [wording.gain_within_noise(found)]
            return "not_equilibrium", [f"Not an equilibrium: {gain}."]
        strategic = [name for name in near if name != "competitive"]
        # A cartel's price may be near Nash. Outside a repeated game, what answers there is a feedback rule.
        may_collude = not strategic or found.discount is not None
        index = self.metrics.collusion_index or 0.0
        if may_collude and index >= COLLUSIVE and (proof := self._punishment()):
            profits = f"profits are {wording.percent(index)} of the way from Nash to the cartel's"
            return "collusion", [f"Collusion that punishment sustains: {profits}, and {gain}.", proof]
        if strategic:
            kind: Kind = "nash" if strategic[0] == "nash" else "feedback_nash"
            return kind, [f"Near the {OUTCOMES[kind]} outcome: {off(kind)} it, and {gain}."]
        nearest = min(gaps, key=gaps.__getitem__)
        distance = f"{off(nearest)} the nearest known outcome, the {OUTCOMES[nearest]} one"
        if found.exact:
            return "other_equilibrium", [f"Near another equilibrium: {gain}, but {distance}."]
        return "no_gain_found", [f"{gain[0].upper()}{gain[1:]}, but {distance}."]

    def _is_within_noise(self) -> bool:
        """What noise alone could have produced is no evidence of a gain."""
        found = self.found
        if not found.is_estimate:
            return False
        if found.standard_error is None or found.relative_standard_error is None:
            return True
        if self.relative - errors_to_exceed(found.episodes) * found.relative_standard_error > self.limit:
            return False
        # One agent's wild payoffs must not hide another's clear gain.
        examined = ~np.isnan(found.gain)
        surely = found.gain - errors_to_exceed(found.episodes, int(examined.sum())) * found.standard_error
        return bool(surely[examined].max() <= largest_small_gain(found.payments, found.neutral_gain))

    def _takes_prices(self) -> bool:
        market = self.metrics.episode.market
        scale = yardstick(market)
        # The neutral policy may itself take prices well, as truthful bids do, and then sets no scale.
        regrets = (scale.neutral_regret, neutral_regret(market, price_taking=True))
        neutral = max((each for each in regrets if each is not None and not np.isnan(each)), default=None)
        limit = largest_small_gain(scale.payments, neutral)
        return self.metrics.relative_price_taking_regret <= share(limit, scale.payments)

    def _punishment(self) -> str | None:
        metrics, found = self.metrics, self.found
        if metrics.relative_nash_conv <= self.limit:
            return None
        least = self.limit * found.payments / found.market.n_agents
        proof = punishment(self.trials, metrics.regret, least, found.seed, settled=self.is_settled)
        return None if proof is None else wording.punished(found, proof)


def _price_gaps(metrics: Metrics, *, solves: bool) -> dict[str, float]:
    """Scoring leaves out a costly feedback Nash. With `solves` it is worth the time."""
    market, feedback = metrics.episode.market, metrics.feedback_price_gap
    if solves and feedback is None and FEEDBACK_NASH in market.equilibria and metrics.episodes == 1:
        with suppress(NoEquilibriumError, SolverError):
            feedback = price_gap(metrics.outcome, market.solve(FEEDBACK_NASH))
    gaps = {"nash": metrics.price_gap, FEEDBACK_NASH: feedback, "competitive": metrics.competitive_price_gap}
    return {name: gap for name, gap in gaps.items() if gap is not None}


def _unplayable_nash(market: Market, metrics: Metrics) -> str:
    """A sentence if no policy can reach the Nash outcome, which would explain a gap to it."""
    if metrics.nash_status != "found" or market.dynamics(1).action_choices:
        return ""
    with suppress(NoEquilibriumError, SolverError):
        game, _, largest = roll_out(market, as_policy(market, "nash"), 1, 0)
        episode = game.episode()
        gap = price_gap(episode.market.outcome(episode.play), episode.market.solve("nash")) or 0.0
        if largest >= 1 - ACTION_ROUNDING and gap > MISSED_PRICE and yardstick(episode.market).payments:
            return (
                "The Nash outcome lies outside the action box, so no policy can play it: clipped, it misses "
                f"its own price by {wording.percent(gap)}."
            )
    return ""
