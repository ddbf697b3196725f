"""The tree of a scenario's surprises, and a day's rules at each of its nodes."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.errors import InputError
from drgym.markets.thermostat_shaping.rules.fleet import Fleet
from drgym.markets.thermostat_shaping.rules.nodes import Nodes
from drgym.markets.thermostat_shaping.rules.supply import Supply
from drgym.markets.thermostat_shaping.rules.tariff import Tariff
from drgym.markets.thermostat_shaping.scenario.keys import ShapingScenario
from drgym.markets.thermostat_shaping.scenario.surprises import EFFECTS, FACTORS, first_slots
from drgym.scenario.fields import spread

LEAST_CHANCE = 1e-100


class Tree:
    """A path is one outcome of each surprise, in the scenario's order, with the last changing fastest.

    Attributes:
        outcomes: [path, surprise], the index of each outcome.
        starts: the slot in which each surprise is learned.
        odds: for each surprise, the probabilities of its outcomes.
        effects: for each of `EFFECTS`, [node], that of all the surprises so far.
    """

    def __init__(self, scenario: ShapingScenario, slots: int) -> None:
        self.surprises = surprises = scenario.surprises or []
        self.starts = first_slots(surprises, scenario.slot_hours, slots)
        given = [np.array([outcome.probability for outcome in each.outcomes]) for each in surprises]
        self.odds = [each / each.sum() for each in given]
        counts = list(map(len, given))
        strides = [math.prod(counts[index + 1 :]) for index in range(len(counts))]
        self.outcomes = np.arange(math.prod(counts))[:, np.newaxis] // strides % counts
        self.nodes = self._nodes(slots, np.array(strides))
        self.effects = {key: self._effect(key, slots) for key in EFFECTS}

    def _nodes(self, slots: int, strides: NDArray[np.intp]) -> Nodes:
        """Paths share a node for as long as they agree on all that has been learned."""
        is_known = np.array(self.starts)[:, np.newaxis] <= np.arange(slots)
        history = (self.outcomes * strides) @ is_known + len(self.outcomes) * np.arange(slots)
        paths = np.unique(history, return_inverse=True)[1].reshape(history.shape)
        chances = np.prod([odds[picks] for odds, picks in zip(self.odds, self.outcomes.T, strict=True)], 0)
        if chances.min() < LEAST_CHANCE:
            raise InputError(
                f"surprises: path {chances.argmin()} has a probability under {LEAST_CHANCE:g}; leave out "
                "outcomes that all but never happen"
            )
        return Nodes.of_paths(paths, chances)

    def _effect(self, key: str, slots: int) -> Array:
        nodes, nothing = self.nodes, np.array(float(key in FACTORS))
        effect = np.full(len(nodes.slot), nothing)
        for index, (surprise, start) in enumerate(zip(self.surprises, self.starts, strict=True)):
            series = np.array(
                [
                    spread(
                        nothing if given is None else given, slots, f"surprises[{index}].outcomes[{at}].{key}"
                    )
                    for at, given in enumerate(getattr(outcome, key) for outcome in surprise.outcomes)
                ]
            )
            own = np.where(nodes.slot >= start, series[self.outcomes[nodes.path, index], nodes.slot], nothing)
            effect = effect * own if key in FACTORS else effect + own
        return effect

    def beliefs(self) -> dict[str, Array]:
        """[node] for each outcome: its probability, which is 1 or 0 once its surprise has been learned."""
        return {
            f"surprise_{index}_outcome_{outcome}": np.where(
                self.nodes.slot >= start, self.outcomes[self.nodes.path, index] == outcome, probability
            )
            for index, (odds, start) in enumerate(zip(self.odds, self.starts, strict=True))
            for outcome, probability in enumerate(odds)
            if len(odds) > 1
        }

    def label(self, path: int) -> str:
        """A path by its outcomes, under the names that the user gave."""
        return ", ".join(
            each.outcomes[pick].name or f"{each.name or f'surprises[{index}]'} outcome {pick}"
            for index, (each, pick) in enumerate(zip(self.surprises, self.outcomes[path], strict=True))
        )

    def supply(self, day: Supply) -> Supply:
        supply = day.at(self.nodes.slot)
        return replace(supply, intercept=supply.intercept + self.effects["price"][:, np.newaxis])

    def tariff(self, day: Tariff) -> Tariff:
        tariff = day.at(self.nodes.slot)
        return replace(tariff, markup=tariff.markup + self.effects["import_fee"][:, np.newaxis])

    def fleet(self, day: Fleet) -> Fleet:
        fleet = day.at(self.nodes.slot, self.nodes)
        solar, base_load, warmer = (self.effects[key][:, None] for key in ("solar", "base_load", "outdoor"))
        return fleet.in_weather(fleet.min_power * solar[..., np.newaxis], fleet.base_load * base_load, warmer)
