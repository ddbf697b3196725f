"""A stored file that is cut short or missing gives an error that names it, and never another score."""

import shutil
import sys

import pytest

import drgym
from drgym.training import load_market, load_policy
from drgym.training.runs import loop
from tests.experiments.support import SMALL
from tests.training.test_stored_runs import FINISHED

POLICY_FILES = [
    ("ppo", "policy.zip"),
    ("scheduling_days_ppo", "policies/cohort_1.zip"),
    ("shaping_sb3_ppo", "policy.zip"),
    ("shaping_sb3_ppo", "vecnormalize.pkl"),
    ("shaping_difference_table", "policy.npz"),
    ("grid_q_learning", "policy.json"),
    ("bandit", "policy.json"),
    ("bandit", "run.json"),
    ("bandit", "metrics.json"),
]


def cuts_at_line_ends(path):
    lines = path.read_text().splitlines(keepends=True)
    for count in range(len(lines)):
        path.write_text("".join(lines[:count]))
        yield count


@pytest.mark.parametrize(("run", "name"), POLICY_FILES)
def test_a_cut_file_is_named(run, name, tmp_path):
    path = shutil.copytree(FINISHED / run, tmp_path / "run") / name
    whole = path.read_bytes()
    for share in (0, 0.1, 0.5, 0.9, 0.99):
        path.write_bytes(whole[: int(share * len(whole))])
        with pytest.raises(drgym.InputError, match=path.name):
            load_policy(tmp_path / "run")


@pytest.mark.parametrize(("run", "name"), POLICY_FILES[:-1])
def test_a_missing_file_is_named(run, name, tmp_path):
    path = shutil.copytree(FINISHED / run, tmp_path / "run") / name
    path.unlink()
    with pytest.raises(drgym.InputError, match=path.name):
        load_policy(tmp_path / "run")


def test_a_scenario_that_is_cut_is_refused_and_one_that_is_saved_anew_is_not(tmp_path, no_report):
    drgym.train(SMALL, tmp_path, recipe={"learner": "bandit", "updates": 1})
    path = tmp_path / "scenario.toml"
    path.write_text("# Mine\n" + path.read_text(), encoding="utf-8-sig", newline="\r\n")
    assert load_market(tmp_path).n_agents == 3
    for _ in cuts_at_line_ends(path):
        with pytest.raises(drgym.InputError, match=r"scenario\.toml"):
            load_market(tmp_path)


@pytest.mark.parametrize("run", ["noisy_difference_table", "shaping_ppo"])
def test_a_cut_scenario_without_a_digest_is_refused_or_scores_the_same(run, tmp_path):
    folder = shutil.copytree(FINISHED / run, tmp_path / "run")
    whole, refused = drgym.evaluate(load_market(folder), folder), 0
    for _ in cuts_at_line_ends(folder / "scenario.toml"):
        try:
            cut = drgym.evaluate(load_market(folder), folder)
        except drgym.InputError as error:
            assert "scenario.toml" in str(error)
            refused += "cut short" in str(error)
        else:
            assert cut.nash_conv == pytest.approx(whole.nash_conv)
    assert refused


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
def test_a_full_disk_names_the_log(tmp_path, monkeypatch):
    monkeypatch.setattr(loop.time, "time", lambda: 1.0)
    (tmp_path / "tensorboard").mkdir()
    (tmp_path / "tensorboard/events.out.tfevents.1.000000").symlink_to("/dev/full")
    with pytest.raises(OSError, match=r"No space.*tfevents"):
        loop._tensorboard(tmp_path, 0)


def test_tensorboard_reads_the_log_and_drops_what_a_lost_attempt_wrote(tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    for first, values in ((0, [4.0, 3.0, 9.0]), (1, [2.0])):
        log = loop._tensorboard(tmp_path, first)
        for steps, value in enumerate(values, 2 * first):
            log({"steps": steps, "nash_conv": value, "price_gap": None}, {})
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("drgym/nash_conv")
    assert [(event.step, event.value) for event in events] == [(0, 4.0), (1, 3.0), (2, 2.0)]
