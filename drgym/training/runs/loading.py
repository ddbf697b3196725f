"""The policy of a finished run."""

import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from drgym.data.text import naming
from drgym.envs.episodes import started, steps
from drgym.envs.policies import Policy, as_policy, baseline, model_policy
from drgym.errors import InputError
from drgym.markets.base import Market
from drgym.training.learners.recipes import recorded_recipe
from drgym.training.learners.registry import FUNCTION, learner_class
from drgym.training.runs.folder import (
    GIVEN_MODEL,
    METRICS,
    OPPONENTS,
    SCENARIO,
    SCENARIO_DIGEST,
    load_market,
    read_manifest,
)
from drgym.training.stored import PICKLED_POLICY, read_document, unpickled


def load_policy(folder: Path | str, market: Market | None = None) -> Policy:
    """A finished run's policy. SB3 files are pickles: load only folders that you trust.

    Args:
        folder: a run folder.
        market: where it is to play, if not where it was trained.

    Returns:
        The policy of all agents.

    Example:
        >>> drgym.evaluate("supply_function", drgym.training.load_policy("runs/first"))  # doctest: +SKIP
    """
    folder = Path(folder)
    if (folder / GIVEN_MODEL).is_file():
        return model_policy(folder / GIVEN_MODEL)
    manifest = read_manifest(folder)
    if manifest["status"] != "finished":
        raise InputError(f"{folder}: this run did not finish; repeat its command to continue it")
    trained_on = load_market(folder)
    if SCENARIO_DIGEST not in manifest:
        _require_recorded_payoffs(folder, manifest, trained_on)
    return _policy(folder, manifest, trained_on, market or trained_on)


def _policy(folder: Path, manifest: Mapping[str, Any], trained_on: Market, market: Market) -> Policy:
    if manifest["recipe"].get("learner") == FUNCTION:
        _require_same_interface(folder, trained_on, market, any_fleet=False)
        return as_policy(market, unpickled(folder / PICKLED_POLICY))
    with naming(folder):
        recipe = recorded_recipe(manifest["recipe"])
    learner = learner_class(recipe.learner)
    _require_same_interface(folder, trained_on, market, any_fleet=learner.fits_any_fleet(recipe))
    rivals = (
        as_policy(market, folder / OPPONENTS) if recipe.opponents == OPPONENTS else baseline(recipe.opponents)
    )
    return as_policy(market, learner.load(folder, market, recipe, rivals))


def _require_same_interface(folder: Path, trained_on: Market, market: Market, *, any_fleet: bool) -> None:
    def interface(each: Market) -> str:
        dynamics = each.dynamics(1)
        agents = "" if any_fleet else f"{each.n_agents} agents, "
        sizes = f"{len(dynamics.observation_names)} observations and {len(dynamics.action_names)} actions"
        return f"{each.name} with {agents}{sizes}"

    if interface(market) != interface(trained_on):
        raise InputError(f"{folder}: was trained on {interface(trained_on)}, not on {interface(market)}")


def _require_recorded_payoffs(folder: Path, manifest: Mapping[str, Any], market: Market) -> None:
    """Version 0.1.0 recorded no digest. Its scenario is taken as whole if the policy earns what it did."""
    if not (folder / METRICS).is_file():  # A run's copy of its opponents has none.
        return
    recorded, policy = read_document(folder / METRICS), _policy(folder, manifest, market, market)
    problem = f"{folder / SCENARIO}: may have been cut short or edited"
    try:
        game = started(market, recorded.get("episodes", 1))
        returns = sum(step.reward.mean(axis=0) for _, step in steps(game, policy.act_for_all))
    except InputError as error:
        raise InputError(f"{problem}, as the run's policy cannot play it ({error}); restore it") from None
    episodes = map(game.episode, range(game.num_envs))
    payoffs = np.mean([each.market.outcome(each.play).payoff for each in episodes], axis=0)
    for name, now in (("payoff", payoffs), ("episode_return", returns)):
        was = np.array(recorded.get(name) or now, float)
        if was.shape != np.shape(now) or np.abs(was - now).max() > 1e-4 * np.abs(was).max() + 1e-12:
            problem += f", as the run's policy does not earn what {METRICS} records"
            # A user's policy may draw, and a later release may correct the equilibrium that rivals play.
            if manifest["recipe"].get("arrangement") in ("shared", "independent"):
                raise InputError(f"{problem}; restore it")
            warnings.warn(problem, stacklevel=3)
            return
