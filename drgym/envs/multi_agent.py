"""The PettingZoo environments, parallel and AEC."""

import copy
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium.spaces import Space
from numpy.typing import ArrayLike
from pettingzoo import AECEnv, ParallelEnv
from pettingzoo.utils.conversions import parallel_to_aec_wrapper
from pettingzoo.utils.wrappers import OrderEnforcingWrapper

from drgym.arrays import Array, Array32
from drgym.data.frames import is_frame
from drgym.envs.adapter import Adapter, GameGenerator
from drgym.envs.episodes import finished
from drgym.envs.game import Game, checked_limit, load_as
from drgym.envs.options import read_options
from drgym.envs.policies import PolicyLike, as_policy
from drgym.envs.rendering import Frame, render_metadata
from drgym.envs.spaces import in_range, observation_box
from drgym.errors import InputError
from drgym.loading import ScenarioLike
from drgym.registry import market_entry

Observations = dict[str, Array32]
Infos = dict[str, dict[str, float]]

BYTES_OF_A_STEP_PER_AGENT = 1024
MOST_BYTES_KEPT = 2**24
AEC_SETTINGS = ("max_cycles", "render_mode", "np_random", "opponents")


def _keep_freed_memory(size: int) -> None:
    """glibc keeps twice the largest block that was ever freed, and returns the rest to the system.

    Unless one this large has been, a fleet's dicts are returned and faulted in again at every step.
    """
    np.empty(min(size, MOST_BYTES_KEPT), np.uint8)


class MarketParallelEnv(Adapter, GameGenerator, ParallelEnv):  # type: ignore[misc]
    """All agents act at once. Rewards are payoffs in the scenario's money.

    `max_cycles` truncates a longer episode, and repeats a one-shot game that many times.
    """

    _refused = Adapter._refused - {"max_cycles"}

    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        render_mode: str | None = None,
        max_cycles: int | None = None,
        market_name: str | None = None,
    ) -> None:
        self.max_cycles = max_cycles
        self.market = load_as(scenario, market_name)
        self.game = Game(self.market)
        name = f"{self.market.name}_v{market_entry(self.market.name).version}"
        self.metadata = {"name": name, "is_parallelizable": True, **render_metadata()}
        self.possible_agents = list(self.market.agents)
        self.agents: list[str] = []
        self.state_space: Space[Any] = (
            self.game.observation_space(self.market.n_agents)
            if self.game.dynamics.observation_choices
            else observation_box(self.market.n_agents * self.game.observation_size)
        )
        self._observation_space = self.game.observation_space()
        # One each, so that each can be seeded apart; made on demand, as fleets are large.
        self._action_spaces: dict[str, Space[Any]] = {}
        self._cycles = 0
        _keep_freed_memory(BYTES_OF_A_STEP_PER_AGENT * self.market.n_agents)
        self._attach(self.game, render_mode)

    @property
    def max_cycles(self) -> int | None:
        return self._max_cycles

    @max_cycles.setter
    def max_cycles(self, cycles: int | None) -> None:
        self._max_cycles = checked_limit(cycles, "max_cycles")

    def observation_space(self, agent: str) -> Space[Any]:
        self._require_agent(agent)
        return self._observation_space

    def action_space(self, agent: str) -> Space[Any]:
        if agent not in self._action_spaces:
            self._require_agent(agent)
            self._action_spaces[agent] = self.game.action_space()
        return self._action_spaces[agent]

    @cached_property
    def observation_spaces(self) -> dict[str, Space[Any]]:
        return {agent: self.observation_space(agent) for agent in self.possible_agents}

    @cached_property
    def action_spaces(self) -> dict[str, Space[Any]]:
        return {agent: self.action_space(agent) for agent in self.possible_agents}

    def reset(
        self, seed: int | None = None, options: Mapping[str, Any] | None = None
    ) -> tuple[Observations, Infos]:
        """`options` may have `"evaluation": True`, for held-out data, or name a `"day"` or `"path"`."""
        draw = read_options(self.game, options)
        if seed is None and self.game.just_copied:
            self._warn_of_twins()
        self.game.seed(seed)
        self._draw = draw
        self._start_episode()
        self.agents = list(self.possible_agents)
        self._cycles = 0
        # TorchRL takes the keys of all later infos from these.
        infos = {agent: dict.fromkeys(self.game.dynamics.info_names, 0.0) for agent in self.agents}
        return self._observations(), infos

    def step(
        self, actions: Mapping[str, ArrayLike]
    ) -> tuple[Observations, dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        game, agents = self.game, self.agents
        if not agents:
            raise self._not_running()
        reward, info = game.step_unchecked(self._stacked(actions))
        self._cycles += 1
        self._renderer.record(info)
        limit = self._max_cycles
        repeating = game.dynamics.horizon == 1 and (limit or 1) > 1
        terminated = game.terminated and not repeating
        ended = (game.over and not repeating) or (limit is not None and self._cycles >= limit)
        if ended:
            self.agents = []
        elif repeating:
            game.reset(**self._draw._asdict())
        return (
            self._observations(),
            dict(zip(agents, reward[0].tolist(), strict=False)),
            dict.fromkeys(agents, terminated),
            dict.fromkeys(agents, ended and not terminated),
            self._infos(info),
        )

    def actions_for(self, policy: PolicyLike, *, in_space: bool = False) -> dict[str, Array]:
        """Each agent's action in this step under any policy, such as "nash" or `{"bid": [...]}`.

        They are float64, so that an equilibrium is played exactly. With `in_space` they have the dtype of
        the action space, which then contains them.
        """
        actions = as_policy(self.market, policy).act_for_all(self.game)
        return dict(zip(self.possible_agents, self.game.offered(actions[0], in_space), strict=True))

    def play_for(self, actions: Mapping[str, ArrayLike]) -> dict[str, Any]:
        """The physical decisions if `actions` were held from now to the end. Nothing is stepped."""
        if not self.agents:
            raise self._not_running()
        held, game = self._stacked(actions), self.game
        # Policies' memories are left behind, as their keys may be models that cannot be copied.
        ahead = copy.deepcopy(game, {id(self.market): self.market, id(game.policy_memory): {}})
        return self.market.write_play(finished(ahead, lambda _: held).episode())

    def play(self) -> dict[str, Any]:
        """The physical decisions of the finished episode, as `drgym.regret` takes them."""
        if self._was_cut_short:
            raise self._not_running()
        return self.market.write_play(self.game.episode())

    def state(self) -> Array32:
        """All agents' observations, end to end."""
        state: Array32 = self.game.shown(self.game.observe()).ravel()
        return state

    def render(self) -> Frame:
        return self._renderer.render()

    @cached_property
    def _known_agents(self) -> frozenset[str]:
        return frozenset(self.possible_agents)

    def _require_agent(self, agent: str) -> None:
        if agent not in self._known_agents and agent not in self.possible_agents:
            raise InputError(
                f"agent: is {agent!r}; give one of possible_agents, like {self.possible_agents[0]}"
            )

    @property
    def _was_cut_short(self) -> bool:
        return self._cycles > 0 and not self.agents and not self.game.over

    def _not_running(self) -> InputError:
        if not self._was_cut_short:
            return InputError("no episode is running; call reset() first")
        horizon = self.game.dynamics.horizon
        return InputError(
            f"max_cycles ended this episode after {self._cycles} of its {horizon} steps, so it has no play "
            f"and no next step; call reset(), and for a play set max_cycles to None or at least {horizon}"
        )

    def _warn_of_twins(self) -> None:
        """A reset with a seed, and then SuperSuit's copies of that environment, is a common mistake."""
        game = self.game
        if game.dynamics.is_random and game.dynamics.time == 0 and game.rng is not game.unseeded_rng:
            warnings.warn(
                "this environment was seeded and then copied, so all its copies draw the same episodes; "
                "copy it before giving a seed, or reset each copy with a seed of its own",
                stacklevel=3,
            )

    def _observations(self) -> Observations:
        return dict(zip(self.possible_agents, self.game.shown(self.game.observe()[0]), strict=False))

    def _infos(self, info: Mapping[str, Array]) -> Infos:
        """Copying one dict and filling in what differs takes half the time of building each."""
        shared, own = {}, []
        for name, values in info.items():
            numbers = np.asarray(values, np.float64).ravel().tolist()
            shared[name] = numbers[0]
            if len(numbers) > 1:
                own.append((name, numbers))
        infos = {agent: shared.copy() for agent in self.possible_agents}
        for name, numbers in own:
            for row, number in zip(infos.values(), numbers, strict=True):
                row[name] = number
        return infos

    def _stacked(self, actions: Mapping[str, ArrayLike]) -> Array:
        """[1, agent, action], clipped. The usual input takes one conversion; any other goes by agent."""
        if type(actions) is not dict and is_frame(actions):
            rows = self.market.in_agent_order(actions, "actions")
            if len(rows) != len(self.agents):
                raise InputError(f"actions: has {len(rows)} entries; give {len(self.agents)}, one per agent")
            actions = dict(zip(self.agents, rows, strict=True))
        try:
            stacked = np.array([actions[agent] for agent in self.agents]).astype(np.float64)[np.newaxis]
            complete = len(actions) == len(self.agents)
            if self.game.dynamics.action_choices and complete:
                return self.game.checked(stacked, (1, len(self.agents)))
            usual = complete and stacked.shape[2:] == (self.game.action_size,)
            if usual and in_range(stacked):
                return stacked
            if usual and np.isfinite(stacked).all():
                return stacked.clip(-1.0, 1.0)
        except (LookupError, TypeError, ValueError):
            pass
        if not isinstance(actions, Mapping):
            raise InputError(f"actions: should be a dict by agent, not {type(actions).__name__}")
        for agent in set(self.agents).symmetric_difference(actions):
            problem = (
                "is not an agent of this market"
                if agent in actions
                else "has no action; every agent must act"
            )
            raise InputError(f"actions: {agent} {problem}")
        return np.array([[self.checked_action(agent, actions[agent]) for agent in self.agents]])

    def checked_action(self, agent: str, action: ArrayLike) -> Array:
        return self.game.checked(action, (), f"the action of {agent}")


class _TurnByTurn(parallel_to_aec_wrapper):  # type: ignore[misc]
    """Checks each action on its own turn, when the agent can still correct it."""

    @property
    def observation_spaces(self) -> Any:
        return self.env.observation_spaces

    @property
    def action_spaces(self) -> Any:
        return self.env.action_spaces

    def step(self, action: ArrayLike | None) -> None:
        agent = self.agent_selection
        if not (self.terminations[agent] or self.truncations[agent]):
            action = self.env.checked_action(agent, action)
        super().step(action)


class _InOrder(OrderEnforcingWrapper):  # type: ignore[misc]
    """PettingZoo's wrapper would keep the settings that it is given, so this one passes them on."""

    def __setattr__(self, name: str, value: Any) -> None:
        if name in AEC_SETTINGS or name in Adapter._refused:
            setattr(self.unwrapped, name, value)
        else:
            super().__setattr__(name, value)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.unwrapped, name) if name in AEC_SETTINGS else super().__getattr__(name)

    def __str__(self) -> str:
        return str(self.env)


def parallel_env(
    scenario: ScenarioLike = "supply_function",
    *,
    render_mode: str | None = None,
    max_cycles: int | None = None,
) -> MarketParallelEnv:
    """A PettingZoo parallel environment, in which all agents act at once.

    Args:
        scenario: a preset's name, a TOML file, a dict or a market.
        render_mode: "human", "ansi", "rgb_array" or None.
        max_cycles: truncates a longer episode, and repeats a one-step game that many times.

    Returns:
        The environment. Its rewards are payoffs in the scenario's money.

    Example:
        >>> env = drgym.parallel_env("supply_function")
        >>> observations, infos = env.reset(seed=0)
        >>> observations, rewards, terminations, truncations, infos = env.step(env.actions_for("nash"))
    """
    return MarketParallelEnv(scenario, render_mode=render_mode, max_cycles=max_cycles)


def aec_env(
    scenario: ScenarioLike = "supply_function",
    *,
    render_mode: str | None = None,
    max_cycles: int | None = None,
    market_name: str | None = None,
) -> AECEnv:
    """A PettingZoo AEC environment, in which agents act in turn. None sees an action of the same round.

    Args:
        scenario, render_mode, max_cycles: as for `parallel_env`.
        market_name: the market that the scenario must be for. The registered ids set it.

    Returns:
        The environment. The market clears once every agent has had its turn.

    Example:
        >>> env = drgym.aec_env("supply_function")
        >>> env.reset(seed=0)
        >>> env.step(env.action_space(env.agent_selection).sample())
    """
    parallel = MarketParallelEnv(
        scenario, render_mode=render_mode, max_cycles=max_cycles, market_name=market_name
    )
    return _InOrder(_TurnByTurn(parallel))
