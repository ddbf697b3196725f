"""The Gymnasium environment: one learner against chosen opponents."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike

from drgym.arrays import Array, Array32
from drgym.envs.adapter import Adapter
from drgym.envs.game import Game, load_as
from drgym.envs.options import read_options
from drgym.envs.policies import PolicyLike, as_policy
from drgym.envs.rendering import render_metadata
from drgym.envs.solo import SoloGame
from drgym.envs.specs import DEFAULT_OPPONENTS, CopyableSpec
from drgym.loading import ScenarioLike


class OneSeatEnv(Adapter, gymnasium.Env[Any, Any]):
    """One copy of a game in which the caller acts for one agent, as a Gymnasium environment."""

    metadata = render_metadata()
    extra_info: tuple[str, ...] = ()
    """Info keys that a subclass fills in at some steps. They are 0 at all others, so that keys never vary."""

    def __init__(self, game: Game, agent_name: str, render_mode: str | None) -> None:
        self.observation_space = game.observation_space()
        self.action_space = game.action_space()
        self._attach(game, render_mode, [agent_name])

    def set_wrapper_attr(self, name: str, value: Any, *, force: bool = True) -> bool:
        """A wrapper would keep an attribute that this environment lacks, so settings always stop here."""
        is_setting = name == "opponents" or name in self._refused
        return super().set_wrapper_attr(name, value, force=force or is_setting)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array32, dict[str, Any]]:
        """`options` may have `"evaluation": True`, to draw from held-out data, or name a `"day"`."""
        draw = read_options(self.game, options)
        self.game.draw_from(self, seed)
        self._draw = draw
        self._start_episode()
        return self._observe(), dict.fromkeys((*self.game.dynamics.info_names, *self.extra_info), 0.0)

    def step(self, action: ArrayLike) -> tuple[Array32, float, bool, bool, dict[str, Any]]:
        checked = self.game.checked(action, (), "action")
        reward, info = self.game.step(checked[np.newaxis, np.newaxis])
        self._renderer.record(info)
        numbers = {name: values.item() for name, values in info.items()}
        for name in self.extra_info:
            numbers[name] = 0.0
        terminated = self.game.terminated
        return self._observe(), reward.item(), terminated, self.game.over and not terminated, numbers

    def render(self) -> Any:
        return self._renderer.render()

    def _observe(self) -> Array32:
        observation: Array32 = self.game.shown(self.game.observe()[0, 0])
        return observation


class MarketEnv(CopyableSpec, OneSeatEnv):
    """One learner against opponents that you choose. `gymnasium.make` builds it.

    Args:
        scenario: a preset's name, a TOML file, a dict or a market.
        opponents: any policy, such as "nash", "random", a model or a run folder. `set_opponents` swaps it.
        agent: the learner, as an index, an id or its name in the scenario.
        render_mode: "human", "ansi", "rgb_array" or None.
        market_name: the market that the scenario must be for. The registered ids set it.

    Example:
        >>> env = gymnasium.make("drgym/ThermostatShaping-v0", agent=2, opponents="competitive")
        >>> observation, info = env.reset(seed=0)
    """

    game: SoloGame

    def __init__(
        self,
        scenario: ScenarioLike = "supply_function",
        *,
        opponents: PolicyLike = DEFAULT_OPPONENTS,
        agent: int | str = 0,
        render_mode: str | None = None,
        market_name: str | None = None,
    ) -> None:
        self.market = load_as(scenario, market_name)
        game = SoloGame(self.market, 1, agent, opponents)
        super().__init__(game, self.market.agents[game.agent], render_mode)

    def action_for(self, policy: PolicyLike, *, in_space: bool = False) -> Array:
        """The learner's action in this step under any policy, such as "nash".

        It is float64, so that an equilibrium is played exactly. With `in_space` it has the dtype of the
        action space, which then contains it.
        """
        actions = as_policy(self.market, policy).act_for_all(self.game)
        action: Array = self.game.offered(actions[0, self.game.agent], in_space)
        return action

    def play(self) -> dict[str, Any]:
        """Everyone's physical decisions in the finished episode, as `drgym.regret` takes them."""
        return self.market.write_play(self.game.episode())
