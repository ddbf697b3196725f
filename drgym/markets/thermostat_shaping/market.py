"""The market of chen2010 section IV, with the appliances of the chen2011 slides."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from drgym.arrays import Array, finite_array
from drgym.errors import InputError, SolverError
from drgym.exhibits import Figure, Table
from drgym.markets.base import Episode, Market
from drgym.markets.outcome import BestResponse, Outcome
from drgym.markets.thermostat_shaping.dynamics.stepping import ShapingDynamics
from drgym.markets.thermostat_shaping.dynamics.tables import Tables
from drgym.markets.thermostat_shaping.exhibits import outcome_table, report_figures
from drgym.markets.thermostat_shaping.papers.gradient_play import Trace, run_gradient_play
from drgym.markets.thermostat_shaping.presets import PRESETS
from drgym.markets.thermostat_shaping.recipes import RECIPES
from drgym.markets.thermostat_shaping.rules.controllers import CONTROLLERS
from drgym.markets.thermostat_shaping.rules.fleet import as_play, as_power
from drgym.markets.thermostat_shaping.rules.limits import broken_limit
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.settlement import SUMMARY_LABELS, settle
from drgym.markets.thermostat_shaping.scenario.keys import ShapingScenario
from drgym.markets.thermostat_shaping.solver.best_response import (
    best_response,
    reply_to_prices,
    revenue_neutral_price,
)
from drgym.markets.thermostat_shaping.solver.equilibria import (
    KINDS,
    OPTIMUM,
    find_equilibrium,
    find_peak_range,
)
from drgym.markets.thermostat_shaping.solver.overload import prepare
from drgym.scenario.days import find_day
from drgym.scenario.varied_days import VariedDays


class ThermostatShapingMarket(Market):
    """Households pay a tariff, or the marginal cost of their total load.

    A play is [household, appliance, slot].

    With `[days]`, episodes draw their day, and this market itself is that of the first training day.
    """

    scenario_model = ShapingScenario
    presets = PRESETS
    recipes = RECIPES
    lasting_actions = True
    papers: ClassVar[Mapping[str, str]] = {
        "chen2010": "drgym.markets.thermostat_shaping.papers.chen2010:reproduce",
        "chen2011": "drgym.markets.thermostat_shaping.papers.chen2011:reproduce",
    }
    equilibria: tuple[str, ...] = KINDS
    controllers: Sequence[str] = (*CONTROLLERS, "nash")
    agent_noun = "household"
    play_key = "power"
    summary_labels = SUMMARY_LABELS
    scenario: ShapingScenario

    def __init__(self, scenario: ShapingScenario, rules: Neighbourhood | None = None) -> None:
        super().__init__(scenario)
        self._all_days = rules or prepare(scenario)
        self._homes = self._all_days.on_day(int(self._all_days.training_days[0]))
        self.day = self._all_days.day
        """Which of another market's `[days]` this one is."""
        self._days: dict[str | None, ThermostatShapingMarket] = {}
        slots, self.n_agents, width = self._homes.fleet.keep.shape
        self.play_shape = (self.n_agents, width, slots)
        if self._homes.tariff.terms:
            self.equilibria = (*KINDS, OPTIMUM)
        names = [household.name for household in scenario.households]
        if any(names):
            self.agent_labels = [name or agent for name, agent in zip(names, self.agents, strict=True)]

    def on_day(self, name: str) -> "ThermostatShapingMarket":
        """The market of one of `[days]`."""
        if name == self.day:
            return self
        return self.with_rules(self._all_days.on_day(find_day(self.scenario.days, name)))

    def with_varied_days(self, count: int, rng: np.random.Generator) -> "ThermostatShapingMarket":
        days = self.scenario.days
        assert days is not None
        varied = VariedDays(days, count, rng)
        days = days.model_copy(update=varied.keys)
        try:
            return type(self)(self.scenario.with_rows(varied.blended, days=days))
        except InputError:  # Some blend is too hot or too heavy for a hard limit.
            return type(self)(self.scenario.with_rows(partial(varied.blended, between=True), days=days))

    def with_rules(self, rules: Neighbourhood) -> "ThermostatShapingMarket":
        if rules.day not in self._days:
            self._days[rules.day] = type(self)(rules.scenario, rules)
        return self._days[rules.day]

    def outcome(self, play: Array) -> Outcome:
        return settle(self._homes, play)

    def solve(self, kind: str) -> Outcome:
        """Without a tariff, the optimum is the competitive outcome."""
        return super().solve("competitive" if kind == OPTIMUM and kind not in self.equilibria else kind)

    def peak_range(self) -> tuple[float, float]:
        """The least and the highest peak over all equilibrium schedules, under fixed prices."""
        return find_peak_range(self._homes)

    def find_equilibrium(self, kind: str) -> Outcome:
        outcome = find_equilibrium(self._homes, kind, self.solve)
        if self.scenario.days:
            outcome.notes.append(f"The outcomes are those of the first training day, {self._homes.day}.")
        return outcome

    def best_response(self, play: Array, *, price_taking: bool = False) -> BestResponse:
        return best_response(self._homes, play, price_taking=price_taking)

    def dynamics(self, num_envs: int) -> ShapingDynamics:
        return ShapingDynamics(self._tables, num_envs).of(self)

    @cached_property
    def _tables(self) -> Tables:
        return Tables(self._all_days)

    def baselines(self) -> Mapping[str, Callable[[], Array]]:
        rules = {name: partial(rule, self._homes) for name, rule in CONTROLLERS.items()}
        return {"flat_tariff": lambda: self._flat_tariff_play.copy(), **rules}

    @property
    def slot_hours(self) -> float:
        return self._homes.hours

    @cached_property
    def flat_price(self) -> float:
        """The scenario's, or else the one that collects what real-time prices would for the same loads."""
        given = self.scenario.flat_price
        return revenue_neutral_price(self._homes) if given is None else given

    @cached_property
    def _flat_tariff_play(self) -> Array:
        return as_play(reply_to_prices(self._homes, self.flat_price).power)

    def gradient_play(self, kind: str, *, iterations: int = 100, step: float | None = None) -> Trace:
        """Run the distributed algorithm for "competitive", chen2010's (41)–(42), or "nash", its (48).

        It starts from the schedule that ignores prices. The default step is the inverse of a bound on
        the curvature, for which it converges.
        """
        return run_gradient_play(self._homes, kind, iterations, step)

    def figures(self, outcomes: Mapping[str, Outcome]) -> Sequence[Figure]:
        return report_figures(self._homes.scenario, self.agent_labels or self.agents, outcomes)

    def tables(self) -> Sequence[Table]:
        outcomes = {"flat tariff": self.outcome(self._flat_tariff_play)}
        for kind in self.equilibria:
            with suppress(SolverError):  # The notes say why it was not found.
                outcomes[kind] = self.solve(kind)
        return [outcome_table(outcomes, self.flat_price)]

    def read_play(self, document: Mapping[str, Any]) -> Episode:
        if self.play_key not in document:
            return super().read_play(document)
        play = np.zeros(self.play_shape)
        _, width, slots = self.play_shape
        given = self.in_agent_order(document[self.play_key], "power")
        for index, rows in enumerate(_rows(given, "power", [self.n_agents], "household")):
            count = len(self.scenario.households[index].appliances)
            for position, row in enumerate(_rows(rows, f"power[{index}]", [count, width], "appliance")):
                field = f"power[{index}][{position}]"
                values = finite_array(row, field)
                if values.shape != (slots,):
                    raise InputError(f"{field}: has shape {values.shape}; give {slots} numbers, one per slot")
                if position >= count and values.any():
                    raise InputError(f"{field}: the household has no such appliance; leave the row out")
                play[index, position] = values
        market = self if document.get("day") is None else self.on_day(str(document["day"]))
        homes, power = market._homes, as_power(play)
        if breach := broken_limit(homes.scenario, homes.reach, power, homes.fleet.stocks(power)):
            raise InputError(f"power: {breach}")
        return Episode(market, play)

    def write_play(self, episode: Episode) -> dict[str, Any]:
        pairs = zip(episode.play, self.scenario.households, strict=True)
        power = [rows[: len(household.appliances)].tolist() for rows, household in pairs]
        day = getattr(episode.market, "day", None)
        return {self.play_key: power} | ({} if day is None else {"day": day})


def _rows(value: Any, field: str, lengths: Sequence[int], per: str) -> Sequence[Any]:
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
    if not is_list or len(value) not in lengths:
        found = f"has {len(value)} rows" if is_list else "is not a list"
        raise InputError(f"{field}: {found}; give {lengths[0]}, one per {per}")
    return list(value)
