"""The random generators of `random`, NumPy and torch, which users' models draw from and reseed."""

import pickle
import random
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np


class Stream(NamedTuple):
    """A generator of any of the three libraries, behind one set of calls."""

    read: Callable[[], Any]
    write: Callable[[Any], object]
    seed: Callable[[int], object]

    def is_at(self, state: Any) -> bool:
        now = self.read()
        if hasattr(now, "equal"):  # A tensor.
            return bool(now.equal(state))
        return bool(now == state if isinstance(now, tuple) else pickle.dumps(now) == pickle.dumps(state))


def stream_of(thing: Any) -> Stream | None:
    """None for anything but a generator whose state can be read."""
    torch = sys.modules.get("torch")  # If nobody has imported it, it has no state to keep.
    if isinstance(thing, np.random.Generator):
        bits = thing.bit_generator
        write = partial(setattr, bits, "state")
        return Stream(lambda: bits.state, write, lambda seed: write(type(bits)(seed).state))
    if isinstance(thing, np.random.RandomState):
        return Stream(partial(thing.get_state, legacy=False), thing.set_state, thing.seed)
    if isinstance(thing, random.Random) and not isinstance(thing, random.SystemRandom):
        return Stream(thing.getstate, thing.setstate, thing.seed)
    if torch is not None and isinstance(thing, torch.Generator):
        return Stream(thing.get_state, thing.set_state, thing.manual_seed)
    return None


def global_streams() -> list[Stream]:
    """Those behind `random.random`, `np.random.rand` and `torch.rand`."""
    streams = [
        Stream(random.getstate, random.setstate, random.seed),
        Stream(partial(np.random.get_state, legacy=False), np.random.set_state, np.random.seed),
    ]
    if (torch := sys.modules.get("torch")) is not None:
        gpus = torch.cuda.default_generators if torch.cuda.is_initialized() else ()
        streams += filter(None, map(stream_of, (torch.default_generator, *gpus)))
    return streams


@contextmanager
def preserved_generators(seed: int | None = None, streams: Sequence[Stream] | None = None) -> Iterator[None]:
    """Leave `streams`, or else the global ones, as they were found. Inside, they start from `seed`."""
    found = [(stream, stream.read()) for stream in (global_streams() if streams is None else streams)]
    try:
        if seed is not None:
            for place, (stream, _) in enumerate(found):
                # Generators of one kind must not give the same numbers, and the global ones differ in kind.
                stream.seed(seed if streams is None else (seed + place) % 2**32)
        yield
    finally:
        for stream, state in found:
            stream.write(state)
