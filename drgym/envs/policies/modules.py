"""A bare `torch.nn.Module` as a policy. Whoever has made one has imported torch, so this module does not."""

import copy
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any

import numpy as np

from drgym.arrays import Array, Array32
from drgym.envs.game import Game
from drgym.envs.generators import preserved_generators
from drgym.envs.policies.base import Policy
from drgym.errors import InputError

MISFITS = (RuntimeError, ValueError, TypeError, IndexError, InputError)
MIXES_ROWS = (
    "The module's output for one row of a batch depends on the other rows, so it was given one observation "
    "at a time."
)


def is_module(thing: object) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(thing, torch.nn.Module)


class ModulePolicy(Policy):
    """Maps a batch of observations to actions, a distribution or, on a grid, logits or probabilities."""

    def __init__(self, module: Any, *, deterministic: bool = True) -> None:
        self.module, self.deterministic = module, deterministic
        self.takes_batches = True
        self._mixes_rows: bool | None = None
        self._needs_batch_axis = False

    @property
    def user_code(self) -> object:
        return self.module

    @property
    def is_random(self) -> bool:
        return not self.deterministic

    @property
    def notes(self) -> list[str]:
        return [MIXES_ROWS] if self._mixes_rows else []

    def reacts(self, game: Game) -> bool:
        return game.dynamics.shows_rivals

    def sampled(self) -> Policy:
        return ModulePolicy(self.module, deterministic=False)

    def likeliest(self) -> Policy:
        return self if self.deterministic else ModulePolicy(self.module)

    def act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        seen = self._rows(game, observations, agents)
        seed = None if self.deterministic else int(game.policy_rng.integers(2**32))
        with _evaluating(self.module), preserved_generators(seed, [] if seed is None else None):
            actions = self._batch(game, seen) if self.takes_batches else self._singly(game, seen)
        return actions.reshape(game.num_envs, len(agents), -1)

    def answer(self, game: Game, seen: Any) -> Array:
        """The action for one observation. Any draws come from torch's generator as it stands."""
        with _evaluating(self.module):
            return self._single(game, self._tensor(seen))

    def stated_chances(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array | None:
        seen = self._rows(game, observations, agents)
        if not self.takes_batches:
            return None
        with _evaluating(self.module):
            drawn_from = self._distribution(game, self.module(seen), (len(seen),))
        if not isinstance(drawn_from, sys.modules["torch"].distributions.Categorical):
            return None
        chances = np.asarray(drawn_from.logits.double().softmax(-1).cpu())
        return chances.reshape(game.num_envs, len(agents), -1)

    def _rows(self, game: Game, observations: Array32, agents: Sequence[int]) -> Any:
        """[row, observation], or [row] integers if it is `Discrete`. The first batch tests the module."""
        seen = self._tensor(game.shown(observations[:, agents].reshape(-1, game.observation_size)))
        if self._mixes_rows is None and self.takes_batches and len(seen) > 1:
            self._mixes_rows = _mixes_rows(self.module, seen)
            self.takes_batches = not self._mixes_rows
        return seen

    def _tensor(self, seen: Any) -> Any:
        """In the module's own precision, and on its device."""
        tensor = sys.modules["torch"].as_tensor(seen)
        for weights in chain(self.module.parameters(), self.module.buffers()):
            if weights.is_floating_point():
                return tensor.to(weights.device, weights.dtype if tensor.is_floating_point() else None)
        return tensor

    def _batch(self, game: Game, seen: Any) -> Array:
        """A module that was written for one observation at a time fails on a batch, and is played so."""
        # With as many rows as entries, one that indexes an entry would give a row of the right shape.
        rows = seen[[*range(len(seen)), 0]] if len(seen) == game.observation_size > 1 else seen
        try:
            return self._actions(game, self.module(rows), (len(rows),))[: len(seen)]
        except MISFITS as error:
            try:
                actions = self._singly(game, seen)
            except MISFITS:
                if isinstance(error, InputError):
                    raise error from None
                given = f"{seen.dtype} tensor of shape {tuple(rows.shape)}"
                raise InputError(
                    f"policy: the module fails on the observations, a {given}: {error}"
                ) from error
        self.takes_batches = False
        return actions

    def _singly(self, game: Game, seen: Any) -> Array:
        return np.array([self._single(game, row) for row in seen])

    def _single(self, game: Game, row: Any) -> Array:
        if not self._needs_batch_axis:
            try:
                return self._actions(game, self.module(row), ())
            except MISFITS:
                if not self._mixes_rows:
                    raise
            self._needs_batch_axis = True
        try:
            return np.asarray(self._actions(game, self.module(row[None]), (1,))[0])
        except MISFITS as error:
            raise InputError(
                "policy: the module's output for one row of a batch depends on the other rows, and it fails "
                f"on one row alone ({error}); the rows are different agents and episodes, so keep them apart"
            ) from error

    def _actions(self, game: Game, output: Any, batch: tuple[int, ...]) -> Array:
        torch = sys.modules["torch"]
        if isinstance(output, tuple | dict):
            raise InputError(
                f"policy: the module returns a {type(output).__name__}; give one that returns the actions "
                "alone or, for a state, an object whose `predict` takes and returns it"
            )
        if (drawn_from := self._distribution(game, output, batch)) is not None:
            output = _likeliest(drawn_from) if self.deterministic else drawn_from.sample()
        if isinstance(output, torch.Tensor):
            output = output.detach().double().cpu().numpy()
        return game.checked(output, batch, "the module's actions")

    @staticmethod
    def _distribution(game: Game, output: Any, batch: tuple[int, ...]) -> Any:
        torch, choices = sys.modules["torch"], game.dynamics.action_choices or 0
        if isinstance(output, torch.Tensor) and choices > 1 and output.shape == (*batch, choices):
            return torch.distributions.Categorical(logits=_as_logits(output))
        return output if isinstance(output, torch.distributions.Distribution) else None


def _as_logits(scores: Any) -> Any:
    """A row that is not negative and sums to 1 holds probabilities, as after a softmax layer."""
    torch = sys.modules["torch"]
    rounding = 8 * torch.finfo(scores.dtype).eps if scores.is_floating_point() else 0.0
    scores = scores.double()
    are_chances = (scores >= 0).all(-1) & (abs(scores.sum(-1) - 1) <= max(rounding, 1e-6))
    return torch.where(are_chances[..., None], scores.log(), scores)


def _mixes_rows(module: Any, seen: Any) -> bool:
    """Whether the last row's output changes with the others, as when a batch is read as a sequence.

    Copies of the module are asked, on the same draws, and twice, since a memory may carry the mixing.
    """
    torch, changed = sys.modules["torch"], seen.clone()
    changed[:-1] = seen[:-1] + 0.137 if seen.is_floating_point() else seen[:-1] == 0

    def last_output(rows: Any) -> Any:
        twin = copy.deepcopy(module)
        with _evaluating(twin), preserved_generators(0):
            output = [twin(rows.clone()) for _ in range(2)][-1]
        if isinstance(output, torch.distributions.Distribution):
            output = output.logits if hasattr(output, "logits") else _likeliest(output)
        return torch.as_tensor(output).reshape(len(rows), -1)[-1].double()

    with suppress(Exception):  # What cannot be copied is not tested, and what fails will fail in play.
        return not torch.allclose(
            last_output(seen), last_output(changed), rtol=1e-5, atol=1e-7, equal_nan=True
        )
    return False


def _likeliest(distribution: Any) -> Any:
    """A squashed Gaussian has no `mode`, and by custom plays its squashed mean."""
    if not hasattr(distribution, "transforms"):
        return distribution.mode
    value = _likeliest(distribution.base_dist)
    for transform in distribution.transforms:
        value = transform(value)
    return value


@contextmanager
def _evaluating(module: Any) -> Iterator[None]:
    """Each layer gets back the mode that it came in."""
    training = [layer for layer in module.modules() if layer.training]
    if training:
        module.eval()
    try:
        with sys.modules["torch"].no_grad():
            yield
    finally:
        for layer in training:
            layer.training = True
