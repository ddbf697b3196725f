"""`sb3_ppo` learns with its published settings, and its files are SB3's own."""

import pickle

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

import drgym
from drgym.files import write_files
from drgym.training.learners.recipes import make_recipe
from drgym.training.learners.registry import LEARNERS
from drgym.training.learners.sb3_ppo.codes import HEIGHT
from tests.experiments.support import ROOT


def first_episode(scenario, tmp_path, **settings):
    """The saved model of a short run, and the normalised observations of each step of an episode."""
    market = drgym.load(*scenario)
    recipe = make_recipe(market, {"learner": "sb3_ppo", "samples": 8, "hidden": [32, 32], **settings})
    learner = LEARNERS["sb3_ppo"](market, recipe, 0, drgym.baseline("neutral"))
    for _ in range(recipe.updates):
        learner.update(1.0)
    write_files(tmp_path, saved := learner.files())
    assert b"PinnedStatistics" not in saved["vecnormalize.pkl"]
    normaliser, env = pickle.loads(saved["vecnormalize.pkl"]), drgym.sb3_env(market)
    seen = [
        env.reset(),
        *(env.step(np.zeros((env.num_envs, 1)))[0] for _ in range(learner.model.n_steps - 1)),
    ]
    return PPO.load(tmp_path / "policy.zip"), torch.as_tensor(normaliser.normalize_obs(np.array(seen)))


@pytest.mark.parametrize("minutes", [2, 24, 47])
def test_each_agent_and_step_has_its_own_code_and_every_update_is_counted(tmp_path, minutes):
    model, seen = first_episode(("aggregator_auction/real_time", {"minutes": minutes}), tmp_path, updates=2)
    assert model.num_timesteps == 2 * model.n_steps * model.n_envs
    codes = torch.stack([model.policy.features_extractor(step) for step in seen])[..., seen.shape[-1] :]
    agents, times = (codes.numpy() / HEIGHT)[0, :, :5], (codes.numpy() / HEIGHT)[:, 0, 5:]
    assert np.array_equal(agents, np.eye(5))
    # Of 47 steps, every other one lies halfway between two of the 24 codes.
    assert np.array_equal(times[:: 2 if minutes == 47 else 1], np.eye(min(minutes, 24)))
    assert times.sum(axis=1) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize(("preset", "noise"), [("thermostat_shaping", 0.34), ("appliance_scheduling", 0.17)])
def test_the_manual_gives_the_first_noise_of_state_dependent_exploration(tmp_path, preset, noise):
    model, seen = first_episode((preset,), tmp_path, updates=1)
    deviation = model.policy.get_distribution(seen.flatten(0, 1)).distribution.stddev.mean().item()
    assert deviation == pytest.approx(noise, rel=0.1)
    assert f"about {noise}" in (ROOT / "docs/suite.md").read_text(encoding="utf-8")


def test_it_learns():
    run = drgym.train("thermostat_shaping", recipe={"learner": "sb3_ppo", "steps": 100_000})
    assert run.metrics.relative_nash_conv < run.untrained.relative_nash_conv / 3


def test_its_model_plays_the_same_from_its_two_files(tmp_path, no_drawing):
    scenario = drgym.load("aggregator_auction/real_time", {"minutes": 3})
    recipe = {"learner": "sb3_ppo", "updates": 2, "samples": 30, "use_sde": True}
    run = drgym.train(scenario, tmp_path, recipe=recipe)
    saved = drgym.model_policy(tmp_path / "policy.zip", normalize=tmp_path / "vecnormalize.pkl")
    assert drgym.evaluate(scenario, saved).nash_conv == run.metrics.nash_conv != run.untrained.nash_conv


def test_a_bid_grid_refuses_continuous_exploration():
    with pytest.raises(drgym.InputError, match="use_sde: needs continuous actions"):
        drgym.train("supply_function/bid_grid", recipe={"learner": "sb3_ppo", "use_sde": True})


@pytest.mark.parametrize(
    ("row", "preset"),
    [
        ("Supply function", "supply_function"),
        ("Supply function with price memory", "supply_function/bid_grid"),
        ("Auction in rounds", "aggregator_auction"),
        ("Auction in real time", "aggregator_auction/real_time"),
        ("Thermostat shaping", "thermostat_shaping"),
        ("Appliance scheduling", "appliance_scheduling"),
    ],
)
def test_the_manual_publishes_the_settings_that_are_used(row, preset):
    market = drgym.load(preset)
    recipe = make_recipe(market, {"learner": "sb3_ppo"})
    rollout = recipe.samples * market.n_agents
    cells = [
        row,
        f"{recipe.updates * rollout / 1e6:.1f}M",
        f"{rollout:,}",
        recipe.minibatches,
        f"{recipe.learning_rate:g} to {recipe.final_learning_rate:g}",
        *(f"{each:g}" for each in (recipe.exploration, recipe.gamma, recipe.gae_lambda)),
        "yes" if recipe.use_sde else "no",
    ]
    assert f"| {' | '.join(map(str, cells))} |" in (ROOT / "docs/suite.md").read_text(encoding="utf-8")
