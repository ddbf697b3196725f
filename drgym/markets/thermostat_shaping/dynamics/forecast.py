"""What a household knows of the rest of a drawn day. Nothing here comes from an equilibrium.

A day matters to a household through three series: the price that would arise if everyone ignored
prices, its own load in that case, and the weather. Each is shown as its present value and as changes
from it, so that days which differ only in level look alike to a network.

The price shows the rivals' total. Who draws it matters a little too, and `observe_neighbours` shows that.
The slots ahead are shown as they are expected, given the surprises so far and any `forecast`.
"""

from typing import NamedTuple

import numpy as np

from drgym.arrays import Array, Array32
from drgym.markets.thermostat_shaping.dynamics.cases import Indices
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
    now: Array32
    """[node, day, household or 1, the present value and `SUMMARIES`]."""
    ahead: Array32
    """[stretch, day, household or 1, slot]: what is expected."""


class Forecast:
    """Attributes:
    names: of the observations that `fill` writes.
    reveals_the_day: whether they tell apart, from the first slot on, all days that differ.
    """

    def __init__(self, homes: Neighbourhood) -> None:
        lookahead = homes.scenario.environment.lookahead
        self.slots, self._stretch = homes.slots, homes.nodes.stretch
        self.lookahead = self.slots - 1 if lookahead is None else min(lookahead, self.slots - 1)
        series = _series(homes, homes)
        expected = series if homes.expected is None else _series(homes, homes.seen_ahead)
        self._signals = [_signal(homes, series[name], expected[name]) for name in series]
        ends = ("now", *SUMMARIES, *(f"in_{slots}" for slots in range(1, self.lookahead + 1)))
        self.names = tuple(f"{name}_{end}" for name in series for end in ends)
        shared = np.vstack(
            [weather(homes), *(each for name, each in series.items() if name != "naive_load")]
        ).T
        own = np.hstack(
            [each.T.reshape(homes.n_days, -1) for each in (homes.fleet.base_load, solar_power(homes))]
        )
        # At a fixed tariff the rivals' days do not matter.
        tells_apart = homes.has_fixed_prices or _distinct(shared) == _distinct(np.hstack([shared, own]))
        self.reveals_the_day = self.lookahead == self.slots - 1 and tells_apart and homes.expected is None

    def fill(self, seen: Array32, slot: int, nodes: Indices, days: Indices) -> None:
        """Write [env, household, name]. What lies past the day's end reads 0."""
        first, stretches = 1 + len(SUMMARIES), self._stretch[nodes]
        parts = np.split(seen, len(self._signals), axis=-1)
        for part, (now, ahead) in zip(parts, self._signals, strict=True):
            window = ahead[stretches, days, :, slot + 1 : slot + 1 + self.lookahead]
            last = first + window.shape[-1]
            part[..., :first] = now[nodes, days]
            part[..., first:last] = DETAIL * (window - part[..., :1])
            part[..., last:] = 0.0


def _naive(homes: Neighbourhood) -> tuple[Array, Array]:
    """The loads and the prices if everyone ignored prices and used all their solar power."""
    load = homes.reach.load(np.where(homes.fleet.is_solar, homes.fleet.min_power, homes.reach.naive))
    return load, homes.supply.price(homes.total(load))


def _series(homes: Neighbourhood, shown: Neighbourhood) -> dict[str, Array]:
    """[node, day] or [node, household]: those of `shown`, on the scales of `homes`."""
    (load, price), usual = _naive(shown), _naive(homes)[1][:, homes.training_days]
    spread = float(usual.std()) or homes.usual_price
    series = {"naive_price": (price - usual.mean()) / spread, "naive_load": load / power_unit(homes)}
    if np.ndim(homes.scenario.outdoor) == 2:  # type: ignore[arg-type]
        series["outdoor"] = weather(homes, shown.outdoor)
    series |= {name: each for name, each in tariff_prices(homes).items() if (each != each[:, :1]).any()}
    for each in range(homes.n_agents if homes.scenario.environment.observe_neighbours else 0):
        series[f"household_{each}_load"] = series["naive_load"][:, each :: homes.n_agents]
    return series


def _signal(homes: Neighbourhood, true: Array, expected: Array) -> _Signal:
    nodes, shape = homes.nodes, (len(true), homes.n_days, -1)
    true, ahead = true.reshape(shape), np.moveaxis(nodes.outlook(expected.reshape(shape)), 1, -1)
    now = np.zeros((*true.shape, 1 + len(SUMMARIES)), np.float32)
    now[..., 0] = true
    for slot in range(homes.slots - 1):
        here = np.flatnonzero(nodes.slot == slot)
        change = ahead[nodes.stretch[here], ..., slot + 1 :] - true[here, ..., np.newaxis]
        soon = [change[..., : max(round(hours / homes.hours), 1)].mean(axis=-1) for hours in SOON_HOURS]
        whole = [change.mean(axis=-1), change.min(axis=-1), change.max(axis=-1)]
        now[here, ..., 1:] = np.stack([*soon, *whole], axis=-1)
    return _Signal(now, np.ascontiguousarray(ahead, np.float32))


def _distinct(rows: Array) -> int:
    return len({row.tobytes() for row in rows})
