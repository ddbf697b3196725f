"""Everything that can play: baselines, fixed plays, callables and trained models, behind one call."""

from drgym.envs.policies.base import FunctionPolicy, Policy, PolicyPerAgent
from drgym.envs.policies.baselines import (
    Baseline,
    FixedPlay,
    NeutralPolicy,
    OpenLoopPolicy,
    RandomPolicy,
    StrategyPolicy,
    baseline,
    baseline_names,
)
from drgym.envs.policies.convert import PolicyLike, as_policy
from drgym.envs.policies.given_models import model_policy
from drgym.envs.policies.models import Model, ModelPolicy
from drgym.envs.policies.watching import Watched, watching

__all__ = [
    "Baseline",
    "FixedPlay",
    "FunctionPolicy",
    "Model",
    "ModelPolicy",
    "NeutralPolicy",
    "OpenLoopPolicy",
    "Policy",
    "PolicyLike",
    "PolicyPerAgent",
    "RandomPolicy",
    "StrategyPolicy",
    "Watched",
    "as_policy",
    "baseline",
    "baseline_names",
    "model_policy",
    "watching",
]
