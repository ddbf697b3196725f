"""The policy: an output for each agent, slot and action, squashed into the action space."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array, Array32
from drgym.envs.game import Game
from drgym.envs.policies import Policy
from drgym.errors import InputError
from drgym.training.learners.finite_difference.inputs import Inputs
from drgym.training.learners.finite_difference.plan import Plan

Indices = NDArray[np.intp]
Weights = dict[str, Array32]
TAIL_BEND = 15.0


def _log_tails(outputs: Array) -> Array:
    middle = outputs.clip(-0.5, 0.5)
    return np.asarray(middle + np.arcsinh(TAIL_BEND * (outputs - middle)) / TAIL_BEND).clip(-1.0, 1.0)


def _from_log_tails(actions: Array) -> Array:
    middle = actions.clip(-0.5, 0.5)
    return np.asarray(middle + np.sinh(TAIL_BEND * (actions - middle)) / TAIL_BEND)


class Squash(NamedTuple):
    """A map from outputs to actions, its inverse, and the size of output past which the action stays."""

    actions: Callable[[Array], Array]
    outputs: Callable[[Array], Array]
    limit: float


SQUASHES = {
    "clip": Squash(lambda outputs: outputs.clip(-1.0, 1.0), lambda actions: actions, 1.0),
    # For a game in which actions past ±½ change nothing, where a clipped output would lose its slope.
    "half_tanh": Squash(
        lambda outputs: np.tanh(2 * outputs) / 2,
        lambda actions: np.arctanh(2 * actions.clip(-0.499, 0.499)) / 2,
        4.0,
    ),
    # For a game whose bids grow exponentially past ±½: bids are then roughly linear in the output.
    "log_tails": Squash(_log_tails, _from_log_tails, 0.5 + np.sinh(TAIL_BEND / 2) / TAIL_BEND),
}


class Slopes(NamedTuple):
    """Measurements of how an agent's return changes with one of its outputs, a row each."""

    inputs: Array32
    seat: Indices
    slot: Indices
    action: Indices
    output: Array
    slope: Array


@dataclass(eq=False)
class SlotPolicy(Policy):
    """Either a table of affine rules, one for each agent and slot, or one network for all agents.

    Attributes:
        weights: for a table, "table" as [slot, seat, 1 + input, action]. For a network, "layer_0" and so
            on as [input + 1, unit], the last layers "shared" and "slots" as [feature, action] and
            [feature, slot × action], and perhaps "codes", which the first layer adds, as [seat, unit].
        squash: one of `SQUASHES`.
        agent: the one agent that it was trained as, if it was not trained as all.
        centred: the inputs that are measured from their mean over the fleet that plays.
        plan: what its own fleet plays, in place of what the weights give.
    """

    inputs: Inputs
    weights: Weights
    squash: str
    agent: int | None = None
    centred: Sequence[str] = ()
    plan: Plan | None = None

    @property
    def slots(self) -> int:
        """1 where the game shows no time."""
        if "table" in self.weights:
            return len(self.weights["table"])
        return int(self.weights["slots"].shape[1] // self.weights["shared"].shape[1])

    @property
    def seats(self) -> int | None:
        """None where no weight belongs to one agent, so that any fleet can be played."""
        if "table" in self.weights:
            return int(self.weights["table"].shape[1])
        return len(self.weights["codes"]) if "codes" in self.weights else None

    def act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        self.require_fit(game)
        seats = np.array(agents) if self.agent is None else np.zeros(len(agents), np.intp)
        inputs = self.inputs.of(game, observations[:, agents])
        if (planned := self._planned(game, observations)) is not None:
            return planned[:, seats]
        for name in self.centred:
            column, seen = self.inputs.names.index(name), game.dynamics.observation_names.index(name)
            shift = observations[..., seen].mean(axis=1, keepdims=True) - self.inputs.centre[column]
            inputs[..., column] -= shift / self.inputs.spread[column]
        return self.actions(self.outputs(inputs, game.dynamics.time, seats))

    def _planned(self, game: Game, observations: Array32) -> Array | None:
        """[copy, seat, action], if the plan has this slot, and this fleet or weights for its seats."""
        plan, names, everyone = self.plan, game.dynamics.observation_names, observations[0]
        if plan is None or len(everyone) != plan.actions.shape[1]:
            return None
        slots = plan.slots(names, observations[:, 0])
        is_own = self.seats is not None or plan.knows(names, everyone, np.arange(len(everyone))).all()
        return plan.actions[slots] if is_own and slots.min() >= 0 else None

    def reacts(self, game: Game) -> bool:
        dynamics = game.dynamics
        of_rivals = set(dynamics.reactive_observations) - set(dynamics.private_observations)
        return dynamics.shows_rivals and not of_rivals.isdisjoint(self.inputs.names)

    def require_fit(self, game: Game) -> None:
        if self.slots not in (1, game.dynamics.horizon):
            raise InputError(f"policy: was trained on {self.slots} steps, not on {game.dynamics.horizon}")
        if self.agent is None and self.seats not in (None, game.market.n_agents):
            raise InputError(
                f"policy: was trained on {self.seats} agents, not on {game.market.n_agents}, and has weights "
                "for each; to carry a policy over, train a network with codes = false"
            )

    def actions(self, outputs: Array) -> Array:
        return SQUASHES[self.squash].actions(outputs)

    def outputs(self, inputs: Array32, step: int, seats: Indices) -> Array:
        """From [copy, seat, input] to [copy, seat, action]."""
        slot = min(step, self.slots - 1)
        if "table" in self.weights:
            rules = self.weights["table"][slot, seats]
            return np.asarray((inputs.swapaxes(0, 1) @ rules[:, 1:]).swapaxes(0, 1) + rules[:, 0], float)
        copies, count, width = inputs.shape
        shared = self.weights["shared"]
        last = shared + self.weights["slots"].reshape(len(shared), self.slots, -1)[:, slot]
        rows = inputs.reshape(copies * count, width)
        units = self.layers(rows, np.tile(seats, copies))[-1]
        outputs = last[0] + rows @ last[1 : 1 + width] + units @ last[1 + width :]
        return np.asarray(outputs.reshape(copies, count, -1), float)

    def layers(self, inputs: Array32, seats: Indices) -> list[Array32]:
        """The network's [row, unit] after each layer, from the inputs on."""
        layers = [inputs]
        while (weights := self.weights.get(f"layer_{len(layers) - 1}")) is not None:
            sums = layers[-1] @ weights[:-1]
            sums += weights[-1]
            if len(layers) == 1 and "codes" in self.weights:
                sums += self.weights["codes"][seats]
            layers.append(np.tanh(sums, out=sums))
        return layers
