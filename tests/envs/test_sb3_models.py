"""Stable-Baselines3 models are played as in training. The truth is their play through SB3's own wrappers."""

import copy
import pickle
import random
import warnings
from contextlib import closing

import gymnasium
import numpy as np
import pytest
import sb3_contrib
import stable_baselines3
import supersuit
import torch
from gymnasium.spaces import Box, Discrete
from gymnasium.wrappers import FrameStackObservation, NormalizeObservation, RescaleAction, StickyAction
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.vec_env import (
    DummyVecEnv,
    SubprocVecEnv,
    VecEnvWrapper,
    VecFrameStack,
    VecMonitor,
    VecNormalize,
)

import drgym
from drgym.envs.game import Game
from drgym.envs.policies import as_policy, model_policy
from drgym.evaluation.rollout import play_out

MARKET = drgym.load("thermostat_shaping")
SOLO = {"id": "drgym/ThermostatShaping-v0", "scenario": MARKET, "opponents": "neutral"}
SMALL = {"net_arch": [8]}
GRID = np.linspace(-0.6, 0.6, 5)
WRAPPINGS = {
    "normalised": lambda env: VecNormalize(env),
    "rewards normalised": lambda env: VecNormalize(VecMonitor(env), norm_obs=False),
    "stacked": lambda env: VecFrameStack(env, 3),
    "normalised, then stacked": lambda env: VecFrameStack(VecNormalize(env), 3),
    "stacked, then normalised": lambda env: VecNormalize(VecFrameStack(env, 3)),
}


def trained(env, algorithm=PPO, policy="MlpPolicy", **network):
    """A few steps of training, and then weights so large that any change of input shows."""
    settings = {"n_steps": 30, "batch_size": 30, "n_epochs": 1}
    if algorithm in (DQN, SAC):
        settings = {"buffer_size": 300, "learning_starts": 10**6}
    model = algorithm(policy, env, seed=0, policy_kwargs=SMALL | network, **settings).learn(30)
    with torch.no_grad():
        for name, weights in model.policy.named_parameters():
            if "log_std" not in name:
                weights.normal_(0, 0.4)
    return model


def true_payoffs(model):
    """Each slot's return in the model's own environment, with its statistics frozen."""
    env, normaliser = model.get_env(), model.get_vec_normalize_env()
    if normaliser:
        normaliser.training = normaliser.norm_reward = False
    observations, state, starts, total = env.reset(), None, np.ones(env.num_envs, bool), 0.0
    for _ in range(24):
        actions, state = model.predict(observations, state, starts, deterministic=True)
        observations, rewards, starts, _ = env.step(actions)
        total += rewards.astype(float)
    return pytest.approx(total, rel=1e-5)


def payoffs(policy, **options):
    game = play_out(MARKET, as_policy(MARKET, policy), **options)
    return np.array([MARKET.outcome(game.episode(env).play).payoff for env in range(game.num_envs)]).ravel()


def payoff_alone(policy):
    return payoffs([policy] + ["neutral"] * 7)[:1]


def generators():
    return random.getstate(), pickle.dumps(np.random.get_state()), torch.get_rng_state().tolist()  # noqa: NPY002


@pytest.fixture(autouse=True)
def no_warnings():
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        yield


@pytest.fixture(scope="module")
def recurrent():
    env = VecFrameStack(VecNormalize(drgym.sb3_env(MARKET)), 2)
    return trained(env, RecurrentPPO, "MlpLstmPolicy", lstm_hidden_size=4)


@pytest.mark.parametrize("wrapping", WRAPPINGS)
def test_a_model_is_played_through_its_wrappers_live_or_from_disk(wrapping, tmp_path):
    model = trained(WRAPPINGS[wrapping](drgym.sb3_env(MARKET)))
    env, normaliser = model.get_env(), model.get_vec_normalize_env()
    model.save(tmp_path / "model")
    given = {"frame_stack": 3} if "stacked" in wrapping else {}
    if normaliser:
        normaliser.save(tmp_path / "statistics.pkl")
        given["normalize"] = tmp_path / "statistics.pkl"
    before = pickle.dumps((normaliser, getattr(env, "stacked_obs", None)))
    found = [
        payoffs(model),
        payoffs(dict.fromkeys(MARKET.agents, model)),
        payoffs(model_policy(tmp_path / "model.zip", **given)),
        payoffs(model_policy(PPO.load(tmp_path / "model"), env=env)),
    ]
    assert pickle.dumps((normaliser, getattr(env, "stacked_obs", None))) == before
    assert found == [true_payoffs(model)] * 4
    assert as_policy(MARKET, model).has_memory == ("stacked" in wrapping)


@pytest.mark.parametrize("algorithm", [PPO, SAC])
@pytest.mark.parametrize("wrap", [lambda env: env, WRAPPINGS["rewards normalised"], VecNormalize])
def test_a_saved_model_is_refused_just_if_it_lacks_its_statistics(algorithm, wrap, tmp_path):
    model = trained(wrap(drgym.sb3_env(MARKET)), algorithm)
    model.save(tmp_path / "model")
    if wrap is not VecNormalize:
        assert payoffs(str(tmp_path / "model")) == true_payoffs(model)
        return
    for saved in (tmp_path / "model.zip", algorithm.load(tmp_path / "model")):
        with pytest.raises(drgym.InputError, match=r"normalised observations.*normalize="):
            drgym.evaluate(MARKET, saved)
    assert payoffs(model_policy(tmp_path / "model", normalize=False)) != true_payoffs(model)


def test_a_model_reloaded_onto_a_bare_environment_is_not_scored_in_silence(tmp_path):
    trained(VecNormalize(drgym.sb3_env(MARKET))).save(tmp_path / "model")
    with pytest.warns(UserWarning, match="may have been trained on normalised"):
        payoffs(PPO.load(tmp_path / "model", drgym.sb3_env(MARKET)))


def test_parts_that_do_not_fit_are_refused(tmp_path):
    stacked = trained(VecFrameStack(drgym.sb3_env(MARKET), 3))
    stacked.save(tmp_path / "model")
    (tmp_path / "text.zip").write_text("not a model")
    other = VecNormalize(drgym.sb3_env("appliance_scheduling"))
    for options, message in [
        ({}, "frame_stack=3"),
        ({"frame_stack": 2}, "observes"),
        ({"frame_stack": 4}, "not 4 frames"),
        ({"frame_stack": 0}, "at least 1"),
        ({"frame_stack": 3, "normalize": other}, "statistics of 11 observations"),
        ({"normalize": True}, "give a VecNormalize"),
        ({"normalize": tmp_path / "text.zip"}, "cannot be read"),
        ({"env": other}, "but the model's is"),
        ({"actions": [0.0, 1.0]}, "lists 2 actions"),
    ]:
        with pytest.raises(drgym.InputError, match=message):
            payoffs(model_policy(tmp_path / "model", **options))
    with pytest.raises(drgym.InputError, match="cannot be read as a Stable-Baselines3 model"):
        payoffs(tmp_path / "text.zip")
    with pytest.raises(drgym.InputError, match="was trained on the observations"):
        gymnasium.make("drgym/SupplyFunction-v0", opponents=stacked)


def test_memory_is_kept_for_each_agent_and_copy_and_wiped_between_episodes(recurrent):
    policy = as_policy(MARKET, recurrent)
    expected = true_payoffs(recurrent)
    assert list(payoffs(policy, episodes=2).reshape(2, -1)) == [expected] * 2
    assert payoffs([recurrent, copy.copy(recurrent)] * 4) == expected

    envs = [gymnasium.make(**SOLO | {"opponents": policy}).unwrapped for _ in range(2)]
    for _ in range(2):
        envs[0].reset()
        for time in range(24):
            if time % 5 == 0:
                envs[1].reset()
            envs[1].step([1.0])
            envs[0].action_for(recurrent)
            envs[0].step(envs[0].action_for(recurrent))
        assert MARKET.outcome(envs[0].game.episode().play).payoff == expected


def test_a_policy_with_memory_that_missed_a_step_is_refused(recurrent):
    env = drgym.parallel_env(MARKET)
    env.reset()
    env.step(env.actions_for("neutral"))
    with pytest.raises(drgym.InputError, match="ask at every step"):
        env.actions_for(recurrent)


class OnGrid(gymnasium.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.action_space = Discrete(len(GRID))

    def action(self, action):
        return GRID[[action]]


@pytest.mark.parametrize(
    ("algorithm", "wrap", "meaning"),
    [
        (DQN, OnGrid, GRID),
        (PPO, lambda env: RescaleAction(env, np.float32(0), np.float32(4)), lambda action: action / 2 - 1),
    ],
)
def test_other_action_spaces_are_mapped_or_refused(algorithm, wrap, meaning, tmp_path):
    model = trained(wrap(gymnasium.make(**SOLO)), algorithm)
    model.save(tmp_path / "model")
    assert payoff_alone(model) == true_payoffs(model)
    assert payoff_alone(model_policy(tmp_path / "model", actions=meaning)) == true_payoffs(model)
    with pytest.raises(drgym.InputError, match=r"the model acts in .* actions="):
        payoff_alone(tmp_path / "model")


def test_gymnasiums_normaliser_is_used_and_not_updated(tmp_path):
    env = NormalizeObservation(gymnasium.make(**SOLO))
    model = trained(env)
    count, found = env.obs_rms.count, payoff_alone(model)
    assert (env.obs_rms.count, env.update_running_mean) == (count, True)
    env.update_running_mean = False
    assert found == true_payoffs(model)
    model.save(tmp_path / "model")
    with pytest.warns(UserWarning, match="may have been trained on normalised"):
        payoff_alone(tmp_path / "model")


class Smoothed(gymnasium.ActionWrapper):
    last = 0.0

    def action(self, action):
        self.last = (self.last + action) / 2
        return self.last


class Delayed(gymnasium.ActionWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.waiting = [np.ones(1)]

    def action(self, action):
        self.waiting.append(action)
        return self.waiting.pop(0)


class Peeking(gymnasium.ActionWrapper):
    def action(self, action):
        return action * self.unwrapped.game.dynamics.time / 24


@pytest.mark.parametrize(
    ("wrap", "problem"),
    [
        (Smoothed, "keeps a state"),
        (Delayed, "keeps a state"),
        (Peeking, "reads its environment"),
        (lambda env: StickyAction(env, 0.5), "follows the episode"),
        (lambda env: FrameStackObservation(env, 2), "changes the spaces"),
    ],
)
def test_a_wrapper_that_cannot_be_repeated_is_refused(wrap, problem):
    model = PPO("MlpPolicy", wrap(gymnasium.make(**SOLO)), policy_kwargs=SMALL)
    with pytest.raises(drgym.InputError, match=problem):
        payoff_alone(model)


def test_an_unknown_wrapper_is_named():
    class Mine(VecEnvWrapper):
        reset = step_wait = None

    model = PPO("MlpPolicy", Mine(drgym.sb3_env(MARKET)), policy_kwargs=SMALL)
    with pytest.warns(UserWarning, match="trained through Mine"):
        first = payoffs(model)
    assert np.array_equal(payoffs(model_policy(model, env=False)), first)


@pytest.mark.parametrize(
    "name",
    [
        "A2C",
        "DDPG",
        "DQN",
        "PPO",
        "SAC",
        "TD3",
        *(name for name in sb3_contrib.__all__ if name != "__version__"),
    ],
)
def test_every_algorithms_file_loads_and_leaves_the_generators_alone(name, tmp_path):
    algorithm = getattr(stable_baselines3, name, None) or getattr(sb3_contrib, name)
    discrete = name in ("DQN", "QRDQN", "MaskablePPO")
    env = gymnasium.make(**SOLO)
    policy = "MlpLstmPolicy" if name == "RecurrentPPO" else "MlpPolicy"
    model = algorithm(policy, OnGrid(env) if discrete else env, seed=3, policy_kwargs=dict(SMALL))
    model.save(tmp_path / "model")
    random.random(), torch.rand(1)
    before = generators()
    masks = {"action_masks": False} if name == "MaskablePPO" else {}
    loaded = model_policy(tmp_path / "model.zip", actions=GRID if discrete else None, **masks)
    assert generators() == before
    assert loaded.has_memory == (name == "RecurrentPPO")
    assert np.array_equal(
        payoff_alone(loaded), payoff_alone(model_policy(model, **masks) if masks else model)
    )


def first_actions(policy, seed):
    game = Game(MARKET, 2000)
    game.seed(seed)
    game.reset()
    return policy.act(game, game.observe(), [0]).ravel()


@pytest.mark.parametrize("kind", ["gaussian", "gsde", "epsilon"])
def test_sampling_is_seeded_has_the_models_spread_and_disturbs_nothing(kind):
    env = gymnasium.make(**SOLO)
    if kind == "epsilon":
        model, spread = DQN("MlpPolicy", OnGrid(env), buffer_size=1, policy_kwargs=SMALL), GRID.std()
        model.exploration_rate = 1.0
    else:
        model = PPO("MlpPolicy", env, use_sde=kind == "gsde", policy_kwargs=SMALL | {"log_std_init": -3})
        with torch.no_grad():
            seen = torch.as_tensor(env.reset()[0][None])
            spread = model.policy.get_distribution(seen).distribution.stddev.item()
    policy = as_policy(MARKET, [model] * 8).sampled()
    before = generators(), pickle.dumps(model.action_space)
    noise = model.policy.action_dist.exploration_mat if kind == "gsde" else None
    drawn = first_actions(policy, 0)
    assert (generators(), pickle.dumps(model.action_space)) == before
    assert noise is None or model.policy.action_dist.exploration_mat is noise
    assert policy.is_random
    assert drawn.std() == pytest.approx(spread, rel=0.06)
    assert np.array_equal(first_actions(policy, 0), drawn)
    assert not np.array_equal(first_actions(policy, 1), drawn)
    assert np.ptp(first_actions(as_policy(MARKET, model), 0)) < 1e-6


def test_the_callback_scores_as_evaluate_does_and_changes_no_training(tmp_path):
    PPO("MlpPolicy", drgym.sb3_env(MARKET), seed=5, policy_kwargs=SMALL).save(tmp_path / "rival")

    def learned(callback):
        env = VecNormalize(VecFrameStack(drgym.sb3_env(MARKET, opponents="neutral"), 2))
        model = PPO("MlpPolicy", env, seed=0, n_steps=8, batch_size=8, n_epochs=1, policy_kwargs=SMALL)
        return model.learn(16, callback=callback)

    callback = drgym.RegretCallback(MARKET, 8, opponents=tmp_path / "rival.zip")
    watched = learned(callback)
    metrics = drgym.evaluate(MARKET, [watched] + [tmp_path / "rival.zip"] * 7)
    assert callback.history[-1]["own_regret"] == metrics.regret[0]
    for other in (learned(None), learned(drgym.RegretCallback(MARKET, 8, deterministic=False))):
        assert np.array_equal(other.policy.parameters_to_vector(), watched.policy.parameters_to_vector())


def test_a_box_model_is_refused_on_another_box():
    model = type("Wide", (), {"action_space": Box(-2, 2, (1,)), "predict": lambda *_, **__: None})()
    with pytest.raises(drgym.InputError, match="the model acts in"):
        drgym.evaluate(MARKET, model)


def test_statistics_that_are_not_the_models_own_are_named(tmp_path):
    normalised, raw = trained(VecNormalize(drgym.sb3_env(MARKET))), trained(drgym.sb3_env(MARKET))
    normalised.save(tmp_path / "model")
    for training in (True, False):
        new = VecNormalize(drgym.sb3_env(MARKET), training=training)
        with pytest.warns(UserWarning, match="has seen 0 observations, and the model 240"):
            payoffs(PPO.load(tmp_path / "model", new))
    with pytest.warns(UserWarning, match="trained without one"):
        payoffs(model_policy(raw, normalize=normalised.get_env()))


def test_parts_of_a_model_are_played_as_the_model_or_not_in_silence():
    model = trained(VecNormalize(drgym.sb3_env(MARKET)))
    found = [payoffs(model.predict), payoffs(model_policy(model.policy, normalize=model.get_env()))]
    assert found == [true_payoffs(model)] * 2
    with pytest.warns(UserWarning, match="bare policy"):
        payoffs(model.policy)
    with pytest.raises(drgym.InputError, match="is the class PPO"):
        payoffs(PPO)


def test_a_copied_policy_is_a_snapshot_of_a_model_that_goes_on_learning():
    env = VecNormalize(
        DummyVecEnv([lambda: RescaleAction(gymnasium.make(**SOLO), np.float32(0), np.float32(4))])
    )
    model = trained(env)
    live = model_policy(model)
    copies = [copy.deepcopy(copy.deepcopy(live)), pickle.loads(pickle.dumps(live))]
    then = payoff_alone(live)
    model.learn(30)
    assert model.get_env() is env
    assert [payoff_alone(each) for each in copies] == [then] * 2
    assert payoff_alone(live) != then


def test_wrappers_inside_a_supersuit_batch_are_not_left_out_in_silence():
    def model_of(env):
        batch = supersuit.pettingzoo_env_to_vec_env_v1(env)
        with warnings.catch_warnings(action="ignore"):  # SuperSuit does not pass on the render mode.
            batch = supersuit.concat_vec_envs_v1(batch, 1, base_class="stable_baselines3")
            return PPO("MlpPolicy", VecNormalize(batch), policy_kwargs=SMALL)

    payoffs(model_of(drgym.parallel_env(MARKET)))
    with pytest.warns(UserWarning, match="inside a SuperSuit batch"):
        payoffs(model_of(supersuit.delay_observations_v0(drgym.parallel_env(MARKET), 1)))


@pytest.mark.slow
def test_wrappers_inside_another_process_are_not_left_out_in_silence():
    def make():
        env = gymnasium.make("drgym:drgym/ThermostatShaping-v0", opponents="neutral")
        return gymnasium.wrappers.TransformObservation(env, np.tanh, None)

    with closing(SubprocVecEnv([make])) as env, pytest.warns(UserWarning, match="inside a SubprocVecEnv"):
        payoff_alone(PPO("MlpPolicy", env, policy_kwargs=SMALL))
