"""`Discrete` actions and observations in every adapter and policy."""

import gymnasium
import numpy as np
import pytest
from gymnasium.spaces import Discrete, MultiDiscrete
from stable_baselines3 import DQN, PPO

import drgym

GRID, TABULAR = drgym.load("supply_function/bid_grid"), drgym.load("supply_function/tabular")
ID = "drgym/SupplyFunction-v0"
CHOICES, STATES = TABULAR.dynamics(1).action_choices, TABULAR.dynamics(1).observation_choices
FORMS = {
    "gymnasium": lambda: gymnasium.make(ID, scenario=TABULAR).unwrapped,
    "make_vec": lambda: gymnasium.make_vec(ID, 2, scenario=TABULAR),
    "nested": lambda: drgym.vector_env(TABULAR, 2),
    "flat": lambda: drgym.vector_env(TABULAR, 2, flatten=True),
}


@pytest.mark.parametrize("form", FORMS)
def test_observations_and_helper_actions_lie_in_their_spaces(form):
    env = FORMS[form]()
    helper = getattr(env, "action_for", None) or env.actions_for
    assert isinstance(getattr(env, "single_action_space", env.action_space), Discrete | MultiDiscrete)
    assert env.reset(seed=0)[0] in env.observation_space
    for policy in ("nash", "neutral", "random", "grim_trigger", lambda state: state % CHOICES):
        action = helper(policy)
        assert action.dtype == np.int64
        assert action in env.action_space
        assert env.step(action)[0] in env.observation_space


@pytest.mark.parametrize("form", [*FORMS, "sb3", "aec"])
@pytest.mark.parametrize("index", [-1, CHOICES, 1.5, np.nan])
def test_a_bad_index_is_refused_and_changes_nothing(form, index):
    env = (FORMS | {"sb3": lambda: drgym.sb3_env(TABULAR), "aec": lambda: drgym.aec_env(TABULAR)})[form]()
    env.reset()
    shape = {"sb3": (3,), "aec": ()}[form] if form not in FORMS else env.action_space.shape
    with pytest.raises(drgym.InputError, match=rf"not in Discrete\({CHOICES}\)"):
        env.step(np.full(shape, index))
    assert env.unwrapped.game.dynamics.time == 0


def test_a_function_is_given_the_index_of_the_state_and_must_return_an_index():
    seen = set()
    assert drgym.evaluate(TABULAR, lambda state: seen.add(state) or 0).collusion_index == pytest.approx(1)
    assert all(state in Discrete(STATES) for state in seen)
    with pytest.raises(drgym.InputError, match=r"the policy's action: 0\.3 is not in Discrete"):
        drgym.evaluate(GRID, lambda observation: [0.3])


def test_a_model_of_box_actions_is_refused():
    model = PPO("MlpPolicy", drgym.sb3_env("supply_function/collusion"), policy_kwargs={"net_arch": []})
    with pytest.raises(drgym.InputError, match=r"acts in Box.*takes Discrete"):
        drgym.evaluate(GRID, model)


@pytest.mark.parametrize("market", [GRID, TABULAR], ids=["box observations", "discrete state"])
def test_dqn_learns_the_best_bid_against_fixed_rivals(market):
    model = DQN(
        "MlpPolicy",
        drgym.sb3_env(market, 32, opponents="nash"),
        learning_rate=lambda remaining: 0.1 * remaining**2,
        buffer_size=10_000,
        batch_size=256,
        gamma=0.0,
        train_freq=1,
        exploration_final_eps=1.0,
        policy_kwargs={"net_arch": []},
        seed=2,  # With so few bids, many seeds start next to the best one.
    )
    assert drgym.evaluate(market, [model, "nash", "nash"]).regret[0] > 1
    assert drgym.evaluate(market, [model.learn(10_000), "nash", "nash"]).regret[0] < 0.05


def test_batched_spaces_are_those_of_gymnasiums_own_batches():
    flat, nested = (drgym.vector_env("supply_function/tabular", 3, flatten=each) for each in (True, False))
    assert isinstance(flat.action_space, gymnasium.spaces.MultiDiscrete)
    assert isinstance(nested.single_action_space, gymnasium.spaces.MultiDiscrete)
    assert isinstance(nested.action_space, gymnasium.spaces.Box)
    assert nested.action_space.dtype == np.int64
    assert (nested.action_space.high == nested.single_action_space.nvec - 1).all()
