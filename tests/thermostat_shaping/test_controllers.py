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


@pytest.mark.parametrize(
    ("name", "appliances", "powers"),
    [
        ("timer", [car((0, 6, 8))], [[0, 0, 0, 3, 3, 2, 0, 0]]),
        ("timer", [car((0, 8, 3)), car((0, 7, 9))], [[3, 0, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 3, 3, 3, 0]]),
        ("timer", [car((0, 6, 6)), car((4, 8, 12))], [[3, 3, 0, 0, 0, 0, 0, 0], [0, 0, 0, 0, 3, 3, 3, 3]]),
        ("no_control", [car((0, 8, 7)), BATTERY | {"initial": 4}], [[3, 3, 1, 0, 0, 0, 0, 0], [0] * 8]),
        (
            "no_control",
            [car((7, 8, 3)), BATTERY | {"final_fraction": 1}],
            [[0, 0, 0, 0, 0, 0, 0, 3], [0, 0, 0, 0, 0, 1, 3, 0]],
        ),
    ],
)
def test_rules_plan_within_the_load_limit(name, appliances, powers):
    outcome = drgym.evaluate(home(*appliances, max_load=4), name).outcome
    assert outcome.play[0] == pytest.approx(np.array(powers), abs=1e-6) and outcome.summary["overload"] == 0


def test_a_car_gives_way_to_a_thermostat():
    heater = {"kind": "thermostat", "max_power": 5, "leakage": 0.1, "gain": -1, "weight": 1}
    heater |= {"initial": 20, "preferred": 20, "low": 15, "high": 25}
    scenario = home(heater, car((0, 8, 7)), max_load=6) | {"outdoor": 0}
    assert schedule(scenario, "no_control") == [2] * 8


def test_every_tariff_is_played_on_the_scenarios_slots():
    scenario = home(base_load=1)  # Only its own tariff says that there are 8.
    comparison = drgym.compare_tariffs(scenario, {"flat": {"price": 0.5}, "real time": {}}, ["optimum"])
    assert [(row["energy"], row["welfare_lost"]) for row in comparison.rows] == [(8, 0), (8, 0)]
    assert any("own [tariff] is not used" in note for note in comparison.notes)
    with pytest.raises(drgym.InputError, match=r"long: tariff\.price: has 48 entries"):
        drgym.compare_tariffs(scenario, {"long": {"price": [0.5] * 48}})


def hourly_file(path, start, hours):
    times = np.datetime64(start) + np.arange(hours) * np.timedelta64(60, "m")
    path.write_text("time,value\n" + "".join(f"{time},1\n" for time in times))
    return {"file": str(path), "column": "value"}


def test_a_comparison_notes_a_tariff_on_another_clock(tmp_path):
    noon = hourly_file(tmp_path / "load.csv", "2024-01-01T12:00", 24)
    noon |= {"day": "2024-01-01", "start": "12:00", "end": "12:00"}
    scenario = home(price=[0.2] * 24, base_load=noon)
    tariffs = {"read": {"price": hourly_file(tmp_path / "price.csv", "2024-01-01T00:00", 24)}}
    drgym.compare_tariffs(scenario, tariffs, ["timer"], out=tmp_path)
    assert "start at different times" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_tariff_that_lacks_one_of_the_days_names_it(tmp_path):
    load = hourly_file(tmp_path / "load.csv", "2024-01-01T00:00", 72)
    scenario = home(price=[0.2] * 24, base_load=load) | {"days": {}}
    tariffs = {"read": {"price": hourly_file(tmp_path / "price.csv", "2024-01-02T00:00", 48)}}
    with pytest.raises(drgym.InputError, match=r"read: the scenario's day '2024-01-01'.*days\.name"):
        drgym.compare_tariffs(scenario, tariffs)
    scenario["days"] = {"name": ["2024-01-02", "2024-01-03"]}
    assert drgym.compare_tariffs(scenario, tariffs, ["timer"]).rows[0]["bills"] == 24


def test_a_range_that_is_unknown_on_one_day_is_not_counted_on(tmp_path):
    scenario = home(car((0, 8, 7)), BATTERY | {"efficiency": 0.9}, base_load=[[1] * 8] * 2) | {"days": {}}
    tariffs = {"free at times": {"price": [[0.2] * 8, [0.0] * 8]}}
    comparison = drgym.compare_tariffs(scenario, tariffs, ["nash"], days="all", out=tmp_path)
    assert ["highest_peak" in row for row in comparison.by_episode + comparison.rows] == [True, False, False]
    assert "counted on" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_tariff_inside_a_further_table_is_refused():
    with pytest.raises(drgym.InputError, match="flat: give a tariff's keys right under its name"):
        drgym.compare_tariffs(home(), {"flat": {"tariff": {"price": 0.2}}})
