"""A market's equilibria, regrets and best responses, put to the test through `step`."""

import json
import tomllib

import numpy as np

from drgym.arrays import Array
from drgym.conformance.episodes import ROUGH_COPIES, in_training, rough, trajectory
from drgym.conformance.trials import (
    ROUNDING,
    Trial,
    equilibria,
    money,
    nudges_for,
    playable_equilibria,
    returns,
    same_play,
    scored,
    trials,
)
from drgym.conformance.verdicts import NotApplicableError, require, require_close
from drgym.envs.game import Game
from drgym.envs.multi_agent import parallel_env
from drgym.errors import InputError
from drgym.loading import load
from drgym.markets.base import Market
from drgym.markets.outcome import BestResponse
from drgym.scenario.documents import to_json, to_toml, with_version


def _rough_episodes(market: Market) -> tuple[Game, Array]:
    """A finished game of extreme and random actions, and its [env, agent] sums of rewards."""
    game = in_training(market, ROUGH_COPIES)
    return game, returns(game, rough())


def rewards_are_payoffs(market: Market) -> None:
    """For any actions, rewards sum to the payoffs of the play, charges for soft limits included."""
    game, earned = _rough_episodes(market)
    if not game.dynamics.rewards_are_payoffs:
        raise NotApplicableError("this game's rewards are not the payoffs of the play that is scored")
    for env in range(ROUGH_COPIES):
        episode = game.episode(env)
        tolerance = ROUNDING * money(episode.market.outcome(episode.play)) * episode.repeats
        require_close(earned[env], scored(episode), tolerance, "rewards do not sum to payoff × repeats")


def plays_round_trip(market: Market) -> None:
    """Any actions give a play within the limits that `read_play` enforces, and JSON keeps it."""
    game, _ = _rough_episodes(market)
    for episode in map(game.episode, range(ROUGH_COPIES)):
        read = market.read_play(json.loads(to_json(market.write_play(episode))))
        require(np.array_equal(read.play, episode.play), "a play changes on its way through JSON")
        require(np.array_equal(scored(read), scored(episode)), "a play read from JSON pays differently")


def scenario_round_trip(market: Market) -> None:
    try:
        document = market.to_document()
    except InputError as reason:
        raise NotApplicableError(str(reason)) from None
    text = to_toml(with_version(document))
    again = load(tomllib.loads(text))
    require(
        to_toml(with_version(again.to_document())) == text, "the scenario changes on its way through TOML"
    )
    same = trajectory(parallel_env(again), 0) == trajectory(parallel_env(market), 0)
    require(same, "the scenario read back from TOML plays differently")


def equilibria_through_step(market: Market) -> None:
    """Each equilibrium is within reach of the actions, and pays what the solver says."""
    for trial in playable_equilibria(market):
        solved = trial.drawn.solve(trial.name)
        episode, earned = trial.follow()
        tolerance = ROUNDING * money(solved) * episode.repeats
        problem = f"{trial.name}: played through step, it does not pay payoff × repeats"
        require_close(earned, solved.payoff * episode.repeats, tolerance, problem)


def equilibria_have_no_regret(market: Market) -> None:
    """None at Nash, and none for price takers at the competitive outcome.

    Under shocks a best response has hindsight, and may gain even there.
    """
    has_shocks, checked = market.dynamics(1).has_shocks, False
    for trial in equilibria(market):
        if trial.name in ("nash", "competitive"):
            response = trial.drawn.best_response(trial.play, price_taking=trial.name == "competitive")
            if response.exact or not has_shocks:
                tolerance, checked = ROUNDING * money(trial.drawn.solve(trial.name)), True
                require_close(response.gain, 0.0, tolerance, f"{trial.name}: an agent has regret")
    if not checked:
        raise NotApplicableError("regret has hindsight of this game's shocks")


def regret_is_not_negative(market: Market) -> None:
    for trial in trials(market):
        floor = -ROUNDING * money(trial.drawn.outcome(trial.play))
        for price_taking in (False, True):
            response = trial.drawn.best_response(trial.play, price_taking=price_taking)
            require(not (response.gain < floor).any(), f"{trial.name}: a regret is {response.gain.min():.3g}")
            explained = np.isfinite(response.gain).all() or response.notes
            require(explained, f"{trial.name}: a regret is not finite, and no note says why")


def _responses(market: Market) -> list[tuple[Trial, BestResponse]]:
    pairs = [(trial, trial.drawn.best_response(trial.play)) for trial in trials(market)]
    if not any(np.isfinite(response.gain).any() for _, response in pairs):
        raise NotApplicableError(" ".join(["no regret is finite.", *pairs[0][1].notes]))
    return pairs


def deviations_within_regret(market: Market) -> None:
    """No agent gains more than its regret by perturbing its actions while the others keep their play."""
    rng, game = np.random.default_rng(0), Game(market)
    # Hindsight only adds to a regret, and rivals who bid again have an allowance. Any other may be too low.
    explained = game.dynamics.has_shocks or not game.dynamics.regret_is_exact
    bounds = [(trial, response) for trial, response in _responses(market) if response.exact or explained]
    if not bounds:
        raise NotApplicableError("no regret is exact, so a deviation may gain more")
    for trial, response in bounds:
        episode, before = trial.follow()
        for agent in trial.agents_to_try(response):
            regret = float(response.gain[agent])
            for nudges in nudges_for(game, agent, rng):
                gain = (trial.follow(nudges=nudges)[1][agent] - before[agent]) / episode.repeats
                require(
                    gain <= regret + trial.allowance(regret),
                    f"{trial.name}: {market.agents[agent]} gains {gain:.6g} by changing its actions, "
                    f"but its regret is given as {regret:.6g}",
                )


def best_responses_deliver(market: Market) -> None:
    """A best response earns its gain when settled, and through `step` where the actions reach it."""
    for trial, response in _responses(market):
        episode, before = trial.follow()
        for agent in trial.agents_to_try(response):
            regret, play = float(response.gain[agent]), trial.play.copy()
            play[agent] = response.play[agent]
            problem = (
                f"{trial.name}: the best response of {market.agents[agent]} misses its gain of {regret:.6g}"
            )
            gain = trial.drawn.outcome(play).payoff[agent] - trial.drawn.outcome(trial.play).payoff[agent]
            require_close(gain, regret, trial.allowance(regret), problem)
            played, earned = trial.follow(play)
            if same_play(played.play, play):
                gain = (earned[agent] - before[agent]) / episode.repeats
                require_close(gain, regret, trial.allowance(regret), f"{problem} through step")


CHECKS = (
    rewards_are_payoffs,
    plays_round_trip,
    scenario_round_trip,
    equilibria_through_step,
    equilibria_have_no_regret,
    regret_is_not_negative,
    deviations_within_regret,
    best_responses_deliver,
)
