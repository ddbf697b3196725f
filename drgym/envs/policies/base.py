"""The one interface behind which everything plays, and what a policy tells about itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from drgym.arrays import Array, Array32, finite_array
from drgym.envs.game import Game
from drgym.errors import InputError

ACTION = "the policy's action"


class Policy(ABC):
    """Acts for several agents in every copy of a game at once."""

    @abstractmethod
    def act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        """From everyone's [env, agent, observation] to the [env, len(agents), action] of `agents`."""

    def act_for_all(self, game: Game) -> Array:
        game.require_running()
        return self.act(game, game.dynamics.observe(), range(game.market.n_agents))

    def require_fit(self, game: Game) -> None:  # noqa: B027 (most policies fit any game)
        """Raise InputError if it is known that this policy was made for other spaces."""

    def reacts(self, game: Game) -> bool:
        """False only where it is known that what it plays does not depend on what rivals did earlier."""
        return game.dynamics.horizon > 1

    @property
    def has_memory(self) -> bool:
        """Whether it may remember earlier steps. It must then act at every step, for the same agents."""
        return False

    @property
    def is_random(self) -> bool:
        """Whether it draws its actions. The game's seed fixes the draws."""
        return False

    @property
    def user_code(self) -> object:
        """The part that a user wrote, if any. It may remember or draw without saying so."""
        return None

    @property
    def notes(self) -> list[str]:
        """What a reader of its scores must know."""
        return []

    def chances(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array | None:
        """[env, len(agents), choice]: the probability of each `Discrete` action, if that can be had."""
        if self.is_random:
            return self.stated_chances(game, observations, agents)
        chosen = self.act(game, observations, agents)
        return np.asarray(chosen == np.arange(game.dynamics.action_choices or 0), float)

    def stated_chances(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array | None:
        """`chances`, for a policy that draws."""
        return None

    def likeliest(self) -> "Policy":
        """This policy, with each model in it taking its likeliest action."""
        return self

    def of_agent(self, index: int) -> "Policy":
        """The policy that acts for one agent."""
        return self

    def sampled(self) -> "Policy":
        """This policy, with each model in it drawing its actions in place of taking the likeliest."""
        return self


class FunctionPolicy(Policy):
    """Calls a function with one agent's observation at a time."""

    def __init__(self, function: Callable[[Any], ArrayLike]) -> None:
        self.function = function

    def act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        return self.checked(game, list(map(self.answer, self.rows(game, observations, agents))), agents)

    @staticmethod
    def rows(game: Game, observations: Array32, agents: Sequence[int]) -> Any:
        return game.shown(observations[:, agents].reshape(-1, game.observation_size))

    def answer(self, seen: Any) -> Array:
        """Both the observation and the action are copied, as the function may write to either."""
        action: Any = self.function(seen.copy())
        if hasattr(action, "detach"):  # NumPy refuses a tensor that has gradients.
            action = action.detach().cpu().tolist()
        try:
            return np.array(action, np.float64)
        except (TypeError, ValueError):
            return finite_array(action, ACTION)

    @staticmethod
    def checked(game: Game, answers: Sequence[Array], agents: Sequence[int]) -> Array:
        """[env, len(agents), action] from an answer for each of its `rows`."""
        try:
            actions = game.checked(answers, (len(answers),))
        except InputError:  # One at a time gives the clearer error, and takes answers of mixed shapes.
            actions = np.array([game.checked(answer, (), ACTION) for answer in answers])
        return actions.reshape(game.num_envs, len(agents), -1)

    def stated_chances(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array | None:
        stated = getattr(self.function, "probabilities", None)
        if not callable(stated):
            return None
        rows = [stated(seen) for seen in self.rows(game, observations, agents)]
        return checked_chances(rows, len(rows), game.dynamics.action_choices or 0).reshape(
            game.num_envs, len(agents), -1
        )

    @property
    def user_code(self) -> object:
        return self.function

    def reacts(self, game: Game) -> bool:
        return game.dynamics.shows_rivals


class PolicyPerAgent(Policy):
    """One policy for each agent. Agents that share a policy are played in one call to it."""

    def __init__(self, policies: Sequence[Policy]) -> None:
        self.policies = list(policies)

    def act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        actions = np.empty((game.num_envs, len(agents), game.action_size))
        for policy, columns in self._columns(agents).items():
            actions[:, columns] = policy.act(game, observations, [agents[column] for column in columns])
        return actions

    def chances(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array | None:
        chances = np.empty((game.num_envs, len(agents), game.dynamics.action_choices or 0))
        for policy, columns in self._columns(agents).items():
            if (own := policy.chances(game, observations, [agents[column] for column in columns])) is None:
                return None
            chances[:, columns] = own
        return chances

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for policy in self._distinct() for note in policy.notes))

    def reacts(self, game: Game) -> bool:
        return any(policy.reacts(game) for policy in self._distinct())

    @property
    def has_memory(self) -> bool:
        return any(policy.has_memory for policy in self._distinct())

    @property
    def is_random(self) -> bool:
        return any(policy.is_random for policy in self._distinct())

    def of_agent(self, index: int) -> Policy:
        return self.policies[index].of_agent(index)

    def sampled(self) -> Policy:
        return self._with({policy: policy.sampled() for policy in self._distinct()})

    def likeliest(self) -> Policy:
        return self._with({policy: policy.likeliest() for policy in self._distinct()})

    def _with(self, replacements: dict[Policy, Policy]) -> Policy:
        return PolicyPerAgent([replacements[self.of_agent(index)] for index in range(len(self.policies))])

    def _columns(self, agents: Sequence[int]) -> dict[Policy, list[int]]:
        columns: dict[Policy, list[int]] = {}
        for column, agent in enumerate(agents):
            columns.setdefault(self.of_agent(agent), []).append(column)
        return columns

    def _distinct(self) -> list[Policy]:
        return list(dict.fromkeys(map(self.of_agent, range(len(self.policies)))))


def checked_chances(stated: ArrayLike, rows: int, choices: int) -> Array:
    """[row, choice], from what a user's `probabilities` gave."""
    chances = finite_array(stated, "policy: probabilities")
    if chances.shape != (rows, choices) or chances.min() < 0 or abs(chances.sum(axis=1) - 1).max() > 1e-5:
        raise InputError(
            f"policy: probabilities: must give {choices} numbers for an observation, summing to 1"
        )
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))
