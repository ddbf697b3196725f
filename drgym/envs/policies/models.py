"""Trained models as policies, played as they were trained: with their wrappers and their memory."""

import copy
import inspect
import pickle
import warnings
from collections.abc import Collection, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple, Protocol, runtime_checkable
from uuid import UUID, uuid4
from weakref import WeakKeyDictionary

import numpy as np

from drgym.arrays import Array, Array32
from drgym.envs.game import Game
from drgym.envs.policies import sampling
from drgym.envs.policies.base import Policy, checked_chances
from drgym.envs.policies.fit import require_fit
from drgym.envs.policies.sampling import Noise
from drgym.envs.policies.wrapping import EachRow, FrameStack, Wrapping, is_a, own_wrapping
from drgym.errors import InputError

SB3_PACKAGES = ("stable_baselines3.", "sb3_contrib.")
ONLY_FOR_TRAINING = ("env", "_vec_normalize_env", "rollout_buffer", "replay_buffer", "_logger")
WITHOUT_MASKS = (
    "the model takes action masks, which are not saved with it, and is played without them; give them as "
    "drgym.model_policy(model, action_masks=...), or action_masks=False if every action was allowed"
)

_TOKENS: WeakKeyDictionary[object, UUID] = WeakKeyDictionary()


@runtime_checkable
class Model(Protocol):
    """A Stable-Baselines3 model, or anything else that predicts a batch of actions as it does."""

    def predict(self, observation: Any, *, deterministic: bool) -> tuple[Any, Any]: ...


class Memory(NamedTuple):
    """What a model carries into step `time`, with a row for each agent of each copy."""

    time: int = 0
    frames: tuple[np.ndarray, ...] = ()
    state: Any = None
    noise: Noise = Noise()


class ModelPolicy(Policy):
    """Plays a model. `drgym.model_policy` builds one from what a user has.

    Args:
        wrapping: by default, that of the model's own environment.
        deterministic: whether to take the likeliest action, or to draw one.
        ignores: the names of observations that cannot affect its actions.
        source: what tells this model from others in a game's memory, by default the model itself.
    """

    # The defaults serve policies in checkpoints that were written without these.
    wrapping = Wrapping()
    deterministic = True
    ignores: frozenset[str] = frozenset()
    _source: object = None
    _fitted: object = None

    def __init__(
        self,
        model: Model,
        wrapping: Wrapping | None = None,
        *,
        deterministic: bool = True,
        ignores: Collection[str] = (),
        source: object = None,
    ) -> None:
        self.model = model
        self.wrapping = wrapping or own_wrapping(model)
        self.deterministic = deterministic
        self.ignores = frozenset(ignores)
        self._source = source or _identity(model)

    def __getstate__(self) -> dict[str, Any]:
        """A Stable-Baselines3 model is copied without its environment, which often cannot be."""
        if not is_a(self.model, "BaseAlgorithm"):
            return vars(self)
        import cloudpickle  # Its schedules and wrappers hold lambdas, and `deepcopy` refuses its gradients.

        model = copy.copy(self.model)
        vars(model).update(dict.fromkeys(ONLY_FOR_TRAINING))
        return {"pickled": cloudpickle.dumps(vars(self) | {"model": model})}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(pickle.loads(state["pickled"]) if "pickled" in state else state)

    def act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        self.require_fit(game)
        seen = game.shown(observations[:, agents].reshape(-1, game.observation_size))
        time = game.dynamics.time
        if self.has_memory:
            # The game holds it, so that it ends with the episode, and one model can play in many games.
            key = (self._source or self, tuple(agents))
            kept = game.policy_memory.get(key, (Memory(),))
            # Asking twice within a step must not count as two steps.
            before = next((memory for memory in kept if memory.time == time), None)
            actions, after = self._decide(game, seen, before or Memory(time))
            if before is None and (after.frames or after.state is not None):
                raise InputError(
                    f"policy: has memory, but was not asked for its action in step {time - 1}; "
                    "ask at every step of the episode"
                )
            game.policy_memory[key] = (before or Memory(time), after)
        else:
            actions, _ = self._decide(game, seen, Memory(time))
        checked = game.checked(actions, (len(seen),), "the model's actions")
        return checked.reshape(game.num_envs, len(agents), -1)

    def require_fit(self, game: Game) -> None:
        dynamics = game.dynamics
        spaces = dynamics.observation_names, dynamics.action_names
        interface = (*spaces, dynamics.observation_choices, dynamics.action_choices)
        if interface != self._fitted:
            require_fit(self.model, self.wrapping, game)
            if self.wrapping.masks is None and "action_masks" in self._arguments:
                warnings.warn(WITHOUT_MASKS, stacklevel=2)
            if not self.deterministic:
                sampling.warn_unless_as_in_training(self.model)
            self._fitted = interface

    def reacts(self, game: Game) -> bool:
        dynamics = game.dynamics
        of_rivals = set(dynamics.reactive_observations) - set(dynamics.private_observations)
        return dynamics.shows_rivals and not (of_rivals and of_rivals <= self.ignores)

    @property
    def has_memory(self) -> bool:
        return self._remembers or (not self.deterministic and sampling.noise_lasts(self.model))

    @property
    def user_code(self) -> object:
        parts = [*self.wrapping.actions, self.wrapping.masks]
        functions = [part.function for part in parts if isinstance(part, EachRow)]
        return (functions or None) if _is_stock(self.model) else [self.model, *functions]

    @cached_property
    def _remembers(self) -> bool:
        stacks = any(isinstance(step, FrameStack) for step in self.wrapping.observations)
        may_keep_state = bool(self._arguments & {"state", "**"}) and not _is_feedforward_sb3(self.model)
        return stacks or may_keep_state

    @property
    def is_random(self) -> bool:
        return not self.deterministic

    def sampled(self) -> Policy:
        return self._with(deterministic=False)

    def likeliest(self) -> Policy:
        return self._with(deterministic=True)

    def _with(self, *, deterministic: bool) -> Policy:
        if deterministic == self.deterministic:
            return self
        other = object.__new__(type(self))  # `copy` would take a snapshot of the model.
        vars(other).update(vars(self), deterministic=deterministic, _fitted=None)
        return other

    def stated_chances(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array | None:
        self.require_fit(game)
        if self.has_memory:
            return None
        seen = game.shown(observations[:, agents].reshape(-1, game.observation_size))
        masks, (seen, _) = self._masks(seen), self._as_in_training(seen, Memory())
        model: Any = self.model
        choices = game.dynamics.action_choices or 0
        count = int(getattr(getattr(model, "action_space", None), "n", choices))
        if callable(getattr(model, "probabilities", None)):
            chances: Array | None = checked_chances(model.probabilities(seen), len(seen), count)
        else:
            chances = sampling.probabilities(model, seen, masks) if _is_stock(model) else None
        if chances is None:
            return None
        meant: Any = np.arange(count) + getattr(getattr(model, "action_space", None), "start", 0)
        for transform in self.wrapping.actions:
            meant = transform(meant)
        indices = game.checked(meant, (count,), "the model's actions")[:, 0].astype(int)
        return np.asarray(chances @ np.eye(choices)[indices]).reshape(game.num_envs, len(agents), -1)

    @cached_property
    def _arguments(self) -> frozenset[str]:
        """The names that `predict` takes besides the observations, with "**" if it takes any."""
        try:
            _, *parameters = inspect.signature(self.model.predict).parameters.values()
        except ValueError:  # It has no signature, as compiled code may not.
            return frozenset({"deterministic"})
        return frozenset("**" if each.kind is each.VAR_KEYWORD else each.name for each in parameters)

    def _decide(self, game: Game, seen: Any, memory: Memory) -> tuple[Any, Memory]:
        masks, (seen, frames) = self._masks(seen), self._as_in_training(seen, memory)
        predict, noise = partial(self._predict, seen, memory, masks), memory.noise
        if self.deterministic:
            actions, state = predict(True)
        else:
            rng = game.policy_rng
            actions, state, noise = sampling.sample(self.model, predict, len(seen), memory.time, noise, rng)
        for transform in self.wrapping.actions:
            actions = transform(actions)
        return actions, Memory(memory.time + 1, frames, state, noise)

    def _masks(self, seen: Any) -> np.ndarray | None:
        masks = self.wrapping.masks
        if masks is None or masks is False:
            return None
        allowed = np.asarray(masks(seen) if callable(masks) else np.tile(masks, (len(seen), 1)), bool)
        count = getattr(getattr(self.model, "action_space", None), "n", allowed.shape[-1])
        if allowed.shape != (len(seen), count) or not allowed.any(axis=1).all():
            raise InputError(f"action_masks: give {count} truth values, of which at least one is true")
        return allowed

    def _as_in_training(self, seen: Any, memory: Memory) -> tuple[Any, tuple[np.ndarray, ...]]:
        """The observations after the wrappers, and the stacked frames."""
        earlier, frames = iter(memory.frames), []
        for step in self.wrapping.observations:
            if isinstance(step, FrameStack):
                seen = step.push(next(earlier, None), seen)
                frames.append(seen.copy())
            else:
                seen = step(seen)
        return seen, tuple(frames)

    def _predict(
        self, seen: Any, memory: Memory, masks: np.ndarray | None, deterministic: bool
    ) -> tuple[Any, Any]:
        offered = {
            "deterministic": deterministic,
            "state": copy.deepcopy(memory.state),  # It may be changed in place, and may be needed again.
            "episode_start": np.full(len(seen), memory.time == 0),
        }
        taken = set(self._arguments)
        if "**" in taken:
            taken |= {"deterministic"} if memory.state is None else set(offered)
        arguments = {name: offered[name] for name in taken & set(offered)}
        if masks is not None:
            arguments["action_masks"] = masks
        result = self.model.predict(seen, **arguments)
        if not isinstance(result, tuple | list) or len(result) != 2:
            raise InputError("policy: its predict must return a pair: the actions, and its state or None")
        return result[0], result[1] if self._arguments & {"state", "**"} else None


def _identity(model: object) -> object:
    """A game holds this, and is copied with it, so a token stands for a Stable-Baselines3 model."""
    if is_a(model, "BaseAlgorithm"):
        return _TOKENS.setdefault(model, uuid4())
    return model if type(model).__hash__ is object.__hash__ else None


def _is_stock(model: Any) -> bool:
    """Whether it predicts with the code of Stable-Baselines3."""
    parts = [model, model.policy] if is_a(model, "BaseAlgorithm") else [model]
    return all(getattr(part.predict, "__module__", "").startswith(SB3_PACKAGES) for part in parts)


def _is_feedforward_sb3(model: Any) -> bool:
    """Every Stable-Baselines3 `predict` takes a state, but only the recurrent ones use it."""
    policy = model.policy if is_a(model, "BaseAlgorithm") else model
    return _is_stock(model) and not is_a(policy, "RecurrentActorCriticPolicy")
