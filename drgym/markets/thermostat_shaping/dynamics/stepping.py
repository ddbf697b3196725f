"""Each household sets every appliance's power and pays that slot's bill."""

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array, Array32
from drgym.markets.dynamics import OBSERVATION_LIMIT, Played, RulesDynamics, Step
from drgym.markets.thermostat_shaping.actions import Choice
from drgym.markets.thermostat_shaping.dynamics.tables import Tables
from drgym.markets.thermostat_shaping.recipes import DRAWN_DAYS, ONE_DAY
from drgym.markets.thermostat_shaping.rules.fleet import as_play
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.reach import Reach


class ShapingDynamics(RulesDynamics[Neighbourhood]):
    """State arrays are [env, household, appliance]."""

    info_names = ("price", "quantity", "overload")

    def __init__(self, tables: Tables, num_envs: int) -> None:
        homes, self._tables = tables.homes, tables
        super().__init__(homes, num_envs)
        self.horizon, self.has_shocks, days = homes.slots, tables.has_shocks, homes.scenario.days
        self._split, self.is_random = days and days.split(), days is not None
        self.recipe = DRAWN_DAYS if days else ONE_DAY
        self.action_names, self.private_observations = tables.actions, tables.private
        self.reactive_observations = (*tables.private, *tables.prices)
        self.observation_names = (*tables.known, *self.reactive_observations)
        ends = (len(tables.known) + len(tables.actions) * np.arange(3)).tolist()
        self._states, self._powers = map(slice, ends, ends[1:])
        self._peak_place, self._prices = ends[-1], slice(len(tables.known) + len(tables.private), None)
        self._everyone = np.ones((self.n_agents, 1))
        self.start_on(np.full(num_envs, homes.training_days[0]))

    def start_on(self, days: NDArray[np.intp]) -> None:
        self.days, charge = days, self.rules.charge
        self._charge = charge.reshape(-1, self.n_agents)[days] if self.is_random else charge
        self._stock = self._power = np.zeros((self.num_envs, *self._tables.usual.shape))
        self._peak = np.zeros((self.num_envs, self.n_agents))
        self._played: list[Array] = []
        self._past_prices = np.zeros((self.num_envs, 1, len(self._tables.prices)))

    def _now(self) -> tuple[Reach, int]:
        """The rules that hold in each copy, and the present slot's place in their arrays."""
        drawn = self._tables.drawn_days
        return (drawn.in_slot(self.time, self.days), 0) if drawn else (self.rules.reach, self.time)

    def reset(self, rng: np.random.Generator, *, evaluation: bool = False) -> None:
        self.start_on(
            self._split.draw(rng, self.num_envs, evaluation=evaluation) if self._split else self.days
        )

    def observe(self) -> Array32:
        tables = self._tables
        seen, zero = tables.observations(self.time, self.days), tables.gauge_zero[self.time]
        stock = self._stock * ~tables.afresh[self.time] if self.time in tables.afresh else self._stock
        state = stock - (zero.take(self.days, axis=0) if self.is_random else zero)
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
        day = self.days[:, np.newaxis] if self.is_random else 0
        price = homes.supply.price(load.dot(self._everyone), self.time, day)
        bill = homes.tariff.bill_in_slot(load, price, self._peak, self.time, day)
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
        reach, at = self._now()
        carried = reach.fleet.keep[at] * self._stock
        return Choice.of(reach, self._tables.usual, at, carried).actions(plays[..., self.time])

    def episode_rules(self, env: int) -> Neighbourhood:
        return self.rules.on_day(int(self.days[env]))

    def played(self, env: int) -> Played:
        return Played(self.episode_rules(env), as_play(np.array([power[env] for power in self._played])))


def _within_limit(fresh: Array) -> Array:
    return fresh.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, out=fresh)
