"""The `mpc` baseline, and the forecast that it shares with the households."""

import copy
from pathlib import Path

import numpy as np
import pytest

import drgym
from baselines.benchmarks.thermostat_shaping_peer import PeerModel
from drgym.errors import InputError
from drgym.markets.thermostat_shaping.presets import solar_days, solar_homes, time_of_use
from tests.thermostat_shaping.test_equilibria import TIGHT
from tests.thermostat_shaping.test_homes import BATTERY, one_home

SHAPING = {"market": "thermostat_shaping"}
YESTERDAY = {"forecast": "yesterday", "price_memory": 0}


def test_its_regret_on_the_reference_tree_is_that_of_an_independent_trial():
    scores = drgym.evaluate(Path(__file__).parents[1] / "reference/shaping_surprises.toml", "mpc")
    assert scores.regret_is_exact and scores.relative_nash_conv == pytest.approx(1.5e-2, abs=5e-4)


@pytest.mark.parametrize("homes", [solar_homes(2), time_of_use(2)])
def test_on_a_known_day_it_is_the_nash(homes):
    assert drgym.evaluate(SHAPING | homes, "mpc").relative_nash_conv < 1e-7


def test_it_plans_for_the_mean_and_then_again_from_where_it_is():
    document = drgym.load(SHAPING | solar_homes(2) | {"tariff": {"demand_charge": 0.1}}).to_document()
    news = [{"probability": 0.25, "outdoor": 4.0, "price": 0.2}, {"probability": 0.75}]
    market = drgym.load(document | {"surprises": [{"hour": 12, "outcomes": news}]})
    loads = drgym.evaluate(market, "mpc").outcome.details["path_quantity"]

    def peer(share):
        sure = {"probability": 1, "outdoor": 4.0 * share, "price": 0.2 * share}
        return PeerModel(document | {"surprises": [{"hour": 12, "outcomes": [sure]}]}, 24)

    first, second = peer(0.25), peer(1.0)
    first.prices("nash", **TIGHT)
    pairs = zip(first.powers, second.powers, strict=True)
    second.limits += [after[:, :12] == before.value[:, :12] for before, after in pairs]
    second.prices("nash")
    np.testing.assert_allclose(loads[:, 0], second.load.value, atol=2e-3)


def battery_days(capacity=9.0, **days):
    """Energy is dear in the second hour, and none can be sold."""
    battery = BATTERY | {"capacity": capacity, "initial": 0.0, "final_fraction": 0.0, "wear": 0.0}
    battery |= {"min_power": -9.0, "max_power": 9.0, "efficiency": 1.0}
    document = one_home([0.1, 0.5], battery, base_load=[[0.0, 1.0], [0.0, 2.0], [0.0, 5.0], [0.0, 3.0]])
    return document | {"environment": YESTERDAY, "days": days}


@pytest.mark.parametrize(
    ("days", "stored"),
    [
        ({}, [3.5, 1, 2, 5]),
        ({"name": ["2024-01-02", "2024-01-01", "2024-01-07", "2024-01-03"]}, [2, 3, 1.5, 1]),
    ],
)
def test_it_stores_what_was_needed_the_day_before_or_else_on_a_usual_day(days, stored):
    market = drgym.load(battery_days(**days))
    plays = [drgym.evaluate(market, "mpc", days=day) for day in market.scenario.days.names]
    assert [each.outcome.play[0, 0, 0] for each in plays] == pytest.approx(stored, abs=1e-6)
    assert not plays[-1].regret_is_exact and "upper bound" in plays[-1].notes[0]
    assert any("The day before is missing" in note for note in plays[-1].notes)


def trajectory(document, policy):
    env = drgym.parallel_env(document)
    seen, rows = env.reset(options={"day": "day 2"})[0], []
    while env.agents:
        actions = env.actions_for(policy)
        rows.append(np.concatenate([*seen.values(), *actions.values()]))
        seen = env.step(actions)[0]
    return np.array(rows), env.observation_names


@pytest.mark.parametrize("policy", ["neutral", "mpc"])
def test_nothing_seen_or_planned_depends_on_the_rest_of_the_day(policy):
    document = SHAPING | solar_days(2, days=3) | {"environment": YESTERDAY | {"observe_parameters": True}}
    other = copy.deepcopy(document)
    homes = other["households"]
    for rows in (other["outdoor"], homes["base_load"], homes["appliances"][0]["available"]):
        rows[2][12:] = [1.1 * each for each in rows[2][12:]]
    (one, _), (two, _) = trajectory(document, policy), trajectory(other, policy)
    np.testing.assert_allclose(one[:12], two[:12], atol=1e-6)
    assert np.abs(one[12] - two[12]).max() > 1e-2


def test_the_slots_ahead_are_shown_as_they_were_the_day_before():
    document = SHAPING | solar_days(1, days=3) | {"environment": YESTERDAY}
    seen, names = trajectory(document, "neutral")
    outdoor = np.array(document["outdoor"])
    shown = seen[0, [names.index(f"outdoor_in_{slots}") for slots in range(1, 24)]]
    np.testing.assert_allclose(shown, 0.5 * (outdoor[1, 1:] - outdoor[2, 0]) / np.ptp(outdoor[:2]), atol=1e-6)


def test_a_synthetic_training_day_has_the_same_blend_of_yesterdays():
    document = battery_days()
    document["households"][0]["base_load"] = [[0.0, 1.0 + day] for day in range(5)]
    document["days"] = {"evaluation": ["day 0"]}
    varied = drgym.load(document).with_varied_days(5, np.random.default_rng(0))
    for day in varied.scenario.days.held_out:
        outcome = drgym.evaluate(varied, "mpc", days=day).outcome
        needed = outcome.quantity[0, 1] - outcome.play[0, 0, 1]
        assert outcome.play[0, 0, 0] == pytest.approx(max(needed - 1, 0), abs=1e-6)


def test_a_forecast_needs_days():
    with pytest.raises(InputError, match=r"environment.forecast: applies to drawn days only"):
        drgym.load("thermostat_shaping", {"environment": YESTERDAY})


def test_an_episode_of_two_days_is_forecast_by_one_that_ended_before_it():
    names = [f"2024-01-0{day}" for day in range(1, 5)]
    market = drgym.load(battery_days(name=names, capacity=999.0) | {"slot_hours": 24.0})
    assert drgym.evaluate(market, "mpc", days=names[2]).outcome.play[0, 0, 0] == pytest.approx(1.0, abs=1e-6)


def test_a_deviators_regret_is_not_called_exact_and_the_equilibria_say_what_they_know():
    assert not drgym.deviate(battery_days(), "mpc", recipe={"updates": 1}).regret_is_exact
    assert any("equilibria know the day" in note for note in drgym.solve(battery_days()).notes)
    with pytest.raises(InputError, match="compare the payoffs of 'nash' and 'mpc'"):
        drgym.load(battery_days()).value_of_foresight()
