"""A game in which the caller acts for one agent, against opponents that it chooses."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drgym.arrays import Array, Array32
from drgym.data.frames import is_frame
from drgym.envs.game import Game
from drgym.envs.policies import Policy, PolicyLike, as_policy
from drgym.errors import InputError
from drgym.markets.base import Market
from drgym.markets.dynamics import Step


def agent_index(market: Market, agent: int | str) -> int:
    if isinstance(agent, str) and agent in market.agents:
        return market.agents.index(agent)
    names = [name.strip() for name in market.agent_labels or ()]
    if isinstance(agent, str) and names.count(agent) == 1:
        return names.index(agent)
    if isinstance(agent, int | np.integer) and 0 <= agent < market.n_agents:
        return int(agent)
    raise InputError(
        f"agent: is {agent!r}; give 0 to {market.n_agents - 1}, or an id like {market.agents[0]}"
    )


class SoloGame(Game):
    """Arrays are [env, 1, ...]. The opponents see their own observations and may react."""

    def __init__(self, market: Market, num_envs: int, agent: int | str, opponents: PolicyLike) -> None:
        super().__init__(market, num_envs)
        self.n_seats = 1
        self.agent = agent_index(market, agent)
        self._rivals = [index for index in range(market.n_agents) if index != self.agent]
        self.given_opponents = [opponents] * self.num_envs
        """Each copy's opponents as they were given, but a model, which may not pickle, as its policy."""
        self._chosen: dict[int, Policy] = {}
        self._playing: dict[int, Policy] = {}
        self.set_opponents(opponents)

    def set_opponents(self, opponents: PolicyLike) -> None:
        self.set_opponents_by_copy(dict.fromkeys(range(self.num_envs), opponents))

    def set_opponents_by_copy(self, opponents: Mapping[int, PolicyLike]) -> None:
        """They act from the next step. One with memory must see a whole episode, and waits for the next."""
        distinct = {id(given): given for given in opponents.values()}
        policies = {key: self._fitted(given) for key, given in distinct.items()}
        shown = {key: policies[key] if _holds_model(given) else given for key, given in distinct.items()}
        waiting = {key for key, policy in policies.items() if self.dynamics.time and policy.has_memory}
        for env, given in opponents.items():
            self.given_opponents[env], self._chosen[env] = shown[id(given)], policies[id(given)]
            if id(given) not in waiting:
                self._playing[env] = self._chosen[env]
        self._group_copies()

    def reset(
        self,
        *,
        evaluation: bool = False,
        days: Sequence[int] | None = None,
        paths: Sequence[int] | None = None,
    ) -> None:
        if self._playing != self._chosen:
            self._playing = dict(self._chosen)
            self._group_copies()
        super().reset(evaluation=evaluation, days=days, paths=paths)

    @property
    def learners(self) -> Sequence[int]:
        return [self.agent]

    def observe(self) -> Array32:
        return super().observe()[:, [self.agent]]

    def step(self, actions: ArrayLike) -> Step:
        self.require_running()
        joint = np.empty((self.num_envs, self.market.n_agents, self.action_size))
        joint[:, [self.agent]] = self.checked(actions, (self.num_envs, 1))
        if self._rivals:
            joint[:, self._rivals] = self._rivals_actions()
        reward, info = super().step(joint)
        return Step(self._own(reward), {name: self._own(values) for name, values in info.items()})

    def _own(self, values: Array) -> Array:
        return np.broadcast_to(values, (self.num_envs, self.market.n_agents))[:, [self.agent]]

    def _fitted(self, opponents: PolicyLike) -> Policy:
        policy = as_policy(self.market, opponents)
        for each in dict.fromkeys(map(policy.of_agent, self._rivals)):
            each.require_fit(self)
        return policy

    def _group_copies(self) -> None:
        self._copies_of: dict[Policy, list[int]] = {}
        for env, policy in self._playing.items():
            self._copies_of.setdefault(policy, []).append(env)

    def _rivals_actions(self) -> Array:
        """A policy acts in all copies at once, so each is asked for all and obeyed in its own."""
        observations = self.dynamics.observe()
        if len(self._copies_of) == 1:
            return self._playing[0].act(self, observations, self._rivals)
        actions = np.empty((self.num_envs, len(self._rivals), self.action_size))
        for policy, copies in self._copies_of.items():
            actions[copies] = policy.act(self, observations, self._rivals)[copies]
        return actions


def _holds_model(given: Any) -> bool:
    if isinstance(given, dict | list | tuple) or is_frame(given):
        return any(map(_holds_model, given.values() if isinstance(given, dict) else given))
    return hasattr(getattr(given, "__self__", given), "predict")
