"""Episodes of several days: a gain that varies, a final temperature, daily profiles and daily tasks."""

import numpy as np
import pytest

import drgym
from baselines.benchmarks.thermostat_shaping_peer import peer_prices
from drgym.errors import InputError
from tests.thermostat_shaping.playing import at_random, constant, following, play
from tests.thermostat_shaping.test_equilibria import TIGHT, assert_close
from tests.thermostat_shaping.test_homes import one_home

PUMP = {"kind": "thermostat", "leakage": 0.05, "gain": -0.5, "initial": 20.0, "preferred": 20.0}
PUMP |= {"low": 18.0, "high": 23.0, "weight": 0.01, "max_power": 6.0}
WASHER = {"kind": "deferrable", "max_power": 1.5, "target": 3.0, "weight": 0.1, "daily": True}


def cold_days(seed):
    rng = np.random.default_rng(seed)
    outdoor = rng.uniform(-5, 8, 48)
    lamp = {"kind": "elastic", "max_power": 1.0, "target": rng.random(48), "weight": 0.2, "max_energy": 6.0}
    pump = PUMP | {"gain": -0.5 - 0.02 * outdoor, "final": 21.0} | ({"band_penalty": 0.1} if seed % 2 else {})
    washer = WASHER | {"window": [8, 12], "min_energy": (2.0, 6.0)[seed % 2]}
    homes = [{"appliances": [pump, washer]}, {"appliances": [lamp | {"daily": True}, PUMP]}]
    supply = {"quadratic": 0.01, "linear": rng.uniform(0.1, 0.4, 48)}
    return {"market": "thermostat_shaping", "outdoor": outdoor, "supply": supply, "households": homes}


@pytest.mark.parametrize("seed", range(2))
def test_the_nash_agrees_with_cvxpy_and_any_action_keeps_the_limits(seed):
    document = cold_days(seed)
    market, (pump, washer) = drgym.load(document), document["households"][0]["appliances"]
    nash = market.solve("nash")
    assert_close(nash.price, peer_prices(document, 48, "nash", **TIGHT))
    assert_close(play(market, following(nash.play))[1][0], nash.payoff)
    for act in (at_random(seed), constant(-1.0)):
        game, rewards, _ = play(market, act)
        outcome, temperature = market.outcome(game.episode().play), [pump["initial"]]
        for air, gain, power in zip(document["outdoor"], pump["gain"], outcome.play[0, 0], strict=True):
            temperature.append(temperature[-1] + 0.05 * (air - temperature[-1]) - gain * power)
        np.testing.assert_allclose(outcome.details["state"][0, 0], temperature[1:])
        np.testing.assert_allclose(rewards[0], outcome.payoff)
        assert temperature[-1] >= 21 - 1e-9
        assert game.observe()[
            0, 0, game.dynamics.observation_names.index("appliance_0_state")
        ] == pytest.approx((temperature[-1] - 20) / 2.5)
        assert outcome.play[0, 1].reshape(2, 24).sum(axis=1).min() >= washer["min_energy"] - 1e-9
        assert outcome.play[1, 0].reshape(2, 24).sum(axis=1).max() <= 6 + 1e-9


def test_a_daily_task_is_owed_again_each_morning():
    env, owed = drgym.parallel_env(one_home([0.1] * 4, WASHER) | {"slot_hours": 12}), []
    seen, _ = env.reset(seed=0)
    while env.agents:
        owed.append(seen["household_0"][env.observation_names.index("appliance_0_state")])
        seen = env.step(env.actions_for("neutral"))[0]
    assert owed == pytest.approx([1, 0.5, 1, 0.5])


def test_a_daily_profile_repeats():
    rng = np.random.default_rng(0)
    price, base, preferred, outdoor = (*rng.uniform(0.1, 1, (2, 24)), rng.uniform(19, 21, 24), rng.random(60))

    def solved(stretch):
        document = one_home(0.1, PUMP | {"preferred": stretch(preferred)}, base_load=stretch(base))
        return drgym.solve(document | {"outdoor": outdoor, "tariff": {"price": stretch(price)}})

    np.testing.assert_array_equal(solved(lambda day: day).play, solved(lambda day: np.tile(day, 3)[:60]).play)


def test_degree_hours_by_hand():
    pump = PUMP | {"leakage": 0.0, "gain": -2.0, "band_penalty": 0.0, "initial": 16.0}
    market = drgym.load(one_home([0.1] * 3, pump) | {"outdoor": 0.0, "slot_hours": 0.5})
    summary = market.outcome(np.array([[[1.0, 2.0, 6.0]]])).summary  # The temperatures are 17, 19 and 25.
    assert (summary["degree_hours"], summary["degree_hours_from_preferred"]) == pytest.approx((1.5, 4.5))


def test_the_rebound_is_the_peak_after_a_dear_period_however_late_timers_start():
    document = one_home([0.1, 0.5, 0.4, 0.1, 0.2, 0.1, 0.1], base_load=[9.0, 8.0, 8.0, 1.0, 2.0, 3.0, 7.0])
    assert drgym.solve(document).summary["rebound_peak"] == 7
    assert "rebound_peak" not in drgym.solve(document | {"tariff": {"price": 0.2}}).summary


@pytest.mark.parametrize(
    ("appliance", "words"),
    [
        (PUMP | {"gain": [-1.0, 1.0, -1.0]}, "gain: reaches 0 or changes sign"),
        (PUMP | {"final": 24.0}, "final: lies beyond the band"),
        (PUMP | {"final": 22.0, "max_power": 2.0}, r"below final \(22\) at best; relax"),
        (WASHER, "daily: needs an episode of whole days"),
    ],
)
def test_a_bad_winter_key_is_named(appliance, words):
    with pytest.raises(InputError, match=words):
        drgym.load(one_home([0.1] * 3, appliance) | {"outdoor": 0.0})


def test_nash_with_pieces_says_why_it_is_not_found():
    document = cold_days(0)
    document["supply"]["pieces"] = [{"above": 3.0, "quadratic": 0.03}]
    metrics = drgym.evaluate(document, "neutral")
    assert metrics.regret_is_exact and any("no task is daily" in note for note in metrics.notes)
