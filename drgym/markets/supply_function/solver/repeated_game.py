"""One customer's best plan in a repeated game whose rivals answer the state, by dynamic programming.

The rivals' policies are fixed, so the customer faces a Markov decision problem: its choice and its rivals'
total bid, which may be drawn, give a reward and the next state. State 0 of the first round is where play
begins. The methods are backward induction and policy iteration, as in Sargent and Stachurski's QuantEcon
lecture "Discrete State Dynamic Programming".
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.errors import SolverError
from drgym.markets.hooks import SETTLED_ROUNDS

Indices = NDArray[np.intp]

TIE = 1e-12
"""The usual choice is kept unless another is better by this share of the values compared."""
MOST_IMPROVEMENTS = 10_000


class Round(NamedTuple):
    """A draw is one total of the rivals' bids.

    Attributes:
        usual: [state, choice], the probabilities of the customer's own policy.
        chance: [state, draw].
        reward: [state, choice], the mean over the draws.
        following: [state, choice, draw], the next state.
    """

    usual: Array
    chance: Array
    reward: Array
    following: Indices

    def expected(self, value: Array) -> Array:
        """[state, choice]: the mean of the next state's value."""
        return np.asarray((value[self.following] * self.chance[:, None]).sum(axis=-1))

    def moves(self, chances: Array) -> tuple[Array, tuple[Indices, Indices]]:
        """The probability of each move that can happen under a policy, and the states that it links."""
        weights = chances[:, :, None] * self.chance[:, None]
        possible = weights.nonzero()
        return weights[possible], (possible[0], self.following[possible])


def best_for_episode(rounds: Sequence[Round]) -> tuple[list[Indices], float]:
    """Maximise the sum of rewards by backward induction. Returns each round's choices, and their gain."""
    best = usual = np.zeros(rounds[-1].following.max() + 1)
    plan = []
    for each in reversed(rounds):
        worth = each.reward + each.expected(best)
        plan.append(_improved(each.usual.argmax(axis=1), worth))
        best = worth[np.arange(len(worth)), plan[-1]]
        usual = (each.usual * (each.reward + each.expected(usual))).sum(axis=1)
    return plan[::-1], float(best[0] - usual[0])


def best_for_ever(game: Round, discount: float) -> tuple[Indices, Array]:
    """Maximise (1 − δ)·Σ δᵗ·reward by policy iteration. Returns the choices, and each state's gain."""
    choices, certain = game.usual.argmax(axis=1), np.eye(game.usual.shape[1])
    for _ in range(MOST_IMPROVEMENTS):
        value = _value(game, certain[choices], discount)
        better = _improved(choices, (1 - discount) * game.reward + discount * game.expected(value))
        if np.array_equal(better, choices):
            return choices, value - _value(game, game.usual, discount)
        choices = better
    raise SolverError(f"policy iteration did not end in {MOST_IMPROVEMENTS:,} steps")


def settled_gain(game: Round, gain: Array) -> float:
    """The most that can be gained in the cycle of `SETTLED_ROUNDS`, or the mean if play there is drawn."""
    weights, (origins, ends) = game.moves(game.usual)
    now, visits = np.zeros((2, len(gain)))
    now[0], is_certain = 1.0, True
    for time in range(SETTLED_ROUNDS.stop):
        if time in SETTLED_ROUNDS:
            visits += now
            is_certain &= np.count_nonzero(now) == 1
        now = np.asarray(np.bincount(ends, weights * now[origins], len(gain)), float)
    return float(gain[visits > 0].max() if is_certain else gain @ visits / visits.sum())


def _improved(choices: Indices, worth: Array) -> Indices:
    kept, most = worth[np.arange(len(choices)), choices], worth.max(axis=1)
    return np.where(most - kept > TIE * (np.abs(most) + np.abs(kept)), worth.argmax(axis=1), choices)


def _value(game: Round, chances: Array, discount: float) -> Array:
    """Solves v = (1 − δ)·r + δ·P·v."""
    from scipy.sparse import csc_array, eye_array
    from scipy.sparse.linalg import spsolve

    count = len(chances)
    system = eye_array(count, format="csc") - discount * csc_array(game.moves(chances), shape=(count, count))
    return np.atleast_1d(spsolve(system, (1 - discount) * (chances * game.reward).sum(axis=1)))
