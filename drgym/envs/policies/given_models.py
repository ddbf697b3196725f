"""`drgym.model_policy`: a model, with what the user tells about its training."""

import inspect
import os
import pickle
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Literal

import numpy as np
from gymnasium.spaces import Box, Discrete
from numpy.typing import ArrayLike

from drgym.arrays import Array, finite_array
from drgym.envs.policies.base import Policy
from drgym.envs.policies.models import Model, ModelPolicy
from drgym.envs.policies.modules import ModulePolicy, is_module
from drgym.envs.policies.wrapping import (
    EachRow,
    FrameStack,
    Normalise,
    Transform,
    Wrapping,
    bare_wrapping,
    is_a,
    own_wrapping,
    read_wrapping,
)
from drgym.errors import InputError

# Named, not imported: it needs the optional training layer, which builds on this one.
MODEL_LOADER = "drgym.training.saved_models:load_model"


def model_policy(
    model: Model | str | os.PathLike[str],
    *,
    env: Any = None,
    normalize: Any = None,
    frame_stack: int | None = None,
    actions: Callable[[Any], ArrayLike] | ArrayLike | None = None,
    action_masks: Callable[[Any], ArrayLike] | ArrayLike | None = None,
    deterministic: bool = True,
) -> Policy:
    """A trained model as a policy, for a model that does not carry all that its training added.

    A model that still has its environment needs none of this: pass it as it is. Saved models and
    statistics are pickles, so load only files that you trust.

    Args:
        model: a Stable-Baselines3 or sb3-contrib model, the path of its .zip, or any object whose
            `predict` works as theirs does. A `torch.nn.Module` takes only `deterministic`.
        env: an environment wrapped as in training, whose wrappers are read and left unchanged. By
            default it is the model's own. With False none is read.
        normalize: the `VecNormalize` of its training, or the path that this was saved to. False says that
            the model takes raw observations.
        frame_stack: the `n_stack` of its `VecFrameStack`. The size of the statistics tells whether
            frames were stacked before or after they were normalised.
        actions: what the model's actions mean, where its action space is not the game's: a function from
            one of its actions to the game's, or a list with the game's action for each index.
        action_masks: for a model such as `MaskablePPO`, which of its actions are allowed: a truth value for
            each, or a function from one observation to those. False says that all are.
        deterministic: whether to take the likeliest action. Otherwise actions are drawn, from the seed of
            the evaluation or the environment.

    Returns:
        A policy for `drgym.evaluate`, `opponents=` and every other place that takes one.

    Raises:
        InputError: if the parts do not fit each other. Whether they fit a scenario is checked in play.

    Example:
        >>> policy = drgym.model_policy("ppo.zip", normalize="vecnormalize.pkl", frame_stack=4)
        >>> drgym.evaluate("thermostat_shaping", policy).relative_nash_conv
    """
    source = None
    if isinstance(model, str | os.PathLike):
        path = saved_model_path(model)
        if path is None:
            raise InputError(f"{model}: there is no such file; give the .zip that model.save wrote")
        model, source = resolve_name(MODEL_LOADER)(path), path.resolve()
    if not isinstance(model, Model):
        if is_module(model):
            if any(each is not None for each in (env, normalize, frame_stack, actions, action_masks)):
                raise InputError("model: a bare module takes only `deterministic`; do the rest in `forward`")
            return ModulePolicy(model, deterministic=deterministic)
        raise InputError(f"model: a {type(model).__name__} has no predict method, and is not a path")
    wrapping = _wrapping(model, env)
    if normalize is not None or frame_stack is not None:
        wrapping = _with_observations(wrapping, model, normalize, frame_stack)
    if actions is not None:
        wrapping = replace(wrapping, actions=(_action_map(model, actions),), action_space=None)
    if action_masks is not None:
        wrapping = replace(wrapping, masks=_masks(model, action_masks))
    return ModelPolicy(model, wrapping, deterministic=deterministic, source=source)


def saved_model_path(name: str | os.PathLike[str]) -> Path | None:
    """The file of that name. As in Stable-Baselines3, ".zip" may be left out."""
    return next((path for path in (Path(name), Path(f"{name}.zip")) if path.is_file()), None)


def _masks(model: Model, masks: Any) -> Transform | np.ndarray | Literal[False]:
    if not {"action_masks", "kwargs"} & set(inspect.signature(model.predict).parameters):
        raise InputError(
            f"action_masks: the `predict` of a {type(model).__name__} takes none; leave them out"
        )
    if masks is False:
        return False
    return EachRow(masks) if callable(masks) else np.asarray(masks, bool)


def _wrapping(model: Any, env: Any) -> Wrapping:
    if env is None:
        return own_wrapping(model)
    if env is False:
        return bare_wrapping(model)
    for name in ("observation_space", "action_space"):
        given = getattr(env, name, None)
        if given is None or callable(given):
            raise InputError("env: give a Stable-Baselines3 VecEnv or a Gymnasium environment")
        if getattr(model, name, given) != given:
            raise InputError(f"env: its {name} is {given}, but the model's is {getattr(model, name)}")
    return read_wrapping(env)


def _with_observations(wrapping: Wrapping, model: Any, normalize: Any, frames: int | None) -> Wrapping:
    """Put the given normalisation and stacking in the place of those that were read."""
    found = [step for step in wrapping.observations if isinstance(step, Normalise)]
    normalising = found if normalize is None else _normalising(normalize)
    frames = wrapping.frames if frames is None else frames
    if isinstance(frames, bool) or not isinstance(frames, int | np.integer) or frames < 1:
        raise InputError(f"frame_stack: is {frames!r}; give a whole number, at least 1")
    by_row = [step for step in wrapping.observations if isinstance(step, EachRow)]
    stacking = [FrameStack(int(frames))] if frames > 1 else []
    space = wrapping.observation_space
    steps: list[Transform | FrameStack] = [*by_row, *normalising, *stacking]
    taken = getattr(model, "observation_space", None)
    if isinstance(taken, Box):
        size = int(np.prod(taken.shape))
        if size % frames:
            raise InputError(f"frame_stack: the model's {size} observations are not {frames} frames")
        if not by_row:
            frame = slice(size // frames)
            low, high = taken.low.ravel()[frame], taken.high.ravel()[frame]
            space = Box(low, high, dtype=low.dtype.type)
        if normalising and normalising[0].size == size:
            steps = [*by_row, *stacking, *normalising]
        elif normalising and normalising[0].size * frames != size:
            raise InputError(
                f"normalize: has statistics of {normalising[0].size} observations, but the model takes "
                f"{size}; give those of its own training, and frame_stack if it had one"
            )
    elif stacking and normalising:
        raise InputError("frame_stack: the model has no observation_space that shows its order; give env=")
    declared = wrapping.declared or normalize is not None
    return replace(wrapping, observations=tuple(steps), observation_space=space, declared=declared)


def _normalising(normalize: Any) -> list[Normalise]:
    if normalize is False:
        return []
    if isinstance(normalize, str | os.PathLike):
        path = Path(normalize)
        try:
            normalize = pickle.loads(path.read_bytes())
        except Exception as error:  # A file that is no such pickle fails in any way.
            raise InputError(f"{path}: cannot be read as a saved VecNormalize ({error})") from None
    if not is_a(normalize, "VecNormalize"):
        raise InputError(
            f"normalize: is a {type(normalize).__name__}; give a VecNormalize, the path of one, or False"
        )
    return [Normalise(normalize)] if normalize.norm_obs else []


@dataclass(frozen=True, eq=False)
class _ByIndex:
    table: Array
    start: int

    def __call__(self, indices: ArrayLike) -> Array:
        rows = np.ravel(indices) - self.start
        if not np.isin(rows, np.arange(len(self.table))).all():
            raise InputError(f"actions: has {len(self.table)} entries, and the model chose none of them")
        actions: Array = self.table[rows.astype(int)]
        return actions


def _action_map(model: Any, actions: Any) -> Transform:
    if callable(actions):
        return EachRow(actions)
    table, space = np.atleast_1d(finite_array(actions, "actions")), getattr(model, "action_space", None)
    if space is None:
        return _ByIndex(table, 0)
    if not isinstance(space, Discrete) or space.n != len(table):
        raise InputError(f"actions: lists {len(table)} actions, but the model acts in {space}")
    return _ByIndex(table, int(space.start))
