"""With `deterministic=False`, a model draws its actions as it did in training."""

import gymnasium
import numpy as np
import pytest

import drgym

sb3 = pytest.importorskip("stable_baselines3")
contrib = pytest.importorskip("sb3_contrib")
SCENARIO, GRID = "supply_function/three_customers", "supply_function/bid_grid"


def draws(policy, seed=0, scenario=SCENARIO):
    """[round, copy] of the first agent's actions."""
    env, actions = drgym.vector_env(scenario, 200), []
    env.reset(seed=seed)
    for _ in range(6):
        actions.append(env.actions_for(policy))
        env.step(actions[-1])
    return np.array(actions).reshape(6, 200, -1)[..., 0]


def test_gsde_keeps_its_noise_through_an_episode():
    model = sb3.PPO(
        "MlpPolicy", drgym.sb3_env(SCENARIO), use_sde=True, policy_kwargs={"log_std_init": -2}, seed=0
    )
    for policy in (model, model.policy):
        sampling = drgym.model_policy(policy, normalize=False, deterministic=False)
        drawn = draws(sampling)
        assert drawn.std(axis=0).max() < 1e-6 and drawn.std(axis=1).min() > 0.05
        assert (drawn == draws(sampling)).all() and (drawn != draws(sampling, seed=1)).any()


def test_td3_adds_its_action_noise():
    noise = sb3.common.noise.NormalActionNoise(np.zeros(1), np.full(1, 0.2))
    model = sb3.TD3("MlpPolicy", drgym.sb3_env(SCENARIO), action_noise=noise, buffer_size=10, seed=0)
    assert draws(drgym.model_policy(model, deterministic=False)).std() == pytest.approx(0.2, rel=0.1)
    with pytest.warns(UserWarning, match="not drawn as in training"):
        draws(drgym.model_policy(model.policy, normalize=False, deterministic=False))


def test_masks_are_applied_or_missed_aloud(tmp_path):
    allowed = np.arange(10) >= 8
    env = gymnasium.make("drgym/SupplyFunction-v0", scenario=GRID)
    masked = pytest.importorskip("sb3_contrib.common.wrappers").ActionMasker(env, lambda _: allowed)
    contrib.MaskablePPO("MlpPolicy", masked, seed=0).save(tmp_path / "model.zip")
    with pytest.warns(UserWarning, match="action_masks"):
        assert draws(drgym.model_policy(tmp_path / "model.zip", deterministic=False), scenario=GRID).min() < 8
    for masks in (allowed, lambda seen: allowed):
        policy = drgym.model_policy(tmp_path / "model.zip", action_masks=masks, deterministic=False)
        assert set(draws(policy, scenario=GRID).ravel()) == {8, 9}


@pytest.mark.parametrize("name", ["PPO", "DQN"])
def test_a_model_that_samples_on_a_grid_gets_its_exact_gain(name):
    market = drgym.load(GRID, {"environment": {"rounds": 4}})
    model = getattr(sb3, name)("MlpPolicy", drgym.sb3_env(market), seed=0)
    model.exploration_rate = 0.3
    found = drgym.exploitability(market, model, deterministic=False, agents=[0], episodes=2000)
    assert found.exact and found.gain[0] == pytest.approx(
        found.replayed_gain[0], abs=4 * found.standard_error[0]
    )
    assert found.gain[0] > 10 * found.standard_error[0]
