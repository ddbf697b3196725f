"""Compare what a user's code can reach with how it was when the code was given."""

import os
import random
import sys
from collections.abc import Callable
from types import FrameType
from typing import Any

import numpy as np

from drgym.arrays import Array
from drgym.envs.generators import Stream, global_streams
from drgym.envs.policies.watching.reachable import Place, Reachable
from drgym.errors import InputError

CLOSE_WATCH = 50_000.0
"""Microseconds for a look after each of the first calls. Later, many calls share one."""
STREAM_SIZE = 25.0
ASKED_IN_A_ROW = 2_000
TRACED_CALLS = 20_000
HIDDEN_MEMORY = (
    "policy: keeps a memory that cannot be copied for each agent and episode, as in an iterator or a "
    "library's object, where the calls so far have changed it. Keep it in the attributes of a plain class, "
    "or give an object whose `predict(observation, state, episode_start, deterministic)` returns its "
    "actions and its new state"
)


class StartAgain(Exception):
    """Something was learned about a policy, so all that it has played is in doubt."""


class Habits:
    """What is known of some code.

    Attributes:
        memory: the places that its calls change.
        memory_matters: whether an action was seen to depend on them. None depends on a log or a cache.
        streams: the generators that its calls move.
        is_unseeded: whether it draws from a generator that was not found.
    """

    def __init__(self) -> None:
        self.memory: list[Place] = []
        self.streams: list[Stream] = []
        self.memory_matters = self.is_unseeded = False

    @property
    def draws(self) -> bool:
        return self.is_unseeded or bool(self.streams)

    def read(self) -> list[Any]:
        return [place.read() for place in self.memory]

    def write(self, contents: list[Any]) -> None:
        for place, content in zip(self.memory, contents, strict=True):
            assert place.write is not None
            place.write(content)


class Watch:
    """Adds to `habits`. `share` is this code's part of the time allowed, where several are watched."""

    def __init__(self, code: object, habits: Habits, share: float) -> None:
        reached, self.habits = Reachable(code), habits
        self._places = {place: place.read() for place in reached.places}
        self._streams = {stream: stream.read() for stream in (*global_streams(), *reached.streams)}
        self._size = sum(place.size for place in self._places) + 1
        self._credit = self._allowance = max(share * CLOSE_WATCH, 4 * self._size)
        self._calls_unseen = np.inf
        self._calls_to_trace = share * TRACED_CALLS if reached.may_use_entropy else 0.0

    def call(self, ask: Callable[..., Array], *arguments: Any) -> Array:
        """A later call may undo a change, so the first ones are each followed by a look."""
        is_traced = self._calls_to_trace > 0 and not self.habits.is_unseeded and sys.getprofile() is None
        answer = self._traced(ask, *arguments) if is_traced else ask(*arguments)
        if self._credit > 0:
            self._credit -= self._size
            self._look_at_places()
        return answer

    def _traced(self, ask: Callable[..., Array], *arguments: Any) -> Array:
        """A generator that is made within a call cannot be found, and may seldom change an answer."""

        def notice(frame: FrameType, event: str, called: object) -> None:
            is_seeding = event == "call" and frame.f_code is random.Random.seed.__code__
            if called is os.urandom or (is_seeding and frame.f_locals["a"] is None):
                self.habits.is_unseeded = True

        self._calls_to_trace -= 1
        sys.setprofile(notice)
        try:
            answer = ask(*arguments)
        finally:
            sys.setprofile(None)
        if self.habits.is_unseeded:
            self.look()
            raise StartAgain
        return answer

    def after_step(self, calls: int) -> None:
        """Looks take about a microsecond for each call."""
        self._calls_unseen += calls
        if self._calls_unseen >= self._size + STREAM_SIZE * len(self._streams):
            self.look()

    def watch_closely(self) -> None:
        self._credit = self._allowance

    def look(self) -> None:
        """If anything new has changed, note it, put it back and start again."""
        self._calls_unseen = 0
        moved = [stream for stream, was in self._streams.items() if not stream.is_at(was)]
        for stream in moved:
            stream.write(self._streams.pop(stream))
        self.habits.streams += moved
        self._look_at_places()
        if moved:
            raise StartAgain

    def _look_at_places(self) -> None:
        changed = [place for place, was in self._places.items() if not place.same(was, place.read())]
        for place in changed:
            if place.write is None:
                raise InputError(HIDDEN_MEMORY)
            place.write(self._places.pop(place))
        if changed:
            self.habits.memory += changed
            raise StartAgain

    def require_same(self, answer: Array | None, ask: Callable[[], Array | None]) -> None:
        """Ask again, and if the answer differs, find out why."""
        if agree(answer, ask()):
            return
        self.look()
        # Asked the same again and again, what draws keeps changing its answer, and what remembers settles.
        if all(place.write is not None for place in self._places):
            settled = [ask() for _ in range(ASKED_IN_A_ROW // 10)][-1]
            if not all(agree(settled, ask()) for _ in range(ASKED_IN_A_ROW)):
                self.habits.is_unseeded = True
                raise StartAgain
        raise InputError(HIDDEN_MEMORY)


def agree(one: Array | None, other: Array | None) -> bool:
    if one is None or other is None:
        return one is other
    if one.tobytes() == other.tobytes():
        return True
    return one.size == other.size and np.allclose(one.ravel(), other.ravel(), rtol=0, atol=1e-6)
