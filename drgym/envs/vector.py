"""Native Gymnasium vector environments: all agents at once, or one learner for `make_vec`."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from drgym.arrays import Array, Array32
from drgym.envs.game import Game, checked_limit, load_as
from drgym.envs.options import read_options
from drgym.envs.policies import PolicyLike, as_policy
from drgym.envs.rendering import render_metadata
from drgym.envs.slots import SlottedAdapter
from drgym.envs.solo import SoloGame
from drgym.envs.specs import DEFAULT_OPPONENTS, CopyableSpec
from drgym.errors import InputError
from drgym.loading import ScenarioLike, load

Flags = NDArray[np.bool_]


class MarketVectorEnv(CopyableSpec, SlottedAdapter, VectorEnv[Any, Any, Any]):
    """Copies of a game in lockstep, so they all end and reset together.

    Observations, actions, rewards and infos are [env, agent, ...], and flags are [env]. With one learner,
    or with `flatten`, there is no agent axis: each agent of each copy is an environment of its own.
    """

    metadata = {**render_metadata(), "autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012 (Gymnasium's API)
    _refused = SlottedAdapter._refused - {"max_episode_steps"}

    def __init__(
        self,
        game: Game,
        autoreset_mode: AutoresetMode | str,
        render_mode: str | None,
        *,
        flatten: bool = False,
        max_episode_steps: int | None = None,
    ) -> None:
        self.market = game.market
        self.max_episode_steps = max_episode_steps
        self._autoreset = _autoreset_mode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self._autoreset}
        self._flat = flatten or isinstance(game, SoloGame)
        self._shape = (game.num_envs * game.n_seats,) if self._flat else (game.num_envs, game.n_seats)
        self.num_envs, *agent_axis = self._shape
        self.single_observation_space = game.observation_space(*agent_axis)
        self.single_action_space = game.action_space(*agent_axis)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._ended = False
        self._attach(game, render_mode)

    @property
    def max_episode_steps(self) -> int | None:
        return self._max_episode_steps

    @max_episode_steps.setter
    def max_episode_steps(self, steps: int | None) -> None:
        self._max_episode_steps = checked_limit(steps, "max_episode_steps")

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array32, dict[str, Any]]:
        """`options` may have `"evaluation": True` or name a `"day"`, which holds until the next call."""
        draw = read_options(self.game, options, also=("reset_mask",))
        mask = np.asarray((options or {}).get("reset_mask", True))
        if mask.dtype.kind not in "biuf" or mask.shape not in ((), (self.num_envs,)) or not mask.all():
            raise InputError(
                "reset_mask: the copies run in lockstep, so reset all of them together, "
                f"with {self.num_envs} flags that are all True"
            )
        self.game.draw_from(self, seed)
        self._draw = draw
        return self._restart(), self._first_info()

    def step(self, actions: ArrayLike) -> tuple[Array32, Array, Flags, Flags, dict[str, Any]]:
        game = self.game
        if self._only_resets:
            game.just_copied = False  # A copy that is stepped continues as its original does.
            flags = self._flags(False), self._flags(False)
            return self._restart(), np.zeros(self._shape), *flags, self._first_info()
        actions = game.by_label(actions, flat=self._flat)
        if self._flat:
            actions = game.checked(actions, self._shape).reshape(game.num_envs, game.n_seats, -1)
        reward, raw_info = game.step(actions)
        self._renderer.record(raw_info)
        observations, terminated, limit = self._observe(), game.terminated, self._max_episode_steps
        truncated = (game.over and not terminated) or (limit is not None and game.dynamics.time >= limit)
        self._ended = terminated or truncated
        info: dict[str, Any] = {}
        for name, values in raw_info.items():
            info[name] = np.broadcast_to(values, reward.shape).reshape(self._shape)
            info[f"_{name}"] = self._flags(True)
        if self._ended and self._autoreset is AutoresetMode.SAME_STEP:
            final = {"final_obs": observations, "final_info": dict(info)}
            info |= final | {f"_{name}": self._flags(True) for name in final}
            observations = self._restart()
        flags = self._flags(terminated), self._flags(truncated)
        return observations, reward.reshape(self._shape), *flags, info

    def actions_for(self, policy: PolicyLike, *, in_space: bool = False) -> Array:
        """This step's actions under any policy, such as "nash" or `{"bid": [...]}`.

        They are float64, so that an equilibrium is played exactly. With `in_space` they have the dtype of
        the action space, which then contains them.
        """
        if self._only_resets:
            actions = self.game.neutral_actions(*self._shape)
        else:
            actions = as_policy(self.market, policy).act_for_all(self.game)[:, self.game.learners]
        offered: Array = self.game.offered(actions.reshape(*self._shape, -1), in_space)
        return offered

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """An attribute, once for each environment, as Gymnasium's `SyncVectorEnv` gives it."""
        return tuple(self._get_at(name, range(self.num_envs)))

    def set_attr(self, name: str, values: Any) -> None:
        """Set one value for all environments, or else a list or tuple with one for each."""
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(
                f"{name}: lists {len(values)} values; give one, or {self.num_envs} (one per environment)"
            )
        self._set_at(name, dict(enumerate(values)))

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """Call a method of the batch once, or read an attribute, and repeat that for each environment."""
        if not callable(self._get_at(name, [0])[0]) or name == "opponents":
            return self.get_attr(name)
        return tuple(self._call_at(name, range(self.num_envs), *args, **kwargs))

    def render(self) -> tuple[Any, ...] | None:
        """An image for each environment, or else the text of the first copy alone."""
        if self.render_mode == "rgb_array":
            return tuple(self._renderer.images_by_slot(self.num_envs))
        frame = self._renderer.render()
        return None if frame is None else (frame,)

    @property
    def _only_resets(self) -> bool:
        """Whether the next step ignores its actions and starts an episode."""
        return self._ended and self._autoreset is AutoresetMode.NEXT_STEP

    def _restart(self) -> Array32:
        self.game.rng = self.np_random  # It may have been set since the last `reset`.
        self._start_episode()
        self._ended = False
        return self._observe()

    def _observe(self) -> Array32:
        observations: Array32 = self.game.shown(self.game.observe().reshape(*self._shape, -1))
        return observations

    def _first_info(self) -> dict[str, Any]:
        """Zeros, as in the other environments, so that the keys never vary."""
        info: dict[str, Any] = {}
        for name in self.game.dynamics.info_names:
            info[name], info[f"_{name}"] = np.zeros(self._shape), self._flags(True)
        return info

    def _flags(self, value: bool) -> Flags:
        return np.full(self.num_envs, value)


def _autoreset_mode(mode: AutoresetMode | str) -> AutoresetMode:
    try:
        return AutoresetMode(mode)
    except ValueError:
        choices = ", ".join(each.value for each in AutoresetMode)
        raise InputError(f"autoreset_mode: is {mode!r}; choose from {choices}") from None


def vector_env(
    scenario: ScenarioLike = "supply_function",
    num_envs: int = 1,
    *,
    flatten: bool = False,
    autoreset_mode: AutoresetMode | str | None = None,
    max_episode_steps: int | None = None,
    render_mode: str | None = None,
) -> MarketVectorEnv:
    """Many copies of a multi-agent environment, stepped as one batch.

    Args:
        scenario: a preset's name, a TOML file, a dict or a market.
        num_envs: the number of copies of the market.
        flatten: whether to give each agent of each copy a slot of its own, `copy * agents + agent`. That
            makes an ordinary Gymnasium `VectorEnv`, for one policy that all agents share.
        autoreset_mode: "SameStep", "NextStep" or "Disabled". The default is "SameStep", which leaves no
            step idle, and with `flatten` it is Gymnasium's own "NextStep", which its wrappers need.
        max_episode_steps: truncates longer episodes.
        render_mode: "human", "ansi", "rgb_array" or None.

    Returns:
        An environment whose arrays are [copy, agent, ...], or [slot, ...] with `flatten`.

    Example:
        >>> envs = drgym.vector_env("supply_function", 4, flatten=True)
        >>> observations, infos = envs.reset(seed=0)
        >>> envs.num_envs, observations.shape
        (40, (40, 6))
    """
    if autoreset_mode is None:
        autoreset_mode = AutoresetMode.NEXT_STEP if flatten else AutoresetMode.SAME_STEP
    game = Game(load(scenario), num_envs)
    return MarketVectorEnv(
        game, autoreset_mode, render_mode, flatten=flatten, max_episode_steps=max_episode_steps
    )


def learner_vector_env(
    num_envs: int = 1,
    *,
    scenario: ScenarioLike = "supply_function",
    opponents: PolicyLike = DEFAULT_OPPONENTS,
    agent: int | str = 0,
    autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
    render_mode: str | None = None,
    max_episode_steps: int | None = None,
    market_name: str | None = None,
) -> MarketVectorEnv:
    """What `gymnasium.make_vec` builds: copies of one learner against chosen opponents."""
    game = SoloGame(load_as(scenario, market_name), num_envs, agent, opponents)
    limit = None if max_episode_steps == -1 else max_episode_steps  # Gymnasium's word for no limit.
    return MarketVectorEnv(game, autoreset_mode, render_mode, max_episode_steps=limit)
