"""Train bidders. This is the only part of drgym that needs torch, through the `train` extra."""

from importlib.util import find_spec

from drgym.errors import MissingExtraError

if not all(map(find_spec, ("stable_baselines3", "torch", "tensorboard"))):
    raise MissingExtraError(
        "training and saved policies need the train extra (Stable-Baselines3 and TensorBoard); "
        "install drgym[train], from a clone with: pip install '.[train]'"
    )

from drgym.training.callback import RegretCallback
from drgym.training.deviation import Deviation, deviate
from drgym.training.learners.base import Learner
from drgym.training.learners.registry import register_learner
from drgym.training.recipe import Recipe
from drgym.training.runs.folder import load_market
from drgym.training.runs.loading import load_policy
from drgym.training.runs.results import Run
from drgym.training.runs.training import train
from drgym.training.stored import keep_importable
from drgym.training.vec_env import MarketVecEnv, sb3_env

__all__ = [
    "Deviation",
    "Learner",
    "MarketVecEnv",
    "Recipe",
    "RegretCallback",
    "Run",
    "deviate",
    "load_market",
    "load_policy",
    "register_learner",
    "sb3_env",
    "train",
]

# Saved policies name classes by the modules that held them then, so those names must still import.
for _then, _now in {
    "features": "networks.features",
    "stock_features": "sb3_ppo.codes",
    "classical": "bandit",
    "q_learning": "q_learning",
    "finite_difference": "finite_difference",
    "finite_difference.inputs": "finite_difference.inputs",
    "finite_difference.policy": "finite_difference.policy",
    "finite_difference.sb3_model": "finite_difference.storage",
}.items():
    keep_importable(f"{__name__}.{_then}", f"{__name__}.learners.{_now}")
