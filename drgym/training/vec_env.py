"""A Stable-Baselines3 VecEnv in which every agent of every copy is one slot."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn, tile_images

from drgym.arrays import Array, Array32
from drgym.envs.adapter import GameGenerator
from drgym.envs.game import Game
from drgym.envs.options import Draw, read_options
from drgym.envs.policies import PolicyLike
from drgym.envs.rendering import Image, render_metadata
from drgym.envs.slots import SlottedAdapter
from drgym.envs.solo import SoloGame
from drgym.errors import InputError
from drgym.loading import ScenarioLike, load


class MarketVecEnv(SlottedAdapter, GameGenerator, VecEnv):
    """Slot `copy * learners + learner`.

    Filling a dict for every slot would cost more than the market does, so infos carry only what SB3
    reads. The last step's prices and quantities are in `market_info`, as [copy, learner] arrays.
    """

    _refused = SlottedAdapter._refused - {"centre_rewards"}
    _next_draw = Draw()

    def __init__(self, game: Game, render_mode: str | None = None, *, centre_rewards: bool = False) -> None:
        self.game, self.market = game, game.market
        self.centre_rewards = centre_rewards
        self.market_info: dict[str, Array] = {}
        self._actions = np.empty(0)
        self.num_envs = game.num_envs * game.n_seats
        self._attach(game, render_mode)  # SB3's constructor asks for the render mode.
        super().__init__(self.num_envs, game.observation_space(), game.action_space())
        self.metadata = render_metadata()
        self._batch_wide |= set(vars(self))

    @property
    def centre_rewards(self) -> bool:
        return self._centre_rewards

    @centre_rewards.setter
    def centre_rewards(self, centre: bool) -> None:
        if centre and self.game.num_envs < 2:
            raise InputError(
                "centre_rewards: compares copies with each other, so num_envs must be at least 2"
            )
        self._centre_rewards = centre

    def set_options(self, options: Sequence[Mapping[str, Any]] | Mapping[str, Any] | None = None) -> None:
        """The options of the next `reset`, as one dict or one for each slot. They are checked at once."""
        if isinstance(options, list | tuple):
            self._next_draw = self._draw_of_slots(options)
        else:
            self._next_draw = read_options(self.game, options)

    def reset(self) -> Array32:
        """What `set_options` asked for holds through automatic resets, until the next call of this."""
        self.game.seed(self._seeds[0])
        self._reset_seeds()
        self._draw, self._next_draw = self._next_draw, Draw()
        return self._restart()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = self.game.checked(self.game.by_label(actions, flat=True), (self.num_envs,))

    def step_wait(self) -> VecEnvStepReturn:
        game = self.game
        reward, info = game.step(self._actions.reshape(game.num_envs, game.n_seats, -1))
        if self._centre_rewards:
            reward = reward - reward.mean(axis=0)
        self._renderer.record(info)
        self.market_info = {name: np.broadcast_to(values, reward.shape) for name, values in info.items()}
        observations, over = self._observe(), game.over
        infos: list[dict[str, Any]]
        if over:
            truncated = not game.terminated
            infos = [
                {"terminal_observation": last, "TimeLimit.truncated": truncated} for last in observations
            ]
            observations = self._restart()
        else:
            infos = [{} for _ in range(self.num_envs)]
        return observations, reward.astype(np.float32).ravel(), np.full(self.num_envs, over), infos

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self._get_at(attr_name, self._get_indices(indices))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Opponents and attributes of your own can be set for some slots alone."""
        self._set_at(attr_name, dict.fromkeys(self._get_indices(indices), value))

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """All slots are one object, so the method runs once."""
        return self._call_at(method_name, self._get_indices(indices), *args, **kwargs)

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Image | None]:
        if self.render_mode != "rgb_array":
            return [None] * self.num_envs
        return self._renderer.images_by_slot(self.num_envs)

    def render(self, mode: str | None = None) -> Any:
        """The copies side by side. SB3's own would repeat each for all of its agents."""
        if mode not in (None, self.render_mode) or self.render_mode is None:
            return super().render(mode)
        if self.render_mode == "rgb_array":
            return tile_images(self._renderer.images())
        return self._renderer.render()

    def _get_indices(self, indices: VecEnvIndices) -> list[int]:
        if indices is None:
            return list(range(self.num_envs))
        slots = list(indices) if np.iterable(indices) else [indices]
        for slot in slots:
            is_whole = isinstance(slot, int | np.integer) and not isinstance(slot, bool)
            if not (is_whole and -self.num_envs <= slot < self.num_envs):
                raise InputError(f"indices: has {slot!r}; the slots are 0 to {self.num_envs - 1}")
        return [int(slot) % self.num_envs for slot in slots]

    def _draw_of_slots(self, options: Sequence[Mapping[str, Any]]) -> Draw:
        """Copies may each name a day or a path. Otherwise all slots must ask for the same."""
        if len(options) != self.num_envs:
            raise InputError(
                f"options: lists {len(options)} dicts; give one, or {self.num_envs} (one per slot)"
            )
        draws, seats = [read_options(self.game, each) for each in options], self.game.n_seats
        if len(set(draws)) == 1:
            return draws[0]
        refusal = InputError(
            "options: differ between slots, which they may only by naming a day for every copy, or a path; "
            f"each copy has {seats} slots in a row, and they share its day and path"
        )

        def of_copies(named: Sequence[tuple[int, ...] | None]) -> tuple[int, ...] | None:
            own = [each[slot // seats] for slot, each in enumerate(named) if each]
            if own and (len(own) < self.num_envs or own != np.repeat(own[::seats], seats).tolist()):
                raise refusal
            return tuple(own[::seats]) or None

        evaluations, days, paths = zip(*draws, strict=True)
        if not any(days) and len(set(evaluations)) > 1:
            raise refusal
        return Draw(any(evaluations), of_copies(days), of_copies(paths))

    def _restart(self) -> Array32:
        self._start_episode()
        return self._observe()

    def _observe(self) -> Array32:
        observations: Array32 = self.game.shown(self.game.observe().reshape(self.num_envs, -1))
        return observations


def sb3_env(
    scenario: ScenarioLike = "supply_function",
    num_envs: int = 1,
    *,
    opponents: PolicyLike | None = None,
    agent: int | str = 0,
    render_mode: str | None = None,
    centre_rewards: bool = False,
) -> MarketVecEnv:
    """A Stable-Baselines3 `VecEnv`, for one model that all agents share or for one learner.

    Args:
        scenario: a preset's name, a TOML file, a dict or a market.
        num_envs: the number of copies of the market.
        opponents: any policy. The model then plays `agent` alone, and there is one slot for each copy.
            `set_attr("opponents", policy)` swaps them, in all slots or in those of `indices`.
        agent: an index, an id or its name in the scenario. It needs `opponents`.
        render_mode: "human", "ansi", "rgb_array" or None.
        centre_rewards: subtract from each reward that agent's mean over the copies in the same step. Most of
            a reward does not depend on the action, and a policy gradient is far less noisy without that part.

    Returns:
        The environment. Without opponents, agent `a` of copy `c` has slot `c * agents + a`.

    Example:
        >>> env = VecNormalize(drgym.sb3_env("thermostat_shaping", 8), gamma=1.0)
        >>> model = PPO("MlpPolicy", env, gamma=1.0).learn(100_000)
    """
    if opponents is None and agent != 0:
        raise InputError(
            f"agent: is {agent!r}, but without opponents the model plays all agents; give opponents"
        )
    market = load(scenario)
    game = Game(market, num_envs) if opponents is None else SoloGame(market, num_envs, agent, opponents)
    return MarketVecEnv(game, render_mode, centre_rewards=centre_rewards)
