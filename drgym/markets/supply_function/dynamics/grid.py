"""The repeated game on a bid grid, whose finitely many prices make exploitability exact."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from drgym.arrays import Array, Array32
from drgym.markets.base import Dynamics, Reply, Rivals
from drgym.markets.supply_function.dynamics.repeated import RepeatedBidding
from drgym.markets.supply_function.dynamics.replies import StateSpace
from drgym.markets.supply_function.rules import SupplyRules
from drgym.markets.supply_function.rules.grid import NO_PRICE, nearest, rounded


class GridBidding(RepeatedBidding):
    """The state is the remembered prices. With `discrete_state`, its index is the only observation."""

    def __init__(self, rules: SupplyRules, num_envs: int) -> None:
        super().__init__(rules, num_envs)
        if rules.price_states is not None:
            self.observation_choices = len(rules.price_states)
            self.observation_names = ("price_state",)
            self.reactive_observations = self.observation_names[: self.options.price_memory]

    def observe(self) -> Array32:
        if self.rules.price_states is None:
            return super().observe()
        view = np.zeros((self.num_envs, self.n_agents, 1), np.float32)
        if self.options.price_memory:
            view[..., 0] = (self.past_prices != NO_PRICE) * (
                1 + nearest(self.rules.price_states[1:], self.past_prices)
            )
        return view

    def best_replies(
        self, rivals: Rivals, agents: Sequence[int], discount: float | None
    ) -> Iterator[Reply] | None:
        # Against rivals that do not react, an episode's gain is the regret, which is exact at any size.
        if discount is None and all(name == "fixed" for name in rivals.known):
            return None
        certain = np.eye(self.action_choices or 0)
        return self.best_replies_to_chances(
            lambda dynamics: certain[rivals.act(dynamics)[..., 0].astype(np.intp)], agents, discount
        )

    def best_replies_to_chances(
        self, chances: Callable[[Dynamics], Array], agents: Sequence[int], discount: float | None
    ) -> Iterator[Reply] | None:
        if self.is_random:
            return None
        batch = self

        def chances_at(states: Array, time: int) -> Array:
            nonlocal batch
            if batch.num_envs != len(states):
                batch = GridBidding(self.rules, len(states)).of(self.market)
            batch._recall(states, time)
            return np.broadcast_to(chances(batch), (len(states), self.n_agents, self.action_choices or 0))

        space = StateSpace(self.rules, chances_at, agents)
        return space.replies_for_episode() if discount is None else space.replies_for_ever(discount)

    def _remember(self, price: Array) -> None:
        super()._remember(rounded(price))

    def _recall(self, states: Array, time: int) -> None:
        """Put each copy before round `time`, with a row of `states` as its remembered prices."""
        self.time = time
        if not self._is_steady:
            self._open_slot(time)
        for lag in range(self.options.price_memory):
            price = self.past_prices[:, lag : lag + 1] = states[:, lag : lag + 1]
            self._view[..., self._first_memory + lag] = np.where(price == NO_PRICE, 0, self._seen(abs(price)))
