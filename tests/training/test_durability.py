"""Nothing is lost: runs are stopped, killed, moved and damaged, and come out the same."""

import os
import shutil
import signal
import subprocess
import sys

import pytest

import drgym
from drgym import files
from drgym.registry import MARKETS
from drgym.training import load_market
from drgym.training.runs import loop, results
from tests.experiments.support import (
    LONG_PPO,
    MOODY,
    MOODY_ENTRY,
    SMALL,
    TINY_PPO,
    assert_same_run,
    command,
    contents,
    needs_proc,
    press_ctrl_c,
    read_json,
    updates_saved,
    wait_until,
    write_toml,
)

OFF_POLICY = {"updates": 3, "samples": 8, "epochs": 2, "hidden": [4]}
pytestmark = pytest.mark.usefixtures("no_report")


def stop_after_one_update(folder, scenario=SMALL, number=signal.SIGINT, **options):
    """Send this process a real signal in the middle of the first update."""
    entry = loop.history_entry

    def signalling(steps, metrics):
        if steps:
            signal.raise_signal(number)
        return entry(steps, metrics)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(loop, "history_entry", signalling)
        drgym.train(scenario, folder, **options)
    assert updates_saved(folder) == 1


@needs_proc
def test_a_run_survives_ctrl_c_a_kill_and_a_move(tmp_path, monkeypatch):
    monkeypatch.setitem(MARKETS, "moody", MOODY_ENTRY)
    out = tmp_path / "run"
    settings = [f"--recipe={key}={value}" for key, value in LONG_PPO.items()]
    arguments = "train", write_toml(tmp_path / "moody.toml", MOODY), "--out", out, *settings
    with command(*arguments, TEST_DELAY="0.3", TEST_CHECKPOINT_SECONDS="1000") as process:
        wait_until(lambda: (out / "tensorboard").exists() or process.poll())
        with pytest.raises(drgym.InputError, match="another process"):
            drgym.train(MOODY, out, recipe=LONG_PPO, overwrite=True)
        press_ctrl_c(process)
        _, error = process.communicate(timeout=180)
    assert process.returncode == 130
    assert "Saved a checkpoint" in error
    assert "Traceback" not in error
    first = updates_saved(out)
    assert first > 0

    with command(*arguments, TEST_DELAY="0.3", TEST_CHECKPOINT_SECONDS="0") as process:
        wait_until(lambda: updates_saved(out) > first or process.poll())
        process.kill()
    assert first < updates_saved(out) < LONG_PPO["updates"]
    with pytest.raises(drgym.InputError, match="did not finish"):
        drgym.evaluate(MOODY, out)

    moved = out.rename(tmp_path / "moved")
    resumed = drgym.train(MOODY, moved, recipe=LONG_PPO, resume=True)
    drgym.train(MOODY, tmp_path / "whole", recipe=LONG_PPO)
    assert_same_run(moved, tmp_path / "whole")
    assert resumed.seconds > 0.6, "the slow updates were done again"
    assert not (moved / "checkpoint.pkl").exists()


@pytest.mark.parametrize(
    "recipe",
    [
        TINY_PPO | {"arrangement": "independent"},
        TINY_PPO | {"opponents": "random", "credit": "critic"},
        TINY_PPO | {"opponents": "nash"},
        OFF_POLICY | {"learner": "sac"},
        OFF_POLICY | {"learner": "td3"},
        TINY_PPO | {"learner": "sb3_ppo"},
        {"learner": "bandit", "updates": 3},
        {"learner": "best_response", "updates": 3},
    ],
    ids=lambda recipe: f"{recipe['learner']} {recipe.get('opponents', '')}",
)
def test_every_learner_resumes_exactly(tmp_path, recipe):
    spread = 0.0 if recipe["learner"] == "best_response" else 0.2
    scenario = SMALL | {"environment": {"rounds": 2, "deficit_spread": spread}}
    stop_after_one_update(tmp_path, scenario, signal.SIGTERM, recipe=recipe)
    # Another run in between, so that no generator is left where the first stopped.
    whole = drgym.train(scenario, recipe=recipe)
    resumed = drgym.train(scenario, tmp_path, recipe=recipe, resume=True)
    assert resumed.history == whole.history
    assert resumed.metrics.to_dict() == whole.metrics.to_dict() != whole.untrained.to_dict()


@pytest.mark.parametrize(
    ("scenario", "more"),
    [
        ("supply_function", {}),
        ("aggregator_auction/noisy", {}),
        ("appliance_scheduling/week", {"varied_days": 9}),
    ],
)
def test_finite_difference_resumes_exactly(tmp_path, scenario, more):
    recipe = {"learner": "finite_difference", "updates": 3, **more}
    stop_after_one_update(tmp_path, scenario, signal.SIGTERM, recipe=recipe)
    resumed = drgym.train(scenario, tmp_path, recipe=recipe, resume=True)
    assert resumed.history == drgym.train(scenario, recipe=recipe).history


def test_a_damaged_checkpoint_starts_again_from_the_seed(tmp_path):
    stop_after_one_update(tmp_path, recipe=TINY_PPO)
    checkpoint = tmp_path / "checkpoint.pkl"
    checkpoint.write_bytes(checkpoint.read_bytes()[:1000])
    with pytest.warns(UserWarning, match="starts again"):
        resumed = drgym.train(SMALL, tmp_path, recipe=TINY_PPO, resume=True)
    assert resumed.history == drgym.train(SMALL, recipe=TINY_PPO).history


def test_a_stop_while_results_are_written_costs_no_update(tmp_path, monkeypatch):
    def stop(*arguments, **options):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(results, "write_run_report", stop)
        drgym.train(SMALL, tmp_path, recipe=TINY_PPO)
    assert (read_json(tmp_path / "run.json")["status"], updates_saved(tmp_path)) == ("unfinished", 2)
    resumed = drgym.train(SMALL, tmp_path, recipe=TINY_PPO, resume=True)
    assert resumed.history == drgym.train(SMALL, recipe=TINY_PPO).history


def test_a_run_is_never_overwritten_or_changed_unasked(tmp_path):
    run = drgym.train(SMALL, tmp_path, seed=3, recipe=TINY_PPO)
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    same = {"scenario": SMALL, "out": tmp_path, "seed": 3, "recipe": TINY_PPO, "resume": True}
    for change, message in [
        ({"resume": False}, "already holds a finished run"),
        ({"seed": 4}, "seed was 3"),
        ({"recipe": TINY_PPO | {"updates": 9}}, "updates was 2"),
        ({"scenario": SMALL | {"deficit": 11}}, "the scenario differs"),
        ({"resume": False, "overwrite": True, "recipe": {"opponents": "nobody"}}, "neither a baseline"),
        ({"resume": False, "overwrite": True, "recipe": {"opponents": str(tmp_path)}}, "holds the opponents"),
    ]:
        with pytest.raises(drgym.InputError, match=message):
            drgym.train(**same | change)
    assert drgym.train(**same).to_dict() == run.to_dict()
    assert contents(tmp_path) == before

    drgym.train(SMALL | {"deficit": 11}, tmp_path, recipe={"learner": "bandit", "updates": 1}, overwrite=True)
    assert not (tmp_path / "policy.zip").exists()
    assert load_market(tmp_path).deficit == 11
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "report.html").write_text("mine")
    for resume in (False, True):
        with pytest.raises(drgym.InputError, match="holds no run"):
            drgym.train(SMALL, tmp_path, recipe=TINY_PPO, resume=resume)
    assert list(tmp_path.iterdir()) == [tmp_path / "report.html"]


def test_a_run_records_its_version_and_seed_and_no_path(tmp_path):
    drgym.train(SMALL, tmp_path, seed=7, recipe=TINY_PPO)
    manifest = read_json(tmp_path / "run.json")
    assert (manifest["format_version"], manifest["seed"]) == (1, 7)
    assert {"drgym", "python", "numpy", "torch", "stable-baselines3"} <= manifest["versions"].keys()
    assert not any(str(tmp_path).encode() in content for content in contents(tmp_path).values())


def test_a_run_keeps_its_own_copy_of_saved_opponents(tmp_path):
    rivals, out = tmp_path / "rivals", tmp_path / "run"
    recipe = TINY_PPO | {"opponents": str(rivals)}
    drgym.train(SMALL, rivals, seed=1, recipe=TINY_PPO)
    whole = drgym.train(SMALL, recipe=recipe)
    stop_after_one_update(out, recipe=recipe)

    drgym.train(SMALL, rivals, seed=2, recipe=TINY_PPO, overwrite=True)
    with pytest.raises(drgym.InputError, match="the opponents differ"):
        drgym.train(SMALL, out, recipe=recipe, resume=True)
    shutil.rmtree(rivals)
    assert drgym.train(SMALL, out, recipe=recipe, resume=True).history == whole.history
    moved = out.rename(tmp_path / "moved")
    assert drgym.evaluate(load_market(moved), moved).to_dict() == whole.metrics.to_dict()


def test_a_failed_write_keeps_the_old_file_and_names_it(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "metrics.json"
    path.write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*metrics\.json"):
        files.write_atomically(path, "new")
    assert contents(tmp_path) == {path: b"old"}


@needs_proc
def test_a_writer_killed_mid_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "metrics.json"
    path.write_text("old")
    script = (
        "import os, pathlib, sys; from drgym.files import write_atomically;"
        "os.fsync = lambda descriptor: os.kill(os.getpid(), 9);"
        "write_atomically(pathlib.Path(sys.argv[1]), 'new')"
    )
    assert subprocess.run([sys.executable, "-c", script, path], check=False).returncode == -signal.SIGKILL
    assert sorted(contents(tmp_path).values()) == [b"new", b"old"]
    files.remove_drafts(tmp_path)
    assert contents(tmp_path) == {path: b"old"}
