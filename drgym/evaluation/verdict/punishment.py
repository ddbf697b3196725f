"""The proof of punishment: a deviation that would have paid, but loses as the rivals answer."""

from typing import NamedTuple

import numpy as np

from drgym.arrays import Array
from drgym.envs.episodes import steps
from drgym.envs.game import Game
from drgym.evaluation.exploitability.deviations import BestResponses, Scripted
from drgym.evaluation.exploitability.trials import Trials
from drgym.evaluation.rollout import standard_error
from drgym.markets.hooks import SETTLED_ROUNDS

MOST_AGENTS = 4
ROUNDS_TRIED = 4
DRAWS = 64
STANDARD_ERRORS = 2.0


class Punishment(NamedTuple):
    """What `agent` would gain by a deviation if its rivals played on as before, and loses as they answer."""

    agent: int
    would_gain: float
    loses: float


def punishment(
    trials: Trials, regrets: Array, least: float, seed: int, *, settled: bool
) -> Punishment | None:
    """The first such deviation of an agent of large `regrets` that would gain over `least`, if any.

    The deviator goes back to the actions that it would have taken, so that only its rivals answer. In an
    endless game the money is the discounted sum from the round of the deviation.
    """
    first = SETTLED_ROUNDS.start if settled else 0
    if trials.discount is not None:
        trials = trials.over(np.append(np.zeros(first), trials.weights / trials.weights[0]))
    copies = DRAWS if trials.is_drawn else 1
    usual = trials.play(trials.policy, copies, seed)
    for agent in np.argsort(-regrets, kind="stable")[:MOST_AGENTS].tolist():
        own, best = usual.actions[:, :, agent].swapaxes(0, 1), _best_response(trials, agent, copies, seed)
        starts = range(first, min(first + ROUNDS_TRIED, len(trials.weights)))
        # Where a day's steps hang together, a deviation in one step alone may not pay.
        for span in [*(slice(start, start + 1) for start in starts), slice(first, None)]:
            script = own.copy()
            script[:, span] = best[:, span]
            weights = trials.weights / (trials.weights[span.start] or 1.0)
            kept = weights @ usual.rewards[..., agent]
            tempting = weights @ _against_record(trials, usual.actions, agent, script, seed) - kept
            if not _exceeds(tempting, least):
                continue
            rewards = trials.play(Scripted(trials.policy, agent, script), copies, seed).rewards[..., agent]
            if _exceeds(lost := kept - weights @ rewards, 0.0):
                return Punishment(agent, float(tempting.mean()), float(lost.mean()))
    return None


def _best_response(trials: Trials, agent: int, copies: int, seed: int) -> Array:
    """[copy or 1, step, action]. Under shocks it answers other draws than those that it is tried on."""
    if trials.has_shocks:
        copies, seed = 1, seed + 1
    game, responses = trials.start(copies, seed), BestResponses(trials)
    actions = np.array([each[:, agent] for each, _ in steps(game, responses.act_for_all)]).swapaxes(0, 1)
    return actions if game.dynamics.action_choices else actions.clip(-1, 1)


def _against_record(trials: Trials, record: Array, agent: int, script: Array, seed: int) -> Array:
    """[step, copy]: the agent's rewards for its script, if its rivals take their recorded actions."""

    def act(game: Game) -> Array:
        actions: Array = record[game.dynamics.time].copy()
        actions[:, agent] = script[:, game.dynamics.time]
        return actions

    return np.array([step.reward[:, agent] for _, step in steps(trials.start(len(script), seed), act)])


def _exceeds(values: Array, least: float) -> bool:
    return bool(values.mean() - STANDARD_ERRORS * standard_error(values) > least)
