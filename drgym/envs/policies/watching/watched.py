"""A user's function or model, played by what is known of its habits."""

import copy
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from drgym.arrays import Array, Array32
from drgym.envs.game import Game
from drgym.envs.generators import preserved_generators
from drgym.envs.policies.base import FunctionPolicy, Policy
from drgym.envs.policies.modules import ModulePolicy
from drgym.envs.policies.watching.watch import Habits, StartAgain, Watch, agree

ASKED_TWICE = 300
"""So many first calls are repeated, and some later ones."""
CHECKED_CALLS = 10_000
"""Up to so many calls, a function is asked although its answer is known."""
MOST_ANSWERS = 300_000
REMEMBERS = (
    "The policy keeps a memory of its own. Each episode began from that memory as it was given, and a "
    "function had one copy of it for each agent."
)
MAY_REMEMBER = (
    "The policy changes something of its own when it is called. No action was seen to depend on that, but it "
    "may be a memory, so each episode began from it as it was given, and a function had one copy of it for "
    "each agent."
)
DRAWS = "The policy draws random numbers of its own, from generators that `seed` has set."
UNSEEDED = (
    "The policy draws from a generator that drgym cannot reach, so `seed` does not fix the figures. If it "
    "keeps a memory there instead, they are wrong: give it a `predict` with `state`."
)

Holder = Callable[[dict[Any, Any]], Array]
"""Asks for the action of whoever has one memory. It takes the dict that holds a model's declared state."""


class _Kept(NamedTuple):
    """The `actions` of step `time`, and each holder's memory after it."""

    time: int
    actions: Array
    memories: list[list[Any]]
    states: list[dict[Any, Any]]


class Watched(Policy):
    """Seeds the code's generators from the game, and gives it a memory for each agent and copy.

    Attributes:
        watch: None once the work is done. The habits are then taken as known.
        calls: how often the code has been called.
    """

    def __init__(self, policy: Policy, share: float) -> None:
        self.policy, self.habits, self.calls = policy, Habits(), 0
        self._given = policy
        self.watch: Watch | None = Watch(policy.user_code, self.habits, share)
        self._checked_calls = share * CHECKED_CALLS
        self._answers: dict[bytes, Array] = {}

    @property
    def has_memory(self) -> bool:
        return self.policy.has_memory or bool(self.habits.memory)

    @property
    def is_random(self) -> bool:
        return self.policy.is_random or self.habits.draws

    @property
    def notes(self) -> list[str]:
        applies = {
            REMEMBERS: self.habits.memory_matters,
            MAY_REMEMBER: bool(self.habits.memory) and not self.habits.memory_matters,
            DRAWS: self.habits.draws and not self.policy.is_random,
            UNSEEDED: self.habits.is_unseeded,
        }
        return [*self._given.notes, *(note for note in applies if applies[note])]

    def reacts(self, game: Game) -> bool:
        return self.policy.reacts(game)

    def require_fit(self, game: Game) -> None:
        self.policy.require_fit(game)

    def chances(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array | None:
        if not self.is_random:
            return super().chances(game, observations, agents)
        is_described = self.policy.is_random or isinstance(self.policy, FunctionPolicy)
        if self.habits.memory or not is_described:
            return None
        return self.policy.stated_chances(game, observations, agents)

    def likeliest(self) -> Policy:
        calm = self.policy.likeliest()
        return self if calm is self.policy or self.habits.memory else calm

    def forget_answers(self) -> None:
        """Before a new piece of work, whose first calls are watched closely again."""
        self._answers = {}
        if self.watch is not None:
            self.watch.watch_closely()

    def act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        actions = self._act(game, observations, agents)
        if self.watch is not None and isinstance(self.policy, ModulePolicy) and not self.policy.takes_batches:
            # It is a function of one observation, and any memory that it keeps is one agent's.
            self.policy = FunctionPolicy(partial(self.policy.answer, game))
            self.watch.look()
            raise StartAgain
        return actions

    def _act(self, game: Game, observations: Array32, agents: Sequence[int]) -> Array:
        streams, policy, calls = self.habits.streams, self.policy, self.calls
        seed = self._seed(game) if streams else 0
        with preserved_generators(seed, streams):
            if self.habits.memory:
                actions = self._act_with_memory(game, observations, agents, seed)
            elif isinstance(policy, FunctionPolicy):
                actions = policy.checked(
                    game, self._answer_all(policy, game, observations[:, agents]), agents
                )
            else:
                ask = partial(self._call, policy.act, game, observations, agents)
                is_doubted = not self.is_random and (calls < ASKED_TWICE or calls % 16 == 0)
                actions = self._ask_twice(ask) if is_doubted else ask()
        if self.watch is not None:
            self.watch.after_step(self.calls - calls if isinstance(policy, FunctionPolicy) else 20)
        return actions

    def _seed(self, game: Game) -> int:
        """A model that samples must meet the same draws whether or not more generators have been found."""
        rng = copy.deepcopy(game.policy_rng) if self.policy.is_random else game.policy_rng
        return int(rng.random() * 2**32)

    def _answer_all(self, policy: FunctionPolicy, game: Game, observations: Array32) -> list[Array]:
        """A function that neither draws nor remembers need not be asked twice about one observation."""
        rows = np.array(observations, order="C").reshape(-1, game.observation_size)
        shown = game.shown(rows)
        if self.habits.draws or self.watch is None:
            return [self._call(policy.answer, seen) for seen in shown]
        if len(self._answers) > MOST_ANSWERS:
            self._answers = {}
        keys = rows.view(f"V{rows[0].nbytes}").ravel().tolist()
        answers, first = self._answers, self.calls
        for row, key in enumerate(keys):
            if key in answers:
                if self.calls < self._checked_calls:
                    self.watch.require_same(answers[key], partial(self._call, policy.answer, shown[row]))
            elif self.calls < ASKED_TWICE or self.calls == first:
                answers[key] = self._ask_twice(partial(self._call, policy.answer, shown[row]))
            else:
                answers[key] = self._call(policy.answer, shown[row])
        return [answers[key] for key in keys]

    def _call(self, ask: Callable[..., Array], *arguments: Any) -> Array:
        self.calls += 1
        return ask(*arguments) if self.watch is None else self.watch.call(ask, *arguments)

    def _ask_twice(self, ask: Callable[[], Array]) -> Array:
        answer = ask()
        if self.watch is not None:
            self.watch.require_same(answer, ask)
        return answer

    def _act_with_memory(self, game: Game, observations: Array32, agents: Sequence[int], seed: int) -> Array:
        key, time, habits = (self, tuple(agents)), game.dynamics.time, self.habits
        kept: _Kept | None = game.policy_memory.get(key)
        if kept is not None and kept.time == time:  # Asking twice within a step must not count as two steps.
            return kept.actions.copy()
        given, holders = habits.read(), self._holders(game, observations, agents)
        memories = [given] * len(holders) if kept is None else kept.memories
        states = [{} for _ in holders] if kept is None else kept.states
        answers = []
        # Only the first holder's draws are known in advance. Without draws, all take turns.
        probed = 0 if habits.draws else self.calls * 7919 // len(holders) % len(holders)
        try:
            blank = self._blank_answer(given, partial(holders[probed], dict(states[probed])), seed)
            for index, ask in enumerate(holders):
                habits.write(memories[index])
                answers.append(self._call(ask, states[index]))
                memories[index] = habits.read()
        finally:
            habits.write(given)
        is_news = self.watch is not None and not habits.memory_matters and not agree(blank, answers[probed])
        habits.memory_matters |= is_news
        if isinstance(self.policy, FunctionPolicy):
            actions = self.policy.checked(game, answers, agents)
        elif is_news:
            raise StartAgain
        else:
            actions = np.concatenate(answers)
        game.policy_memory[key] = _Kept(time, actions.copy(), memories, states)
        return actions

    def _holders(self, game: Game, observations: Array32, agents: Sequence[int]) -> list[Holder]:
        """Each agent of each copy for a function, and each copy for a model."""
        policy = self.policy
        if isinstance(policy, FunctionPolicy):
            shown = policy.rows(game, observations, agents)
            return [partial(lambda seen, state: policy.answer(seen), seen) for seen in shown]
        seed = int(game.policy_rng.integers(2**63)) if policy.is_random else 0

        def ask(part: Array32, index: int, state: dict[Any, Any]) -> Array:
            own = copy.copy(game)
            own.num_envs, own.policy_memory = len(part), state
            if policy.is_random:
                own.rng = np.random.default_rng([seed, index])
            return policy.act(own, part, agents)

        # A model that only keeps a log is still asked about the whole batch at once.
        parts = observations[:, np.newaxis] if self.habits.memory_matters else observations[np.newaxis]
        return [partial(ask, part, index) for index, part in enumerate(parts)]

    def _blank_answer(self, given: list[Any], ask: Callable[[], Array], seed: int) -> Array | None:
        """A holder's answer if it remembered nothing, on the draws that it is about to get."""

        def ask_blank() -> Array | None:
            self.habits.write(given)
            with preserved_generators(seed, self.habits.streams), suppress(Exception):
                return ask()
            return None  # It cannot do without its memory.

        is_doubted = not self.habits.is_unseeded and self.calls < self._checked_calls
        if self.watch is None or (self.habits.memory_matters and not is_doubted):
            return None
        blank = ask_blank()
        if is_doubted:
            self.watch.require_same(blank, ask_blank)
        return blank
