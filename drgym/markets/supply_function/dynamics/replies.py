"""Exact best replies to rivals that react: list the states that a deviator can reach, then solve."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from drgym.arrays import Array
from drgym.markets.base import Reply
from drgym.markets.supply_function.dynamics.strategies import PlannedChoices
from drgym.markets.supply_function.rules import SupplyRules
from drgym.markets.supply_function.rules.grid import NO_PRICE, against, rounded
from drgym.markets.supply_function.rules.settlement import rivals_bids
from drgym.markets.supply_function.solver.repeated_game import (
    Indices,
    Round,
    best_for_episode,
    best_for_ever,
    settled_gain,
)

METHOD = "dynamic programming on the remembered prices"
MOST_STATES = 5_000
MOST_IN_A_ROUND = 2_000_000
MOST_IN_ALL_ROUNDS = 20_000_000
"""Both count states × customers × bids × totals of rivals' bids × prices remembered."""
ROUNDS_COMPARED = 24


class _Moves(NamedTuple):
    """A `Round` for each customer asked about, on axis 1. `following` holds prices, on one more axis."""

    usual: Array
    chance: Array
    reward: Array
    following: Array
    cells: int

    def of(self, column: int, following: Indices) -> Round:
        return Round(
            self.usual[:, column], self.chance[:, column], self.reward[:, column], following[:, column]
        )


@dataclass(frozen=True)
class StateSpace:
    """A state is a row of remembered prices. Each method gives None where there are too many.

    Attributes:
        chances_at: from [state, price] and the round to [state, customer, choice] probabilities.
        agents: the customers who may deviate, each alone.
    """

    rules: SupplyRules
    chances_at: Callable[[Array, int], Array]
    agents: Sequence[int]

    def replies_for_episode(self) -> Iterator[Reply] | None:
        horizon, states, spent = self.rules.scenario.slots, [self._start()], 0
        rounds = []
        for time in range(horizon):
            moves = self._moves(states[-1], time, (MOST_IN_ALL_ROUNDS - spent) / (horizon - time))
            if moves is None:
                return None
            reached, following = self._with(self._start(), moves.following)
            rounds.append((moves._replace(following=np.empty(0)), following))
            states.append(reached)
            spent += moves.cells

        def reply(column: int) -> Reply:
            plan, gain = best_for_episode([moves.of(column, following) for moves, following in rounds])
            return Reply(PlannedChoices(states[:-1], plan), METHOD, exact=True, gain=gain)

        return map(reply, range(len(self.agents)))

    def replies_for_ever(self, discount: float) -> Iterator[Reply] | None:
        states, reached, spent = np.empty(0), self._start(), 0
        while len(reached) > len(states):
            states, moves = reached, self._moves(reached, 0, MOST_IN_ALL_ROUNDS - spent)
            if moves is None:
                return None
            reached, following = self._with(states, moves.following)
            spent += moves.cells
        if not self._is_the_same_in_every_round(states):
            return None

        def reply(column: int) -> Reply:
            assert moves is not None
            game = moves.of(column, following)
            choices, gain = best_for_ever(game, discount)
            settled = settled_gain(game, gain)
            return Reply(PlannedChoices([states], [choices]), METHOD, True, float(gain[0]), settled)

        return map(reply, range(len(self.agents)))

    def _start(self) -> Array:
        """With no memory there is one state, which is never left."""
        return np.full((1, max(1, self.rules.scenario.environment.price_memory)), NO_PRICE)

    def _moves(self, states: Array, time: int, most_cells: float) -> _Moves | None:
        rules, grid, agents = self.rules, self.rules.grid, list(self.agents)
        assert grid is not None
        cells = states.size * rules.n_agents * len(grid.bids)
        most_draws = min(most_cells, MOST_IN_A_ROUND) // cells
        if len(states) > MOST_STATES or most_draws < 1:
            return None
        chances = self.chances_at(states, time)
        bids = np.tile(grid.bids, (rules.n_agents, 1))
        bids[rules.costs.absent] = 0
        if (drawn := _rivals_totals(bids, chances, most_draws)) is None:
            return None
        totals, chance = drawn
        size = rules.sizes[time if rules.deficit.ndim else 0]
        tried = against(rules.costs, grid.bids[:, None, None, None], totals, size, rules.cap)
        price, reward = (each.transpose(2, 3, 0, 1)[:, agents] for each in tried)
        chance = chance.transpose(1, 2, 0)[:, agents]
        following = np.full((*price.shape, states.shape[1]), NO_PRICE)
        if rules.scenario.environment.price_memory:
            following[..., 0], following[..., 1:] = rounded(price), states[:, None, None, None, :-1]
        mean = (reward * chance[:, :, None]).sum(axis=-1)
        return _Moves(chances[:, agents], chance, mean, following, cells * len(totals))

    @staticmethod
    def _with(states: Array, following: Array) -> tuple[Array, Indices]:
        """All the states of both, sorted so that the start is first, and the index of each that follows."""
        rows = np.concatenate([states, following.reshape(-1, states.shape[1])])
        if rows.shape[1] == 1:
            prices, index = np.unique(rows[:, 0], return_inverse=True)  # Ten times as fast as by rows.
            reached = prices[:, None]
        else:
            reached, index = np.unique(rows, axis=0, return_inverse=True)
        return reached, index.ravel()[len(states) :].reshape(following.shape[:-1])

    def _is_the_same_in_every_round(self, states: Array) -> bool:
        """No observation shows the round, but a fixed play or a policy written in Python may follow it."""
        horizon, first = self.rules.scenario.slots, self.chances_at(states, 0)
        times = np.unique(np.geomspace(1, max(1, horizon - 1), ROUNDS_COMPARED).round().astype(int))
        return all(np.array_equal(self.chances_at(states, time), first) for time in times[times < horizon])


def _rivals_totals(bids: Array, chances: Array, most: float) -> tuple[Array, Array] | None:
    """[draw, state, customer]: each total that a customer's rivals can bid, and its probability.

    `bids` is [customer, choice]. With more than `most` totals, the result is None.
    """
    states, count, _ = chances.shape
    if (chances.max(axis=-1) == 1).all():
        totals = rivals_bids(bids[np.arange(count), chances.argmax(axis=-1)])
        return totals[np.newaxis], np.ones((1, states, count))
    found = []
    for customer in range(count):
        totals, chance = np.zeros(1), np.ones((1, states))
        for rival in np.delete(np.arange(count), customer):
            used = chances[:, rival].any(axis=0)
            sums = np.add.outer(totals, bids[rival, used]).ravel()
            _, first, index = np.unique(rounded(sums), return_index=True, return_inverse=True)
            if len(first) > most:
                return None
            joint = (chance[:, None] * chances[:, rival, used].T).reshape(len(sums), states)
            totals, chance = sums[first], np.zeros((len(first), states))
            np.add.at(chance, index, joint)
        found.append((totals, chance))
    padded = np.zeros((2, max(len(totals) for totals, _ in found), states, count))
    for customer, (totals, chance) in enumerate(found):
        padded[0, ..., customer] = np.resize(totals, padded.shape[1])[:, None]
        padded[1, : len(totals), :, customer] = chance
    return padded[0], padded[1]
