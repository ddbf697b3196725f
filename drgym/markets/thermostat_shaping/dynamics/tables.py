"""All that no action changes, worked out once for every game of a market."""

from typing import Any, Self

import numpy as np

from drgym.arrays import Array32
from drgym.markets.dynamics import OBSERVATION_LIMIT, TIME
from drgym.markets.thermostat_shaping.dynamics.cases import Cases, Indices
from drgym.markets.thermostat_shaping.dynamics.forecast import Forecast
from drgym.markets.thermostat_shaping.dynamics.observations import Conditions, over_training_days, power_unit
from drgym.markets.thermostat_shaping.rules.fleet import SMALLEST_KEEP
from drgym.markets.thermostat_shaping.rules.gathering import inverse
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood

MOST_STORED = 16_000_000
"""With more observations than this over all cases, each slot's are put together when asked for."""


class Tables:
    """Attributes:
    known, private, prices: the names of the observations, in this order. No action changes `known`.
    usual, per_power: [household, appliance], a power of the size that each draws, and its inverse.
    gauge_zero, gauge_scale: as in `Fleet`, for each time. The first is by the cases of the slot before.
    afresh: for the slots in which any does, whether each appliance's stock starts again from 0.
    """

    def __init__(self, homes: Neighbourhood) -> None:
        self.homes, fleet, has_days = homes, homes.fleet, homes.scenario.days is not None
        self.actions = tuple(f"appliance_{position}" for position in range(fleet.keep.shape[-1]))
        self._conditions, self._forecast = Conditions(homes), Forecast(homes) if has_days else None
        self.has_shocks = self._forecast is not None and not self._forecast.reveals_the_day
        self.cases = cases = Cases(homes)
        self.known = (*self._conditions.names, *(self._forecast.names if self._forecast else ()))
        self.private = tuple(f"{name}_{what}" for what in ("state", "power") for name in self.actions)
        if homes.tariff.demand_charge:
            self.private += ("peak",)
        self.power_unit = power_unit(homes)
        self.prices = tuple(f"price_{lag + 1}" for lag in range(homes.scenario.environment.price_memory))
        self.usual = over_training_days(homes, homes.reach.usual)
        self.per_power = inverse(self.usual)
        own, nodes = slice(homes.n_agents), cases.first[:-1]
        at_start = np.broadcast_to(fleet.gauge_zero[0], fleet.keep.shape)
        self.gauge_zero = [cases.of_slot(at_start, 0)]
        self.gauge_zero += [cases.of_slot(fleet.gauge_zero[1:], slot) for slot in range(homes.slots)]
        self.gauge_scale = [fleet.gauge_scale[node, own] for node in (0, *nodes)]
        # A daily task owes all its energy again, but a thermostat with no memory still has a temperature.
        starts = (fleet.keep[nodes, own] <= SMALLEST_KEEP) & np.isinf(fleet.soft_ceiling[nodes, own])
        self.afresh = {slot: starts[slot] for slot in np.flatnonzero(starts.any(axis=(1, 2))).tolist()}
        self._shape = homes.n_agents, len(self.known) + len(self.private) + len(self.prices)
        counts = homes.n_days * np.diff(cases.first)
        counts, self._stored = np.append(counts, counts[-1]), None
        if counts.sum() * np.prod(self._shape) <= MOST_STORED:
            self._stored = [self._put_together(time, np.arange(count)) for time, count in enumerate(counts)]

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __reduce__(self) -> tuple[type[Self], tuple[Neighbourhood]]:
        """Building them anew is cheaper than sending them."""
        return type(self), (self.homes,)

    def observations(self, time: int, cases: Indices) -> Array32:
        """A fresh [env, household, observation], with 0 for those that are not `known`.

        After the last slot, that slot's are shown again.
        """
        if self._stored:
            return self._stored[time].take(cases, axis=0)
        distinct, which = np.unique(cases, return_inverse=True)
        return self._put_together(time, distinct).take(which, axis=0)

    def _put_together(self, time: int, cases: Indices) -> Array32:
        homes, slot = self.homes, min(time, self.homes.slots - 1)
        nodes, days = np.divmod(cases + self.cases.first[slot] * homes.n_days, homes.n_days)
        seen, now = np.zeros((len(days), *self._shape), np.float32), len(self._conditions.names)
        seen[..., :now] = self._conditions.table[nodes, days]
        seen[..., self.known.index(TIME)] = time / homes.slots
        if self._forecast:
            self._forecast.fill(seen[..., now : len(self.known)], slot, nodes, days)
        return seen.clip(-OBSERVATION_LIMIT, OBSERVATION_LIMIT, out=seen)
