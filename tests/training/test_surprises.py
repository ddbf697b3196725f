"""The default learner on a day with surprises, and at a tariff's kinks."""

import numpy as np
import pytest
from stable_baselines3 import PPO

import drgym
from drgym.markets.thermostat_shaping.market import ThermostatShapingMarket
from drgym.training.learners.recipes import make_recipe
from drgym.training.learners.registry import learner_class
from tests.thermostat_shaping.test_homes import BATTERY, one_home

STORE = BATTERY | {
    "capacity": 4.0,
    "initial": 0.0,
    "final_fraction": 0.0,
    "min_power": -4.0,
    "max_power": 4.0,
}


def hedging():
    """The evening's load may triple. It pays to store for that, though not for the mean load."""
    document = one_home([0.1, 0.15, 0.9, 0.3], STORE, base_load=[0.5, 0.5, 1.0, 0.2], quadratic=0.01)
    busy = [{"probability": 0.3, "base_load": 3.0}, {"probability": 0.7}]
    document["households"] *= 2
    return document | {"surprises": [{"hour": 2, "outcomes": busy}], "environment": {"price_memory": 0}}


def test_it_beats_mpc_with_an_exact_verdict_and_its_files_play_the_same(tmp_path):
    run = drgym.train(hedging(), tmp_path, recipe={"updates": 450})
    score, mpc = run.metrics.relative_nash_conv, run.scores["mpc"].relative_nash_conv
    assert score < min(1e-3, mpc / 30) and run.untrained.relative_nash_conv > 0.1
    assert run.verdict.kind == "nash" and run.verdict.exploitability.exact
    for policy in (tmp_path, PPO.load(tmp_path / "policy.zip")):
        assert drgym.evaluate(hedging(), policy).relative_nash_conv == pytest.approx(score, abs=1e-5)
    assert drgym.regret(hedging(), tmp_path / "play.json").relative_nash_conv == pytest.approx(score)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("The learned policy is nearer", "Total load on each path", "With perfect foresight"):
        assert words in page


def test_refining_a_tree_never_solves_it(monkeypatch):
    market = drgym.load(hedging())
    recipe = make_recipe(market, {"updates": 4, "refinements": 2})
    for name in ("find_equilibrium", "best_response"):
        monkeypatch.setattr(ThermostatShapingMarket, name, None)
    learner = learner_class(recipe.learner)(market, recipe, 0, drgym.baseline("neutral"))
    for _ in range(4):
        learner.update(0.0)
    assert learner.plan.shape == (2 + 2 * 2, 2, 1)


def test_it_settles_on_the_kinks_of_an_export_price_and_a_demand_charge():
    sun, rng = {"kind": "solar", "available": [0, 0, 2, 3, 2, 0, 0, 0]}, np.random.default_rng(0)
    document = one_home([0.1] * 8, STORE, sun, base_load=rng.uniform(0.5, 2.5, 8), min_load=-5.0)
    document["tariff"] = {"price": [0.1] * 5 + [0.3] * 3, "export_price": 0.03, "demand_charge": 0.3}
    run = drgym.train(document, recipe={"updates": 1400, "refinements": 400})
    assert run.metrics.relative_nash_conv < 1e-3 < run.untrained.relative_nash_conv


def test_one_home_learns_against_the_nash_policy():
    run = drgym.train(hedging(), recipe={"learner": "finite_difference", "opponents": "nash", "updates": 40})
    assert run.metrics.regret[0] < run.untrained.regret[0] / 2
