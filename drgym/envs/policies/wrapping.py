"""What stood between a model and the game in its training, read from the wrappers of its environment.

Stable-Baselines3's classes are told by name, so that this module needs neither it nor torch.
"""

import copy
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, Literal, NoReturn

import gymnasium
import numpy as np

from drgym.errors import InputError

Transform = Callable[[Any], Any]
"""From a batch of observations or actions to another."""

CONTAINERS = (np.ndarray, list, dict, deque)
OF_A_LIVE_WRAPPER = ("venv", "class_attributes")
LEAVE_PLAY_ALONE = frozenset(
    {
        *("VecMonitor", "VecCheckNan", "VecVideoRecorder", "SB3VecEnvWrapper", "Monitor"),
        *("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Autoreset", "RecordEpisodeStatistics"),
        *("RecordVideo", "RenderCollection", "HumanRendering", "RewardWrapper", "NormalizeReward"),
    }
)


@dataclass(frozen=True)
class FrameStack:
    """The last `count` observations end to end, oldest first, with zeros before the first."""

    count: int

    def push(self, stacked: np.ndarray | None, latest: np.ndarray) -> np.ndarray:
        size = latest.shape[1]
        if stacked is None:
            stacked = np.zeros((len(latest), self.count * size), latest.dtype)
        return np.concatenate([stacked[:, size:], latest], axis=1)


@dataclass(frozen=True)
class Normalise:
    """A `VecNormalize`'s statistics, as they are at each call. They are read and never updated."""

    wrapper: Any

    @property
    def size(self) -> int:
        return int(self.wrapper.obs_rms.mean.size)

    def __call__(self, observations: np.ndarray) -> Any:
        return self.wrapper.normalize_obs(observations)

    def __reduce__(self) -> tuple[Any, ...]:
        """A `VecNormalize` that has been pickled once cannot be pickled or copied again."""
        settings = {
            name: value for name, value in vars(self.wrapper).items() if name not in OF_A_LIVE_WRAPPER
        }
        return _normalise, (type(self.wrapper), settings)


def _normalise(kind: type[Any], settings: dict[str, Any]) -> Normalise:
    wrapper = object.__new__(kind)
    vars(wrapper).update(settings)
    return Normalise(wrapper)


@dataclass(frozen=True)
class EachRow:
    """A function of one observation or action, applied to a batch."""

    function: Callable[[Any], Any]

    def __call__(self, batch: np.ndarray) -> np.ndarray:
        return np.array([self.function(row) for row in batch])


@dataclass(frozen=True)
class Wrapping:
    """The way from the game's observations to a model, and from its actions back.

    Attributes:
        observations, actions: the steps, in the order in which they are applied.
        observation_space, action_space: those at the game's end, where they are known.
        observation_names: those of the game in training, where they are known.
        declared: whether the user or a `VecNormalize` has told how observations were normalised.
        masks: which actions are allowed, or a function that gives them for the game's observations. False
            says that all are.
    """

    observations: tuple[Transform | FrameStack, ...] = ()
    actions: tuple[Transform, ...] = ()
    observation_space: gymnasium.Space[Any] | None = None
    action_space: gymnasium.Space[Any] | None = None
    observation_names: tuple[str, ...] | None = None
    declared: bool = False
    masks: Transform | np.ndarray | Literal[False] | None = None

    @property
    def frames(self) -> int:
        return int(np.prod([step.count for step in self.observations if isinstance(step, FrameStack)]))

    @property
    def transforms_rows(self) -> bool:
        return any(isinstance(step, EachRow) for step in self.observations)


def is_a(thing: object, *class_names: str) -> bool:
    return any(kind.__name__ in class_names for kind in type(thing).__mro__)


def own_wrapping(model: Any) -> Wrapping:
    """That of a Stable-Baselines3 model's environment, if it has one."""
    env = model.get_env() if is_a(model, "BaseAlgorithm") else None
    return bare_wrapping(model) if env is None else read_wrapping(env)


def bare_wrapping(model: Any) -> Wrapping:
    """Nothing between the game and a model, whose own spaces must then be the game's."""
    spaces = (getattr(model, name, None) for name in ("observation_space", "action_space"))
    observations, actions = (space if isinstance(space, gymnasium.Space) else None for space in spaces)
    return Wrapping(observation_space=observations, action_space=actions)


def read_wrapping(env: Any) -> Wrapping:
    """The wrapping of a Stable-Baselines3 `VecEnv` or a Gymnasium environment, which stays unchanged."""
    *wrappers, inner = _layers(env)
    observations: list[Transform | FrameStack] = []
    actions: list[Transform] = []
    for wrapper in wrappers:
        if is_a(wrapper, "VecNormalize"):
            observations += [Normalise(wrapper)] if wrapper.norm_obs else []
        elif is_a(wrapper, "VecFrameStack"):
            observations.append(FrameStack(wrapper.stacked_obs.n_stack))
        elif isinstance(wrapper, gymnasium.ObservationWrapper):
            observations.append(EachRow(_Detached(wrapper, gymnasium.ObservationWrapper, "observation")))
        elif isinstance(wrapper, gymnasium.ActionWrapper):
            actions.append(EachRow(_Detached(wrapper, gymnasium.ActionWrapper, "action")))
        elif not is_a(wrapper, *LEAVE_PLAY_ALONE, "DummyVecEnv"):
            _pass_over(wrapper)
    if hidden := _hidden_wrapper(inner):
        _warn_of_leaving_out(hidden)
    return Wrapping(
        observations=tuple(reversed(observations)),
        actions=tuple(actions),
        observation_space=inner.observation_space,
        action_space=inner.action_space,
        observation_names=vars(inner).get("observation_names"),
        declared=any(is_a(wrapper, "VecNormalize", "NormalizeObservation") for wrapper in wrappers),
    )


def _layers(env: Any) -> Iterator[Any]:
    """From the outermost wrapper inwards, as far as this process can see."""
    while env is not None:
        yield env
        env = _inside(env)


def _inside(env: Any) -> Any:
    if isinstance(env, gymnasium.Wrapper):
        return env.env
    if is_a(env, "DummyVecEnv"):
        return env.envs[0]
    return env.venv if is_a(env, "VecEnvWrapper") and is_a(env.venv, "VecEnv") else None


def _pass_over(wrapper: Any) -> None:
    inner = _inside(wrapper)
    if (wrapper.observation_space, wrapper.action_space) != (inner.observation_space, inner.action_space):
        _refuse(wrapper, "changes the spaces in a way that cannot be repeated here")
    _warn_of_leaving_out(type(wrapper).__name__)


def _hidden_wrapper(batch: Any) -> str | None:
    """Words for a wrapper that may change play, inside a batch whose wrappers cannot be read."""
    if is_a(batch, "SubprocVecEnv") and not (batch.closed or batch.waiting):
        for kind in (gymnasium.ObservationWrapper, gymnasium.ActionWrapper):
            if any(batch.env_is_wrapped(kind, [0])):
                return f"an {kind.__name__} inside a SubprocVecEnv"
    if is_a(batch, "SB3VecEnvWrapper") and is_a(batch.venv, "ConcatVecEnv"):
        env = getattr(batch.venv.vec_envs[0], "par_env", None)
        if env is not None and env is not env.unwrapped:
            return "a PettingZoo wrapper inside a SuperSuit batch"
    return None


def _warn_of_leaving_out(wrapper: str) -> None:
    warnings.warn(
        f"the model was trained through {wrapper}, and is played without it. If it leaves "
        "observations and actions alone, say so with drgym.model_policy(model, env=False, ...)",
        stacklevel=2,
    )


def _refuse(wrapper: Any, problem: str) -> NoReturn:
    raise InputError(
        f"policy: the model was trained through {type(wrapper).__name__}, which {problem}. Give an object "
        "whose predict(observation, state, episode_start, deterministic) does that work, or a function"
    )


class _Detached:
    """A Gymnasium wrapper's `observation` or `action`, on a copy that cannot reach the training game.

    One that needs that game, or keeps a state of its own, would act on the wrong episode, and is refused.
    """

    def __init__(self, wrapper: Any, base: type[Any], method: str) -> None:
        if (type(wrapper).step, type(wrapper).reset) != (base.step, base.reset):
            _refuse(wrapper, "follows the episode")
        self._wrapper, self._method = copy.copy(wrapper), method
        for name, value in vars(wrapper).items():
            if isinstance(value, CONTAINERS):
                setattr(self._wrapper, name, copy.copy(value))
        self._wrapper.env = SimpleNamespace(
            observation_space=wrapper.env.observation_space, action_space=wrapper.env.action_space
        )
        if isinstance(wrapper, gymnasium.wrappers.NormalizeObservation):
            self._wrapper.update_running_mean = False

    def __call__(self, value: Any) -> Any:
        before = self._state()
        try:
            result = getattr(self._wrapper, self._method)(value)
        except AttributeError as error:
            _refuse(self._wrapper, f"reads its environment ({error})")
        if self._state() != before:
            _refuse(self._wrapper, "keeps a state")
        return result

    def _state(self) -> list[object]:
        return [_contents(value) for value in vars(self._wrapper).values()]


def _contents(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.tobytes()
    return repr(value) if isinstance(value, (*CONTAINERS, int, float)) else id(value)
