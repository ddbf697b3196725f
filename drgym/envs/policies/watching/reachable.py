"""The places that a user's callable can reach and change, which show whether it remembers or draws.

The walk follows attributes, closures, defaults, the globals that a function names, and containers. It does
not enter libraries' objects, whose caches change without changing any result.
"""

import sys
import threading
from argparse import Namespace
from array import array
from collections import UserDict, UserList, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from io import IOBase
from operator import eq, is_, length_hint
from random import SystemRandom
from types import (
    CellType,
    CodeType,
    FunctionType,
    MemberDescriptorType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

import numpy as np
from gymnasium import Space
from pettingzoo import AECEnv, ParallelEnv

from drgym.envs.generators import Stream, stream_of

LIBRARIES = sys.stdlib_module_names | {
    *("drgym", "numpy", "scipy", "pandas", "sklearn", "torch", "jax", "jaxlib", "tensorflow", "keras"),
    *("stable_baselines3", "sb3_contrib", "gymnasium", "pettingzoo", "ray", "torchrl", "tensordict"),
    *("cvxpy", "matplotlib", "tqdm", "rich", "pytest", "_pytest"),
}
PLAIN_HOLDERS = (SimpleNamespace, Namespace, UserDict, UserList, threading.local)
"""Libraries' objects that hold nothing but what a user has put there."""
HOLD_SPACES = ("gymnasium", "drgym", "stable_baselines3", "sb3_contrib")
TO_SPACES = ("action_space", "single_action_space", "_action_space", "env", "venv")
"""The attributes of their environments, wrappers and models that lead to `action_space.sample`."""
MAKE_GENERATORS = {"default_rng", "Generator", "RandomState", "Random", "SystemRandom", "urandom", "secrets"}
MOST_PLACES = 20_000
LARGE = 1_000
"""What a larger container holds is walked last, so that a table cannot crowd out a memory beside it."""
MOST_ENTRIES = 100_000
"""A larger container or array is taken for data. A change in it shows only as a different answer."""
VALUES = (int, float, complex, str, bytes, type(None), np.generic)
ABSENT = object()


def _same(one: Any, other: Any) -> bool:
    if one is other:
        return True
    return isinstance(one, VALUES) and type(one) is type(other) and bool(one == other)


def _same_entries(one: list[Any], other: list[Any]) -> bool:
    return len(one) == len(other) and (all(map(is_, one, other)) or all(map(_same, one, other)))


@dataclass(frozen=True, eq=False)
class Place:
    """A variable, or the top level of a container. What that holds has places of its own.

    Attributes:
        write: puts back what `read` gave. An iterator has none, as it cannot be wound back.
        size: roughly the microseconds that reading and comparing take.
    """

    read: Callable[[], Any]
    write: Callable[[Any], object] | None
    same: Callable[[Any, Any], bool] = _same
    size: float = 0.3


class Reachable:
    """All the `places` and random `streams` that `root` can reach, and whether it `may_use_entropy`."""

    def __init__(self, root: object) -> None:
        self.places: list[Place] = []
        self.streams: list[Stream] = []
        self.may_use_entropy = False
        self._variables: set[tuple[int, str]] = set()
        met: dict[int, object] = {}  # It holds the objects, so that no id is used again.
        waiting, bulk = deque([root]), deque[object]()
        while (waiting or bulk) and len(self.places) < MOST_PLACES:
            thing = (waiting or bulk).popleft()
            if not isinstance(thing, VALUES) and id(thing) not in met:
                met[id(thing)] = thing
                held = list(self._enter(thing))
                (bulk if len(held) > LARGE else waiting).extend(held)

    def _enter(self, thing: Any) -> Iterable[object]:
        """Record the places of one object, and give the objects that it holds."""
        if (stream := stream_of(thing)) is not None:
            self.streams.append(stream)
            return ()
        if isinstance(thing, SystemRandom):
            self.may_use_entropy = True
        if isinstance(thing, np.vectorize):
            return [thing.pyfunc]
        if isinstance(thing, FunctionType):
            return self._enter_function(thing)
        if isinstance(thing, MethodType):
            return thing.__self__, thing.__func__
        if isinstance(thing, partial):
            return thing.func, thing.args, thing.keywords
        if isinstance(thing, CellType):
            return [self._attribute(thing, "cell_contents")]
        if isinstance(thing, type):
            return self._enter_class(thing)
        if isinstance(thing, ModuleType):
            return ()
        return [*self._enter_container(thing), *self._enter_instance(thing)]

    def _enter_function(self, function: FunctionType) -> Iterator[object]:
        yield from function.__closure__ or ()  # A library's decorator may hold the user's function.
        if _is_library(function.__globals__.get("__name__")):
            return
        yield from (function.__defaults__, function.__kwdefaults__, vars(function))
        names, scopes = _names(function.__code__), [function.__globals__]
        if function.__name__ != "__init__" and names & MAKE_GENERATORS:
            self.may_use_entropy = True
        for scope in scopes:
            for name in names:
                if (id(scope), name) not in self._variables:
                    value = self._variable(scope, name)
                    if isinstance(value, ModuleType) and not _is_library(value.__name__):
                        scopes.append(vars(value))
                    yield value

    def _enter_class(self, kind: type) -> Iterator[object]:
        for base in kind.__mro__:
            if not _is_library(base.__module__):
                self.places.append(_added_attributes(base))
                for name, value in list(vars(base).items()):
                    if isinstance(value, staticmethod | classmethod):
                        yield value.__func__
                    elif isinstance(value, property):
                        yield value.fget
                    elif isinstance(value, FunctionType):
                        yield value
                    elif not name.startswith("__"):
                        yield self._attribute(base, name)

    def _enter_instance(self, thing: Any) -> Iterator[object]:
        kind, torch = type(thing), sys.modules.get("torch")
        is_layer = torch is not None and isinstance(thing, torch.nn.Module)
        is_entered = isinstance(thing, PLAIN_HOLDERS) or kind.__module__.startswith("torch.nn")
        if _is_library(kind.__module__) and not is_entered:
            yield from _ways_to_generators(thing)
            return
        yield kind
        for base in kind.__mro__:
            for name, member in vars(base).items():
                if isinstance(member, MemberDescriptorType) and not _is_library(base.__module__):
                    yield self._attribute(thing, name)
        attributes = getattr(thing, "__dict__", {})
        if not is_layer:
            yield attributes
            return
        # Going to evaluation mode is no memory.
        self.places.append(_mapping(attributes, lambda name, value: name == "training"))
        yield from (value for name, value in attributes.items() if "hook" not in name)

    def _enter_container(self, thing: Any) -> Iterable[object]:
        torch = sys.modules.get("torch")
        if torch is not None and isinstance(thing, torch.Tensor):
            if not thing.requires_grad and thing.numel() <= MOST_ENTRIES:
                self.places.append(Place(thing.clone, thing.copy_, _same_tensor, 5 + thing.numel() / 2000))
        elif isinstance(thing, np.ndarray):
            if thing.flags.writeable and thing.size <= MOST_ENTRIES:
                write = partial(np.copyto, thing)
                self.places.append(Place(thing.copy, write, _same_array, 1 + thing.size / 2000))
        elif isinstance(thing, bytearray | array):
            if len(thing) <= MOST_ENTRIES:
                self.places.append(Place(lambda: thing[:], partial(thing.__setitem__, slice(None)), eq, 1.0))
        elif isinstance(thing, tuple | frozenset | dict | list | set | deque):
            if len(thing) > MOST_ENTRIES:
                return ()
            if isinstance(thing, dict):
                self.places.append(_mapping(thing, partial(_is_default, thing)))
                return list(thing.values())
            if isinstance(thing, list | set | deque):
                refill = partial(_refill, thing)
                self.places.append(Place(partial(list, thing), refill, _same_entries, 1 + len(thing) / 30))
            return list(thing)
        elif (
            isinstance(thing, Iterator)
            and not isinstance(thing, IOBase)
            and _is_library(type(thing).__module__)
        ):
            self.places.append(Place(partial(_position, thing), None, _same_entries, 2.0))
        return ()

    def _variable(self, scope: dict[str, Any], name: str) -> object:
        def write(value: object) -> None:
            scope.pop(name, None)
            if value is not ABSENT:
                scope[name] = value

        self._variables.add((id(scope), name))
        self.places.append(Place(partial(scope.get, name, ABSENT), write))
        return scope.get(name)

    def _attribute(self, owner: object, name: str) -> object:
        def read() -> object:
            with suppress(AttributeError, ValueError):  # An empty cell raises the second.
                return vars(owner)[name] if isinstance(owner, type) else getattr(owner, name)
            return ABSENT

        def write(value: object) -> None:
            if value is not ABSENT:
                setattr(owner, name, value)
            elif read() is not ABSENT:
                delattr(owner, name)

        self.places.append(Place(read, write, size=1.0))
        return read()


def _is_library(module: str | None) -> bool:
    return (module or "").partition(".")[0] in LIBRARIES


def _ways_to_generators(thing: Any) -> Iterator[object]:
    """What a library's object may draw from. Nothing else in it is followed."""
    module = type(thing).__module__
    if callable(thing):  # The bound method of a built-in, such as `rng.random`, holds its object.
        yield getattr(thing, "__self__", None)
    if module.startswith("scipy.stats"):
        yield getattr(thing, "random_state", None)
    elif isinstance(thing, Space):
        yield thing.np_random
    elif isinstance(thing, ParallelEnv | AECEnv):
        yield from map(thing.action_space, thing.possible_agents)
    elif module.partition(".")[0] in HOLD_SPACES:
        yield from map(getattr(thing, "__dict__", {}).get, TO_SPACES)


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)


def _added_attributes(kind: type) -> Place:
    """Those that a class gets later. Python itself adds some with two underscores."""
    known = set(vars(kind))

    def read() -> dict[str, object]:
        added = vars(kind).keys() - known
        return {name: vars(kind)[name] for name in added if not name.startswith("__")}

    def write(added: dict[str, object]) -> None:
        for name in read():
            delattr(kind, name)
        for name, value in added.items():
            setattr(kind, name, value)

    return Place(read, write, lambda was, now: was.keys() == now.keys(), 1.0)


def _mapping(mapping: dict[Any, Any], is_idle: Callable[[Any, Any], bool]) -> Place:
    """A key whose new value `is_idle`, and that was absent or idle before, makes no difference."""

    def same(was: dict[Any, Any], now: dict[Any, Any]) -> bool:
        if was.keys() == now.keys() and all(map(is_, was.values(), now.values())):
            return True
        changed = (key for key in now if not _same(was.get(key, ABSENT), now[key]))
        return was.keys() <= now.keys() and all(
            is_idle(key, now[key]) and (key not in was or is_idle(key, was[key])) for key in changed
        )

    return Place(partial(dict, mapping), partial(_refill, mapping), same, 1 + len(mapping) / 15)


def _is_default(mapping: dict[Any, Any], key: object, value: Any) -> bool:
    """Looking up a new key of a `defaultdict`, such as a table of Q-values, adds an entry but no memory."""
    if not isinstance(mapping, defaultdict) or mapping.default_factory is None:
        return False
    return np.array_equal(value, mapping.default_factory())


def _refill(container: Any, contents: Any) -> None:
    container.clear()
    if isinstance(container, dict):
        for key, value in contents.items():  # A `Counter` would add in `update`.
            container[key] = value
    elif isinstance(container, set):
        container.update(contents)
    else:
        container.extend(contents)


def _same_array(one: np.ndarray, other: np.ndarray) -> bool:
    return one.tobytes() == other.tobytes()


def _same_tensor(one: Any, other: Any) -> bool:
    return bool(one.equal(other) or one.nan_to_num().equal(other.nan_to_num()))


def _position(iterator: Any) -> list[object]:
    """As much as an iterator shows of how far it has gone."""
    frame = getattr(iterator, "gi_frame", None)
    inside = [] if frame is None else [frame.f_lasti, *frame.f_locals.values()]
    return [length_hint(iterator), repr(iterator), *inside]
