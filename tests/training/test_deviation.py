import numpy as np
import pytest

import drgym
from drgym.envs.policies import as_policy
from drgym.training.forced_deviation import force_deviation

DUOPOLY_AND_ONE = {
    "market": "supply_function",
    "deficit": 6.0,
    "price_cap": 30.0,
    "customers": {"count": 3, "linear": 1.0, "coefficient": 1.0},
    "environment": {"price_memory": 1, "rounds": 12},
}


def action_of(market, play):
    env = drgym.parallel_env(market)
    env.reset()
    return env.actions_for(play)["customer_0"]


def grim_trigger(market):
    """The cartel's bid while the price holds at the cap, and the competitive one once it has fallen."""
    cartel, punishment = action_of(market, "cartel"), action_of(market, "competitive")
    env = drgym.parallel_env(market)
    env.reset()
    column = env.observation_names.index("price_1")
    at_cap = env.step(env.actions_for("cartel"))[0]["customer_0"][column]
    return lambda seen: cartel if seen[column] == 0 or seen[column] > at_cap - 1e-4 else punishment


def test_a_forced_deviation_tells_a_trigger_from_a_fixed_cartel():
    market = drgym.load(DUOPOLY_AND_ONE)
    trigger = grim_trigger(market)
    assert drgym.evaluate(market, trigger).collusion_index == pytest.approx(1)
    answered = force_deviation(market, as_policy(market, trigger))
    ignored = force_deviation(market, drgym.baseline("cartel"))
    assert answered.immediate_gain == pytest.approx(ignored.immediate_gain) and ignored.immediate_gain > 0
    assert answered.punished and answered.later_gain < -answered.immediate_gain
    assert not ignored.punished and ignored.later_gain == pytest.approx(0, abs=1e-9)


def test_without_memory_there_is_no_forced_deviation():
    assert force_deviation(drgym.load("supply_function"), drgym.baseline("nash")) is None


def test_against_fixed_rivals_the_deviator_reaches_the_exact_regret_and_no_more():
    found = drgym.deviate("supply_function/three_customers", "competitive", recipe={"updates": 120})
    assert found.replayed_gain == pytest.approx(found.open_loop_regret)
    assert 0.99 * found.open_loop_regret < found.trained_gain <= found.open_loop_regret * (1 + 1e-9)
    assert found.untrained_gain < found.trained_gain


def test_against_a_trigger_the_open_loop_regret_cannot_be_collected():
    market = drgym.load(DUOPOLY_AND_ONE)
    found = drgym.deviate(market, grim_trigger(market), recipe={"updates": 2, "samples": 24})
    assert found.open_loop_regret > 0 > found.replayed_gain
    assert np.isfinite(found.trained_gain) and found.gain_lower_bound >= 0


def test_even_at_nash_the_forced_deviation_moves_the_price():
    forced = force_deviation(drgym.load(DUOPOLY_AND_ONE), drgym.baseline("nash"))
    assert forced.forced.prices[forced.round, 0] < 0.95 * forced.usual.prices[forced.round, 0]
    assert forced.immediate_gain < 0 and not forced.punished
