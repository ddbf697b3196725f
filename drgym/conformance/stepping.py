"""What `reset`, `observe` and `step` promise, for good actions and bad."""

import warnings

import numpy as np

from drgym.arrays import Array
from drgym.conformance.episodes import (
    ROUGH_COPIES,
    continuation,
    in_training,
    neutral,
    random_actions,
    rough,
    snapshot,
    trajectory,
)
from drgym.conformance.verdicts import FailedCheckError, require, require_close
from drgym.envs.episodes import started, steps
from drgym.envs.multi_agent import MarketParallelEnv, parallel_env
from drgym.envs.spaces import observation_box
from drgym.envs.vector import vector_env
from drgym.errors import InputError
from drgym.markets.base import Market

BATCH_ROUNDING = 1e-6
"""An iterative clearing may stop at another round in a batch than alone."""
DRAWS = 24
"""So many that a game with only two days is all but sure to show both."""


def spaces(market: Market) -> None:
    """Whatever the actions, all agents stay in one space and get finite rewards and infos."""
    game = in_training(market, ROUGH_COPIES)
    shape, names = (ROUGH_COPIES, market.n_agents), game.dynamics.info_names
    box = observation_box(*shape, game.observation_size)
    require({"price", "quantity"} <= set(names), "info_names must have 'price' and 'quantity'")

    choices = game.dynamics.observation_choices
    require(not choices or game.observation_size == 1, "observation_choices needs exactly one observation")
    require(
        not game.dynamics.action_choices or game.action_size == 1, "action_choices needs exactly one action"
    )

    def check_observations() -> None:
        seen, when = game.observe(), f"after {game.dynamics.time} steps"
        require(seen.shape == box.shape, f"{when}, observations have shape {seen.shape}, not {box.shape}")
        require(seen.dtype == np.float32, f"{when}, observations are {seen.dtype}, not float32")
        if choices:
            require(
                np.isin(seen, range(choices)).all(), f"{when}, an observation is no index below {choices}"
            )
            return
        require(seen in box, f"{when}, an observation is {np.abs(seen).max():g}, outside {box}")
        fixed = {
            "agent": np.arange(1, market.n_agents + 1) / market.n_agents,
            "time": np.array(game.dynamics.time / game.dynamics.horizon),
        }
        for column, name in enumerate(game.dynamics.observation_names):
            if name in fixed:
                require_close(seen[..., column], fixed[name], 1e-6, f"{when}, '{name}' is not as defined")

    check_observations()
    for _, (reward, info) in steps(game, rough()):
        require(reward.shape == shape, f"rewards have shape {reward.shape}, not {shape}")
        require(set(info) == set(names), f"infos have {list(info)}, but info_names has {list(names)}")
        for name, values in {"reward": reward, **info}.items():
            require(np.isfinite(np.broadcast_to(values, shape)).all(), f"a {name} is not finite")
        check_observations()


def no_warnings(market: Market) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        game = in_training(type(market)(market.scenario), ROUGH_COPIES)
        for _ in steps(game, rough()):
            game.observe()


def same_seed(market: Market) -> None:
    """The same seed gives the same trajectory. Another gives another only if the game says it is random."""
    first = trajectory(parallel_env(market), 0)
    require(trajectory(parallel_env(market), 0) == first, "two episodes with one seed differ")
    is_random = market.dynamics(1).is_random
    if not is_random:
        varies = trajectory(parallel_env(market), 1) != first
        require(not varies, "the seed changes the episode, but is_random is False")
    elif not _varies_with_seed(market):
        # With a single training day, only the held-out days differ from it.
        held_out = _neutral_episode(market, 1, 0, evaluation=True)
        differs = not np.array_equal(held_out, _neutral_episode(market, 1, 0))
        require(differs, "is_random is True, but the seed changes nothing")


def _neutral_episode(market: Market, copies: int, seed: int, *, evaluation: bool = False) -> Array:
    """[copy, number]: every observation and reward of an episode of neutral actions."""
    game = started(market, copies, seed, evaluation=evaluation)
    found: list[np.ndarray] = [game.observe().reshape(copies, -1)]
    for _, step in steps(game, neutral):
        found += [step.reward, game.observe().reshape(copies, -1)]
    return np.concatenate(found, axis=1)


def _varies_with_seed(market: Market) -> bool:
    first = _neutral_episode(market, 1, 0)
    return any(not np.array_equal(_neutral_episode(market, 1, seed), first) for seed in range(1, DRAWS))


def batch_copies(market: Market) -> None:
    """Copies draw apart from one another, and none feels another's actions."""
    batch, twin = in_training(market, ROUGH_COPIES), in_training(market, ROUGH_COPIES)
    alone = None if batch.dynamics.is_random else in_training(market)
    differ = False
    for actions, step in steps(batch, rough()):
        reward = step.reward[-1]
        tolerance = BATCH_ROUNDING * np.abs(reward).max()
        alike = twin.step(np.broadcast_to(actions[-1], actions.shape)).reward
        require_close(alike[-1], reward, tolerance, "a copy's reward depends on other copies' actions")
        differ |= bool((alike != alike[0]).any())
        if alone:
            require_close(alone.step(actions[-1:]).reward[0], reward, tolerance, "a copy differs alone")
    if not (differ or alone) and _varies_with_seed(market):
        more = _neutral_episode(market, DRAWS, 0)
        require((more != more[0]).any(), "is_random is True, but all copies of a batch drew the same episode")


def results_stay(market: Market) -> None:
    """Arrays, dicts and infos that were returned are never changed later, nor are the caller's actions."""
    for env in (parallel_env(market), vector_env(market, 2)):
        kept: list[tuple[object, bytes]] = []
        for seed in (0, 1):
            returned: object = env.reset(seed=seed)
            kept.append((returned, snapshot(returned)))
            for each in random_actions(parallel_env(market), seed):
                actions = each if hasattr(env, "agents") else np.array([list(each.values())] * 2)
                kept.append((actions, snapshot(actions)))
                returned = env.step(actions)  # type: ignore[arg-type]
                kept.append((returned, snapshot(returned)))
        require(all(snapshot(value) == was for value, was in kept), "a later call changed an earlier result")


def fresh_reset(market: Market) -> None:
    """A reset environment equals a new one, after a whole episode and after half of one."""
    used, fresh = parallel_env(market), trajectory(parallel_env(market), 0)
    actions = random_actions(used, 1)
    for count in (len(actions), len(actions) // 2):
        used.reset(seed=1)
        for each in actions[:count]:
            used.step(each)
        require(trajectory(used, 0) == fresh, f"a reset after {count} steps leaves state behind")


def _require_refused(env: MarketParallelEnv, actions: dict[str, Array], what: str, agent: str) -> None:
    try:
        env.step(actions)
    except InputError as error:
        require(agent in str(error), f"the error for {what} does not name {agent}: {error}")
    else:
        raise FailedCheckError(f"{what} was accepted")


def bad_actions(market: Market) -> None:
    """NaN, a wrong shape or a missing agent raises an error that names the agent, and changes nothing."""
    env, twin = parallel_env(market), parallel_env(market)
    actions, agent, size = random_actions(env, 0), market.agents[-1], env.game.action_size
    env.reset(seed=0)
    twin.reset(seed=0)
    good = actions[0]
    for what, bad in {
        "NaN": good | {agent: np.full(size, np.nan)},
        "a wrong shape": good | {agent: np.zeros(size + 1)},
        "a missing agent": {name: action for name, action in good.items() if name != agent},
    }.items():
        _require_refused(env, bad, what, agent)
    require(continuation(env, actions) == continuation(twin, actions), "a refused action changed the state")


def clipped_actions(market: Market) -> None:
    """Actions beyond ±1 act as ±1. An index is never clipped or rounded, but refused."""
    env, twin = parallel_env(market), parallel_env(market)
    env.reset(seed=0)
    twin.reset(seed=0)
    if choices := env.game.dynamics.action_choices:
        good, agent = random_actions(env, 0)[0], market.agents[-1]
        for index in (-1, 0.5, choices):
            _require_refused(env, good | {agent: np.array(index)}, f"the index {index}", agent)
        return
    wild = [{agent: 3 * action for agent, action in each.items()} for each in random_actions(env, 0)]
    clipped = [{agent: action.clip(-1, 1) for agent, action in each.items()} for each in wild]
    require(continuation(env, wild) == continuation(twin, clipped), "actions beyond ±1 do not act as ±1")


CHECKS = (
    spaces,
    no_warnings,
    same_seed,
    batch_copies,
    results_stay,
    fresh_reset,
    bad_actions,
    clipped_actions,
)
