"""The random choices that all four markets' generators share."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from drgym.arrays import Array

Document = dict[str, Any]
Option = TypeVar("Option")
MOST_AGENTS = 300
MOST_CELLS = 15_000
"""Agents × slots. So the longest horizons come with few agents."""


class Draws:
    """One scenario's generator. `traits` collects the names of what was drawn to make it hard."""

    def __init__(self, seed: int, agents: int | None = None) -> None:
        self.rng, self._agents = np.random.default_rng(seed), agents
        self.traits: list[str] = []

    def has(self, trait: str, chance: float) -> bool:
        if is_drawn := self.rng.random() < chance:
            self.traits.append(trait)
        return is_drawn

    def one_of(self, options: Sequence[Option]) -> Option:
        return options[self.rng.integers(len(options))]

    def between(self, low: float, high: float) -> float:
        return float(self.rng.uniform(low, high))

    def magnitude(self, low: float, high: float) -> float:
        """Uniform in the logarithm."""
        return float(np.exp(self.rng.uniform(np.log(low), np.log(high))))

    def around(self, middle: float, ratio: float, count: int) -> Array:
        """From `middle` over `ratio` to `middle` times `ratio`."""
        return middle * ratio ** self.rng.uniform(-1, 1, count)

    def size(self, least_agents: int, horizons: Sequence[int]) -> tuple[int, int]:
        """The agents and the slots. A fleet of a given size gets one of the shorter horizons."""
        agents = round(self.magnitude(least_agents - 0.49, MOST_AGENTS))
        fitting = [slots for slots in horizons if agents * slots <= MOST_CELLS]
        shorter = sorted(horizons)[: len(horizons) // 2 + 1]
        return (self._agents, self.one_of(shorter)) if self._agents else (agents, self.one_of(fitting))

    def units(self) -> tuple[float, float]:
        """What power and money are multiplied by."""
        if self.has("other units", 0.5):
            return self.one_of([1e-3, 1e3, 1e6]), self.one_of([1e-3, 1.0, 100.0])
        return 1.0, 1.0

    def sizes(self, agents: int) -> Array:
        """Each agent's size against the usual. A dominant one has a fifth to two thirds of the whole."""
        sizes = self.around(1.0, self.one_of([1.2, 2.0, 4.0]), agents)
        if agents > 2 and self.has("dominant agent", 0.2):
            sizes[self.rng.integers(agents)] = sizes.sum() * self.magnitude(0.25, 2.0)
        return sizes

    def profile(self, slots: int, swing: float) -> Array:
        """A series about 1 with one or two peaks, roughness, and perhaps spikes."""
        phase = 2 * np.pi * (np.arange(slots) / slots + self.rng.random())
        shape = np.cos(phase) + self.between(0, 0.6) * np.cos(2 * phase + self.between(0, 6))
        series = 1 + swing * (shape / 1.6 + self.one_of([0.0, 0.05, 0.2]) * self.rng.uniform(-1, 1, slots))
        if self.has("spikes", 0.25):
            series[self.rng.integers(slots, size=2)] *= self.between(1.5, 4.0)
        return np.asarray(series)
