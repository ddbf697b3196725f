"""An attribute that is set on an environment takes effect or is refused."""

import pickle

import gymnasium
import numpy as np
import pytest
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import drgym
from drgym.envs.mean_field import MeanFieldEnv
from drgym.envs.policies import NeutralPolicy
from drgym.envs.single_agent import MarketEnv
from tests.envs.forms import FORMS, WITH_MEAN_FIELD, reset, step

MARKET = drgym.load("supply_function/three_customers")
WEEK = drgym.load("appliance_scheduling/week")
ID = "drgym/SupplyFunction-v0"


def reward_against(opponents):
    env = MarketEnv(MARKET, opponents=opponents)
    env.reset()
    return pytest.approx(step(env)[0])


NASH, NEUTRAL = reward_against("nash"), reward_against("neutral")


def single():
    return gymnasium.make(ID, scenario=MARKET, max_episode_steps=9)


def batch(mode=None):
    return gymnasium.make_vec(ID, 3, mode, scenario=MARKET)


def sb3():
    return VecNormalize(drgym.sb3_env(MARKET, 3, opponents="nash"), norm_reward=False)


SWAPS = {
    "attribute": (single, lambda env, new: setattr(env.unwrapped, "opponents", new)),
    "set_wrapper_attr": (single, lambda env, new: env.set_wrapper_attr("opponents", new)),
    "get_wrapper_attr": (single, lambda env, new: env.get_wrapper_attr("set_opponents")(new)),
    "batch attribute": (batch, lambda env, new: setattr(env, "opponents", new)),
    "batch set_attr": (batch, lambda env, new: env.set_attr("opponents", new)),
    "batch call": (batch, lambda env, new: env.call("set_opponents", new)),
    "sync set_attr": (lambda: batch("sync"), lambda env, new: env.set_attr("opponents", new)),
    "sb3 set_attr": (sb3, lambda env, new: env.set_attr("opponents", new)),
    "sb3 env_method": (sb3, lambda env, new: env.env_method("set_opponents", new)),
    "sb3 method": (sb3, lambda env, new: env.set_opponents(new)),
    "sb3's own batch": (
        lambda: make_vec_env(single, 2),
        lambda env, new: env.env_method("set_opponents", new),
    ),
}


@pytest.mark.parametrize("way", SWAPS)
def test_new_opponents_act_from_the_next_step(way):
    make, swap = SWAPS[way]
    env = make()
    reset(env)
    assert step(env)[0] == NASH != reward_against("neutral").expected
    swap(env, "neutral")
    assert step(env)[0] == NEUTRAL
    with pytest.raises(drgym.InputError, match="did you mean 'nash'"):
        swap(env, "nashh")
    reset(env)
    assert step(env)[0] == NEUTRAL


def test_the_spec_and_a_pickle_have_the_new_opponents():
    env = single().unwrapped
    env.opponents = "neutral"
    for other in (gymnasium.make(env.spec), pickle.loads(pickle.dumps(env))):
        other.reset()
        assert (other.unwrapped.opponents, step(other)[0]) == ("neutral", NEUTRAL)


def test_each_copy_may_have_opponents_of_its_own():
    env, envs = sb3(), batch()
    env.set_attr("opponents", "neutral", indices=[1])
    env.env_method("set_opponents", "neutral", indices=-1)
    envs.set_attr("opponents", ["nash", "neutral", "neutral"])
    for each in (env, envs):
        reset(each)
        assert each.step(np.zeros((3, 1)))[1].tolist() == [NASH, NEUTRAL, NEUTRAL]
        assert list(each.get_attr("opponents")) == ["nash", "neutral", "neutral"]
    with pytest.raises(drgym.InputError, match="one per environment"):
        envs.set_attr("opponents", ["nash", "neutral"])


class Remembering(NeutralPolicy):
    has_memory = True


def test_opponents_with_memory_wait_for_a_new_episode():
    env = single()
    reset(env)
    step(env)
    env.unwrapped.opponents = Remembering()
    assert step(env)[0] == NASH
    reset(env)
    assert step(env)[0] == NEUTRAL


def test_a_new_population_takes_over_at_the_next_reset():
    env, old, new = MeanFieldEnv(WEEK), MeanFieldEnv(WEEK), MeanFieldEnv(WEEK, population="neutral")
    for each in (env, old, new):
        reset(each)
    env.set_wrapper_attr("population", "neutral")
    before = step(old)
    assert step(env) == before
    reset(env)
    assert step(env) == step(new) != before


@pytest.mark.parametrize("form", ["parallel", "aec", "batch", "flat", "sb3"])
def test_opponents_are_refused_where_all_agents_are_yours(form):
    env = FORMS[form](MARKET)
    with pytest.raises(drgym.InputError, match="you act for every agent"):
        set_on(env, "opponents", "nash")
    assert not hasattr(env, "opponents")


def set_on(env, name, value):
    """As each library advises."""
    for method in ("set_attr", "set_wrapper_attr"):
        if hasattr(env, method):
            return getattr(env, method)(name, value)
    return setattr(env, name, value)


@pytest.mark.parametrize("form", WITH_MEAN_FIELD)
def test_what_would_be_ignored_is_refused(form):
    env = WITH_MEAN_FIELD[form](WEEK)
    fixed = {
        "scenario": "appliance_scheduling",
        "market": MARKET,
        "agent": 1,
        "num_envs": 77,
        "flatten": True,
    }
    others = {"opponent": "nash", "day": "2000-06-06", "evaluation": True}
    own = {"energy": 2.0} if form == "mean field" else {"population": "neutral"}
    for name, value in (fixed | others | own).items():
        with pytest.raises(drgym.InputError, match=f"^{name}: "):
            set_on(env, name, value)


@pytest.mark.parametrize("form", WITH_MEAN_FIELD)
def test_a_new_render_mode_takes_effect(form):
    env = WITH_MEAN_FIELD[form](WEEK)
    target = env.unwrapped if form == "gymnasium" else env  # Gymnasium's wrappers refuse it themselves.
    with pytest.raises(drgym.InputError, match="choose from"):
        set_on(target, "render_mode", "film")
    set_on(target, "render_mode", "ansi")
    reset(env)
    step(env)
    assert "step 1, price" in str(env.unwrapped.render())


@pytest.mark.parametrize(
    ("form", "name"), [("parallel", "max_cycles"), ("aec", "max_cycles"), ("batch", "max_episode_steps")]
)
def test_a_new_limit_takes_effect(form, name):
    env = FORMS[form](MARKET)
    with pytest.raises(drgym.InputError, match="at least 1"):
        setattr(env, name, 0)
    setattr(env, name, 2)
    reset(env)
    assert [step(env)[2] for _ in range(2)] == [False, True]


@pytest.mark.parametrize("form", ["parallel", "aec", "batch", "sb3 alone"])
def test_a_new_generator_draws_the_next_episode(form):
    env = FORMS[form](WEEK)
    reset(env)
    set_on(env, "np_random", rng := np.random.default_rng(5))
    for _ in range(env.unwrapped.game.dynamics.horizon):
        step(env)
    if form in ("parallel", "aec"):
        env.reset()
    assert rng.random() != np.random.default_rng(5).random()


def test_a_subclass_may_use_any_name():
    class Mine(MarketEnv):
        def __init__(self, scenario):
            super().__init__(scenario)
            self.scenario = scenario

    assert Mine("supply_function").scenario == "supply_function"


def test_sb3_attributes_and_methods_keep_to_their_slots():
    env = drgym.sb3_env(MARKET, 2)
    env.set_attr("tag", 1)
    env.set_attr("tag", 2, indices=[0])
    assert env.get_attr("tag") == [2, 1, 1, 1, 1, 1]
    assert env.get_attr("tag", np.array([-1, 0])) == [1, 2]
    env.set_attr("tag", 3)
    assert env.get_attr("tag") == [3] * 6
    env.set_attr("note", "mine", indices=4)
    assert env.get_attr("note", 4) == ["mine"]
    assert not env.has_attr("note")
    for name in ("centre_rewards", "render_mode", "action_space", "agent"):
        with pytest.raises(drgym.InputError, match="whole batch"):
            env.set_attr(name, None, indices=[0])
    with pytest.raises(drgym.InputError, match="whole batch"):
        env.env_method("reset", indices=[0])
    for indices in (6, [0, -7], [True, False], 0.5):
        with pytest.raises(drgym.InputError, match="slots are 0 to 5"):
            env.get_attr("tag", indices)


def test_centring_can_be_switched_on_where_there_are_copies():
    env = drgym.sb3_env(MARKET, 2)
    env.set_attr("centre_rewards", True)
    env.reset()
    assert step(env)[0] == 0
    with pytest.raises(drgym.InputError, match="at least 2"):
        drgym.sb3_env(MARKET).set_attr("centre_rewards", True)


def test_an_agent_that_would_be_ignored_is_refused():
    with pytest.raises(drgym.InputError, match="without opponents"):
        drgym.sb3_env(MARKET, agent=2)
    env = drgym.parallel_env(MARKET)
    for space_of in (env.observation_space, env.action_space):
        with pytest.raises(drgym.InputError, match="possible_agents"):
            space_of("customer_3")


def test_an_episode_that_was_cut_short_names_its_limit():
    env = drgym.parallel_env(MARKET, max_cycles=5)
    env.reset()
    while env.agents:
        step(env)
    for call in (env.play, lambda: env.step({}), lambda: env.play_for({})):
        with pytest.raises(drgym.InputError, match="max_cycles ended this episode after 5 of its 24 steps"):
            call()
    env = single()
    env.reset()
    assert [step(env)[2] for _ in range(9)][-1]
    with pytest.raises(drgym.InputError, match=r"9 of its 24 steps.*max_episode_steps"):
        env.unwrapped.play()
