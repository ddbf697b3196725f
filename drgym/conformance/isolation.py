"""An environment stands alone: it can be copied, it does not grow, and it uses no network."""

import copy
import gc
import os
import pickle
import socket
import subprocess
import sys
import tracemalloc
from typing import Any, NoReturn
from unittest import mock

from drgym.arrays import Array
from drgym.conformance.episodes import continuation, in_training, neutral, random_actions, trajectory
from drgym.conformance.verdicts import FailedCheckError, NotApplicableError, require
from drgym.envs.episodes import steps
from drgym.envs.game import Game
from drgym.envs.multi_agent import MarketParallelEnv, parallel_env
from drgym.evaluation.equilibria import solve_all
from drgym.markets.base import Market

RESETS = 10_000
MOST_GROWTH_BYTES = 5 * RESETS
"""Less than one pointer a reset, and well above what the interpreter's and NumPy's free lists hold."""
PROCESS_SECONDS = 600
CONTINUE_PICKLE = """
import pickle, sys
from drgym.conformance.episodes import continuation
result, sys.stdout = sys.stdout.buffer, sys.stderr
result.write(continuation(*pickle.load(sys.stdin.buffer)))
"""


def _midway(market: Market) -> tuple[MarketParallelEnv, list[dict[str, Array]]]:
    """An environment in the middle of an episode, and the actions still to come."""
    env = parallel_env(market)
    env.reset(seed=0)
    actions = random_actions(env, 0)
    for each in actions[: len(actions) // 2]:
        env.step(each)
    return env, actions[len(actions) // 2 :]


def copies_continue(market: Market) -> None:
    """A pickle or a deep copy taken mid-episode continues identically."""
    env, actions = _midway(market)
    copies = {"deep copy": copy.deepcopy(env), "pickle": pickle.loads(pickle.dumps(env))}
    expected = continuation(env, actions)
    for kind, each in copies.items():
        require(continuation(each, actions) == expected, f"a {kind} does not continue as the original does")


def spawned_process(market: Market) -> None:
    """So does a pickle in a new interpreter."""
    if type(market).__module__ == "__main__":
        raise NotApplicableError("another process cannot import a class from __main__; put it in a module")
    env, actions = _midway(market)
    # Not multiprocessing, whose child would run the caller's script again.
    child = subprocess.run(
        [sys.executable, "-c", CONTINUE_PICKLE],
        input=pickle.dumps((env, actions)),
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        capture_output=True,
        timeout=PROCESS_SECONDS,
        check=False,
    )
    last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    require(child.returncode == 0, f"a pickle fails in a new process: {last_words}")
    require(child.stdout == continuation(env, actions), "a pickle continues differently in a new process")


def many_resets(market: Market) -> None:
    """Memory and the work of an episode stay flat. Work is counted in lines run, which no load disturbs."""
    game = in_training(market)
    _play_episode(game)
    lines = _lines_in_episode(game)
    was_tracing = tracemalloc.is_tracing()
    tracemalloc.start()
    try:
        _play_episode(game)
        before = tracemalloc.get_traced_memory()[0]
        for count in range(1, RESETS + 1):
            game.reset()
            if count % (RESETS // 4) == 0:
                _play_episode(game)
        if tracemalloc.get_traced_memory()[0] - before > MOST_GROWTH_BYTES:
            gc.collect()
        growth = tracemalloc.get_traced_memory()[0] - before
    finally:
        if not was_tracing:
            tracemalloc.stop()
    require(growth <= MOST_GROWTH_BYTES, f"memory grew by {growth:,} bytes over {RESETS:,} resets")
    later = _lines_in_episode(game)
    require(later <= 1.1 * lines, f"an episode ran {lines:,} lines, and {later:,} after {RESETS:,} resets")


def _play_episode(game: Game) -> None:
    game.seed(0)
    game.reset()
    for _ in steps(game, neutral):
        game.observe()


def _lines_in_episode(game: Game) -> int:
    lines = 0

    def count(*_: Any) -> Any:
        nonlocal lines
        lines += 1
        return count

    # A collection in between would run other objects' finalisers, and count their lines.
    previous, was_collecting = sys.gettrace(), gc.isenabled()
    gc.disable()
    sys.settrace(count)
    try:
        _play_episode(game)
    finally:
        sys.settrace(previous)
        if was_collecting:
            gc.enable()
    return lines


def offline(market: Market) -> None:
    """Building, solving and stepping open no connection."""
    attempts = []

    def refuse(*arguments: Any, **_: Any) -> NoReturn:
        attempts.append(arguments)
        raise FailedCheckError(f"the market tried to reach the network: {arguments[:2]}")

    with (
        mock.patch.multiple(socket.socket, connect=refuse, connect_ex=refuse),
        mock.patch.object(socket, "getaddrinfo", refuse),
    ):
        rebuilt = type(market)(market.scenario)
        solve_all(rebuilt)
        trajectory(parallel_env(rebuilt), 0)
    require(not attempts, "the market tried to reach the network")


CHECKS = (copies_continue, spawned_process, many_resets, offline)
