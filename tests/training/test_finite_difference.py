"""The default learner of the sequential markets and of fleets."""

from functools import partial

import numpy as np
import pytest
from stable_baselines3 import PPO

import drgym
from drgym.envs.game import Game
from drgym.markets.aggregator_auction.presets import real_time_fleet
from drgym.markets.appliance_scheduling.presets import cars
from drgym.training.learners.finite_difference.ascent import _network_gradients, new_network
from drgym.training.learners.finite_difference.inputs import Inputs
from drgym.training.learners.finite_difference.policy import Slopes, SlotPolicy
from drgym.training.learners.recipes import make_recipe
from drgym.training.learners.registry import LEARNERS
from drgym.training.runs.training import train_in_folder


def learner(scenario, seed=0, **settings):
    market = drgym.load(scenario)
    recipe = make_recipe(market, {"learner": "finite_difference", **settings})
    return LEARNERS["finite_difference"](market, recipe, seed, drgym.baseline("neutral"))


@pytest.mark.parametrize(
    ("scenario", "given", "expected"),
    [
        ("supply_function/collusion", {}, "ppo"),
        ("supply_function/three_hundred", {}, "finite_difference"),
        ("aggregator_auction/noisy", {}, "finite_difference"),
        ("thermostat_shaping", {"updates": 3}, "finite_difference"),
        ("thermostat_shaping", {"epochs": 3}, "ppo"),
    ],
)
def test_the_default_learner(scenario, given, expected):
    assert make_recipe(drgym.load(scenario), given).learner == expected


def test_under_noise_it_learns_the_feedback_nash():
    run = drgym.train("aggregator_auction/noisy", recipe={"updates": 60})
    assert run.metrics.relative_feedback_loss < 1e-3 < 5e-2 < run.untrained.relative_feedback_loss
    assert run.metrics.relative_feedback_loss < run.untrained.relative_feedback_loss / 100
    assert run.metrics.feedback_price_gap < 0.02


def cut_on_another_fleet(fleet, folder):
    """How many times less regret than the neutral action a policy has on a fleet that it has not seen."""
    trained_on, other = drgym.load(fleet(100, 0)), drgym.load(fleet(150, 1))
    recipe = make_recipe(trained_on, {"updates": 100})
    train_in_folder(trained_on, folder, recipe, 0, resume=False, report=False)
    carried, neutral = (drgym.evaluate(other, each).relative_nash_conv for each in (folder, "neutral"))
    return neutral / carried


def test_a_fleets_policy_carries_over_to_another_fleet(tmp_path):
    assert cut_on_another_fleet(partial(cars, slots=12), tmp_path) > 30


def test_a_fleets_policy_carries_over_in_the_auction(tmp_path):
    def homes(count, seed):
        return {"market": "aggregator_auction", **real_time_fleet(count, seed, minutes=10)}

    assert cut_on_another_fleet(homes, tmp_path) > 30


def test_a_table_refuses_another_fleet_and_a_damaged_file_is_named(tmp_path):
    three, four = (drgym.load(cars(count, slots=12)) for count in (3, 4))
    train_in_folder(three, tmp_path, make_recipe(three, {"updates": 1}), 0, resume=False, report=False)
    with pytest.raises(drgym.InputError, match="was trained on"):
        drgym.evaluate(four, tmp_path)
    (tmp_path / "policy.npz").write_bytes(b"PK")
    with pytest.raises(drgym.InputError, match=r"policy\.npz: is missing or damaged"):
        drgym.evaluate(three, tmp_path)


@pytest.mark.parametrize(
    "scenario", ["thermostat_shaping/solar", "aggregator_auction/noisy", "appliance_scheduling/week"]
)
def test_the_saved_sb3_model_acts_as_the_policy_does(scenario, tmp_path):
    trained = learner(scenario, updates=4)
    for progress in (0.0, 0.5):
        trained.update(progress)
    (tmp_path / "policy.zip").write_bytes(trained.files()["policy.zip"])
    model, game = PPO.load(tmp_path / "policy.zip"), Game(trained.market)
    game.reset()
    largest = 0.0
    while not game.over:
        actions = trained.policy().act_for_all(game)
        np.testing.assert_allclose(model.predict(game.observe()[0])[0], actions[0], atol=1e-6)
        largest = max(largest, np.abs(actions).max())
        game.step(actions)
    assert largest > 1e-3


@pytest.mark.parametrize(
    "scenario",
    ["thermostat_shaping", "aggregator_auction/noisy", "appliance_scheduling/week", "supply_function"],
)
def test_it_counts_every_step_and_never_looks_at_an_equilibrium_or_a_held_out_day(scenario, monkeypatch):
    market = drgym.load(scenario)
    for method in ("find_equilibrium", "best_response"):
        monkeypatch.setattr(type(market), method, lambda *args, **kwargs: pytest.fail("the learner peeked"))
    kind, counted = type(market.dynamics(1)), []
    step, reset = kind.step, kind.reset

    def counting(dynamics, actions):
        counted.append(actions.shape[0] * actions.shape[1])
        return step(dynamics, actions)

    def training_only(dynamics, rng, *, evaluation=False):
        assert not (evaluation and dynamics.market is market)
        reset(dynamics, rng, evaluation=evaluation)

    monkeypatch.setattr(kind, "step", counting)
    monkeypatch.setattr(kind, "reset", training_only)
    first, again, other = (learner(market, seed, steps=10**6) for seed in (1, 1, 2))
    for each in (first, again, other):
        each.update(0.0)
    assert sum(counted) == 3 * (first.steps_before + first.steps_per_update)
    assert first.steps_before + first.updates * first.steps_per_update <= 10**6
    weights = [np.concatenate([w.ravel() for w in each.weights.values()]) for each in (first, again, other)]
    assert np.array_equal(weights[0], weights[1])
    # In the supply function each agent probes alone, and both ways, so the signs that are drawn cancel.
    assert np.array_equal(weights[0], weights[2]) == (scenario == "supply_function")


def test_the_networks_gradient_is_that_of_its_outputs():
    rng = np.random.default_rng(0)
    weights = new_network([3, 5, 4], slots=2, actions=2, codes=3, rng=rng)
    weights = {name: rng.normal(0, 0.5, each.shape) for name, each in weights.items()}
    inputs, seats = rng.normal(size=(6, 3)), np.arange(6) % 3
    slots, actions, slopes = np.arange(6) // 3, np.arange(6) % 2, rng.normal(size=6)

    def policy(weights):
        return SlotPolicy(Inputs(list("abc"), np.zeros(3), np.ones(3)), weights, "clip")

    def total(weights):
        outputs = [policy(weights).outputs(inputs[None], slot, seats)[0] for slot in (0, 1)]
        return np.array(outputs)[slots, np.arange(6), actions] @ slopes

    gradients = _network_gradients(policy(weights), Slopes(inputs, seats, slots, actions, slopes * 0, slopes))
    for name, each in weights.items():
        change = 1e-6 * rng.normal(size=each.shape)
        measured = (total(weights | {name: each + change}) - total(weights | {name: each - change})) / 2
        assert (gradients[name] * change).sum() == pytest.approx(measured, rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"ignore": ["tiem"]}, "did you mean 'time'"),
        ({"credit": "critic"}, "choose 'episode'"),
        ({"arrangement": "independent", "hidden": [4]}, "hidden = "),
        ({"arrangement": "single", "replays": 4}, "where all agents learn"),
        ({"arrangement": "independent", "reactive": True}, "a table of reacting rules"),
        ({"varied_days": 4}, "need a scenario with"),
    ],
)
def test_settings_that_cannot_work_are_refused(settings, message):
    with pytest.raises(drgym.InputError, match=message):
        learner("thermostat_shaping", **settings)
