"""version_1/ holds what drgym 0.1.0 wrote.

That is a finished sweep and the same one stopped in its last run, a quick suite on one task, and a sweep
of a learner function that returns a model.
"""

import csv
import shutil
from pathlib import Path

import pytest

import drgym
from drgym.experiments import read_sweep, run_suite, sweep
from drgym.experiments.planning import conditions
from drgym.scenario.documents import merged, read_toml
from drgym.training.learners.recipes import make_recipe
from tests.experiments.support import SMALL, TINY_PPO, contents, read_json, weights

STORED = Path(__file__).with_name("version_1")
STUDY = read_toml(STORED / "study.toml")
LAST_RUN = "runs/small/ppo/seed-1"
FUNCTIONS = "tests.experiments.version_1.learner"


@pytest.fixture
def stored(tmp_path, started):
    return lambda name: shutil.copytree(STORED / name, tmp_path / name)


@pytest.fixture
def other_defaults(monkeypatch):
    """Of another learner and learning rate, and of a market whose scenarios have one more key."""

    def change():
        changed = {"learner": "bandit", "arrangement": "independent", "learning_rate": 0.5}
        monkeypatch.setattr(
            conditions, "make_recipe", lambda market, given: make_recipe(market, changed | given)
        )
        market_class = type(drgym.load(SMALL))
        document = market_class.to_document
        monkeypatch.setattr(market_class, "to_document", lambda self: merged({"title": ""}, document(self)))

    return change


def rows(folder):
    with (folder / "results.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("defaults_change", [False, True])
def test_a_finished_sweep_opens_with_its_results(stored, started, other_defaults, defaults_change):
    if defaults_change:
        other_defaults()
    out = stored("finished")
    before, runs = rows(out), contents(out / "runs/small/ppo")
    sweep(STUDY, out)
    assert not [job for job in started if "seed" in job]
    assert contents(out / "runs/small/ppo") == runs
    for was, now in zip(before, rows(out), strict=True):
        assert list(now)[: len(was)] == list(was)
        if was["kind"] == "learner":
            assert was.items() <= now.items()
        assert (now["learner"], now["status"]) == (was["learner"], was["status"])
    score = drgym.evaluate(SMALL, out / LAST_RUN).relative_nash_conv
    assert score == pytest.approx(float(before[1]["relative_nash_conv"]), rel=1e-5)


def test_an_unfinished_sweep_continues_with_its_own_recipe(stored, started, other_defaults):
    other_defaults()
    out = stored("unfinished")
    before = contents(out)
    assert [run.status for run in read_sweep(STUDY, out).runs[:3]] == ["finished", "unfinished", "finished"]
    assert contents(out) == before
    result = sweep(STUDY | {"seeds": 3}, out)
    assert [job for job in started if "seed" in job] == [LAST_RUN, "runs/small/ppo/seed-2"]
    assert not result.failed
    expected = STORED / "finished" / LAST_RUN
    for name, tensor in weights(expected).items():
        assert weights(out / LAST_RUN)[name] == [pytest.approx(row, abs=1e-5) for row in tensor]
    recipe = read_json(out / "runs/small/ppo/seed-2/run.json")["recipe"]
    assert read_json(expected / "run.json")["recipe"].items() <= recipe.items()
    assert "learning_rate = 0.003 (now 0.5)" in result.notes[0]
    assert "(now 0.5)" in (out / "summary.md").read_text(encoding="utf-8")
    assert len(sweep(STUDY | {"seeds": 3}, out).runs) == len(result.runs)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"learners": [STUDY["learners"][0] | {"learner": "ppo", "samples": 16}]}, "samples was 8"),
        ({"scenarios": [STUDY["scenarios"][0] | {"overrides": {"deficit": 11}}]}, "the scenario changed"),
    ],
)
def test_a_stored_sweep_still_refuses_what_the_user_changed(stored, change, message):
    out = stored("finished")
    before = contents(out)
    with pytest.raises(drgym.InputError, match=message):
        sweep(STUDY | change, out)
    assert contents(out) == before


def assert_scored_as_before(runs, before, out, scenario):
    scores = {row["folder"]: float(row["score"]) for row in before}
    assert {run.folder: run.score for run in runs} == scores
    for run in runs:
        played = drgym.evaluate(scenario, run.learner if run.seed is None else out / run.folder)
        assert played.relative_nash_conv == pytest.approx(run.score, rel=1e-4)


def test_a_stored_suite_opens_whole_and_takes_another_learner(stored, started):
    out = stored("suite")
    before, runs = rows(out), contents(out / "runs")
    result = run_suite([f"{FUNCTIONS}:learn", "default"], out, quick=True, tasks=["supply"])
    assert not started
    assert_scored_as_before(result.sweep.runs, before, out, result.tasks[0].scenario)
    more = run_suite(["default", {"learner": "bandit", "updates": 2}], out, quick=True, tasks=["supply"])
    assert [run.status for run in more.sweep.runs] == ["finished"] * 4
    assert len(started) == 1 and runs.items() <= contents(out / "runs").items()


def test_a_stored_model_of_a_learner_function_opens_and_its_sweep_continues(stored, started):
    out = stored("functions")
    before = rows(out)
    study = {"scenarios": [{"scenario": SMALL}], "learners": [f"{FUNCTIONS}:model"], "budget": 100}
    old, new = sweep(study | {"seeds": 2, "run_reports": False}, out).runs
    assert (started, new.status) == ([new.folder], "finished")
    assert_scored_as_before([old], before, out, SMALL)


def test_a_setting_that_is_taken_out_is_a_change(tmp_path, started):
    study = {"scenarios": [{"scenario": SMALL}], "seeds": 1, "run_reports": False}
    sweep(study | {"learners": [TINY_PPO | {"learning_rate": 0.1}]}, tmp_path)
    with pytest.raises(drgym.InputError, match=r"learning_rate was 0\.1"):
        sweep(study | {"learners": [TINY_PPO]}, tmp_path)


def test_a_baseline_is_scored_again_on_a_changed_scenario(tmp_path, started):
    for deficit in (10, 12):
        scenario = SMALL | {"deficit": deficit}
        (run,) = sweep({"scenarios": [{"scenario": scenario}], "baselines": "neutral"}, tmp_path).runs
        assert run.scores["nash_conv"] == drgym.evaluate(scenario, "neutral").nash_conv
