"""A user's learner, as one function."""

import json
import sys
import threading
from functools import partial

import pytest

import drgym
from drgym.experiments import sweep
from drgym.experiments.execution.function_run import run_function
from drgym.experiments.planning.plan import make_plan
from tests.experiments.support import SMALL, TINY_PPO, read_json, write_toml

STUDY = {"scenarios": [{"scenario": SMALL}], "seeds": [3], "budget": 60, "run_reports": False}
SOURCE = """
import threading
from dataclasses import dataclass

import numpy as np

print("Imported, which must not spoil the JSON.")


@dataclass
class Constant:
    action: float

    def __call__(self, observation):
        return [self.action]


def play(env, episodes):
    for _ in range(episodes):
        env.reset()
        while env.agents:
            env.step(dict.fromkeys(env.agents, np.zeros(1)))


def learn(make_env, seed, budget, scale=0.01):
    play(make_env(), 2)
    return Constant(-scale * seed)


def greedy(make_env, seed, budget):
    play(make_env(), budget)


def forgetful(make_env, seed, budget):
    play(make_env(), 1)


def stepwise(make_env, seed, budget):
    for action in (0.5, 0.25, 0.0):
        yield Constant(action)
        play(make_env(), 1)


def returning(make_env, seed, budget, result=lambda observation: [0.0]):
    for action in (0.5, 0.25):
        yield Constant(action)
        play(make_env(), 1)
    return result


def returning_no_policy(make_env, seed, budget):
    yield from returning(make_env, seed, budget)
    return {"loss": 0.1}


SEEN = []


class Watcher:
    shared = []

    def __init__(self):
        self.own = []

    def __call__(self, observation):
        for record in (self.own, self.shared, SEEN):
            record.append(np.random.rand())
        return [0.25]


def watching(make_env, seed, budget):
    watcher, method, lock = Watcher(), Watcher.__call__, threading.Lock()
    for policy in (watcher, lambda observation: watcher(observation), lambda observation: [lock.locked()]):
        play(make_env(), 1)
        yield policy
        assert not (watcher.own or Watcher.shared or SEEN) and Watcher.__call__ is method
    assert np.random.rand() == np.random.RandomState(seed).rand()
    return Constant(0.0)


def unpicklable(make_env, seed, budget):
    actions = ([0.0] for _ in iter(int, 1))
    return lambda observation: [0.0] if actions else None  # It holds a generator, and never advances it.


def lucky(make_env, seed, budget):
    return Constant(np.random.rand() / 10)
"""


@pytest.fixture
def home(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    return tmp_path


def score_of(action):
    return drgym.evaluate(SMALL, lambda observation: [action]).relative_nash_conv


def test_a_function_in_a_file_is_swept_beside_our_learners(home, cli, started):
    learners = [{"learner": "mine.py", "scale": 0.1}, {"learner": "ppo", "samples": 8, "turns": 1}]
    study = STUDY | {"learners": learners, "seeds": [1, 2], "baselines": "competitive", "run_reports": True}
    status, output, _ = cli("sweep", write_toml(home / "e.toml", study), "--workers", 1, "--json")
    mine, ours, competitive = json.loads(output)["comparisons"]
    runs = json.loads(output)["runs"]
    assert status == 0
    assert [run["score"] for run in runs[:2]] == [score_of(-0.1), score_of(-0.2)]
    assert [run["steps"] for run in runs[:4]] == [12, 12, 48, 48]
    assert mine["median"]["low"] < mine["median"]["value"] < mine["median"]["high"]
    assert mine["untrained_median"] == score_of(0.0)
    assert mine["against_competitive"] == pytest.approx(mine["median"]["value"] / runs[-1]["score"])
    assert (ours["verdicts"], competitive["verdicts"]) == ({"not_equilibrium": 2}, {"competitive": 1})

    (home / "mine.py").unlink()
    folder = home / "runs/e" / runs[0]["folder"]
    assert drgym.evaluate(SMALL, folder).relative_nash_conv == score_of(-0.1)
    assert "Not an equilibrium" in (folder / "report.html").read_text(encoding="utf-8")


def test_a_learner_that_fails_or_passes_its_budget_gets_no_score(home, started):
    names = ["mine.py:greedy", "mine.py:forgetful", "mine.py:unpicklable"]
    greedy, forgetful, unpicklable = sweep(STUDY | {"learners": names}, "out").runs
    assert (greedy.status, greedy.score) == ("failed", None)
    assert "the budget of 60 agent-steps is used up" in greedy.error
    assert "play(make_env(), budget)" in read_json(home / "out" / greedy.folder / "failure.json")["traceback"]
    assert "return policy" in forgetful.error
    assert unpicklable.score == score_of(0.0)
    assert "is not saved" in " ".join(read_json(home / "out" / unpicklable.folder / "metrics.json")["notes"])


def test_a_learner_that_yields_policies_gets_a_learning_curve(home, started):
    (run,) = sweep(STUDY | {"learners": ["mine.py:stepwise"]}, "out").runs
    history = read_json(home / "out" / run.folder / "history.json")["history"]
    expected = [(0, score_of(0.5)), (6, score_of(0.25)), (18, score_of(0.0))]
    assert [(entry["steps"], entry["relative_nash_conv"]) for entry in history] == expected
    assert (run.untrained["relative_nash_conv"], run.steps) == (score_of(0.5), 18)


def test_a_policy_that_is_returned_after_yields_is_the_result(home, started):
    result = sweep(STUDY | {"learners": ["mine.py:returning", "mine.py:returning_no_policy"]}, "out")
    run, other = result.runs
    assert [note[:44] for note in result.notes] == ["returning_no_policy: The last yielded policy"]
    history = read_json(home / "out" / run.folder / "history.json")["history"]
    expected = [(0, score_of(0.5)), (6, score_of(0.25)), (12, score_of(0.0))]
    assert [(entry["steps"], entry["relative_nash_conv"]) for entry in history] == expected
    assert run.score == drgym.evaluate(SMALL, home / "out" / run.folder).relative_nash_conv == score_of(0.0)
    assert other.score == score_of(0.25)
    assert "none was returned" in " ".join(read_json(home / "out" / other.folder / "metrics.json")["notes"])


def test_a_yielded_policy_never_meets_the_data_of_the_score(home, started):
    (run,) = sweep(STUDY | {"learners": ["mine.py:watching"]}, "out").runs
    assert run.status == "finished", run.error
    history = read_json(home / "out" / run.folder / "history.json")["history"]
    assert [entry["relative_nash_conv"] for entry in history] == [
        score_of(each) for each in (0, 0.25, 0.25, 0)
    ]
    assert "needs a copy" in " ".join(read_json(home / "out" / run.folder / "metrics.json")["notes"])


def test_a_run_does_not_depend_on_those_before_it(home, started):
    both = sweep(STUDY | {"learners": ["mine.py:lucky"], "seeds": [0, 1]}, "both").runs
    (alone,) = sweep(STUDY | {"learners": ["mine.py:lucky"], "seeds": [1]}, "alone").runs
    assert both[0].score != both[1].score == alone.score


def test_a_function_itself_can_be_given(tmp_path, started):
    def constant(make_env, seed, budget, action):
        return lambda observation: [action]

    (run,) = sweep(STUDY | {"learners": partial(constant, action=0.25)}, tmp_path).runs
    assert (run.learner, run.score) == ("constant", score_of(0.25))
    with pytest.raises(drgym.InputError, match="settings was"):
        sweep(STUDY | {"learners": partial(constant, action=0.5)}, tmp_path)


def test_edited_code_and_other_budgets_are_never_mixed_in(home, started):
    study = STUDY | {"learners": ["mine.py"]}
    sweep(study, "out")
    (home / "mine.py").write_text(SOURCE, encoding="utf-8-sig", newline="\r\n")
    sweep(study, "out")
    assert len(started) == 1
    with pytest.raises(drgym.InputError, match="budget was 60"):
        sweep(study | {"budget": 1e3}, "out")
    (home / "mine.py").write_text(SOURCE.replace("0.01", "0.02"))
    with pytest.raises(drgym.InputError, match="the learner's code changed"):
        sweep(study, "out")


def test_a_stop_ends_the_learner_at_its_next_step(home):
    (job,) = make_plan(STUDY | {"learners": ["mine.py"]}).jobs
    stop = threading.Event()
    stop.set()
    with pytest.raises(KeyboardInterrupt):
        run_function(drgym.load(SMALL), home / "run", job.condition, 0, stop)
    assert read_json(home / "run/run.json")["status"] == "unfinished"


@pytest.mark.parametrize(
    ("change", "source", "message"),
    [
        ({"learners": ["absent.py"]}, "", "absent.py"),
        ({"learners": ["mine.py:lern"]}, SOURCE, "did you mean 'learn'"),
        ({"learners": ["no.such:learn"]}, "", "no.such cannot be imported"),
        ({}, "x = 1", r"define learn\(make_env, seed, budget\)"),
        ({}, "def learn(:", "mine.py cannot be imported: SyntaxError"),
        ({}, "d\0e\0f\0", "save it as UTF-8"),
        ({}, "raise SystemExit(3)", "mine.py cannot be imported: SystemExit"),
        ({}, "def learn(env): ...", r"cannot be called with \(make_env, seed, budget\)"),
        ({"learners": [{"learner": "mine.py", "scael": 1}]}, SOURCE, "unexpected keyword argument 'scael'"),
        ({"learners": [{"learner": "mine.py", "scale": object()}]}, SOURCE, "its settings are recorded"),
        ({"budget": None}, SOURCE, "budget: is missing"),
        ({"budget": 0.5}, SOURCE, "budget: "),
        ({"learners": [TINY_PPO]}, "", "2 updates take 144 agent-steps, past the budget of 60"),
        ({"learners": ["ppo"]}, "", "one update takes .* past the budget of 60"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(home, change, source, message):
    (home / "mine.py").write_text(source)
    with pytest.raises(drgym.InputError, match=message):
        sweep(STUDY | {"learners": ["mine.py"]} | change, "out")
    assert not (home / "out").exists()
