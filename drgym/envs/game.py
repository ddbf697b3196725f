"""What all adapters share: spaces, checked actions and the clock of an episode."""

import copy
from collections.abc import Hashable, Sequence
from typing import Any, cast

import numpy as np
from gymnasium import Env, Space
from gymnasium.utils import seeding
from gymnasium.vector import VectorEnv
from numpy.typing import ArrayLike

from drgym.arrays import Array, Array32
from drgym.data.frames import is_frame
from drgym.envs.spaces import action_box, as_indices, checked_actions, index_space, observation_box
from drgym.errors import InputError
from drgym.limits import check_size
from drgym.loading import ScenarioLike, load
from drgym.markets.base import Episode, Market, Step
from drgym.markets.hooks import DrawsDays, Forks
from drgym.scenario.days import NamedDays
from drgym.scenario.labels import is_labelled

__all__ = ["Game", "action_box", "checked_actions", "checked_seed", "load_as", "observation_box"]


def load_as(scenario: ScenarioLike, market_name: str | None) -> Market:
    """Load a scenario for an environment id, which promises one market."""
    market = load(scenario)
    if market_name not in (None, market.name):
        raise InputError(f"scenario: is for the {market.name} market, but this id is for {market_name}")
    return market


def checked_seed(seed: object) -> int | None:
    if seed is None:
        return None
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"seed: is {seed!r}; give one whole number, at least 0")
    return int(seed)


def checked_limit(steps: object, field: str) -> int | None:
    if steps is None:
        return None
    if not isinstance(steps, int | np.integer) or steps < 1:
        raise InputError(f"{field}: is {steps!r}; give a whole number, at least 1, or None")
    return int(steps)


class Game:
    """`num_envs` copies of a market in lockstep.

    Arrays are [env, seat, ...]. A seat is an agent for whom the caller acts, which here is every agent.
    """

    unseeded_rng: np.random.Generator | None = None
    """The generator that came from the system's entropy, in place of a seed."""
    just_copied = False
    """Whether this is a pickled or deep copy that has been neither stepped nor reset."""
    _policy_rng: tuple[np.random.Generator, np.random.Generator] | None = None

    def __init__(self, market: Market, num_envs: int = 1) -> None:
        if not isinstance(num_envs, int | np.integer) or num_envs < 1:
            raise InputError(f"num_envs: is {num_envs!r}; give a whole number, at least 1")
        check_size(agents=market.n_agents * num_envs, field="num_envs × agents")
        self.market = market
        self.num_envs = int(num_envs)
        self.dynamics = market.dynamics(self.num_envs)
        self.n_seats = market.n_agents
        self.observation_size = len(self.dynamics.observation_names)
        self.action_size = len(self.dynamics.action_names)
        self.rng = self.unseeded_rng = np.random.default_rng()
        self.episode_token: object | None = None
        """New at every reset, so that a policy knows when the market may have been redrawn."""
        self.policy_memory: dict[Hashable, Any] = {}
        """What policies remember of this episode, each under a key of its own."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, just_copied=True)

    @property
    def over(self) -> bool:
        return self.dynamics.time >= self.dynamics.horizon

    @property
    def terminated(self) -> bool:
        """Whether the game itself has ended. An episode that is over without this was truncated."""
        return self.over and not self.dynamics.truncates

    @property
    def named_days(self) -> NamedDays | None:
        """The scenario's `[days]`, if it has them."""
        days = getattr(self.market.scenario, "days", None)
        return days if isinstance(days, NamedDays) else None

    @property
    def forks(self) -> Forks | None:
        """The dynamics, if their episodes take one of several paths."""
        # Policies ask at every step, and `isinstance` of a protocol is slow.
        return cast(Forks, self.dynamics) if hasattr(self.dynamics, "take_every_path") else None

    @property
    def episode_copies(self) -> range:
        """A copy for each episode. Where episodes are played on every path, it is the first of several."""
        return range(0, self.num_envs, self.forks.copies_an_episode if self.forks else 1)

    def expected(self, values: Array) -> Array:
        """From [env, ...] to [episode, ...]: the expectation over the paths on which each is played."""
        if self.forks is None or self.forks.copies_an_episode == 1:
            return values
        by_path = values.reshape(-1, self.forks.copies_an_episode, *values.shape[1:])
        return np.tensordot(self.forks.probabilities, by_path, (0, 1))

    @property
    def learners(self) -> Sequence[int]:
        """The agents for whom the caller acts."""
        return range(self.market.n_agents)

    @property
    def learner_names(self) -> list[str]:
        return [self.market.agents[index] for index in self.learners]

    @property
    def policy_rng(self) -> np.random.Generator:
        """For policies that draw. The seed fixes it, and using it changes none of the market's draws."""
        if self._policy_rng is None or self._policy_rng[0] is not self.rng:
            entropy = copy.deepcopy(self.rng).integers(2**63, size=4)
            self._policy_rng = self.rng, np.random.default_rng(entropy)
        return self._policy_rng[1]

    def observation_space(self, *batch: int) -> Space[Any]:
        """The space of one agent's observation, or of a `batch` of them."""
        choices = self.dynamics.observation_choices
        return index_space(choices, *batch) if choices else observation_box(*batch, self.observation_size)

    def action_space(self, *batch: int) -> Space[Any]:
        """The space of one agent's action, or of a `batch` of them."""
        choices = self.dynamics.action_choices
        return index_space(choices, *batch) if choices else action_box(*batch, self.action_size)

    def shown(self, observations: Array32) -> Any:
        """[..., observation] as users get it: unchanged, or as [...] integers if it is `Discrete`."""
        return as_indices(observations) if self.dynamics.observation_choices else observations

    def offered(self, actions: Array, in_space: bool = False) -> Any:
        """[..., action] as users get it: as [...] integers if it is `Discrete`, and else unrounded.

        With `in_space` it is clipped and rounded to float32, so that the action space contains it.
        """
        if self.dynamics.action_choices:
            return as_indices(actions)
        return actions.clip(-1.0, 1.0).astype(np.float32) if in_space else actions

    def checked(self, actions: ArrayLike, batch: tuple[int, ...], field: str = "actions") -> Array:
        """A user's actions as a fresh [*batch, action] that `step_unchecked` can take."""
        return checked_actions(actions, (*batch, self.action_size), field, self.dynamics.action_choices)

    def by_label(self, actions: Any, *, flat: bool = False) -> Any:
        """A batch's actions, with pandas objects matched to the agents. With `flat` each seat is a row."""
        if type(actions) is np.ndarray or self.n_seats < self.market.n_agents:
            return actions
        ordered = self.market.in_agent_order
        if flat and self.num_envs > 1 and is_labelled(actions):
            raise InputError(
                "actions: labels cannot tell the copies apart; give an array, in the slots' order"
            )
        if flat:
            return ordered(actions, "actions") if self.num_envs == 1 else actions
        if is_frame(actions):
            return np.transpose(ordered(actions.T, "actions"))
        return (
            [ordered(each, "actions") for each in actions] if isinstance(actions, list | tuple) else actions
        )

    def neutral_actions(self, *batch: int) -> Array:
        """[*batch, action] of the market's naive behaviour."""
        neutral = self.dynamics.neutral_choice if self.dynamics.action_choices else 0
        return np.full((*batch, self.action_size), float(neutral))

    def random_actions(self, rng: np.random.Generator, *batch: int) -> Array:
        """[*batch, action], uniform over the action space."""
        shape, choices = (*batch, self.action_size), self.dynamics.action_choices
        return rng.integers(choices, size=shape).astype(float) if choices else rng.uniform(-1.0, 1.0, shape)

    def seed(self, seed: int | None) -> None:
        if seed is not None:
            self.rng = np.random.default_rng(checked_seed(seed))

    def draw_from(self, env: Env[Any, Any] | VectorEnv[Any, Any, Any], seed: int | None) -> None:
        """Seed a Gymnasium environment as its `reset` must, and share its generator."""
        if seed is not None:
            env._np_random, env._np_random_seed = seeding.np_random(checked_seed(seed))
        elif env._np_random is None:
            self.unseeded_rng = env.np_random
        self.rng = env.np_random

    def reset(
        self,
        *,
        evaluation: bool = False,
        days: Sequence[int] | None = None,
        paths: Sequence[int] | None = None,
    ) -> None:
        """Start an episode. `days` and `paths` list each copy's, and held-out days need `evaluation`."""
        if self.just_copied:
            self.just_copied = False
            # A copy that continues its episode stays exact. One that starts anew is another worker.
            if self.rng is self.unseeded_rng:
                self.rng.bit_generator.state = np.random.default_rng().bit_generator.state
                self._policy_rng = None
        self.dynamics.time = 0
        self.dynamics.reset(self.rng, evaluation=evaluation)
        self.episode_token = object()
        self.policy_memory = {}
        if days is not None:
            self._move_to(days)
        if paths is not None and self.forks:
            self.forks.take_paths(np.array(paths, np.intp))

    def _move_to(self, days: Sequence[int]) -> None:
        dynamics, named = self.dynamics, self.named_days
        assert named is not None
        assert isinstance(dynamics, DrawsDays)
        held_out = named.split().evaluation
        # The dynamics of a scored learner never draw a held-out day, and a name must not reach one either.
        if np.isin(days, held_out).any() and not np.isin(dynamics.days, held_out).any():
            raise InputError("day: held-out days are for the score alone here; name a training day")
        dynamics.start_on(np.array(days, np.intp))

    def observe(self) -> Array32:
        self._require_reset()
        return self.dynamics.observe()

    def step(self, actions: ArrayLike) -> Step:
        self.require_running()
        return self.step_unchecked(self.checked(actions, (self.num_envs, self.market.n_agents)))

    def step_unchecked(self, actions: Array) -> Step:
        """For a running episode, and fresh actions that are already as `checked` makes them."""
        step = self.dynamics.step(actions)
        self.dynamics.time += 1
        self.just_copied = False
        return step

    def episode(self, env: int = 0) -> Episode:
        if not self.over:
            self._require_reset()
            raise InputError(
                f"the episode is not over after {self.dynamics.time} of its {self.dynamics.horizon} steps, "
                "so it has no play; step to its end first, with no max_episode_steps below that length"
            )
        return self.dynamics.episode(env)

    def episodes(self) -> list[Episode]:
        return [self.episode(env) for env in self.episode_copies]

    def require_running(self) -> None:
        self._require_reset()
        if self.over:
            raise InputError("the episode is over; call reset() first")

    def _require_reset(self) -> None:
        if self.episode_token is None:
            raise InputError("the environment has not started; call reset() first")
