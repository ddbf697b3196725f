"""Each household sets every appliance's power and pays that slot's bill."""

from typing import Any

import numpy as np

from drgym.arrays import Array, Array32
from drgym.markets.dynamics import OBSERVATION_LIMIT, Played, RulesDynamics, Step
from drgym.markets.thermostat_shaping.actions import Choice
from drgym.markets.thermostat_shaping.dynamics.cases import Indices
from drgym.markets.thermostat_shaping.dynamics.tables import Tables
from drgym.markets.thermostat_shaping.recipes import DRAWN_DAYS, ONE_DAY
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.notes import hindsight_of
from drgym.markets.thermostat_shaping.rules.plays import as_play
from drgym.markets.thermostat_shaping.rules.reach import Reach


class ShapingDynamics(RulesDynamics[Neighbourhood]):
    """State arrays are [env, household, appliance]."""

    info_names = ("price", "quantity", "overload")

    def __init__(self, tables: Tables, num_envs: int) -> None:
        homes, self._tables = tables.homes, tables
        super().__init__(homes, num_envs)
        self.horizon, self.has_shocks, days = homes.slots, tables.has_shocks, homes.scenario.days
        self._split, self.is_random = days and days.split(), days is not None
        self.has_kinks = bool(homes.tariff.demand_charge or homes.tariff.markup.any())
        self.recipe = DRAWN_DAYS if days else ONE_DAY
        self.action_names, self.private_observations = tables.actions, tables.private
        self.reactive_observations = (*tables.private, *tables.prices)
        self.observation_names = (*tables.known, *self.reactive_observations)
        ends = (len(tables.known) + len(tables.actions) * np.arange(3)).tolist()
        self._states, self._powers = map(slice, ends, ends[1:])
        self._peak_place, self._prices = ends[-1], slice(len(tables.known) + len(tables.private), None)
        self._everyone = np.ones((self.n_agents, 1))
        self.start_on(np.full(num_envs, homes.training_days[0]))

    def start_on(self, days: Indices) -> None:
        self.days, charge = days, self.rules.charge
        self._charge = charge.reshape(-1, self.n_agents)[days] if self._split else charge
        self._stock = self._power = np.zeros((self.num_envs, *self._tables.usual.shape))
        self._peak = np.zeros((self.num_envs, self.n_agents))
        self._played: list[Array] = []
        self._past_prices = np.zeros((self.num_envs, 1, len(self._tables.prices)))

    def _nodes(self, slot: int) -> Any:
        """Each copy's node in a slot, or the one that all share."""
        return slot

    def _cases(self, slot: int) -> Indices:
        if self.rules.tree is None:
            return self.days
        cases: Indices = (self._nodes(slot) - self._tables.cases.first[slot]) * self.rules.n_days + self.days
        return cases

    def _now(self) -> tuple[Reach, int]:
        """The rules that hold in each copy, and the present slot's place in their arrays."""
        if not self.is_random:
            return self.rules.reach, self.time
        return self._tables.cases.rules(self.time, self._cases(self.time)), 0

    def reset(self, rng: np.random.Generator, *, evaluation: bool = False) -> None:
        self.start_on(
            self._split.draw(rng, self.num_envs, evaluation=evaluation) if self._split else self.days
        )

    def observe(self) -> Array32:
        tables, zero = self._tables, self._tables.gauge_zero[self.time]
        seen = tables.observations(self.time, self._cases(min(self.time, self.horizon - 1)))
        stock = self._stock * ~tables.afresh[self.time] if self.time in tables.afresh else self._stock
        state = stock - (zero.take(self._cases(max(self.time - 1, 0)), axis=0) if len(zero) > 1 else zero)
        state *= tables.gauge_scale[self.time]
        seen[:, :, self._states] = _within_limit(state)
        seen[:, :, self._powers] = _within_limit(self._power * tables.per_power)
        if self.rules.tariff.demand_charge:
            seen[:, :, self._peak_place] = _within_limit(self._peak / tables.power_unit)
        if tables.prices:
            seen[:, :, self._prices] = self._past_prices
        return seen

    def step(self, actions: Array) -> Step:
        homes, (reach, at) = self.rules, self._now()
        fleet = reach.fleet
        carried = fleet.keep[at] * self._stock
        choice = Choice.of(reach, self._tables.usual, at, carried)
        power = reach.turned_down(at, reach.curbed(at, choice.power(actions)), choice.least)
        stock, load = np.add(carried, fleet.flow(power, at), out=carried), reach.load(power, at)
        node = self._nodes(self.time)[:, np.newaxis] if homes.tree else self.time
        day = self.days[:, np.newaxis] if self._split else 0
        price = homes.supply.price(load.dot(self._everyone), node, day)
        bill = homes.tariff.bill_in_slot(load, price, self._peak, node, day)
        reward = -reach.summed(fleet.cost(power, self._power, stock, at)) - bill
        if homes.tariff.demand_charge:
            self._peak = np.maximum(self._peak, load)
        overload = reach.overload(load, at) if reach.can_overload else np.zeros(load.shape)
        if reach.can_overload:
            reward -= overload * self._charge
        self._stock, self._power = stock, power
        self._played.append(power)
        if self._tables.prices:
            self._past_prices[:, :, 1:] = self._past_prices[:, :, :-1]
            self._past_prices[:, :, 0] = _within_limit(price / homes.usual_price)
        return Step(reward, {"price": price, "quantity": load.copy(), "overload": overload})

    def actions_for(self, plays: Array) -> Array:
        return self._actions_for(plays[..., self.time])

    def _actions_for(self, power: Array) -> Array:
        reach, at = self._now()
        carried = reach.fleet.keep[at] * self._stock
        return Choice.of(reach, self._tables.usual, at, carried).actions(power)

    def episode_rules(self, env: int) -> Neighbourhood:
        return self.rules.on_day(int(self.days[env]))

    def played(self, env: int) -> Played:
        day, power = self.episode_rules(env), np.array([each[env] for each in self._played])
        return Played(day, as_play(day, power), hindsight=self._hindsight(day))

    def _hindsight(self, drawn: Neighbourhood) -> str | None:
        return None if drawn is self.rules else hindsight_of(drawn)


def _within_limit(fresh: Array) -> Array:
    return fresh.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, out=fresh)
