"""One device too small to move the price, among cohorts that follow a fixed play."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.errors import InputError
from drgym.markets.appliance_scheduling.dynamics.cohorts import SchedulingDynamics
from drgym.markets.appliance_scheduling.rules.day import Rules
from drgym.markets.appliance_scheduling.rules.fleet import Fleet
from drgym.markets.appliance_scheduling.scenario import Cohorts
from drgym.markets.hooks import PriceTakerDynamics
from drgym.scenario.validation import validate


def one_device(population: Fleet, keys: Mapping[str, Any]) -> Cohorts:
    """The device that `keys` of `[cohorts]` describe. By default its task is of the mean length.

    Among cohorts with windows it has one too, by default the whole day, so that it observes what they do.
    """
    usual = {"duration": float(np.average(population.duration, weights=population.energy))}
    if population.windows is not None:
        usual["arrival"] = 0.0
    device = validate(Cohorts, usual | dict(keys))
    if device.size != 1:
        raise InputError(f"{', '.join(keys)}: give one number each")
    return device


class DeviceDynamics(SchedulingDynamics, PriceTakerDynamics):
    """The device's own power is left out of demand.

    `load_on` gives the population's flexible demand [slot] on a named day, or with None on the only one.
    """

    def __init__(self, rules: Rules, population: Fleet, load_on: Callable[[str | None], Array]) -> None:
        super().__init__(rules, 1)
        self._load_on = load_on
        self._loads: dict[str | None, Array] = {}
        self._total_rated = float(population.rated_power.sum())
        self._template[:, self.observation_names.index("size")] = 0.0

    def start_on(self, days: NDArray[np.intp]) -> None:
        super().start_on(days)
        today = self.episode_rules(0)
        if today.day not in self._loads:
            self._loads[today.day] = self._load_on(today.day)
        self._population_load = self._loads[today.day]
        self._demand = today.inflexible + self._population_load

    def _flexible_load(self, power: Array) -> Array:
        return self._population_load[self.time : self.time + 1]

    def best_play(self) -> Array:
        return self.rules.cheapest_schedules(self._demand)

    def regret(self, play: Array) -> float:
        price = self.rules.price(self._demand)
        return self.rules.slot_hours * float((play - self.best_play())[0] @ (price - price.min()))
