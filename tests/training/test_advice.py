"""A run that ends far from equilibrium says so, and says what to try."""

import json

import pytest

import drgym
from drgym.training.learners.finite_difference.refining.turns import TurnRefiner

FAR = {"market": "supply_function", "deficit": 5.0, "customers": {"linear": 1, "coefficient": [1, 2, 3]}}
EVENT = {"preset": "aggregator_auction", "minutes": 5}


@pytest.mark.parametrize(
    ("recipe", "phrases"),
    [
        ({"updates": 2}, ["far from equilibrium", "the default recipe", "updates=8"]),
        ({"steps": 2000}, ["far from equilibrium", "--steps 8000"]),
        ({"learner": "ppo", "updates": 2}, ["default learner, finite_difference"]),
        ({"learner": "finite_difference", "updates": 1, "learning_rate": 80}, ["worse", "learning_rate=20"]),
    ],
)
def test_the_advice_fits_the_run(recipe, phrases):
    advice = drgym.train(FAR, recipe=recipe).advice
    assert all(phrase in advice for phrase in phrases), advice


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_run_that_arrives_has_none():
    assert drgym.train(EVENT).advice is None


def test_a_default_run_that_stalls_warns_and_records_it(tmp_path, monkeypatch, no_report):
    monkeypatch.setattr(TurnRefiner, "_newton_step", lambda self, plan, seat: 0 * plan[:, seat].ravel())
    with pytest.warns(UserWarning, match="far from equilibrium.*refinements="):
        run = drgym.train(EVENT, tmp_path)
    assert json.loads((tmp_path / "metrics.json").read_text())["advice"] == run.advice
    assert "far from equilibrium" in (tmp_path / "report.html").read_text(encoding="utf-8")
