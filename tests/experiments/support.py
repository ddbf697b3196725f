"""A market that dawdles or fails on demand, and tools to watch real processes.

Run as a module, it is the `drgym` command with that market registered.
"""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest
import tomli_w

from drgym.markets.supply_function import SupplyFunctionMarket
from drgym.registry import MARKETS, MarketEntry

ROOT = Path(__file__).parents[2]
SMALL = {
    "market": "supply_function",
    "deficit": 10.0,
    "customers": {"linear": [1.0, 2.0, 1.5], "coefficient": [1.0, 0.5, 2.0]},
    "environment": {"rounds": 2},
}
TINY_PPO = {"learner": "ppo", "updates": 2, "samples": 8, "hidden": [4]}
LONG_PPO = TINY_PPO | {"updates": 25}
needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="watches processes through /proc")


class MoodyMarket(SupplyFunctionMarket):
    """Each scoring waits for TEST_DELAY seconds, so that a run lasts without using the CPU."""

    def best_response(self, play, *, price_taking=False):
        if self.scenario.title == os.environ.get("TEST_BREAK", "nothing"):
            raise RuntimeError("broken <on> purpose")
        if price_taking:
            time.sleep(float(os.environ.get("TEST_DELAY", 0)))
        return super().best_response(play, price_taking=price_taking)


MOODY_ENTRY = MarketEntry("moody", "", "tests.experiments.support:MoodyMarket")
MOODY = SMALL | {"market": "moody"}
STUDY = {"scenarios": [{"scenario": MOODY}], "learners": [LONG_PPO], "seeds": [1]}
RUN = "runs/moody/ppo/seed-1"


def write_toml(path, document):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(tomli_w.dumps(document), encoding="utf-8")
    return path


def read_json(path):
    return json.loads(path.read_text())


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.05)
    return found


@contextmanager
def command(*arguments, module="tests.experiments.support", **environment):
    """A `drgym` process that leads its own group, as a terminal's foreground job does."""
    with subprocess.Popen(
        [sys.executable, "-m", module, *map(str, arguments)],
        cwd=ROOT,
        env=os.environ | environment,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A test runner started in the background ignores Ctrl-C, and its children would too.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def press_ctrl_c(process):
    os.killpg(process.pid, signal.SIGINT)


def descendants(pid):
    children = []
    for path in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            children += map(int, path.read_text().split())
    return children + [each for child in children for each in descendants(child)]


def command_line(pid):
    """Empty once the process has ended."""
    try:
        return Path(f"/proc/{pid}/cmdline").read_text().replace("\0", " ")
    except OSError:
        return ""


def updates_saved(run_folder):
    from drgym.training.runs.checkpoint import read_checkpoint

    path = run_folder / "checkpoint.pkl"
    return read_checkpoint(path)["updates_done"] if path.exists() else 0


def weights(run_folder):
    from stable_baselines3.common.save_util import load_from_zip_file

    return {
        (path.name, name): tensor.tolist()
        for path in [*run_folder.glob("policy.zip"), *run_folder.glob("policies/*.zip")]
        for name, tensor in load_from_zip_file(path, load_data=False)[1]["policy"].items()
    }


def assert_same_run(folder, expected):
    assert weights(folder) == weights(expected) != {}
    for name in ("history.json", "play.json", "scenario.toml"):
        assert (folder / name).read_text() == (expected / name).read_text()


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file() and path.name != ".lock"}


if __name__ == "__main__":
    from drgym.cli import main

    MARKETS["moody"] = MOODY_ENTRY
    if "TEST_CHECKPOINT_SECONDS" in os.environ:
        from drgym.training.runs import loop

        loop.CHECKPOINT_SECONDS = float(os.environ["TEST_CHECKPOINT_SECONDS"])
    main()
