"""`environment.truncate` ends a repeated game as one that would go on."""

import numpy as np
import pytest
from stable_baselines3 import PPO

import drgym
from tests.envs.forms import FORMS, reset, step

PRESETS = ["supply_function", *(f"supply_function/{name}" for name in ("collusion", "tabular", "posted"))]


def game(preset="supply_function", **keys):
    return drgym.load(preset, {"environment": {"rounds": 3, **keys}})


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("preset", PRESETS)
def test_only_the_last_flags_change(form, preset):
    ending, going_on = FORMS[form](game(preset)), FORMS[form](game(preset, truncate=True))
    reset(ending)
    reset(going_on)
    was, now = ([step(env) for _ in range(3)] for env in (ending, going_on))
    assert now[:2] == was[:2]
    assert (was[2][1:], now[2]) == ((True, False), (was[2][0], False, True))


def test_a_truncated_episode_has_its_play_and_its_score():
    market = game(truncate=True, deficit_spread=0.3)
    env = drgym.parallel_env(market)
    seen = [env.reset(seed=0)[0]]
    while env.agents:
        seen.append(env.step(env.actions_for("nash"))[0])
    assert drgym.regret(market, env.play()).relative_nash_conv < 1e-9
    deficits = [each["customer_0"][env.observation_names.index("deficit")] for each in seen]
    assert deficits[-1] != deficits[-2]


@pytest.mark.parametrize("truncate", [False, True])
def test_ppo_bootstraps_from_a_truncated_episode(truncate):
    env = drgym.sb3_env(game(truncate=truncate), opponents="neutral")
    model = PPO("MlpPolicy", env, n_steps=3, batch_size=3, n_epochs=1, gamma=0.95, learning_rate=0, seed=0)
    model.policy.log_std.data.fill_(-15)
    model.policy.value_net.weight.data.zero_()
    model.policy.value_net.bias.data.fill_(10)
    first, _, last = np.ravel(model.learn(3).rollout_buffer.rewards)
    assert last - first == pytest.approx(9.5 if truncate else 0, abs=1e-3)


@pytest.mark.parametrize(
    ("deficit", "keys"), [([40, 50], {}), (40, {"observe_time": True}), (40, {"rounds": 1})]
)
def test_a_game_with_a_known_end_cannot_truncate(deficit, keys):
    with pytest.raises(drgym.InputError, match=r"environment\.truncate: is for a game that could go on"):
        drgym.load("supply_function", {"deficit": deficit, "environment": {"truncate": True, **keys}})


def test_stored_scenarios_do_not_gain_the_key():
    assert "truncate" not in game().to_document()["environment"]
    assert drgym.load(game(truncate=True).to_document()).dynamics(1).truncates


def test_a_game_that_truncates_passes_the_libraries_checks():
    checks = [
        "pettingzoo_api",
        "pettingzoo_parallel_api",
        "gymnasium_env",
        "gymnasium_make_vec",
        "sb3_vec_env",
    ]
    market = game(truncate=True, deficit_spread=0.3)
    assert set(drgym.check_market(market, [*checks, "fresh_reset"]).passed) >= set(checks)
