"""What a regret is measured against: the payments at equilibrium, and the neutral policy's regret."""

from contextlib import suppress
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from drgym.arrays import Array
from drgym.envs.episodes import finished, on_every_path
from drgym.envs.game import Game
from drgym.envs.policies import NeutralPolicy
from drgym.errors import InputError, SolverError
from drgym.evaluation.equilibria import solve_all
from drgym.markets.base import Episode, Market

DUST = 1e-8
"""The solvers' tolerances can leave this share of the money that ordinary play moves."""
DUST_OF_PAYOFFS = 1e-13


@dataclass(frozen=True)
class Yardstick:
    """Of one market, with its draws made. Money covers the slots of its plays.

    Attributes:
        payments: at Nash or, with no Nash, at the competitive outcome. 0 where they are only rounding.
        dust: the money that counts as rounding where nothing is paid, and else 0.
        price_dust: the same for a price.
        neutral_regret: the neutral policy's total, or None if it cannot be computed.
        neutral_payoff: [agent].
    """

    payments: float
    dust: float
    price_dust: float
    neutral_regret: float | None
    neutral_payoff: Array


_KNOWN: WeakKeyDictionary[Market, Yardstick] = WeakKeyDictionary()


def yardstick(market: Market) -> Yardstick:
    if market not in _KNOWN:
        _KNOWN[market] = _measured(market)
    return _KNOWN[market]


def neutral_regret(market: Market, *, price_taking: bool) -> float | None:
    with suppress(InputError, SolverError):
        return _regret(market, _neutral_episode(market), price_taking=price_taking)
    return None


def share(amount: float, whole: float) -> float:
    if whole > 0:
        return amount / whole
    return amount * np.inf if amount else 0.0


def share_of_neutral(amount: float, neutral: float | None) -> float | None:
    if neutral is None or np.isnan(neutral) or (np.isinf(neutral) and np.isinf(amount)):
        return None
    return share(amount, neutral)


def _measured(market: Market) -> Yardstick:
    outcomes = solve_all(market, costly=False).outcomes
    reference = outcomes.get("nash", outcomes["competitive"])
    price = float(np.abs(reference.price).max())
    # Payments can be rounding because nothing is traded, or because it is traded where the price is zero.
    stake, regret, payoff = price * float(abs(reference.quantity).sum()), None, np.zeros(market.n_agents)
    with suppress(InputError, SolverError):  # A market may be too large to step through.
        episode = _neutral_episode(market)
        neutral, scale = episode.market.outcome(episode.play), _scale(market, episode)
        stake, payoff = max(stake, scale * neutral.payments), scale * neutral.payoff
        price = max(price, float(np.abs(neutral.price).max()))
        regret = _regret(market, episode, price_taking=False)
    dust = max(DUST * stake, DUST_OF_PAYOFFS * float(abs(reference.payoff).sum()))
    if regret is not None and regret <= dust:
        regret = 0.0
    if reference.payments > dust:
        return Yardstick(reference.payments, 0.0, 0.0, regret, payoff)
    if regret is not None and np.isfinite(regret):  # Where all prices are zero, no other money sets a scale.
        dust = max(dust, DUST * regret)
    return Yardstick(0.0, dust, DUST * price, regret, payoff)


def _neutral_episode(market: Market) -> Episode:
    game = Game(market)
    if game.dynamics.rewards_are_payoffs and (one_round := market.repeated_for(1)) is not None:
        game = Game(one_round)
    # A market with days stands for its first training day.
    days = None if game.named_days is None else game.named_days.split().training[:1].tolist()
    game = on_every_path(game.market, evaluation=False, days=days)
    episode = finished(game, NeutralPolicy().act_for_all).episode()
    # A market that has its shocks would have drawn others here.
    return Episode(market, episode.play) if game.dynamics.has_shocks else episode


def _scale(market: Market, episode: Episode) -> float:
    """An episode may have more rounds than the market's own plays."""
    return float(np.prod(market.play_shape) / episode.play.size)


def _regret(market: Market, episode: Episode, *, price_taking: bool) -> float:
    gain = episode.market.best_response(episode.play, price_taking=price_taking).gain
    return _scale(market, episode) * float(gain.clip(0).sum())
