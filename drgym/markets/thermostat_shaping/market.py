"""The market of chen2010 section IV, with the appliances of the chen2011 slides."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from drgym.arrays import Array
from drgym.errors import InputError, SolverError
from drgym.exhibits import Figure, Table
from drgym.markets.base import Episode, Market
from drgym.markets.outcome import BestResponse, Outcome
from drgym.markets.thermostat_shaping.dynamics.forking import ForkingDynamics
from drgym.markets.thermostat_shaping.dynamics.stepping import ShapingDynamics
from drgym.markets.thermostat_shaping.dynamics.tables import Tables
from drgym.markets.thermostat_shaping.exhibits.paths import path_table
from drgym.markets.thermostat_shaping.exhibits.report import outcome_table, report_figures
from drgym.markets.thermostat_shaping.papers.gradient_play import Trace, run_gradient_play
from drgym.markets.thermostat_shaping.presets import PRESETS
from drgym.markets.thermostat_shaping.recipes import RECIPES
from drgym.markets.thermostat_shaping.rules.controllers import CONTROLLERS
from drgym.markets.thermostat_shaping.rules.limits import broken_limit
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.rules.notes import hindsight_of
from drgym.markets.thermostat_shaping.rules.plays import as_play, as_power, play_shape, read_powers, written
from drgym.markets.thermostat_shaping.rules.settlement import SUMMARY_LABELS, settle
from drgym.markets.thermostat_shaping.scenario.keys import ShapingScenario
from drgym.markets.thermostat_shaping.scenario.yesterday import as_expected, forecast_notes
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
from drgym.markets.thermostat_shaping.solver.mpc import count_plans, mpc_powers
from drgym.markets.thermostat_shaping.solver.overload import prepare
from drgym.scenario.days import find_day
from drgym.scenario.paths import find_path
from drgym.scenario.varied_days import VariedDays

MOST_CELLS_PLANNED = 2_000_000
"""Of all the plans that a report may need for `mpc`, or for perfect foresight. That is a minute or two."""


class ThermostatShapingMarket(Market):
    """Households pay a tariff, or the marginal cost of their total load.

    A play is [household, appliance, slot] or, with surprises, [household, path, appliance, slot].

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
    controllers: Sequence[str]
    agent_noun = "household"
    play_key = "power"
    summary_labels = SUMMARY_LABELS
    scenario: ShapingScenario

    def __init__(self, scenario: ShapingScenario, rules: Neighbourhood | None = None) -> None:
        super().__init__(scenario)
        self._all_days = rules or prepare(scenario, as_expected(scenario))
        self._homes = self._all_days.on_day(int(self._all_days.training_days[0]))
        self.day, self.path = self._all_days.day, self._all_days.path
        """Which of another market's `[days]` and paths this one is."""
        self._parts: dict[tuple[str | None, int | None], ThermostatShapingMarket] = {}
        self.n_agents, self.play_shape = self._homes.n_agents, play_shape(self._homes)
        self.controllers = (*CONTROLLERS, *self.rivals_to_learning, "nash")
        if self._homes.tariff.terms:
            self.equilibria = (*KINDS, OPTIMUM)
        if rules is None:
            scenario.add_notes(forecast_notes(scenario))
        names = [household.name for household in scenario.households]
        if any(names):
            self.agent_labels = [name or agent for name, agent in zip(names, self.agents, strict=True)]

    def on_day(self, name: str) -> "ThermostatShapingMarket":
        """The market of one of `[days]`."""
        if name == self.day:
            return self
        return self.with_rules(self._all_days.on_day(find_day(self.scenario.days, name)))

    def on_path(self, path: int) -> "ThermostatShapingMarket":
        """The plain day that one path of the surprises turns out to be, known in advance."""
        homes = self._homes
        return self.with_rules(homes.on_path(find_path(path, homes.nodes.n_paths if homes.tree else None)))

    def value_of_foresight(self) -> Array:
        """[household]: by how much its expected Nash payoff would rise if all knew the path in advance."""
        if self._homes.tree is None:
            raise InputError(
                "value_of_foresight: is that of knowing the surprises, and this scenario has none; for a "
                "forecast's error, compare the payoffs of 'nash' and 'mpc'"
            )
        foreseen = np.array([each.payoff for each in self._foreseen()])
        value: Array = self._homes.nodes.path_probability @ foreseen - self.solve("nash").payoff
        return value

    def _foreseen(self) -> list[Outcome]:
        return [self.on_path(path).solve("nash") for path in range(self._homes.nodes.n_paths)]

    @property
    def rivals_to_learning(self) -> Sequence[str]:
        """`mpc`, where the day is not known and its plans do not take too long."""
        days = len(self.scenario.days.held_out) if self.scenario.days else 1
        plans = count_plans(self._homes)
        return ("mpc",) if plans > 1 and self._can_afford(days * plans) else ()

    def _can_afford(self, plans: int) -> bool:
        return plans * self.n_agents * self.scenario.width * self._homes.slots <= MOST_CELLS_PLANNED

    def with_varied_days(self, count: int, rng: np.random.Generator) -> "ThermostatShapingMarket":
        days = self.scenario.days
        assert days is not None
        varied = VariedDays(days, count, rng)
        days = days.model_copy(update=varied.keys)

        def blended(blend: Callable[[Array], Array]) -> "ThermostatShapingMarket":
            # A blend's forecast is the same blend of the forecasts.
            scenario, expected = self.scenario.with_rows(blend, days=days), self._all_days.expected
            return type(self)(scenario, prepare(scenario, expected and expected.with_rows(blend, days=days)))

        try:
            return blended(varied.blended)
        except InputError:  # Some blend is too hot or too heavy for a hard limit.
            return blended(partial(varied.blended, between=True))

    def with_rules(self, rules: Neighbourhood) -> "ThermostatShapingMarket":
        if (rules.day, rules.path) not in self._parts:
            self._parts[rules.day, rules.path] = type(self)(rules.scenario, rules)
        return self._parts[rules.day, rules.path]

    def outcome(self, play: Array) -> Outcome:
        return settle(self._homes, as_power(self._homes, play))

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
        kind = ForkingDynamics if self._homes.tree else ShapingDynamics
        return kind(self._tables, num_envs).of(self)

    @cached_property
    def _tables(self) -> Tables:
        return Tables(self._all_days)

    def baselines(self) -> Mapping[str, Callable[[], Array]]:
        rules = {name: partial(rule, self._homes) for name, rule in CONTROLLERS.items()}
        return {
            "flat_tariff": lambda: self._flat_tariff_play.copy(),
            **rules,
            "mpc": lambda: self._mpc_play.copy(),
        }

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
        return as_play(self._homes, reply_to_prices(self._homes, self.flat_price).power)

    @cached_property
    def _mpc_play(self) -> Array:
        return as_play(self._homes, mpc_powers(self._homes))

    def gradient_play(self, kind: str, *, iterations: int = 100, step: float | None = None) -> Trace:
        """Run the distributed algorithm for "competitive", chen2010's (41)–(42), or "nash", its (48).

        It starts from the schedule that ignores prices. The default step is the inverse of a bound on
        the curvature, for which it converges.
        """
        return run_gradient_play(self._homes, kind, iterations, step)

    def figures(self, outcomes: Mapping[str, Outcome]) -> Sequence[Figure]:
        return report_figures(self._homes.on_average.scenario, self.agent_labels or self.agents, outcomes)

    def tables(self) -> Sequence[Table]:
        outcomes = {"flat tariff": self.outcome(self._flat_tariff_play)}
        for kind in self.equilibria:
            with suppress(SolverError):  # The notes say why it was not found.
                outcomes[kind] = self.solve(kind)
        outcomes |= {name: self.outcome(self.baselines()[name]()) for name in self.rivals_to_learning}
        tables, tree = [outcome_table(outcomes, self.flat_price)], self._homes.tree
        if tree and "nash" in outcomes:
            foreseen = None
            with suppress(SolverError):
                foreseen = self._foreseen() if self._can_afford(tree.nodes.n_paths) else None
            tables.append(path_table(tree, outcomes["nash"], foreseen))
        return tables

    def read_play(self, document: Mapping[str, Any]) -> Episode:
        if self.play_key not in document:
            return super().read_play(document)
        market = self if document.get("day") is None else self.on_day(str(document["day"]))
        market = market if document.get("path") is None else market.on_path(document["path"])
        homes = market._homes
        play = read_powers(homes, self.in_agent_order(document[self.play_key], "power"))
        power = as_power(homes, play)
        if breach := broken_limit(homes.scenario, homes.reach, power, homes.fleet.stocks(power)):
            raise InputError(f"power: {breach}")
        is_drawn = market is not self or self.scenario.days is not None
        return Episode(market, play, hindsight=hindsight_of(homes) if is_drawn else None)

    def write_play(self, episode: Episode) -> dict[str, Any]:
        document: dict[str, Any] = {self.play_key: written(self.scenario, episode.play)}
        for key in ("day", "path"):
            drawn = getattr(episode.market, key, None)
            # A path's own market is a plain day, in which a play has no path to name.
            if drawn is not None and (key == "day" or self.path is None):
                document[key] = drawn
        return document
