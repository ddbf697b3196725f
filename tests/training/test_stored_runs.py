"""Run folders that drgym 0.1.0 wrote open and continue, whatever has changed since.

Each unfinished one was stopped after two of its four updates. expected.json holds the settings that
were given, and the regret at each scoring of the same run, uninterrupted, under that release.
"""

import json
import pickle
import pickletools
import random
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import drgym
from drgym.errors import SolverError
from drgym.training import load_market, load_policy
from drgym.training.learners import recipes
from drgym.training.learners.bandit import Bandit
from drgym.training.runs import loop
from drgym.training.runs.checkpoint import read_checkpoint
from tests.experiments.support import SMALL, TINY_PPO
from tests.training.test_durability import stop_after_one_update

FINISHED = Path(__file__).parent / "version_1"
UNFINISHED = Path(__file__).parent / "version_1_unfinished"
EXPECTED = json.loads((UNFINISHED / "expected.json").read_text())

pytestmark = pytest.mark.usefixtures("no_report")


@pytest.mark.parametrize("stored", sorted(FINISHED.iterdir()), ids=lambda path: path.name)
def test_a_finished_run_opens_and_scores_as_it_did(stored, tmp_path):
    folder = shutil.copytree(stored, tmp_path / "run")
    recorded = json.loads((folder / "metrics.json").read_text())
    run = drgym.train(load_market(folder), folder, seed=recorded["seed"], resume=True)
    metrics = drgym.evaluate(run.market, run.policy, episodes=recorded["episodes"])
    np.testing.assert_allclose(metrics.regret, recorded["regret"], rtol=1e-4)
    assert run.history == json.loads((folder / "history.json").read_text())["history"]


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_an_unfinished_run_goes_on_from_its_checkpoint(name, tmp_path, monkeypatch):
    folder = shutil.copytree(UNFINISHED / name, tmp_path / "run")
    scored, entry = [], loop.history_entry
    monkeypatch.setattr(loop, "history_entry", lambda *given: scored.append(given) or entry(*given))
    run = drgym.train(load_market(folder), folder, seed=3, recipe=EXPECTED[name]["given"])
    assert len(scored) == 3, "the untrained policy, and the two updates that were left"
    regrets = np.array([each["nash_conv"] for each in run.history])
    # The change, as a lost optimiser or generator would leave the level nearly right.
    np.testing.assert_allclose(
        np.diff(regrets), np.diff(EXPECTED[name]["regret"]), rtol=0.02, atol=1e-6 * regrets[0]
    )
    assert (folder / "report.html").is_file()


def test_a_stored_table_plays_what_was_learned_where_it_is_asked_to_sample():
    folder = FINISHED / "shaping_difference_table"
    sampled = drgym.evaluate(load_market(folder), folder / "policy.zip", deterministic=False, episodes=1)
    assert sampled.nash_conv == pytest.approx(json.loads((folder / "metrics.json").read_text())["nash_conv"])


def test_a_run_keeps_its_recipe_when_defaults_change(tmp_path, monkeypatch):
    given = {"learner": "bandit", "updates": 3}
    whole = drgym.train(SMALL, recipe=given)
    stop_after_one_update(tmp_path, recipe=given)
    monkeypatch.setattr(Bandit, "own_defaults", {"samples": 10, "arrangement": "independent"})
    with pytest.raises(drgym.InputError, match="samples was 2400"):
        drgym.train(SMALL, tmp_path, recipe=given | {"samples": 10})
    with pytest.raises(drgym.InputError, match="learner was bandit"):
        drgym.train(SMALL, tmp_path, recipe={"learner": "ppo"})
    assert drgym.train(SMALL, tmp_path, recipe=given).history == whole.history


def test_every_key_added_since_the_release_has_a_value_for_older_runs():
    released = json.loads((FINISHED / "ppo" / "run.json").read_text())["recipe"]
    assert recipes.Recipe.model_fields.keys() - released.keys() == recipes.BEFORE_THEY_EXISTED.keys()


def test_a_checkpoint_names_no_class_of_drgym_and_a_newer_one_is_kept(tmp_path):
    stop_after_one_update(tmp_path, recipe=TINY_PPO)
    path = tmp_path / "checkpoint.pkl"
    assert not any(str(word).startswith("drgym") for _, word, _ in pickletools.genops(path.read_bytes()))
    newer = pickle.dumps(read_checkpoint(path) | {"checkpoint_version": 3})
    path.write_bytes(newer)
    with pytest.raises(drgym.InputError, match="newer drgym"):
        drgym.train(SMALL, tmp_path, recipe=TINY_PPO)
    assert path.read_bytes() == newer


@pytest.mark.parametrize(
    "use",
    [lambda: load_policy(FINISHED / "ppo"), lambda: drgym.train(SMALL, recipe=TINY_PPO)],
    ids=["load", "train"],
)
def test_the_callers_generators_are_left_alone(use):
    def draws(between):
        random.seed(5)
        np.random.seed(5)  # noqa: NPY002
        torch.manual_seed(5)
        between()
        return random.random(), np.random.random(), torch.rand(1).item()  # noqa: NPY002

    assert draws(use) == draws(lambda: None)


def test_numpy_integers_are_seeds_and_settings(tmp_path):
    run = drgym.train(SMALL, tmp_path, seed=np.int64(4), recipe=TINY_PPO | {"updates": np.int32(2)})
    assert run.history == drgym.train(SMALL, seed=4, recipe=TINY_PPO).history
    assert json.loads((tmp_path / "run.json").read_text())["seed"] == 4


def test_a_nash_that_is_not_found_does_not_block_training(tmp_path, monkeypatch):
    market = drgym.load(SMALL)
    find = market.find_equilibrium

    def failing(kind):
        if kind == "nash":
            raise SolverError("the search for a Nash equilibrium did not settle")
        return find(kind)

    monkeypatch.setattr(market, "find_equilibrium", failing)
    run = drgym.train(market, tmp_path, recipe=TINY_PPO)
    assert "nash" not in run.scores and run.metrics.nash_status == "not_found"
    assert (tmp_path / "report.html").is_file()
