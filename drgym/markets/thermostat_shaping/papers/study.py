"""One scenario of a paper's experiments, with its equilibria solved once."""

from collections.abc import Mapping
from typing import Any

from drgym.arrays import Array
from drgym.markets.outcome import Outcome
from drgym.markets.thermostat_shaping.rules.settlement import settle
from drgym.markets.thermostat_shaping.scenario.keys import ShapingScenario
from drgym.markets.thermostat_shaping.solver.best_response import (
    best_response,
    reply_to_prices,
    revenue_neutral_price,
)
from drgym.markets.thermostat_shaping.solver.equilibria import KINDS, find_equilibrium
from drgym.markets.thermostat_shaping.solver.overload import prepare
from drgym.scenario.validation import validate

NEGLIGIBLE = 1e-7
"""A regret below this share of payments counts as none."""


class Study:
    def __init__(self, keys: Mapping[str, Any]) -> None:
        self.scenario = validate(ShapingScenario, {"market": "thermostat_shaping", **keys})
        self.homes = prepare(self.scenario)
        self.solved = {kind: find_equilibrium(self.homes, kind) for kind in KINDS}

    def regret(self, play: Array, *, price_taking: bool = False) -> Array:
        return best_response(self.homes, play, price_taking=price_taking).gain

    def competitive_regret(self) -> float:
        """What price takers could gain where welfare is greatest, as a share of payments."""
        best = self.solved["competitive"]
        return float(self.regret(best.play, price_taking=True).sum()) / best.payments

    def flat_tariff(self) -> Outcome:
        return settle(self.homes, reply_to_prices(self.homes, revenue_neutral_price(self.homes)).power)
