"""Run each group of benchmarks in a process of its own, so that none can slow or stop another."""

import multiprocessing
import traceback
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from multiprocessing.connection import Connection

from baselines.benchmarks.harness import Result

GROUPS = {
    "pettingzoo_step": "PettingZoo step",
    "batched_step": "Batched step",
    "sb3_step": "Stable-Baselines3 step",
    "environment_growth": "Growth of an episode",
    "start_up": "Start-up",
    "supply_function": "Solvers: supply function",
    "aggregator_auction": "Solvers: aggregator auction",
    "thermostat_shaping": "Solvers: thermostat shaping",
    "surprises": "Days with surprises",
    "appliance_scheduling": "Solvers: appliance scheduling",
    "exploitability": "Exploitability",
    "training": "Training",
}
"""The modules with a `measure(quick)`, and their headings."""


@dataclass(frozen=True)
class Failure:
    """Why a group stopped short. The rows before it stand."""

    reason: str


def run_group(module: str, quick: bool) -> Iterator[Result | Failure]:
    """The rows of the `measure` in this module, as they come."""
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    process = context.Process(target=_measure, args=(module, quick, sender))
    process.start()
    sender.close()
    with receiver:
        try:
            while True:
                yield receiver.recv()
        except EOFError:
            process.join()
        finally:
            process.kill()
    if process.exitcode:
        yield Failure(f"its process ended with status {process.exitcode}")


def _measure(module: str, quick: bool, sender: Connection) -> None:
    try:
        for result in import_module(module).measure(quick):
            sender.send(result)
    except Exception as error:
        traceback.print_exc()
        sender.send(Failure(f"{type(error).__name__}: {error}"))
