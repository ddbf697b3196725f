"""Independent tabular Q-learning in a repeated game with a few actions, as used to study collusion.

The method is that of Calvano, Calzolari, Denicolò and Pastorello, "Artificial Intelligence, Algorithmic
Pricing, and Collusion" (2020). docs/collusion.md states it in full.
"""

from collections.abc import Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array, Array32, finite_array
from drgym.envs.episodes import started
from drgym.envs.game import Game
from drgym.envs.policies import Policy
from drgym.errors import InputError
from drgym.markets.base import Dynamics, Market
from drgym.training.learners.base import Learner
from drgym.training.recipe import Recipe
from drgym.training.stored import JSON_POLICY, as_document, read_document

Indices = NDArray[np.intp]
Explored = tuple[tuple[int, int], ...]
"""The agents that explore in one round, each with its choice."""

MOST_PAYOFFS = 500_000
"""Profiles × agents, where a profile is one choice for each agent."""
MOST_VALUES = 2_000_000
MOST_ROUNDS_AT_ONCE = 100_000
# In the loop, each row of values ends with these. The runner-up is an upper bound on all but the best.
RUNNER_UP, BEST_CHOICE, BEST = -3, -2, -1


def _past(dynamics: Dynamics, observations: Array32) -> Array32:
    """[env, agent]: the one observation that shows the last round, or 0 where there is none."""
    if not dynamics.reactive_observations:
        return np.zeros(observations.shape[:2], np.float32)
    return observations[..., dynamics.observation_names.index(dynamics.reactive_observations[0])]


class TablePolicy(Policy):
    """Each agent takes its entry of `choices` in the state that is nearest to what is observed.

    Attributes:
        observed: [state, agent], how each state looks to each agent.
        choices: [state, agent].
    """

    def __init__(self, observed: Array, choices: Indices) -> None:
        self.observed, self.choices = observed, choices

    def act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        distance = np.abs(self.observed - _past(game.dynamics, observations)[:, None]).sum(axis=-1)
        return np.array(self.choices[distance.argmin(axis=1)][:, list(agents), None], np.float64)

    def reacts(self, game: Game) -> bool:
        return game.dynamics.shows_rivals


def obstacle_to_table(market: Market) -> str | None:
    """Why tabular Q-learning cannot play this market, or None if it can."""
    dynamics = market.dynamics(1)
    if not dynamics.action_choices:
        return "needs Discrete actions, such as those of a bid grid"
    if market.repeated_for(2) is None:
        return "needs a game that is the same in every round, with nothing drawn and no clock"
    if len(dynamics.reactive_observations) > 1:
        return "remembers one round at most, and this game shows more"
    exponent = min(market.n_agents, MOST_PAYOFFS.bit_length())  # Any larger one is over the limit too.
    if market.n_agents * dynamics.action_choices**exponent > MOST_PAYOFFS:
        return (
            f"lists every agent's payoff for all combinations of actions, and the limit is {MOST_PAYOFFS:,}; "
            "use fewer agents or bids"
        )
    return None


class RoundTable:
    """One round of a repeated game, found by playing every profile through `step`. State 0 is the start.

    Attributes:
        profiles, rewards: [profile, agent].
        following: [profile], the state that each leads to.
        observed: [state, agent].
    """

    def __init__(self, market: Market) -> None:
        two_rounds, count = market.repeated_for(2), market.dynamics(1).action_choices
        assert two_rounds is not None and count is not None
        self.market, self.count = two_rounds, count
        self.profiles = np.indices([count] * market.n_agents).reshape(market.n_agents, -1).T
        game = started(self.market, len(self.profiles))
        start = _past(game.dynamics, game.observe())[0]
        self.rewards, after = game.step(self.profiles).reward, _past(game.dynamics, game.observe())
        rewards, again = game.step(self.profiles[::-1]).reward, _past(game.dynamics, game.observe())
        if not np.allclose(rewards[::-1], self.rewards) or not np.allclose(again[::-1], after):
            raise InputError("recipe: learner: q_learning needs rounds that do not depend on earlier ones")
        is_new = (after != start).any(axis=1)
        later, first, index = np.unique(after[is_new], axis=0, return_index=True, return_inverse=True)
        self.observed = np.vstack([start, later]).astype(np.float64)
        self.following = np.zeros(len(after), np.intp)
        self.following[is_new] = 1 + index.ravel()
        self._leading_there = self.profiles[is_new][first]

    def against_uniform_rivals(self) -> Array:
        """[agent, choice]: the mean reward."""
        shares = self.rewards * self.count / len(self.profiles)
        return np.array([np.bincount(own, paid) for own, paid in zip(self.profiles.T, shares.T, strict=True)])

    def choices_of(self, policy: Policy) -> Indices:
        """[state, agent]."""
        if policy.is_random or policy.has_memory:
            raise InputError("recipe: opponents: q_learning needs deterministic ones without memory")
        actions = [policy.act_for_all(started(self.market, 1))]
        if len(self._leading_there):
            game = started(self.market, len(self._leading_there))
            game.step(self._leading_there)
            actions.append(policy.act_for_all(game))
        return np.concatenate(actions)[..., 0].astype(np.intp)


class QLearning(Learner):
    """Q(s, a) ← (1 − α)·Q(s, a) + α·(reward + γ·max Q(s', ·)), for each agent apart.

    In round t each explores with chance exp(−exploration_decay·t). Learners who all learn play one endless
    game. A single learner starts afresh after each episode, since fixed opponents may never forgive.
    """

    remembered = ("values", "present", "rounds", "last_change", "rng", "has_converged")
    reads, file_names = ("samples", "learning_rate", "gamma", "exploration_decay", "patience"), (JSON_POLICY,)
    own_defaults = MappingProxyType(
        {
            "arrangement": "independent",
            "learning_rate": 0.15,
            "gamma": 0.95,
            "samples": 25_000,
            "updates": 120,
        }
    )

    def __init__(self, market: Market, recipe: Recipe, seed: int, opponents: Policy) -> None:
        super().__init__(market, recipe, seed, opponents)
        if (obstacle := obstacle_to_table(market)) is not None:
            raise InputError(f"recipe: learner: q_learning {obstacle}")
        if recipe.arrangement == "shared":
            raise InputError("recipe: arrangement: q_learning has independent or single learners only")
        if recipe.gamma >= 1 or recipe.learning_rate > 1:
            raise InputError("recipe: q_learning needs gamma below 1 and learning_rate at most 1")
        self.table = table = RoundTable(market)
        self.is_single = recipe.arrangement == "single"
        self.learners = [recipe.agent] if self.is_single else list(range(market.n_agents))
        if len(table.observed) * len(self.learners) * table.count > MOST_VALUES:
            raise InputError(
                f"recipe: learner: q_learning would keep over {MOST_VALUES:,} values for "
                f"{len(table.observed):,} states; use fewer bids, or space them evenly"
            )
        self.fixed = table.choices_of(opponents) if self.is_single else np.zeros(table.observed.shape, int)
        self.episode_length = market.dynamics(1).horizon
        self.steps_per_update = recipe.samples * market.n_agents
        first = table.against_uniform_rivals()[self.learners] / (1 - recipe.gamma)
        self.values = np.tile(first, (len(table.observed), 1, 1))
        """[state, learner, choice]."""
        self.present = self.rounds = self.last_change = 0
        self.rng = np.random.default_rng([seed, 1])
        self._strides = [table.count ** (market.n_agents - 1 - agent) for agent in self.learners]
        choices, paid = (
            table.profiles[:, self.learners],
            recipe.learning_rate * table.rewards[:, self.learners],
        )
        self._outcomes = [
            (following, tuple(zip(range(len(own)), own, rewards, strict=True)))
            for following, own, rewards in zip(
                table.following.tolist(), choices.tolist(), paid.tolist(), strict=True
            )
        ]

    def update(self, progress: float) -> dict[str, float]:
        best = self.values.max(axis=-1, keepdims=True)
        rows = np.concatenate([self.values, best, best, best], axis=-1).tolist()
        for state, choices in zip(rows, self.values.argmax(axis=-1).tolist(), strict=True):
            for row, choice in zip(state, choices, strict=True):
                row[BEST_CHOICE] = choice
        greedy = np.ravel_multi_index(tuple(self._choices().T), [self.table.count] * self.market.n_agents)
        usual, end = greedy.tolist(), self.rounds + self.recipe.samples
        while self.rounds < end:
            count = min(end - self.rounds, MOST_ROUNDS_AT_ONCE)
            if self.is_single:
                count = min(count, self.episode_length - self.rounds % self.episode_length)
                self.present = self.present if self.rounds % self.episode_length else 0
            self._play(rows, usual, self.explorations(count))
        self.values = np.array(rows)[..., :RUNNER_UP]
        self.has_converged = self.rounds - self.last_change >= self.recipe.patience
        return {
            "train/exploration": float(np.exp(-self.recipe.exploration_decay * self.rounds)),
            "train/rounds_without_change": self.rounds - self.last_change,
        }

    def explorations(self, count: int) -> list[Explored]:
        """Draw who explores in each of the next rounds."""
        chance = np.exp(-self.recipe.exploration_decay * np.arange(self.rounds, self.rounds + count))
        when, who = np.nonzero(self.rng.random((count, len(self.learners))) < chance[:, None])
        choices = self.rng.integers(self.table.count, size=len(when))
        rounds: list[Explored] = [()] * count
        for index, learner, choice in zip(when.tolist(), who.tolist(), choices.tolist(), strict=True):
            rounds[index] += ((learner, choice),)
        return rounds

    def _play(self, rows: list[Any], usual: list[int], explorations: list[Explored]) -> None:
        """`usual` is each state's greedy profile. Rounds cannot be batched, so plain lists are fastest."""
        outcomes, strides, state = self._outcomes, self._strides, self.present
        kept, carried = 1 - self.recipe.learning_rate, self.recipe.learning_rate * self.recipe.gamma
        runner_up, best_choice, best = (
            self.table.count + place + 3 for place in (RUNNER_UP, BEST_CHOICE, BEST)
        )
        here = rows[state]
        for number, explored in enumerate(explorations, self.rounds + 1):
            profile = usual[state]
            if explored:
                for learner, choice in explored:
                    profile += (choice - here[learner][best_choice]) * strides[learner]
            following, moves = outcomes[profile]
            there = rows[following]
            for learner, choice, reward in moves:
                row = here[learner]
                value = row[choice] = kept * row[choice] + reward + carried * there[learner][best]
                if choice == row[best_choice]:
                    if value > row[runner_up]:
                        row[best] = value
                        continue
                elif value < row[best]:
                    if value > row[runner_up]:
                        row[runner_up] = value
                    continue
                row[runner_up], row[best] = sorted(row[:runner_up])[-2:]
                choice = row.index(row[best])
                if choice != row[best_choice]:
                    usual[state] += (choice - row[best_choice]) * strides[learner]
                    row[best_choice], self.last_change = choice, number
            state, here = following, there
        self.present, self.rounds = state, self.rounds + len(explorations)

    def _choices(self) -> Indices:
        choices = self.fixed.copy()
        choices[:, self.learners] = self.values.argmax(axis=-1)
        return choices

    def policy(self) -> TablePolicy:
        choices = self._choices()
        if not self.is_single and self.table.following.all():
            # The endless game had one first round, which taught nothing. An episode goes on where it stopped.
            choices[0] = choices[self.present]
        return TablePolicy(self.table.observed, choices)

    def files(self) -> dict[str, bytes]:
        policy = self.policy()
        document = {
            "action_choices": self.table.count,
            "observed": policy.observed,
            "choices": policy.choices,
            "values": self.values,
            "rounds": self.rounds,
            "has_converged": self.has_converged,
        }
        return {JSON_POLICY: as_document(document)}

    @classmethod
    def load(cls, folder: Path, market: Market, recipe: Recipe, opponents: Policy) -> Policy:
        """The stored table includes any fixed opponents."""
        document = read_document(path := folder / JSON_POLICY)
        observed, choices = (
            finite_array(document.get(key), f"{path}: {key}") for key in ("observed", "choices")
        )
        if observed.shape[1:] != (market.n_agents,) or choices.shape != observed.shape:
            raise InputError(f"{path}: observed and choices must both be [state][agent]; restore the file")
        trained_with, count = document.get("action_choices"), market.dynamics(1).action_choices
        if count is None or trained_with != count:
            raise InputError(
                f"{path}: chooses among {trained_with} actions, but this game has {count or 'none'}"
            )
        if not np.isin(choices, np.arange(count)).all():
            raise InputError(
                f"{path}: choices: must be whole numbers from 0 to {count - 1}; restore the file"
            )
        return TablePolicy(observed, choices.astype(np.intp))
