"""A learner's attributes as plain data, and back. Plain data outlives any change to drgym's classes."""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from drgym.envs.game import Game

COUNTERS = ("num_timesteps", "_n_updates")


def captured(value: Any) -> Any:
    """What learning has changed in `value`. Updates start at a reset, so a game's state is its generators."""
    if isinstance(value, np.random.Generator):
        return value.bit_generator.state
    if isinstance(value, Game):
        return {"rng": captured(value.rng), "policy_rng": captured(value.policy_rng)}
    if isinstance(value, BaseAlgorithm):
        return _captured_model(value)
    if isinstance(value, list):
        return [captured(each) for each in value]
    return value


def restored(fresh: Any, saved: Any) -> Any:
    """The value that `captured` saw, given its counterpart in a new learner, which this may change."""
    if isinstance(fresh, np.random.Generator):
        fresh.bit_generator.state = saved
    elif isinstance(fresh, Game):
        for name, state in saved.items():
            restored(getattr(fresh, name), state)
    elif isinstance(fresh, BaseAlgorithm):
        _restore_model(fresh, saved)
    elif (
        isinstance(fresh, list) and fresh and isinstance(fresh[0], np.random.Generator | Game | BaseAlgorithm)
    ):
        return [restored(*pair) for pair in zip(fresh, saved, strict=True)]
    else:
        return saved
    return fresh


def _captured_model(model: BaseAlgorithm) -> dict[str, Any]:
    replay = getattr(model, "replay_buffer", None)
    return {
        "parameters": model.get_parameters(),
        "counters": {name: getattr(model, name) for name in COUNTERS},
        "log_ent_coef": getattr(model, "log_ent_coef", None),
        "replay": {
            name: each
            for name, each in ({} if replay is None else vars(replay)).items()
            if isinstance(each, np.ndarray | int)
        },
    }


def _restore_model(model: Any, saved: dict[str, Any]) -> None:
    model.set_parameters(saved["parameters"], device="cpu")
    vars(model).update(saved["counters"])
    if saved["log_ent_coef"] is not None:
        with torch.no_grad():
            model.log_ent_coef.copy_(saved["log_ent_coef"])
    if saved["replay"]:
        vars(model.replay_buffer).update(saved["replay"])
