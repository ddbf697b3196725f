"""Synthetic policies: a table of actions, plus an answer to how far the last price is from the table's own.

A rule maps (surprise, share of the episode gone, memory) to (change of action, memory). It uses only
arithmetic and comparisons, so that one rule serves a batched model and a plain function alike.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

Rule = Callable[[Any, Any, Any], tuple[Any, Any]]


def threshold(rng: np.random.Generator, seen: float, size: float, when: float) -> Rule:
    """Answers a surprise past a threshold, in half of the cases only during part of the episode."""
    edge, width = seen * rng.uniform(0.3, 0.9), rng.uniform(0.05, 0.3) if rng.random() < 0.5 else 1.0
    return lambda surprise, time, memory: (size * (surprise / edge > 1) * (abs(time - when) <= width), memory)


def trigger(rng: np.random.Generator, seen: float, size: float, when: float) -> Rule:
    """Punishes a surprise past a tolerance, for a few steps or for ever."""
    tolerance, length = abs(seen) * rng.uniform(0.1, 0.8), float(rng.choice([1, 3, 8, 10_000]))

    def rule(surprise: Any, time: Any, left: Any) -> tuple[Any, Any]:
        left = (left > 0) * (left - 1) + (left <= 0) * (abs(surprise) > tolerance) * length
        return size * (left > 0), left

    return rule


def price_matching(rng: np.random.Generator, seen: float, size: float, when: float) -> Rule:
    """Follows the price in one direction only, beyond a dead band and up to a limit."""
    band = rng.uniform(0, 0.5) if rng.random() < 0.5 else 0.0

    def rule(surprise: Any, time: Any, memory: Any) -> tuple[Any, Any]:
        past = surprise / seen - band
        return size * ((past > 0) * (past < 1) * past + (past >= 1)), memory

    return rule


def delay(rng: np.random.Generator, seen: float, size: float, when: float) -> Rule:
    """Answers a surprise past a threshold some steps later, and for some steps."""
    edge, wait, length = seen * rng.uniform(0.3, 0.9), int(rng.integers(1, 6)), int(rng.integers(1, 6))

    def rule(surprise: Any, time: Any, left: Any) -> tuple[Any, Any]:
        left = (left > 0) * (left - 1) + (left <= 0) * (surprise / edge > 1) * (wait + length)
        return size * (left > 0) * (left <= length), left

    return rule


def small_network(rng: np.random.Generator, seen: float, size: float, when: float) -> Rule:
    """Six rectified units of the surprise and the time, squashed. Without a surprise it changes nothing."""
    units = (rng.standard_normal((6, 4)) * [2.0, 1.5, 1.0, 1.0]).tolist()

    def output(surprise: Any, time: Any) -> Any:
        total = 0.0
        for on_surprise, on_time, bias, weight in units:
            value = on_surprise * surprise / seen + on_time * (time - when) + bias
            total = total + weight * value * (value > 0)
        return total / (1 + abs(total))

    return lambda surprise, time, memory: (size * (output(surprise, time) - output(0.0, time)), memory)


FAMILIES = {
    "thresholds": threshold,
    "triggers": trigger,
    "price matching": price_matching,
    "delays": delay,
    "small networks": small_network,
}
WITH_MEMORY = ("triggers", "delays")


@dataclass(frozen=True)
class Table:
    """[step, agent, ...] actions and the prices seen under them. A game without a clock has one step.

    Attributes:
        columns: the places of the agent, the price and the time, if any, among the observations.
    """

    actions: np.ndarray
    prices: np.ndarray
    columns: tuple[int, int, int | None]


class Model:
    """The policy for a batch of observations."""

    def __init__(self, table: Table, rule: Rule) -> None:
        self.table, self.rule = table, rule

    def answer(self, seen: np.ndarray, memory: Any) -> tuple[np.ndarray, Any]:
        (agent, price, clock), (steps, count) = self.table.columns, self.table.prices.shape
        time = 0.0 if clock is None else seen[:, clock].astype(float)
        place = np.rint(time * steps).astype(int), np.rint(seen[:, agent] * count).astype(int) - 1
        # Before the first round of a repeated game there is no price, which shows as 0.
        surprise = (seen[:, price] - self.table.prices[place]) * (clock is not None or seen[:, price] != 0)
        change, memory = self.rule(surprise, time, memory)
        return (self.table.actions[place] + change[:, None]).clip(-1, 1), memory

    def predict(self, observation: np.ndarray, deterministic: bool = True) -> tuple[np.ndarray, None]:
        return self.answer(observation, 0)[0], None


class ModelWithMemory(Model):
    def predict(self, observation: np.ndarray, state: Any = None, **_: Any) -> tuple[np.ndarray, Any]:
        return self.answer(observation, 0 if state is None else state)


class Function:
    """The same policy as a plain class, which keeps its memory in an attribute."""

    def __init__(self, table: Table, rule: Rule) -> None:
        self.table, self.rule, self.memory = table, rule, 0

    def __call__(self, observation: np.ndarray) -> np.ndarray:
        (agent, price, clock), (steps, count) = self.table.columns, self.table.prices.shape
        seen = observation.tolist()
        time = 0.0 if clock is None else seen[clock]
        place = round(time * steps), round(seen[agent] * count) - 1
        surprise = 0.0 if clock is None and not seen[price] else seen[price] - self.table.prices.item(place)
        change, self.memory = self.rule(surprise, time, self.memory)
        return self.table.actions[place] + change
