"""Central differences: in each pair of copies an agent moves one output up in one and down in the other.

This is the method of Kiefer and Wolfowitz (1952). In a small fleet agents take turns, so a slope is free of
rivals' noise. In a large one all probe at once, each with its own random sign: their effects on the price
then nearly cancel and average to nothing, and an update costs time and memory linear in the agents.
"""

import numpy as np

from drgym.arrays import Array, Array32
from drgym.envs.game import Game
from drgym.training.learners.finite_difference.pairs import PairedGames
from drgym.training.learners.finite_difference.policy import SQUASHES, Indices, Slopes, SlotPolicy


class Prober:
    """Measures slopes of the rest of the episode's rewards or, `each_step`, of one step's.

    Attributes:
        turns: how many groups of agents probe in separate pairs.
        fixed_inputs: [step, 1, seat, input], where they are the same in every episode and copy.
        reacts: whether inputs can differ within a pair.
    """

    def __init__(
        self, games: PairedGames, turns: int, fixed_inputs: Array32 | None, *, reacts: bool, each_step: bool
    ) -> None:
        self.games, self.turns, self.fixed_inputs = games, turns, fixed_inputs
        self.reacts, self.each_step = reacts, each_step

    def measure(self, policy: SlotPolicy, size: float, rng: np.random.Generator, update: int) -> Slopes:
        game, limit = self.games.game, SQUASHES[policy.squash].limit
        horizon, shape = game.dynamics.horizon, (2, self.games.pairs, game.n_seats, game.action_size)
        pair, seat, step, action = self._plan(rng, update)
        shift = size * rng.choice([-1.0, 1.0], len(pair))
        inputs, output = np.empty((len(pair), len(policy.inputs.names)), np.float32), np.empty(len(pair))
        differences = np.empty((horizon, *shape[1:3]))
        starts = np.searchsorted(step, np.arange(horizon + 1))
        self.games.reset(rng)
        for time in range(horizon):
            seen, outputs = self._outputs(policy, time)
            actions = np.empty(shape)
            actions[:] = policy.actions(outputs)
            now = slice(starts[time], starts[time + 1])
            source = pair[now] % len(seen), seat[now]
            inputs[now], output[now] = seen[source], outputs[0][(*source, action[now])]
            centre = output[now].clip(-limit, limit)
            moved = policy.actions(np.array([centre + shift[now], centre - shift[now]]))
            actions[:, pair[now], seat[now], action[now]] = moved
            differences[time] = self.games.step(actions)
        if not self.each_step:
            for time in reversed(range(horizon - 1)):
                differences[time] += differences[time + 1]
        slope = differences[step, pair, seat] / (2 * shift)
        return Slopes(inputs, seat, np.minimum(step, policy.slots - 1), action, output, slope)

    def _outputs(self, policy: SlotPolicy, time: int) -> tuple[Array32, Array]:
        """The first side's [pair or 1, seat, input], and [2 or 1, pair or 1, seat, action]."""
        game = self.games.game
        if self.fixed_inputs is not None:
            seen = self.fixed_inputs[time][None]
        elif self.reacts:
            seen = policy.inputs.of(game, self.games.observe())
        else:
            seen = policy.inputs.of(game, game.observe()[None, : self.games.pairs])
        sides, pairs, seats, width = seen.shape
        outputs = policy.outputs(seen.reshape(sides * pairs, seats, width), time, np.arange(seats))
        return seen[0], outputs.reshape(sides, pairs, seats, -1)

    def _plan(self, rng: np.random.Generator, update: int) -> tuple[Indices, Indices, Indices, Indices]:
        """Each probe's pair, seat, step and action, in order of step."""
        game = self.games.game
        horizon, seats, actions = game.dynamics.horizon, game.n_seats, game.action_size
        each = self.games.pairs // self.turns
        probe, seat = np.divmod(np.arange(each * seats), seats)
        pair = probe * self.turns + seat % self.turns
        if self.each_step:
            step = np.arange(horizon).repeat(len(pair))
            return np.tile(pair, horizon), np.tile(seat, horizon), step, rng.integers(actions, size=len(step))
        step, action = spread_over_outputs(game, update * each + probe + seat)
        order = np.argsort(step, kind="stable")
        return pair[order], seat[order], step[order], action[order]


def spread_over_outputs(game: Game, counters: Indices) -> tuple[Indices, Indices]:
    """A step and an action for each counter. Counting up visits all, in strides that spread over the day."""
    count = game.dynamics.horizon * game.action_size
    stride = next(n for n in range(round(0.618 * count), 2 * count + 1) if np.gcd(n, count) == 1)
    return np.divmod(counters * stride % count, game.action_size)
