"""The market as a repeated game."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from drgym.arrays import Array, Array32
from drgym.errors import InputError
from drgym.limits import check_size
from drgym.markets.dynamics import OBSERVATION_LIMIT, Played, RulesDynamics, Step
from drgym.markets.supply_function.actions import (
    ROUNDING,
    bid_unit,
    neutral_choice,
    share_of_largest,
    to_actions,
    to_bids,
)
from drgym.markets.supply_function.recipes import FAR_SIGHTED, ROUND_BY_ROUND
from drgym.markets.supply_function.rules import SupplyRules
from drgym.markets.supply_function.rules.grid import NO_PRICE
from drgym.markets.supply_function.rules.settlement import Settlement, clear, payoff

OWN_OBSERVATIONS = ("agent", "cost_level", "linear_share", "cost_curvature")
DEFICIT_OBSERVATIONS = ("deficit", "log_deficit")
SMALLEST_DEFICIT_SEEN = 1e-3
TINY = float(np.finfo(np.float64).tiny)
AT_THE_EDGE = "Some bids are the largest in the action box, so any larger bid that was meant was cut to them."


class RepeatedBidding(RulesDynamics[SupplyRules]):
    """Each round is one slot, whose price clears that round's bids."""

    has_shocks = False  # A round's deficit is observed before its bids are made.
    action_names = ("bid",)
    info_names = ("price", "quantity", "unmet", "rejected")
    price_observations: tuple[str, ...] = ()
    near_sighted: ClassVar[Mapping[str, Any]] = ROUND_BY_ROUND
    past_prices: Array
    """[env, round]: the prices that are remembered, the latest first."""

    def __init__(self, rules: SupplyRules, num_envs: int) -> None:
        super().__init__(rules, num_envs)
        scenario = rules.scenario
        self.options = scenario.environment
        self.costs, self.cap = rules.costs, rules.cap
        self.slots, self.rounds_per_slot = scenario.slots, scenario.rounds_per_slot
        self.horizon = self.slots * self.rounds_per_slot
        check_size(agents=self.n_agents, slots=self.horizon, field="environment.rounds")
        self.is_random = self.options.deficit_spread > 0
        self._is_steady = scenario.is_steady
        self.truncates = bool(self.options.truncate)
        self.grid, self._has_absent = rules.grid, bool(self.costs.absent.size)
        if rules.grid is not None:
            self.action_choices, self.neutral_choice = len(rules.grid.bids), neutral_choice(rules)

        memory = tuple(f"price_{lag + 1}" for lag in range(self.options.price_memory))
        self.reactive_observations = (*self.price_observations, *memory)
        far_sighted = bool(memory) and not self.price_observations
        self.repeats_with_memory = far_sighted and self._is_steady and self.horizon > 2
        self.recipe = {"reactive": True, **(FAR_SIGHTED if far_sighted else self.near_sighted)}
        clock = ("time",) if self.options.observe_time else ()
        unreactive = (*OWN_OBSERVATIONS, *DEFICIT_OBSERVATIONS, *clock)
        self.observation_names = (*unreactive, *self.reactive_observations)
        self._first_price = len(unreactive)
        self._first_memory = self._first_price + len(self.price_observations)

        self._peak = float(np.abs(rules.deficit).max()) or 1.0
        self._nominal = np.broadcast_to(rules.deficit, (self.slots,))[:, None, None]
        self._view = np.zeros((num_envs, self.n_agents, len(self.observation_names)), np.float32)
        self._describe_customers()
        self._begin(self._nominal)

    def reset(self, rng: np.random.Generator, *, evaluation: bool = False) -> None:
        spread, shape = self.options.deficit_spread, (self.slots, self.num_envs, 1)
        self._begin(self._nominal * rng.uniform(1 - spread, 1 + spread, shape) if spread else self._nominal)

    def observe(self) -> Array32:
        view = self._view.copy()
        if self.options.observe_time:
            view[..., self._first_price - 1] = self.time / self.horizon
        return view

    def step(self, actions: Array) -> Step:
        bids = self.bids_of(actions)
        price, quantity, unmet, rejected = self._settle(bids)
        if self.options.price_memory:
            self._remember(price)
        if (self.time + 1) % self.rounds_per_slot == 0:
            self._bids.append(bids)
            if not self._is_steady and len(self._bids) < self.slots:
                self._open_slot(len(self._bids))
            elif self.truncates and self.is_random and self.slots > 1:
                # Learners bootstrap from the last observation, so it shows another draw of the deficit.
                self._open_slot(0)
        info = {"price": price, "quantity": quantity, "unmet": unmet, "rejected": rejected}
        return Step(payoff(self.costs, price, quantity), info)

    def bids_of(self, actions: Array) -> Array:
        chosen = actions[..., 0]
        bids = to_bids(chosen, self._unit) if self.grid is None else self.grid.bids[chosen.astype(np.intp)]
        if self._has_absent:
            bids[..., self.costs.absent] = 0
        return bids

    def actions_for(self, plays: Array) -> Array:
        slot = self.time // self.rounds_per_slot
        if plays.ndim == 3 and slot >= plays.shape[-1]:
            raise InputError(f"bid: the play ends after {plays.shape[-1]} rounds, but the game goes on")
        bids = plays[..., slot] if plays.ndim == 3 else plays
        actions = np.empty((self.num_envs, self.n_agents, 1))
        actions[..., 0] = (
            to_actions(bids, self._unit) if self.grid is None else self.grid.nearest_choice(bids)
        )
        return actions

    def played(self, env: int) -> Played:
        rules = self.episode_rules(env)
        bids = np.stack([each[env] for each in self._bids], axis=1)
        notes = self._notes(env, bids.T, np.abs(self._deficits[:, env if self.is_random else 0]))
        if rules.deficit.ndim:
            return Played(rules, bids, notes=notes)
        if (bids == bids[:, :1]).all():
            return Played(rules, bids[:, 0].copy(), self.slots, notes)
        return Played(rules.round_by_round, bids, notes=notes)

    def episode_rules(self, env: int) -> SupplyRules:
        if not self.is_random:
            return self.rules
        drawn = self._deficits[:, env, 0]
        return self.rules.with_deficit(drawn.reshape(self.rules.deficit.shape) if self.slots == 1 else drawn)

    def _settle(self, bids: Array) -> Settlement:
        return clear(bids, self._size, self.cap)

    def _notes(self, env: int, bids: Array, sizes: Array) -> list[str]:
        """What only the steps of one copy could show, given each slot's bids and deficit."""
        if self.grid is None and share_of_largest(self.costs, bids, self._or_peak(sizes)) > 1 - ROUNDING:
            return [AT_THE_EDGE]
        return []

    def _remember(self, price: Array) -> None:
        self.past_prices[:, 1:] = self.past_prices[:, :-1]
        self.past_prices[:, :1] = price
        self._view[..., self._first_memory + 1 :] = self._view[..., self._first_memory : -1]
        self._view[..., self._first_memory] = self._seen(price)

    def _begin(self, deficits: Array) -> None:
        """Start an episode with [slot, env or 1, 1] deficits."""
        self._deficits = deficits
        self._bids: list[Array] = []
        self.past_prices = np.full((self.num_envs, self.options.price_memory), NO_PRICE)
        self._view[..., self._first_memory :] = 0
        self._open_slot(0)

    def _open_slot(self, slot: int) -> None:
        deficit = self._deficits[slot]
        self._size = np.abs(deficit)
        self._unit = bid_unit(self.costs, self._or_peak(self._size))
        column = len(OWN_OBSERVATIONS)
        self._view[..., column] = deficit / self._peak
        self._view[..., column + 1] = np.log10(np.maximum(self._size / self._peak, SMALLEST_DEFICIT_SEEN))

    def _or_peak(self, size: Array) -> Array:
        """A slot with no deficit has no scale of its own."""
        return np.where(size > 0, size, self._peak)

    def _describe_customers(self) -> None:
        share = self.costs.fair_share(np.array([self._peak]))
        marginal = self.costs.marginal(share)
        self._log_marginal = np.log(marginal)
        own = (
            np.arange(1, self.n_agents + 1) / self.n_agents,
            np.log10(marginal) / 6,
            self.costs.marginal(0 * share) / marginal,
            np.log(self.costs.marginal(2 * share) / marginal) / 2,
        )
        self._view[..., : len(own)] = np.stack(own, axis=-1).clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT)

    def _seen(self, price: Array) -> Array:
        """A price against each customer's own marginal cost. asinh keeps any ratio within the bounds."""
        seen: Array = np.arcsinh(np.log(price + TINY) - self._log_marginal)
        return seen
