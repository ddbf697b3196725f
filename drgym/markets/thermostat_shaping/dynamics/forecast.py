"""What a household knows of the rest of a drawn day. Nothing here comes from an equilibrium.

A day matters to a household through three series: the price that would arise if everyone ignored
prices, its own load in that case, and the weather. Each is shown as its present value and as changes
from it, so that days which differ only in level look alike to a network.

The price shows the rivals' total. Who draws it matters a little too, and `observe_neighbours` shows that.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array, Array32
from drgym.markets.thermostat_shaping.dynamics.observations import (
    power_unit,
    solar_power,
    tariff_prices,
    weather,
)
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood

SOON_HOURS = (3.0, 8.0)
SUMMARIES = (*(f"next_{hours:g}h" for hours in SOON_HOURS), "mean_ahead", "lowest_ahead", "highest_ahead")
DETAIL = 0.25
"""The scale of the slot-by-slot values. They are many, and at full size a network learns days by heart."""


class _Signal(NamedTuple):
    """Arrays are [day, household or 1, ...]."""

    series: Array32
    """[..., slot]."""
    summaries: Array32
    """[..., slot, its present value and `SUMMARIES`]."""


class Forecast:
    """Attributes:
    names: of the observations that `fill` writes.
    reveals_the_day: whether they tell apart, from the first slot on, all days that differ.
    """

    def __init__(self, homes: Neighbourhood) -> None:
        lookahead = homes.scenario.environment.lookahead
        self.slots = homes.slots
        self.lookahead = self.slots - 1 if lookahead is None else min(lookahead, self.slots - 1)
        load = homes.reach.load(np.where(homes.fleet.is_solar, homes.fleet.min_power, homes.reach.naive))
        price = homes.supply.price(homes.total(load))
        usual = price[:, homes.training_days]
        spread = float(usual.std()) or homes.usual_price
        series = {"naive_price": (price - usual.mean()) / spread, "naive_load": load / power_unit(homes)}
        if np.ndim(homes.scenario.outdoor) == 2:  # type: ignore[arg-type]
            series["outdoor"] = weather(homes)
        tariff = {name: each for name, each in tariff_prices(homes).items() if (each != each[:, :1]).any()}
        series |= tariff
        neighbours = range(homes.n_agents if homes.scenario.environment.observe_neighbours else 0)
        loads = {
            f"household_{each}_load": series["naive_load"][:, each :: homes.n_agents] for each in neighbours
        }
        series |= loads
        self._signals = [self._signal(homes, each) for each in series.values()]
        ends = ("now", *SUMMARIES, *(f"in_{slots}" for slots in range(1, self.lookahead + 1)))
        self.names = tuple(f"{name}_{end}" for name in series for end in ends)
        shared = np.vstack([price, weather(homes), *tariff.values(), *loads.values()]).T
        own = np.hstack(
            [each.T.reshape(homes.n_days, -1) for each in (homes.fleet.base_load, solar_power(homes))]
        )
        # At a fixed tariff the rivals' days do not matter.
        tells_apart = homes.has_fixed_prices or _distinct(shared) == _distinct(np.hstack([shared, own]))
        self.reveals_the_day = self.lookahead == self.slots - 1 and tells_apart

    def _signal(self, homes: Neighbourhood, values: Array) -> _Signal:
        series = values.T.reshape(homes.n_days, -1, self.slots)
        summaries = np.zeros((*series.shape, 1 + len(SUMMARIES)), np.float32)
        summaries[..., 0] = series
        for slot in range(self.slots - 1):
            change = series[..., slot + 1 :] - series[..., slot, np.newaxis]
            soon = [change[..., : max(round(hours / homes.hours), 1)].mean(axis=-1) for hours in SOON_HOURS]
            whole = [change.mean(axis=-1), change.min(axis=-1), change.max(axis=-1)]
            summaries[..., slot, 1:] = np.stack([*soon, *whole], axis=-1)
        return _Signal(series.astype(np.float32), summaries)

    def fill(self, seen: Array32, time: int, days: NDArray[np.intp]) -> None:
        """Write [env, household, name]. What lies past the day's end reads 0."""
        slot, first = min(time, self.slots - 1), 1 + len(SUMMARIES)
        parts = np.split(seen, len(self._signals), axis=-1)
        for part, (series, summaries) in zip(parts, self._signals, strict=True):
            window = series[days, :, slot : slot + 1 + self.lookahead]
            last = first + window.shape[-1] - 1
            part[..., :first] = summaries[days, :, slot]
            part[..., first:last] = DETAIL * (window[..., 1:] - window[..., :1])
            part[..., last:] = 0.0


def _distinct(rows: Array) -> int:
    return len({row.tobytes() for row in rows})
