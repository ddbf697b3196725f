"""The aggregator auction as a `Market`."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from drgym.arrays import Array, finite_array
from drgym.errors import InputError
from drgym.exhibits import Figure, Table
from drgym.limits import check_size
from drgym.markets.aggregator_auction import exhibits
from drgym.markets.aggregator_auction.actions import ActionBox
from drgym.markets.aggregator_auction.dynamics import Follow, RealTimeDynamics, RoundsDynamics
from drgym.markets.aggregator_auction.papers import mechanisms
from drgym.markets.aggregator_auction.presets import PRESETS
from drgym.markets.aggregator_auction.recipes import RECIPES
from drgym.markets.aggregator_auction.rules.feasibility import check_feasible
from drgym.markets.aggregator_auction.rules.homes import build_homes, check_range
from drgym.markets.aggregator_auction.rules.modes import Position, RealTime, Rounds
from drgym.markets.aggregator_auction.rules.settlement import SUMMARY_LABELS, clear, settle_play, surge_notes
from drgym.markets.aggregator_auction.scenario import AuctionScenario, EnvironmentTable
from drgym.markets.aggregator_auction.solver import equilibria, feedback
from drgym.markets.aggregator_auction.solver.best_response import best_response
from drgym.markets.base import Dynamics, Episode, Market, Strategy
from drgym.markets.outcome import BestResponse, Outcome

QUICK_FEEDBACK = (12, 240)
"""The homes and minutes up to which the feedback Nash takes milliseconds."""
UNSEEN = (
    "The feedback Nash reacts to every home's temperature, and homes here observe only their own, so a "
    "learner cannot follow it exactly; set environment.observe = 'all'."
)


class AggregatorAuctionMarket(Market):
    """Homes ration cooling or heating so that together they meet an aggregator's set-point."""

    scenario_model = AuctionScenario
    presets = PRESETS
    recipes = RECIPES
    lasting_actions = True
    papers: ClassVar[Mapping[str, str]] = {
        "papavasiliou2010": "drgym.markets.aggregator_auction.papers.papavasiliou2010:reproduce"
    }
    agent_noun = "home"
    summary_labels = SUMMARY_LABELS

    def __init__(self, scenario: AuctionScenario) -> None:
        super().__init__(scenario)
        check_size(agents=scenario.homes.size, slots=scenario.slots, field="homes and setpoint")
        homes = self._homes = build_homes(scenario)
        check_range(homes)
        check_feasible(homes)
        self.rules: Rounds | RealTime = (
            Rounds(homes)
            if scenario.mode == "rounds"
            else RealTime(homes, scenario.environment or EnvironmentTable())
        )
        self.n_agents = scenario.homes.size
        self.agent_labels = scenario.homes.name
        self.play_key = self.rules.play_key
        self.play_shape = homes.shape
        self._box = ActionBox(self.rules)
        self._drawn_from: AggregatorAuctionMarket | None = None
        if feedback.obstacle(self.rules) is None:
            self.equilibria += ("feedback_nash",)
            if not homes.noise.any() and np.greater(homes.shape, QUICK_FEEDBACK).any():
                self.costly_equilibria = ("feedback_nash",)

    @property
    def _undrawn(self) -> "AggregatorAuctionMarket":
        return self._drawn_from or self

    def with_rules(self, rules: RealTime) -> Self:
        """The market of one episode's shocks. Its equilibria are the scenario's, played through them."""
        drawn = copy.copy(self)
        drawn.rules, drawn._solved, drawn._drawn_from = rules, {}, self._undrawn
        return drawn

    def without_noise(self) -> "AggregatorAuctionMarket":
        assert isinstance(self.scenario, AuctionScenario)
        homes = self.scenario.homes.model_copy(update={"noise": None})
        return AggregatorAuctionMarket(self.scenario.model_copy(update={"homes": homes}))

    def outcome(self, play: Array) -> Outcome:
        return self._checked(settle_play(self.rules, play), "This play")

    def _checked(self, outcome: Outcome, name: str) -> Outcome:
        if excess := self._box.excess(outcome.play):
            outcome.notes.append(f"{name} lies outside the action box: {excess}.")
        return outcome

    def solve(self, kind: str) -> Outcome:
        if kind == "feedback_nash" and (reason := feedback.obstacle(self.rules)):
            raise InputError(f"feedback_nash: {reason}")
        return super().solve(kind)

    def find_equilibrium(self, kind: str) -> Outcome:
        rules, rule = self.rules, equilibria.reacting_rule(self._undrawn.rules, kind)
        if rule and isinstance(rules, RealTime):
            outcome = rule.outcome(rules)
            if kind == "feedback_nash" and rules.homes.noise.any() and not rules.observes_all:
                outcome.notes.append(UNSEEN)
        elif self._drawn_from:
            outcome = settle_play(rules, self._drawn_from.solve(kind).play)
        else:
            outcome = equilibria.nash(rules) if kind == "nash" else equilibria.competitive(rules)
        outcome.notes.extend(surge_notes(self._homes, outcome))
        return self._checked(outcome, f"The {kind.replace('_', ' ').replace('nash', 'Nash')} outcome")

    def best_response(self, play: Array, *, price_taking: bool = False) -> BestResponse:
        response = best_response(self.rules, play, price_taking=price_taking)
        bounded = np.isfinite(response.gain)[:, None]
        if not price_taking and (excess := self._box.excess(response.play * bounded)):
            note = (
                f"A best response lies outside the action box, so step gains less than its regret: {excess}."
            )
            return replace(response, notes=[*response.notes, note], exact=False)
        return response

    def read_play(self, document: Mapping[str, Any]) -> Episode:
        """Clears the play too, so that one that overflows is refused while its file is known."""
        play = super().read_play(document).play
        market = self._with_shocks(document["shocks"]) if "shocks" in document else self
        clear(market.rules, play)
        return Episode(market, play)

    def _with_shocks(self, stored: object) -> Self:
        if not (self._homes.noise.any() and isinstance(self.rules, RealTime)):
            raise InputError("shocks: the play has them, but this scenario has no homes.noise")
        shocks = finite_array(self.in_agent_order(stored, "shocks"), "shocks")
        if shocks.shape != self.play_shape:
            raise InputError(f"shocks: has shape {shocks.shape}; this scenario needs {self.play_shape}")
        return self.with_rules(self.rules.with_shocks(self._homes.mirror(shocks)))

    def write_play(self, episode: Episode) -> dict[str, Any]:
        document, market = super().write_play(episode), episode.market
        if isinstance(market, AggregatorAuctionMarket) and market.rules.homes.shocks is not None:
            document["shocks"] = self._homes.mirror(market.rules.homes.shocks).tolist()
        return document

    def dynamics(self, num_envs: int) -> Dynamics:
        rules = self._undrawn.rules
        if isinstance(rules, Rounds):
            return RoundsDynamics(rules, num_envs).of(self)
        return RealTimeDynamics(rules, num_envs).of(self._undrawn)

    def strategies(self) -> Mapping[str, Callable[[], Strategy]]:
        """Real time always lists "feedback_nash", so that asking for it says what is in its way."""
        if isinstance(self.rules, Rounds):
            return {}
        replans = self._homes.noise.any() and self._homes.discomfort.is_quadratic
        return {
            kind: partial(self._strategy, kind) for kind in ["feedback_nash"] + ["competitive"] * int(replans)
        }

    def _strategy(self, kind: str) -> Strategy:
        rule = equilibria.reacting_rule(self._undrawn.rules, kind)
        assert rule is not None
        return Follow(rule)

    def baselines(self) -> Mapping[str, Callable[[], Array]]:
        return {"greedy": self._greedy_play} if isinstance(self.rules, RealTime) else {}

    def _greedy_play(self) -> Array:
        trace = mechanisms.greedy(self._homes)
        return self._undrawn.rules.play_for(Position(trace.deviation, trace.price, trace.price))

    def figures(self, outcomes: Mapping[str, Outcome]) -> Sequence[Figure]:
        return [exhibits.event_figure(outcomes, self.play_key)]

    def tables(self) -> Sequence[Table]:
        return [mechanisms.comparison(self._homes)]

    def newton(self) -> mechanisms.Trace:
        """Run the Newton auction on truthful bids, from no rationing."""
        return self._shown(mechanisms.newton(self._homes))

    def tatonnement(
        self,
        *,
        step: float | None = None,
        rounds: int = mechanisms.ROUNDS,
        tolerance: float = mechanisms.SHORTFALL,
    ) -> mechanisms.Trace:
        """Adjust the price by `step` times the shortfall, until that is `tolerance` of the set-point."""
        return self._shown(mechanisms.tatonnement(self._homes, step, rounds, tolerance))

    def greedy(self) -> mechanisms.Trace:
        """Clear each minute among homes that ignore their future discomfort."""
        return self._shown(mechanisms.greedy(self._homes))

    def _shown(self, trace: mechanisms.Trace) -> mechanisms.Trace:
        return replace(trace, deviation=self._homes.mirror(trace.deviation))
