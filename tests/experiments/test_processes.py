"""Real workers and drivers, really killed."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from drgym.experiments import sweep
from drgym.experiments.execution import pool
from tests.experiments.support import (
    LONG_PPO,
    RUN,
    STUDY,
    assert_same_run,
    command,
    command_line,
    descendants,
    needs_proc,
    press_ctrl_c,
    updates_saved,
    wait_until,
    write_toml,
)

pytestmark = [needs_proc, pytest.mark.usefixtures("moody")]


def test_a_sweep_survives_ctrl_c_and_a_kill(tmp_path, uninterrupted, started):
    out = tmp_path / "out"
    arguments = (
        "sweep",
        write_toml(tmp_path / "e.toml", STUDY | {"seeds": [1, 2]}),
        "--out",
        out,
        "--workers",
        1,
    )
    with command(*arguments, TEST_DELAY="0.6") as driver:
        wait_until(lambda: (out / RUN / "tensorboard").exists() or driver.poll())
        workers = descendants(driver.pid)
        press_ctrl_c(driver)
        _, error = driver.communicate(timeout=180)
    assert driver.returncode == 130, error
    assert "Traceback" not in error
    assert workers and not any(map(command_line, workers))
    assert (out / "results.csv").read_text().count("unfinished") == 2
    assert not (out / "runs/moody/ppo/seed-2").exists()
    first = updates_saved(out / RUN)
    assert first > 0

    checkpoint = (out / RUN / "checkpoint.pkl").read_bytes()
    with command(*arguments, TEST_DELAY="0.6") as driver:
        wait_until(lambda: (out / RUN / "checkpoint.pkl").read_bytes() != checkpoint or driver.poll())
        workers = descendants(driver.pid)
        driver.kill()
        assert workers
        wait_until(lambda: not any(map(command_line, workers)), seconds=5)
    assert first < updates_saved(out / RUN) < LONG_PPO["updates"]

    (run,) = sweep(STUDY, out).runs
    assert_same_run(out / RUN, uninterrupted)
    assert run.seconds > 5, "the slow updates were done again"
    assert [path.name for path in out.rglob(".*")] == [".lock"]
    assert not (out / RUN / "checkpoint.pkl").exists()


HUNG = """
import os, pathlib, time

def learn(make_env, seed, budget):
    pathlib.Path(os.environ["TEST_BEGUN"]).touch()
    time.sleep(600)
"""


@pytest.fixture
def hung(tmp_path, monkeypatch, no_drawing):
    """A sweep of one learner that never returns, on a real worker."""
    (tmp_path / "hung.py").write_text(HUNG)
    monkeypatch.setenv("TEST_BEGUN", str(tmp_path / "begun"))
    monkeypatch.setattr("sys.path", list(sys.path))
    monkeypatch.setattr(pool, "GRACE_SECONDS", 0.1)
    before = set(descendants(os.getpid()))
    study = STUDY | {"learners": [str(tmp_path / "hung.py")], "budget": 10}
    yield partial(sweep, study, tmp_path / "out")
    assert set(descendants(os.getpid())) <= before


def test_a_hung_learner_is_ended_at_its_time_limit(hung):
    (run,) = hung(time_limit=0.5).runs
    assert (run.status, run.error) == ("failed", "it passed the time limit of 0.5 s")


def test_the_first_ctrl_c_is_answered_and_ends_a_hung_learner(hung, tmp_path, capsys):
    with ThreadPoolExecutor() as threads, pytest.raises(KeyboardInterrupt):
        threads.submit(
            lambda: wait_until((tmp_path / "begun").exists) and os.kill(os.getpid(), signal.SIGINT)
        )
        hung()
    assert "Press Ctrl-C again" in capsys.readouterr().err
    assert "unfinished" in (tmp_path / "out/results.csv").read_text()


def test_a_killed_worker_costs_one_run(tmp_path, uninterrupted, cli, monkeypatch):
    out, before = tmp_path / "out", set(descendants(os.getpid()))

    def workers():
        return [
            pid for pid in set(descendants(os.getpid())) - before if "execution.local" in command_line(pid)
        ]

    def kill_the_first_worker():
        wait_until((out / "runs/moody/ppo/seed-0/run.json").exists)
        monkeypatch.delenv("TEST_DELAY")
        os.kill(*workers(), signal.SIGKILL)

    monkeypatch.setenv("TEST_DELAY", "1")
    with ThreadPoolExecutor() as threads:
        killing = threads.submit(kill_the_first_worker)
        path = write_toml(tmp_path / "e.toml", STUDY | {"seeds": 2})
        status, output, _ = cli("sweep", path, "--out", out, "--workers", 1)
        killing.result()
    assert status == 1
    assert "ended by signal 9" in output
    assert_same_run(out / RUN, uninterrupted)
    assert "data:image/svg+xml;base64,PD94" in (out / "report.html").read_text()
    assert not workers()
