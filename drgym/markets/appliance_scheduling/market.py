"""The appliance-scheduling market. A play is each cohort's power, [cohort, slot]."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from drgym.arrays import Array
from drgym.data.results import Days
from drgym.exhibits import Figure, Table
from drgym.markets.appliance_scheduling.dynamics.cohorts import SchedulingDynamics
from drgym.markets.appliance_scheduling.dynamics.device import DeviceDynamics, one_device
from drgym.markets.appliance_scheduling.exhibits import report, tables
from drgym.markets.appliance_scheduling.exhibits.survey import survey
from drgym.markets.appliance_scheduling.presets import PRESETS
from drgym.markets.appliance_scheduling.recipes import RECIPES
from drgym.markets.appliance_scheduling.rules.day import Rules, rules_of
from drgym.markets.appliance_scheduling.scenario import SchedulingScenario
from drgym.markets.appliance_scheduling.solver import equilibria
from drgym.markets.appliance_scheduling.solver.best_response import best_response
from drgym.markets.appliance_scheduling.solver.plays import feasible_play
from drgym.markets.appliance_scheduling.solver.valley import Valley
from drgym.markets.appliance_scheduling.solver.windows import WindowedValley
from drgym.markets.base import Episode, Market
from drgym.markets.hooks import PopulationPlay, Survey
from drgym.markets.outcome import BestResponse, Outcome
from drgym.scenario.varied_days import VariedDays


class ApplianceSchedulingMarket(Market):
    """Each cohort draws its energy within its window, at no more than its rated power, and pays p(total)."""

    scenario_model = SchedulingScenario
    presets = PRESETS
    recipes = RECIPES
    lasting_actions = True
    papers: ClassVar[Mapping[str, str]] = {
        "depaola": "drgym.markets.appliance_scheduling.papers.depaola2015:reproduce"
    }
    agent_noun = "cohort"
    summary_labels: ClassVar[Mapping[str, tuple[str, str]]] = {
        "peak_demand": ("Peak demand", "power"),
        "lowest_demand": ("Lowest demand", "power"),
    }
    mean_field_populations = ("competitive", "broadcast")
    play_key = "power"
    scenario: SchedulingScenario

    def __init__(self, scenario: SchedulingScenario, rules: Rules | None = None) -> None:
        """`rules` are those of `scenario`, where they are already built."""
        super().__init__(scenario)
        self.rules = rules = rules or rules_of(scenario)
        self.inflexible, self.price, self.fleet = rules.inflexible, rules.price, rules.fleet
        self.slots, self.slot_hours = rules.slots, rules.slot_hours
        self.day = rules.day
        """Which of another market's `[days]` this one is."""
        self.n_agents = rules.n_agents
        self.play_shape = (self.n_agents, self.slots)
        self.agent_labels = scenario.cohorts.name if scenario.cohorts else None
        self._days: dict[str | None, ApplianceSchedulingMarket] = {}

    @cached_property
    def analysis(self) -> Valley | WindowedValley:
        """The paper's analysis of this day, for the cohorts. With windows it has no condition (18)."""
        return equilibria.analyse(self.rules)

    @cached_property
    def continuum(self) -> Valley | WindowedValley:
        """The same for the density before it is cut into cohorts. With no density, it is `analysis`."""
        return self.analysis if self.rules.density is None else equilibria.analyse(self.rules, density=True)

    @property
    def slots_needed(self) -> Array:
        """Each cohort's duration in slots."""
        return self.rules.slots_needed

    def require_schedules_fit(self) -> None:
        """Refuse to go on to a cohorts × slots array that is past the limits."""
        self.rules.require_schedules_fit()

    def with_demand(self, inflexible: Array, hours: float) -> ApplianceSchedulingMarket:
        """The same population and price on another day, of any length."""
        return type(self)(self.scenario.with_demand(inflexible, hours))

    def on_day(self, name: str) -> ApplianceSchedulingMarket:
        """The market of one of `[days]`."""
        return self if name == self.day else self.with_rules(self.rules.on_day(name))

    def with_varied_days(self, count: int, rng: np.random.Generator) -> ApplianceSchedulingMarket:
        days = self.scenario.days
        assert days is not None
        varied = VariedDays(days, count, rng, days.inflexible)
        days = days.model_copy(update=varied.keys | {"inflexible": varied.distorted(days.inflexible)})
        return type(self)(self.scenario.model_copy(update={"days": days}))

    def with_rules(self, rules: Rules) -> ApplianceSchedulingMarket:
        if rules.day not in self._days:
            self._days[rules.day] = type(self)(
                self.scenario.with_demand(rules.inflexible, rules.hours), rules
            )
        return self._days[rules.day]

    def outcome(self, play: Array) -> Outcome:
        return self.rules.outcome(play)

    def find_equilibrium(self, kind: str) -> Outcome:
        find = equilibria.competitive if kind == "competitive" else equilibria.nash
        return find(self.rules, self.analysis)

    def best_response(self, play: Array, *, price_taking: bool = False) -> BestResponse:
        return best_response(self.rules, play, price_taking=price_taking)

    def dynamics(self, num_envs: int) -> SchedulingDynamics:
        return SchedulingDynamics(self.rules, num_envs).of(self)

    def baselines(self) -> Mapping[str, Callable[[], Array]]:
        signals = {
            "charge_at_once": np.arange(self.slots, dtype=np.float64),
            "spread_evenly": np.zeros(self.slots),
            "broadcast": self.inflexible,
        }
        return {name: partial(self.rules.cheapest_schedules, signal) for name, signal in signals.items()}

    def price_taker(self, population: str | PopulationPlay, agent: Mapping[str, Any]) -> DeviceDynamics:
        changes = {"cohorts": one_device(self.fleet, agent), "population": None, "sessions": None}
        alone = type(self)(self.scenario.model_copy(update=changes))
        return DeviceDynamics(alone.rules, self.fleet, partial(self._population_load, population)).of(alone)

    def _population_load(self, population: str | PopulationPlay, day: str | None) -> Array:
        today = self if day is None else self.on_day(day)
        if isinstance(population, str):
            density = today.continuum
            return density.equilibrium_load if population == "competitive" else density.broadcast_load
        load: Array = population(today).sum(axis=0)
        return load

    def survey(self, days: Days) -> Survey:
        return survey(self.scenario, days)

    def figures(self, outcomes: Mapping[str, Outcome]) -> Sequence[Figure]:
        return report.figures(self.continuum, self.fleet, outcomes)

    def tables(self) -> Sequence[Table]:
        density = {} if self.rules.density is None else {"density": self.continuum}
        found = tables.tables({**density, "cohorts": self.analysis})
        return [*found, tables.sessions_table(self.scenario.sessions)] if self.scenario.sessions else found

    def read_play(self, document: Mapping[str, Any]) -> Episode:
        market = self if document.get("day") is None else self.on_day(str(document["day"]))
        return Episode(market, feasible_play(self.rules, super().read_play(document).play))

    def write_play(self, episode: Episode) -> dict[str, Any]:
        day = getattr(episode.market, "day", None)
        return super().write_play(episode) | ({} if day is None else {"day": day})
