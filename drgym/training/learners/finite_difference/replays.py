"""Forward differences on replays of one episode, where no agent's action moves another's quantity.

The policy plays once. Each replay repeats its actions, but for one output of every agent, so a probe costs
no call of the network. Rivals' probes reach an agent through the price alone, and swamp its own effect.
They are taken out with a control variate, fitted by least squares: the agent's quantity times the change
in its rivals' quantities. That is independent of its own probe, so it adds no bias, whatever the price.
"""

from collections.abc import Callable

import numpy as np

from drgym.arrays import Array, Array32
from drgym.envs.game import Game
from drgym.markets.hooks import DrawsDays
from drgym.training.learners.finite_difference.policy import SQUASHES, Slopes, SlotPolicy
from drgym.training.learners.finite_difference.probes import spread_over_outputs

REWEIGHTINGS = 3


class Replayer:
    """Each of `days` episodes is replayed `probes` times. With `synthetic`, they are the varied days."""

    def __init__(self, new_game: Callable[[int], Game], days: int, probes: int, *, synthetic: bool) -> None:
        self.game, self.replays = new_game(days), new_game(days * probes)
        self.probes, self.synthetic = probes, synthetic

    def measure(self, policy: SlotPolicy, size: float, rng: np.random.Generator, update: int) -> Slopes:
        game, limit = self.game, SQUASHES[policy.squash].limit
        inputs, outputs, rewards, quantities = self._play(policy, rng)
        probe, day, seat = np.indices((self.probes, game.num_envs, game.n_seats))
        step, action = spread_over_outputs(game, update * self.probes + probe + seat + day * game.n_seats)
        output = outputs[step, day, seat, action]
        centre = output.clip(-limit, limit)
        shift = size * rng.choice([-1.0, 1.0], output.shape)
        shift[np.abs(centre + shift) > limit] *= -1
        actions = policy.actions(outputs)[:, None].repeat(self.probes, axis=1)
        actions[step, probe, day, seat, action] = policy.actions(centre + shift)
        returns, of_rivals = self._replay(actions, quantities)
        change = returns - rewards
        change -= of_rivals * _coefficient(of_rivals, change)
        step, day, seat, action = (each.ravel() for each in (step, day, seat, action))
        slot = np.minimum(step, policy.slots - 1)
        return Slopes(inputs[step, day, seat], seat, slot, action, output.ravel(), (change / shift).ravel())

    def _play(self, policy: SlotPolicy, rng: np.random.Generator) -> tuple[Array32, Array, Array, Array]:
        """Inputs, outputs and quantities are [step, day, seat, ...], and the returns [day, seat]."""
        game, seats = self.game, np.arange(self.game.n_seats)
        game.seed(int(rng.integers(2**63)))
        game.reset(evaluation=self.synthetic)
        inputs, outputs, steps = [], [], []
        for time in range(game.dynamics.horizon):
            inputs.append(policy.inputs.of(game, game.observe()))
            outputs.append(policy.outputs(inputs[-1], time, seats))
            steps.append(game.step_unchecked(policy.actions(outputs[-1])))
        rewards = np.sum([step.reward for step in steps], axis=0)
        return (
            np.array(inputs),
            np.array(outputs),
            rewards,
            np.array([each.info["quantity"] for each in steps]),
        )

    def _replay(self, actions: Array, quantities: Array) -> tuple[Array, Array]:
        """[probe, day, seat]: the returns, and the control variate."""
        replays, shape = self.replays, actions.shape[1:4]
        replays.reset()
        if isinstance(replays.dynamics, DrawsDays) and isinstance(self.game.dynamics, DrawsDays):
            replays.dynamics.start_on(np.tile(self.game.dynamics.days, self.probes))
        if replays.forks and self.game.forks:
            replays.forks.take_paths(np.tile(self.game.forks.paths, self.probes))
        returns, of_rivals, everyone = np.zeros(shape), np.zeros(shape), np.ones((shape[-1], 1))
        for joint, usual in zip(actions, quantities, strict=True):
            step = replays.step_unchecked(joint.reshape(-1, *joint.shape[2:]))
            quantity = step.info["quantity"].reshape(shape)
            moved = quantity - usual
            returns += step.reward.reshape(shape)
            of_rivals += quantity * (moved @ everyone - moved)
        return returns, of_rivals


def _coefficient(control: Array, values: Array) -> float:
    """By reweighted least squares, so that rows which an own probe dominates count for little."""
    control, values = control.ravel(), values.ravel()
    coefficient, weights = 0.0, np.ones_like(values)
    for _ in range(REWEIGHTINGS):
        coefficient = float((weights * control) @ values / ((weights * control) @ control or 1.0))
        misses = np.abs(values - coefficient * control)
        weights = 1 / (misses + np.median(misses) + np.finfo(float).tiny ** 0.25)
    return coefficient
