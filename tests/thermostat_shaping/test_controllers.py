"""The rules that utilities compare against, and the comparison. Schedules are worked out by hand."""

import numpy as np
import pytest

import drgym

NAMES = ("no_control", "self_consumption", "timer")
PRICE = [0.2, 0.4, 0.4, 0.2, 0.1, 0.1, 0.1, 0.2]
BATTERY = {
    "kind": "battery",
    "capacity": 4,
    "initial": 0,
    "final_fraction": 0,
    "min_power": -3,
    "max_power": 3,
    "wear": 0.001,
}


def home(*appliances, price=PRICE, **keys):
    household = {"base_load": [1] * len(price), "appliances": list(appliances), **keys}
    supply = {"quadratic": 0.01, "linear": 0.1}
    return {
        "market": "thermostat_shaping",
        "supply": supply,
        "tariff": {"price": price},
        "households": [household],
    }


def car(*sessions):
    stays = [dict(zip(("arrival", "departure", "energy"), each, strict=True)) for each in sessions]
    return {"kind": "car", "max_power": 4, "sessions": stays}


def schedule(scenario, name, appliance=0):
    return pytest.approx(drgym.evaluate(scenario, name).outcome.play[0, appliance], abs=1e-6)


@pytest.mark.parametrize(
    ("sessions", "at_once", "on_a_timer"),
    [
        ([(0.5, 8, 7)], [2, 4, 1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 4, 3, 0, 0]),
        ([(1, 5, 7)], [0, 4, 3, 0, 0, 0, 0, 0], [0, 0, 0, 4, 3, 0, 0, 0]),
        ([(0, 2.5, 3), (2.5, 8, 5)], [3, 0, 2, 3, 0, 0, 0, 0], [3, 0, 0, 0, 4, 1, 0, 0]),
    ],
)
def test_cars(sessions, at_once, on_a_timer):
    scenario = home(car(*sessions))
    assert at_once == schedule(scenario, "no_control") and at_once == schedule(scenario, "self_consumption")
    assert on_a_timer == schedule(scenario, "timer")


def test_a_task_runs_at_full_power_and_catches_up_under_a_load_limit():
    task = {"kind": "deferrable", "max_power": 4, "target": 6, "weight": 1, "window": [1, 8]}
    assert schedule(home(task), "no_control") == [0, 4, 2, 0, 0, 0, 0, 0]
    assert schedule(home(task, max_load=3.5), "timer") == [0, 0, 0, 0, 2.5, 2.5, 1, 0]


def test_batteries():
    solar = {"kind": "solar", "available": [6, 3, 0, 0, 0, 0, 0, 0]}
    sunny = home(BATTERY, solar, min_load=-10)
    assert schedule(sunny, "no_control") == [0] * 8
    assert schedule(sunny, "self_consumption") == [3, 1, -1, -1, -1, -1, 0, 0]
    night_first = home(BATTERY, price=[0.1, 0.1, 0.1, 0.2, 0.2, 0.4, 0.4, 0.2])
    assert schedule(night_first, "timer") == [3, 1, 0, 0, 0, -1, -1, 0]
    assert schedule(home(BATTERY, price=[0.2] * 8), "timer") == [0] * 8


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("preset", ["solar", "batteries", "solar_days"])
def test_each_plays_its_own_schedule_through_step(preset, name):
    metrics = drgym.evaluate(f"thermostat_shaping/{preset}", name, episodes=1)
    assert metrics.outcome.play == pytest.approx(metrics.episode.market.baselines()[name](), abs=1e-6)
    assert not any("outside the action box" in note for note in metrics.notes) and metrics.nash_conv > 0


def test_thermostats_hold_their_preferred_temperature():
    naive = drgym.load("thermostat_shaping")._homes.reach.naive
    for name in NAMES:
        assert pytest.approx(naive[..., 0]) == drgym.evaluate("thermostat_shaping", name).outcome.play[:, 0].T


def test_a_comparison_agrees_with_each_score_and_is_at_equal_revenue():
    scenario = home(car((0, 8, 7)), BATTERY)
    scenario["households"].append({"base_load": [2] * 8})
    tariffs = {"flat": {"price": 0.3}, "night": {"price": PRICE, "demand_charge": 0.05}, "real time": {}}
    policies = {"timer": "timer", "nash": "nash", "mine": lambda seen: [0.3, 0.0]}
    comparison = drgym.compare_tariffs(scenario, tariffs, policies)
    assert len(comparison.rows) == 9
    for case, row in zip(comparison.cases, comparison.rows, strict=True):
        alone = drgym.evaluate(scenario | {"tariff": tariffs[case.tariff]}, policies[case.controller])
        assert row["bills"] == pytest.approx(alone.summary["bills"], rel=1e-6)
        assert row["welfare_lost"] == pytest.approx(alone.efficiency_loss, abs=1e-6)
        assert case.bills.sum() == pytest.approx(row["generation_cost"])


def test_over_days_the_peak_is_the_highest_and_money_the_mean():
    scenario = home(base_load=[[peak] + [1] * 7 for peak in (1, 2, 6)]) | {"days": {"name": list("abc")}}
    comparison = drgym.compare_tariffs(scenario, {"flat": {"price": 0.5}}, ["nash", "timer"], days="all")
    assert [(row["peak"], row["bills"]) for row in comparison.rows] == [(6, 5), (6, 5)]
    assert np.array_equal([row["peak"] for row in comparison.by_episode], [1, 2, 6] * 2)


def test_a_market_without_tariffs_says_so():
    with pytest.raises(drgym.InputError, match="has no tariffs"):
        drgym.compare_tariffs("supply_function", {"flat": {"price": 1}})
