"""Customers bid supply functions q = b·p, and one price clears a deficit."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from drgym.arrays import Array, finite_array
from drgym.errors import InputError
from drgym.exhibits import Figure, Table
from drgym.markets.base import Episode, Market, Strategy
from drgym.markets.outcome import BestResponse, Outcome
from drgym.markets.supply_function import exhibits
from drgym.markets.supply_function.actions import notes_on_reach
from drgym.markets.supply_function.dynamics import RepeatedBidding, game_of
from drgym.markets.supply_function.dynamics.strategies import GrimTrigger
from drgym.markets.supply_function.presets import PRESETS
from drgym.markets.supply_function.recipes import RECIPES
from drgym.markets.supply_function.rules import SupplyRules
from drgym.markets.supply_function.rules.costs import Costs
from drgym.markets.supply_function.scenario import SupplyScenario, check_bids
from drgym.markets.supply_function.solver import efficiency, iterative_bidding
from drgym.markets.supply_function.solver.best_response import best_response
from drgym.markets.supply_function.solver.equilibria import NAMES, solve
from drgym.markets.supply_function.solver.outcomes import settle


class SupplyFunctionMarket(Market):
    """A play is the bids: [customer] for one deficit, and [customer, slot] for a series."""

    scenario_model = SupplyScenario
    presets = PRESETS
    recipes = RECIPES
    papers: ClassVar[Mapping[str, str]] = {
        "chen2010": "drgym.markets.supply_function.papers.chen2010:reproduce",
        "li2015": "drgym.markets.supply_function.papers.li2015:reproduce",
    }
    equilibria = ("competitive", "nash", "cartel")
    agent_noun = "customer"
    summary_labels = exhibits.SUMMARY_LABELS
    play_key = "bid"
    scenario: SupplyScenario

    def __init__(
        self, scenario: SupplyScenario, costs: Costs | None = None, *, rules: SupplyRules | None = None
    ) -> None:
        super().__init__(scenario)
        self.rules = rules = rules or SupplyRules(scenario, costs)
        self.n_agents, self.play_shape = rules.n_agents, rules.play_shape
        self.deficit, self.price_cap = rules.deficit, rules.cap
        self.sizes, self.costs = rules.sizes, rules.costs
        self.agent_labels = scenario.customers.name
        self._last_derived: SupplyFunctionMarket | None = None

    def outcome(self, play: Array) -> Outcome:
        # An equilibrium's own play keeps its name, so that scoring it does not repeat its notes.
        known = (kind for kind, found in self._solved.items() if getattr(found, "play", None) is play)
        name = NAMES.get(next(known, ""), "this play")
        outcome = settle(self.rules, play, name)
        outcome.notes += notes_on_reach(self.rules, play, name)
        return outcome

    def find_equilibrium(self, kind: str) -> Outcome:
        outcome = solve(self.rules, kind)
        outcome.notes += notes_on_reach(self.rules, outcome.play, NAMES[kind])
        return outcome

    def best_response(self, play: Array, *, price_taking: bool = False) -> BestResponse:
        best = best_response(self.rules, play, price_taking=price_taking)
        if price_taking or self.rules.grid is not None:
            return best
        notes = notes_on_reach(self.rules, best.play, "the best responses")
        return replace(best, notes=[*best.notes, *notes], exact=best.exact and not notes)

    def dynamics(self, num_envs: int) -> RepeatedBidding:
        return game_of(self.rules, num_envs).of(self)

    def strategies(self) -> Mapping[str, Callable[[], Strategy]]:
        scenario = self.scenario
        can_punish = scenario.is_steady and not scenario.is_posted and scenario.environment.price_memory
        if not can_punish or (self.price_cap is None and self.rules.grid is None):
            return {}
        return {"grim_trigger": lambda: GrimTrigger(self.solve("cartel"), self.solve("nash"))}

    def repeated_for(self, rounds: int) -> SupplyFunctionMarket | None:
        return self.with_rules(self.rules.with_rounds(rounds)) if self.scenario.is_repeated else None

    def with_rules(self, rules: SupplyRules) -> SupplyFunctionMarket:
        # Episodes whose bids change all ask for the same market, which then keeps its equilibria.
        derived = self._last_derived
        if derived is None or derived.rules is not rules:
            derived = self._last_derived = SupplyFunctionMarket(rules.scenario, rules=rules)
        return derived

    def figures(self, outcomes: Mapping[str, Outcome]) -> Sequence[Figure]:
        return exhibits.figures(outcomes)

    def tables(self) -> Sequence[Table]:
        return exhibits.tables(self.rules)

    def iterate(
        self,
        kind: str = "competitive",
        *,
        step_size: float | None = None,
        initial_price: float | None = None,
        iterations: int = 500,
    ) -> iterative_bidding.Trace:
        """Run one of the papers' iterative bidding schemes, for one deficit and without a price cap.

        Args:
            kind: "competitive" for customers who take prices, or "nash" for strategic ones.
            step_size: how far the price moves for each unit of imbalance. By default, a stable one.
            initial_price: by default, one below the competitive price.
            iterations: how many times the price moves.

        Returns:
            Every price and bid, and whether they converged.

        Example:
            >>> drgym.load("supply_function").iterate("nash").status
            'converged'
        """
        return iterative_bidding.iterate(
            self.rules, kind, step_size=step_size, initial_price=initial_price, iterations=iterations
        )

    def efficiency(self) -> efficiency.Efficiency:
        """Compare Nash with the competitive outcome, for one deficit and without a price cap.

        Returns:
            The ratios of price and total cost, beside the bounds of li2015's Theorem 5.

        Example:
            >>> round(drgym.load("supply_function/homogeneous").efficiency().price_ratio, 3)
            1.333
        """
        return efficiency.efficiency(self.rules)

    def split(self, customer: int | None = None) -> SupplyFunctionMarket:
        """Cut a customer into two rival halves, which together have its costs.

        Args:
            customer: its index. By default, the one that sheds most in the competitive outcome.

        Returns:
            A new market, in which the second half is the last customer.

        Example:
            >>> drgym.load("supply_function/three_customers").split().n_agents
            4
        """
        return self.with_rules(efficiency.split(self.rules, customer))

    def add_rival(self, customer: int | None = None) -> SupplyFunctionMarket:
        """As `split`, but the customer stays whole and a copy of it joins the market."""
        return self.with_rules(efficiency.add_rival(self.rules, customer))

    def with_deficit(self, deficit: float | Sequence[float] | Array) -> SupplyFunctionMarket:
        """Give the same customers and cap another deficit.

        Args:
            deficit: one number, or a series.

        Returns:
            A new market, whose deficit is not random.

        Example:
            >>> drgym.load("supply_function").with_deficit([50, 80]).play_shape
            (10, 2)
        """
        return self.with_rules(self.rules.with_deficit(deficit))

    @cached_property
    def round_by_round(self) -> SupplyFunctionMarket:
        """One deficit written out as a series, for bids that change from round to round."""
        return self.with_rules(self.rules.round_by_round)

    def read_play(self, document: Mapping[str, Any]) -> Episode:
        """Also takes [customer][round] bids for one deficit, a drawn "deficit", and an episode's "notes"."""
        market = self
        if "deficit" in document:
            market = self.with_deficit(document["deficit"])
            if not self.scenario.environment.deficit_spread and not np.array_equal(
                market.deficit, self.deficit
            ):
                raise InputError("deficit: differs from the scenario's, which is not random; remove it")
        bids = finite_array(document.get(self.play_key, []), self.play_key)
        if bids.ndim == 2 and market.deficit.ndim == 0:
            market = market.round_by_round
        bids = check_bids(Market.read_play(market, document).play, "bid: ")
        notes = document.get("notes", [])
        if not isinstance(notes, list) or not all(isinstance(note, str) for note in notes):
            raise InputError("notes: give a list of sentences, or remove it")
        return Episode(market, bids, 1 if bids.ndim == 2 else self.scenario.slots, notes)

    def write_play(self, episode: Episode) -> dict[str, Any]:
        document = super().write_play(episode)
        if self.scenario.environment.deficit_spread and isinstance(episode.market, SupplyFunctionMarket):
            document["deficit"] = episode.market.deficit.tolist()
        if episode.notes and self.scenario.is_posted:  # The last bids do not show where the price ended.
            document["notes"] = list(episode.notes)
        return document

    def to_document(self) -> dict[str, Any]:
        if self.scenario.customers.cost is not None:
            raise InputError(
                "customers.cost: a Python function cannot be written to a scenario file; "
                "give linear, coefficient and exponent instead"
            )
        return super().to_document()
