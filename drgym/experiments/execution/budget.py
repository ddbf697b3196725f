"""The environments of a learner function, and their budget of agent-steps.

Steps are counted where the market is stepped, so that no wrapper or copy escapes the count.
"""

import copy
import mmap
import os
import secrets
import threading
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from drgym.arrays import Array
from drgym.envs.multi_agent import aec_env, parallel_env
from drgym.envs.vector import vector_env
from drgym.errors import BudgetError, InputError
from drgym.files import errors_naming
from drgym.markets.base import Dynamics, Market, Step
from drgym.scenario.fields import suggest
from drgym.training.learners.base import TRAINING_SEEDS
from drgym.training.vec_env import sb3_env

COUNT_BYTES = 8
RECOUNT_SECONDS = 0.1
BUILDERS: dict[str, Any] = {"parallel": parallel_env, "aec": aec_env, "vector": vector_env, "sb3": sb3_env}


class EnvFactory:
    """The first argument of a learner function. Every environment that it makes spends from one budget.

    Attributes:
        n_agents: the number of agents. A step of one copy costs this many agent-steps.
        horizon: the number of steps in an episode.
    """

    def __init__(self, market: Market, meter: "Meter") -> None:
        self.n_agents, self.horizon = market.n_agents, market.dynamics(1).horizon
        self._market, self._meter = metered(market, meter), meter

    def __call__(self, kind: str = "parallel", **options: Any) -> Any:
        """Make an environment of the run's scenario.

        Args:
            kind: "parallel" or "aec" for PettingZoo, "vector" for Gymnasium, "sb3" for Stable-Baselines3.
            options: those of `drgym.parallel_env`, `aec_env`, `vector_env` or `sb3_env`.

        Example:
            >>> env = make_env("vector", num_envs=64, flatten=True)
        """
        if kind not in BUILDERS:
            raise InputError(f"there is no environment of the kind {kind!r}; {suggest(str(kind), BUILDERS)}")
        return BUILDERS[kind](self._market, **options)

    @property
    def steps_left(self) -> int:
        """The agent-steps of the budget that are not yet spent."""
        return max(0, self._meter.budget - self._meter.spent())


class Meter:
    """Counts agent-steps. Each process keeps its count in a file of its own in `folder`.

    Copies and pickles of a meter are that same meter, in any process of the machine.
    """

    def __init__(self, folder: Path, budget: int) -> None:
        self.folder, self.budget = folder, budget
        self.stop = threading.Event()
        """Once it is set, the next step raises KeyboardInterrupt."""
        self._process: int | None = None
        self._own, self._by_others, self._recount_at = 0, 0, 0.0
        self._lock = threading.Lock()
        _METERS[folder] = self

    def __reduce__(self) -> tuple[Any, ...]:
        return _meter_in, (self.folder, self.budget)

    def spend(self, steps: int) -> None:
        """Count steps that are about to be simulated, or raise BudgetError and count nothing."""
        if self.stop.is_set():
            raise KeyboardInterrupt
        with self._lock:
            if self._process != os.getpid():
                self._open_own_count()
            if time.monotonic() > self._recount_at:
                self._by_others = self.spent() - self._own
                self._recount_at = time.monotonic() + RECOUNT_SECONDS
            spent = self._own + self._by_others
            if spent + steps > self.budget:
                raise BudgetError(
                    f"the budget of {self.budget:,} agent-steps is used up: {spent:,} are spent, and this "
                    f"step needs {steps:,} more, one for each agent in each copy; stop sooner"
                )
            self._own += steps
            self._count[:] = self._own.to_bytes(COUNT_BYTES, "little")

    def spent(self) -> int:
        """By all processes."""
        return sum(int.from_bytes(path.read_bytes(), "little") for path in self.folder.iterdir())

    def require_kept(self) -> None:
        """Processes hear of each other's steps late, so together they can pass the budget unstopped."""
        if (spent := self.spent()) > self.budget:
            raise BudgetError(f"its processes took {spent:,} agent-steps, past the budget of {self.budget:,}")

    def close(self) -> None:
        _METERS.pop(self.folder, None)
        if self._process == os.getpid():
            self._count.close()
        self._process = None

    def _open_own_count(self) -> None:
        if not self.folder.is_dir():
            raise BudgetError("steps are counted only on the machine of their run, and while it lasts")
        path = self.folder / secrets.token_hex(8)
        with errors_naming(path), path.open("x+b", buffering=0) as file:
            file.write(bytes(COUNT_BYTES))
            self._count = mmap.mmap(file.fileno(), COUNT_BYTES)
        self._process, self._own, self._by_others, self._recount_at = os.getpid(), 0, 0, 0.0


_METERS: dict[Path, Meter] = {}


def _meter_in(folder: Path, budget: int) -> Meter:
    return _METERS.get(folder) or Meter(folder, budget)


def metered(market: Market, meter: Meter) -> Market:
    """A copy of the market whose every game spends from the meter, and never draws what is scored."""
    twin = copy.copy(market)
    vars(twin)["dynamics"] = _MeteredGames(twin, meter).dynamics
    return twin


class _MeteredGames:
    def __init__(self, market: Market, meter: Meter) -> None:
        self.market, self.meter = market, meter

    def dynamics(self, num_envs: int) -> Dynamics:
        dynamics = type(self.market).dynamics(self.market, num_envs)
        calls = _MeteredCalls(dynamics, self.meter)
        vars(dynamics).update(step=calls.step, reset=calls.reset)
        return dynamics


class _MeteredCalls:
    def __init__(self, dynamics: Dynamics, meter: Meter) -> None:
        self.dynamics, self.meter = dynamics, meter

    def step(self, actions: Array) -> Step:
        dynamics = self.dynamics
        self.meter.spend(dynamics.num_envs * dynamics.n_agents)
        return type(dynamics).step(dynamics, actions)

    def reset(self, rng: np.random.Generator, *, evaluation: bool = False) -> None:
        if evaluation and self.dynamics.is_random:
            warnings.warn("held-out data is for the score alone: this is a training episode", stacklevel=4)
        # Whatever seed the learner chose, its generator goes on from one that no score uses.
        apart = TRAINING_SEEDS + int(rng.integers(2**63))
        rng.bit_generator.state = type(rng.bit_generator)(apart).state
        type(self.dynamics).reset(self.dynamics, rng, evaluation=False)
