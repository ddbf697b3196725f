"""The suite is frozen, anyone's learner can enter it, and its table says only what was measured."""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import drgym
from drgym.experiments import run_suite, suite_tasks
from drgym.experiments.planning.plan import make_plan
from drgym.experiments.suite import run as suite_run
from drgym.experiments.suite.published import SuiteRow, published_rows
from drgym.experiments.suite.run import suite_experiment
from drgym.experiments.suite.table import suite_table
from drgym.experiments.suite.tasks import version_folder
from drgym.files import digest
from tests.experiments.support import ROOT, read_json

FROZEN = Path(__file__).with_name("suite_v1.json")
TASKS = suite_tasks()
NO_EXTRAS = {"baselines": [], "run_reports": False}
EXAMPLE = ROOT / "training/my_learner.py"


def files_digest():
    paths = version_folder(1).glob("*.toml")
    return digest({path.name: path.read_bytes().replace(b"\r\n", b"\n") for path in paths})


def playthrough(task):
    """Weighted sums of all observations and rewards, in a training and in a scored episode."""
    env, rng, sums = drgym.vector_env(task.scenario, 2), np.random.default_rng(0), []
    for evaluation in (False, True):
        env.reset(seed=0, options={"evaluation": evaluation})
        totals = np.zeros(2)
        for _ in range(env.game.dynamics.horizon):
            actions = rng.uniform(-0.3, 0.3, env.action_space.shape)
            is_discrete = env.action_space.dtype.kind == "i"
            observations, rewards, *_ = env.step((actions > 0) * 5 if is_discrete else actions)
            totals += [(np.abs(each) * rng.random(each.shape)).sum() for each in (observations, rewards)]
        sums += totals.tolist()
    return sums


def test_version_1_has_not_been_edited():
    assert files_digest() == read_json(FROZEN)["files"], "other tasks, budgets or seeds need a new version"
    assert not any("preset" in drgym.scenario.documents.read_toml(task.scenario) for task in TASKS)


@pytest.mark.parametrize("task", TASKS, ids=lambda task: task.name)
def test_a_task_plays_and_scores_as_it_did(task):
    assert playthrough(task) == pytest.approx(read_json(FROZEN)["playthroughs"][task.name], rel=1e-5)
    (published,) = (
        row for row in published_rows(1, quick=False) if (row.task, row.learner) == (task.name, "neutral")
    )
    if task.metric == "relative_exploitability":
        score = drgym.exploitability(task.scenario, "neutral", discount=task.discount).relative
    else:
        score = getattr(drgym.evaluate(task.scenario, "neutral"), task.metric)
    assert score == pytest.approx(published.score, rel=1e-5)


@pytest.mark.parametrize("quick", [False, True])
def test_published_rows_kept_to_their_budgets_and_seeds(quick):
    tasks = {task.name: task for task in suite_tasks(quick=quick)}
    rows = [row for row in published_rows(1, quick=quick) if row.seed is not None and row.steps]
    assert all(row.steps <= tasks[row.task].budget and row.seed in tasks[row.task].seeds for row in rows)


@pytest.mark.slow
def test_the_published_learners_fit_every_budget():
    jobs = make_plan(suite_experiment(suite_tasks(quick=True), ["sb3_ppo", "default"])).jobs
    assert len(jobs) == 4 * len(TASKS)


def test_the_manual_lists_the_tasks_as_they_are():
    text = (ROOT / "docs/suite.md").read_text(encoding="utf-8")
    for task in TASKS:
        assert re.search(rf"\| `{task.name}` \| {task.about} \| .* \| {task.budget / 1e6:g}M \|", text)


def test_the_example_learns_and_stands_beside_the_published_rows(tmp_path, started, cli):
    assert not re.search(r"(?m)^\s*(import|from) drgym", EXAMPLE.read_text(encoding="utf-8"))
    arguments = "suite", EXAMPLE, "--quick", "--task=supply", "--task=bid_grid", "--out", tmp_path
    status, output, _ = cli(*arguments, "--json")
    runs = {(run["scenario"], run["learner"]): run for run in json.loads(output)["sweep"]["runs"]}
    supply, grid = runs["supply", "my_learner"], runs["bid_grid", "my_learner"]
    assert status == 0
    assert supply["score"] < runs["supply", "competitive"]["score"] / 3
    assert 0.9 * 200_000 < supply["steps"] <= supply["budget"] == 200_000
    assert (grid["status"], grid["discount"]) == ("finished", 0.95)

    status, output, _ = cli(*arguments)
    assert len(started) == 6
    for text in (output, (tmp_path / "suite.md").read_text(encoding="utf-8")):
        assert f"{supply['score']:.1e}" in text and "stock PPO" in text and "my_learner" in text


def test_overwrite_spares_other_tasks_and_other_learners(tmp_path, started, monkeypatch):
    monkeypatch.setattr(suite_run, "suite_experiment", lambda *given: suite_experiment(*given) | NO_EXTRAS)
    ours, other = ({"learner": "sb3_ppo", "updates": 1, "samples": 2, "name": name} for name in "ab")
    run_suite(ours, tmp_path, quick=True, tasks=["supply", "bid_grid"])
    run_suite(other, tmp_path, quick=True, tasks=["supply"])
    run_suite(ours | {"epochs": 1}, tmp_path, quick=True, tasks=["supply"], overwrite=True)
    assert started[3:] == ["runs/supply/a/seed-0"]
    run_suite(ours, tmp_path, quick=True, tasks=["bid_grid"])
    run_suite(other, tmp_path, quick=True, tasks=["supply"])
    assert len(started) == 4


def test_the_table_says_what_was_not_measured():
    (task,) = suite_tasks("real_time")

    def row(learner, seed, score, status="finished"):
        return SuiteRow(task.name, learner, seed, status, score, seed is None, None, None, None)

    published = [row("competitive", None, 0.1), row("sb3_ppo", 0, 0.01), row("sb3_ppo", 1, 0.03)]
    table = suite_table("", [task], published, [row("sb3_ppo", 0, None, "failed")])
    cells = ["not measured", "1.0e-01", "≥ 2.0e-02 (0.2×, 2 of 5 seeds)", "not measured", "failed"]
    assert table.rows[0][3:] == cells


def test_without_a_learner_nothing_is_run_or_written(tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, output, _ = cli("suite")
    assert status == 0 and all(task.name in output for task in TASKS)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tasks": ["suply"]}, "did you mean 'supply'"),
        ({"version": 2}, "version: is 2"),
        ({"learners": {"learner": "ppo", "budget": 10**9}}, "budget: the suite fixes this"),
        ({"learners": {"learner": "ppo", "updates": 10**6}, "tasks": ["supply"]}, "past the budget"),
    ],
)
def test_the_rules_cannot_be_changed(tmp_path, options, message):
    with pytest.raises(drgym.InputError, match=message):
        run_suite(out=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
