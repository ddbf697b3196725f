"""Slopes under shocks, from a critic that is fitted to differences between paired copies.

Later shocks make one probe's slope very noisy. So here all agents move all their outputs at every step,
and a regression goes back from the last step. It explains the difference in a step's reward, plus that in
the value of the next state, by the differences in everyone's actions and in the state, with coefficients
affine in the state. This is exact in a linear-quadratic game, and leaves the noise of one step's shocks.
The state is all the agents' inputs together, so the fit suits about a dozen agents at most.
"""

import numpy as np

from drgym.arrays import Array
from drgym.training.learners.finite_difference.pairs import PairedGames
from drgym.training.learners.finite_difference.policy import Slopes, SlotPolicy

STATES_USED = 32
"""The fitted slopes are smooth, so the policy needs them at only a few of the states that were visited."""
RIDGE = 1e-6


class Critic:
    def __init__(self, games: PairedGames) -> None:
        self.games = games

    def measure(self, policy: SlotPolicy, size: float, rng: np.random.Generator, update: int) -> Slopes:
        game, pairs = self.games.game, self.games.pairs
        horizon, seats, actions = game.dynamics.horizon, game.n_seats, game.action_size
        signs = rng.choice([-1.0, 1.0], (horizon, pairs, seats, actions))
        seen, outputs, differences = [], [], []
        self.games.reset(rng)
        for time, sign in enumerate(signs):
            seen.append(policy.inputs.of(game, self.games.observe()))
            both = policy.outputs(np.concatenate(seen[-1]), time, np.arange(seats)).reshape(2, *sign.shape)
            outputs.append(both[0, :STATES_USED])
            differences.append(self.games.step(policy.actions(both + size * np.array([sign, -sign]))))
        slopes, value = [], np.zeros((pairs, seats))
        for time in reversed(range(horizon)):
            states = seen[time].reshape(2, pairs, -1).astype(float)
            slope, value = _fit(states, signs[time], differences[time] / (2 * size) + value, size)
            slopes.append(slope)
        step, pair, seat, action = np.indices(np.shape(outputs)).reshape(4, -1)
        inputs = np.array([each[0, :STATES_USED] for each in seen])[step, pair, seat]
        slot = np.minimum(step, policy.slots - 1)
        return Slopes(inputs, seat, slot, action, np.ravel(outputs), np.ravel(slopes[::-1]))


def _fit(states: Array, signs: Array, targets: Array, size: float) -> tuple[Array, Array]:
    """One step's slopes, [STATES_USED, seat, action], and its [pair, seat] differences in value."""
    pairs, seats, actions = signs.shape
    middle = states.mean(axis=0)
    where = np.column_stack([np.ones(pairs), _whitened(middle - middle.mean(axis=0))])
    moves = np.hstack([signs.reshape(pairs, -1), _whitened((states[0] - states[1]) / (2 * size))])
    features = (moves[:, :, None] * where[:, None]).reshape(pairs, -1)
    square = features.T @ features + RIDGE * pairs * np.eye(features.shape[1])
    fitted = np.linalg.solve(square, features.T @ targets)
    of_actions = seats * actions * where.shape[1]
    own = np.einsum("sazs->saz", fitted[:of_actions].reshape(seats, actions, -1, seats))
    return np.einsum("pz,saz->psa", where[:STATES_USED], own), features[:, of_actions:] @ fitted[of_actions:]


def _whitened(rows: Array) -> Array:
    """Uncorrelated columns of unit size that span the same space. Agents often see the same numbers."""
    variances, directions = np.linalg.eigh(rows.T @ rows / len(rows))
    kept = variances > max(1e-6 * variances.max(initial=0.0), 1e-10)
    return np.asarray(rows @ (directions[:, kept] / np.sqrt(variances[kept])))
