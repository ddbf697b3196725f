"""All that no action changes, worked out once for every game of a market."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array32
from drgym.markets.dynamics import OBSERVATION_LIMIT
from drgym.markets.thermostat_shaping.dynamics.drawn_days import DrawnDays
from drgym.markets.thermostat_shaping.dynamics.forecast import Forecast
from drgym.markets.thermostat_shaping.dynamics.observations import Conditions, over_training_days, power_unit
from drgym.markets.thermostat_shaping.rules.fleet import SMALLEST_KEEP
from drgym.markets.thermostat_shaping.rules.gathering import inverse
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood

MOST_STORED = 16_000_000
"""With more observations than this over all days and slots, each slot's are put together when asked for."""


class Tables:
    """Attributes:
    known, private, prices: the names of the observations, in this order. No action changes `known`.
    usual, per_power: [household, appliance], a power of the size that each draws, and its inverse.
    gauge_zero, gauge_scale: as in `Fleet`, [time, day, household, appliance] and [time][household, ...].
    afresh: for the slots in which any does, whether each appliance's stock starts again from 0.
    """

    def __init__(self, homes: Neighbourhood) -> None:
        self.homes, fleet, has_days = homes, homes.fleet, homes.scenario.days is not None
        self.actions = tuple(f"appliance_{position}" for position in range(fleet.keep.shape[-1]))
        self._conditions, self._forecast = Conditions(homes), Forecast(homes) if has_days else None
        self.has_shocks = self._forecast is not None and not self._forecast.reveals_the_day
        self.drawn_days = DrawnDays(homes) if has_days else None
        self.known = (*self._conditions.names, *(self._forecast.names if self._forecast else ()))
        self.private = tuple(f"{name}_{what}" for what in ("state", "power") for name in self.actions)
        if homes.tariff.demand_charge:
            self.private += ("peak",)
        self.power_unit = power_unit(homes)
        self.prices = tuple(f"price_{lag + 1}" for lag in range(homes.scenario.environment.price_memory))
        self.usual = over_training_days(homes, homes.reach.usual)
        self.per_power = inverse(self.usual)
        self.gauge_zero = fleet.gauge_zero.reshape(homes.slots + 1, homes.n_days, *self.usual.shape)
        own, slots = slice(homes.n_agents), range(homes.slots)
        self.gauge_scale = [fleet.gauge_scale[slot, own] for slot in (0, *slots)]
        # A daily task owes all its energy again, but a thermostat with no memory still has a temperature.
        starts = (fleet.keep[:, own] <= SMALLEST_KEEP) & np.isinf(fleet.soft_ceiling[:, own])
        self.afresh = {slot: starts[slot] for slot in np.flatnonzero(starts.any(axis=(1, 2))).tolist()}
        self._shape = homes.n_agents, len(self.known) + len(self.private) + len(self.prices)
        times, days = range(homes.slots + 1), np.arange(homes.n_days)
        fits = len(times) * len(days) * np.prod(self._shape) <= MOST_STORED
        self._stored = [self._put_together(time, days) for time in times] if fits else None

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[Neighbourhood]]:
        """Building them anew is cheaper than sending them."""
        return type(self), (self.homes,)

    def observations(self, time: int, days: NDArray[np.intp]) -> Array32:
        """A fresh [env, household, observation], with 0 for those that are not `known`."""
        if self._stored:
            return self._stored[time].take(days, axis=0)
        distinct, which = np.unique(days, return_inverse=True)
        return self._put_together(time, distinct).take(which, axis=0)

    def _put_together(self, time: int, days: NDArray[np.intp]) -> Array32:
        seen, now = np.zeros((len(days), *self._shape), np.float32), len(self._conditions.names)
        seen[..., :now] = self._conditions.table[time].reshape(-1, self._shape[0], now)[days]
        if self._forecast:
            self._forecast.fill(seen[..., now : len(self.known)], time, days)
        return seen.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, out=seen)
