"""Save and load the .zip of any Stable-Baselines3 or sb3-contrib model, which does not name its algorithm."""

import io
import zipfile
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.save_util import json_to_data

from drgym.envs.generators import preserved_generators
from drgym.errors import InputError

ALGORITHMS = {
    "RecurrentActorCriticPolicy": "sb3_contrib.RecurrentPPO",
    "MaskableActorCriticPolicy": "sb3_contrib.MaskablePPO",
    "QRDQNPolicy": "sb3_contrib.QRDQN",
    "TQCPolicy": "sb3_contrib.TQC",
    "CrossQPolicy": "sb3_contrib.CrossQ",
    "ARSPolicy": "sb3_contrib.ARS",
    "ActorCriticPolicy": "stable_baselines3.A2C",
    "DQNPolicy": "stable_baselines3.DQN",
    "SACPolicy": "stable_baselines3.SAC",
    "TD3Policy": "stable_baselines3.TD3",
}
"""By the class of the policy. DDPG is a TD3."""
ACTOR_CRITICS = {"clip_range": "stable_baselines3.PPO", "cg_max_steps": "sb3_contrib.TRPO"}
"""Those that share A2C's policy, by a setting that only they save."""
NO_NOISE = -20.0
"""The logarithm of a deviation that float32 actions cannot show, and whose square is still above zero."""


def load_model(path: Path) -> BaseAlgorithm:
    """A saved model, on the CPU and for playing only. The global random generators stay as they are."""
    try:
        # A cut archive may open as one of the archives inside it, which lacks this entry.
        with zipfile.ZipFile(path) as archive:
            settings = archive.read("data").decode()
    except (zipfile.BadZipFile, KeyError, OSError, ValueError):
        raise InputError(
            f"{path}: is missing or damaged, or cannot be read as a Stable-Baselines3 model; "
            "restore it, or train again"
        ) from None
    try:
        saved = json_to_data(settings)
        package, _, name = _algorithm(saved).partition(".")
        algorithm: type[BaseAlgorithm] = getattr(import_module(package), name)
        with preserved_generators():
            model = algorithm.load(path, device="cpu", custom_objects={"buffer_size": 1})
    except ModuleNotFoundError as error:
        raise InputError(f"{path}: this model needs the module '{error.name}'; install it") from None
    except Exception as error:  # A damaged archive, or one of other package versions, fails in any way.
        raise InputError(
            f"{path}: cannot be read as a Stable-Baselines3 model ({error}); "
            "load it yourself, and pass the model"
        ) from error
    return _quieted(model)


def saved_model(model: BaseAlgorithm) -> bytes:
    archive = io.BytesIO()
    _quieted(model).save(archive)
    return archive.getvalue()


def _quieted(model: BaseAlgorithm) -> BaseAlgorithm:
    """A model that only wraps a deterministic policy must play it also where it is asked to sample."""
    if getattr(model.policy.features_extractor, "is_the_policy", False):
        model.policy.state_dict()["log_std"].fill_(NO_NOISE)
    return model


def _algorithm(saved: Mapping[str, Any]) -> str:
    for kind in saved["policy_class"].__mro__:
        if kind.__name__ == "ActorCriticPolicy":
            return next(
                (name for key, name in ACTOR_CRITICS.items() if key in saved), ALGORITHMS[kind.__name__]
            )
        if kind.__name__ in ALGORITHMS:
            return ALGORITHMS[kind.__name__]
    raise LookupError(f"no known algorithm has a {saved['policy_class'].__name__}")
