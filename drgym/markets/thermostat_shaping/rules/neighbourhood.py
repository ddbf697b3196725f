"""A scenario as numbers: the households, and what they pay."""

import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.rules.appliances import build_fleet
from drgym.markets.thermostat_shaping.rules.fleet import Fleet
from drgym.markets.thermostat_shaping.rules.limits import check_appliances
from drgym.markets.thermostat_shaping.rules.reach import Reach
from drgym.markets.thermostat_shaping.rules.supply import Supply
from drgym.markets.thermostat_shaping.rules.surprises import Tree
from drgym.markets.thermostat_shaping.rules.tariff import Tariff
from drgym.markets.thermostat_shaping.scenario.keys import ShapingScenario


class Neighbourhood:
    """Powers are [node, household, appliance], and loads [node, household]. A plain day's nodes are slots.

    With `[days]` the arrays hold every day's households, one day after another. Only `on_day` is solved.

    Attributes:
        day, path: which of another neighbourhood's days and paths this one is.
        tree: the surprises, if there are any.
        expected: the scenario whose series households see ahead, if those are not the true ones.
        training_days: the days that set the scales of what agents observe.
        usual_prices, usual_price: the size of prices when households ignore them, [day] and overall.
        charge, export_charge: [household], what a unit of power costs for a slot above `max_load`, and
            below `min_load`. Finding them takes the solver, so `solver.overload.prepare` sets them.
    """

    charge: Array
    export_charge: Array

    def __init__(
        self,
        scenario: ShapingScenario,
        day: str | None = None,
        path: int | None = None,
        expected: ShapingScenario | None = None,
    ) -> None:
        self.scenario, self.day, self.path, self.expected = scenario, day, path, expected
        self.n_agents = len(scenario.households)
        self.slots, self.hours, days = scenario.count_slots(), scenario.slot_hours, scenario.days
        self.n_days = 1 if days is None else days.size
        self.training_days = np.zeros(1, np.intp) if days is None else days.split().training
        self.supply = Supply.from_keys(scenario.supply, self.slots, self.n_days)
        self.tariff = Tariff.from_keys(scenario, self.slots, self.n_days)
        self.fleet = build_fleet(scenario, self.slots, self.n_days)
        self.tree = tree = Tree(scenario, self.slots) if scenario.surprises else None
        if tree:
            self.supply, self.tariff = tree.supply(self.supply), tree.tariff(self.tariff)
            self.fleet = tree.fleet(self.fleet)
        self.nodes, self.reach = self.fleet.nodes, Reach(self.fleet)
        check_appliances(scenario, self.reach)
        self.usual_prices = self._usual_prices()
        self.usual_price = float(self.usual_prices[self.training_days].mean())
        self._days: dict[int, Neighbourhood] = {}
        self._paths: dict[int, Neighbourhood] = {}

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The rules never change, so copies of a game share them."""
        return self

    def _usual_prices(self) -> Array:
        supply, reach = self.supply, self.reach
        total = np.maximum(self.total(reach.load(reach.naive)), self.total(reach.usual_load) / 10)
        sizes = [np.abs(supply.intercept) + supply.price(total) - supply.intercept]
        if self.tariff.terms:
            sizes += map(np.abs, self.tariff.prices(0.0))
        price = np.max([self.nodes.by_slot(each).mean(axis=0) for each in sizes], axis=0)
        if not price.all():
            steepest = (self.fleet.curvature * reach.usual).reshape(self.n_days, -1).max(axis=1) / self.hours
            price = np.where(price > 0, price, np.where(steepest > 0, steepest, 1.0))
        return np.asarray(price)

    def on_day(self, index: int) -> "Neighbourhood":
        days = self.scenario.days
        if days is None:
            return self
        if index not in self._days:
            expected = self.expected and self.expected.on_day(index)
            day = self._days[index] = Neighbourhood(
                self.scenario.on_day(index), days.names[index], None, expected
            )
            day.charge = self.charge.reshape(self.n_days, -1)[index]
            day.export_charge = self.export_charge.reshape(self.n_days, -1)[index]
        return self._days[index]

    def on_path(self, index: int) -> "Neighbourhood":
        """The plain day that one path of a single day turns out to be."""
        assert self.tree is not None
        if index not in self._paths:
            nodes = self.nodes.paths[index]
            self._paths[index] = self._under(
                {key: each[nodes] for key, each in self.tree.effects.items()}, index
            )
        return self._paths[index]

    @cached_property
    def on_average(self) -> "Neighbourhood":
        """The plain day on which every surprise has its mean effect."""
        if self.tree is None:
            return self
        return self._under({key: self.nodes.by_slot(each) for key, each in self.tree.effects.items()}, None)

    def _under(self, effects: dict[str, Array], path: int | None) -> "Neighbourhood":
        plain = Neighbourhood(self.scenario.under(effects), self.day, path)
        plain.charge, plain.export_charge = self.charge, self.export_charge
        return plain

    @cached_property
    def seen_ahead(self) -> "Neighbourhood":
        """The rules whose series households take for those of the slots to come."""
        return self if self.expected is None else Neighbourhood(self.expected)

    def with_parts(self, fleet: Fleet, supply: Supply, tariff: Tariff) -> Self:
        """These households on a plain day of other numbers, to be solved for a plan."""
        other = copy.copy(self)
        other.fleet, other.supply, other.tariff, other.tree = fleet, supply, tariff, None
        other.nodes, other.reach = fleet.nodes, Reach(fleet)
        return other

    @cached_property
    def outdoor(self) -> Array:
        """[node, day], and 0 where the scenario gives none."""
        given = 0.0 if self.scenario.outdoor is None else self.scenario.outdoor
        outdoor: Array = np.broadcast_to(given, (self.n_days, self.slots)).T[self.nodes.slot]
        return outdoor + self.tree.effects["outdoor"][:, np.newaxis] if self.tree else outdoor

    def total(self, load: Array) -> Array:
        """The sum over each day's households, [slot, day], as `Supply` takes it."""
        total: Array = load.reshape(*load.shape[:-1], self.n_days, self.n_agents).sum(axis=-1)
        return total

    def for_households(self, per_day: Array) -> Array:
        return np.repeat(per_day, self.n_agents, axis=-1)

    @property
    def has_fixed_prices(self) -> bool:
        """Whether no household's load changes what another pays."""
        return not self.tariff.is_real_time or self.supply.is_flat

    def posted_prices(self) -> Array:
        """[slot, day]: the price of an import, without the part that rises with the total load."""
        return self.tariff.prices(self.supply.intercept)[0]

    @property
    def usual_bills(self) -> Array:
        """[household]: money of the size that each spends in a slot, for tolerances."""
        bills: Array = self.hours * self.usual_price * self.reach.usual_load
        return bills

    def bills(self, load: Array, price: Array | float) -> Array:
        """[slot, household], at real-time prices that broadcast to that."""
        return self.tariff.bills(load, price, self.fleet.nodes)

    def overload_charges(self, load: Array) -> Array:
        return np.where(load < 0, self.export_charge, self.charge) * self.reach.overload(load)

    def payoff(self, power: Array, price: Array | float) -> Array:
        """[household], at real-time prices that broadcast to [slot, household]."""
        load = self.reach.load(power)
        spent = self.fleet.nodes.expected(self.bills(load, price) + self.overload_charges(load))
        return -self.fleet.daily_cost(power) - spent
