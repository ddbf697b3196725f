"""Turn whatever a user gives as a policy into a `Policy`."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeAlias

from numpy.typing import ArrayLike

from drgym.arrays import Array
from drgym.envs.policies.base import FunctionPolicy, Policy, PolicyPerAgent
from drgym.envs.policies.baselines import Baseline, FixedPlay, baseline, baseline_names
from drgym.envs.policies.given_models import model_policy, saved_model_path
from drgym.envs.policies.models import Model, ModelPolicy
from drgym.envs.policies.modules import ModulePolicy, is_module
from drgym.envs.policies.wrapping import is_a
from drgym.errors import InputError
from drgym.markets.base import Market
from drgym.markets.hooks import Forks
from drgym.markets.outcome import Outcome
from drgym.scenario.fields import suggest

# Named, not imported: a saved policy needs the optional training layer, which builds on this one.
SAVED_POLICY_LOADER = "drgym.training:load_policy"
ONE_PATH = (
    "The schedule is that of one path of the surprises, but is followed on all, as far as limits allow."
)

PolicyLike: TypeAlias = (
    Policy
    | Model
    | Outcome
    | str
    | os.PathLike[str]
    | Callable[[Any], ArrayLike]
    | Sequence[Any]
    | Mapping[str, Any]
)


def as_policy(market: Market, policy: PolicyLike) -> Policy:
    """Accept a baseline's name, a run folder, a play, a model or its file, a callable, or one per agent."""
    policy = market.in_agent_order(policy, "policy")
    if isinstance(policy, Baseline):
        return policy.strategy_in(market) or policy
    if isinstance(policy, Policy):
        return policy
    if isinstance(policy, str | os.PathLike):
        return _named(market, policy)
    if isinstance(policy, Outcome):
        return _fixed(market, policy.play)
    if isinstance(policy, type):
        raise InputError(f"policy: is the class {policy.__name__}; give a model that is an instance of it")
    if isinstance(policy, Model):
        return ModelPolicy(policy)
    if is_module(policy):
        return ModulePolicy(policy)
    owner: Any = getattr(policy, "__self__", None)
    if is_a(owner, "BaseAlgorithm") and policy == owner.predict:
        return ModelPolicy(owner)
    if callable(policy):
        return FunctionPolicy(policy)
    if isinstance(policy, Mapping):
        if market.play_key in policy:
            return _fixed(market, market.read_play(policy).play)
        missing = [agent for agent in market.agents if agent not in policy]
        if missing:
            raise InputError(
                f"policy: has no entry for {missing[0]}, nor is it a play with '{market.play_key}'"
            )
        policy = [policy[agent] for agent in market.agents]
    if not isinstance(policy, Sequence) or isinstance(policy, bytes):
        raise InputError(f"policy: cannot play a {type(policy).__name__}; give a callable, a model or a name")
    if len(policy) != market.n_agents:
        raise InputError(f"policy: has {len(policy)} entries; give one policy, or {market.n_agents}")
    distinct = {_identity(each): each for each in policy}
    converted = {key: as_policy(market, each) for key, each in distinct.items()}
    return PolicyPerAgent([converted[_identity(each)] for each in policy])


def _fixed(market: Market, play: Array) -> FixedPlay:
    is_one_path = play.ndim < len(market.play_shape) and isinstance(market.dynamics(1), Forks)
    return FixedPlay(play, [ONE_PATH] if is_one_path else [])


def _identity(policy: object) -> object:
    """Equal names and paths are one policy, which is loaded once."""
    return policy if isinstance(policy, str | Path) else id(policy)


def _named(market: Market, name: str | os.PathLike[str]) -> Policy:
    names = baseline_names(market)
    if isinstance(name, str) and name in names:
        return as_policy(market, baseline(name))
    if name and Path(name).is_dir():
        return as_policy(market, resolve_name(SAVED_POLICY_LOADER)(Path(name), market))
    if saved_model_path(name):
        return model_policy(name)
    raise InputError(
        f"'{name}' is neither a baseline nor a run folder nor a saved model; {suggest(str(name), names)}"
    )
