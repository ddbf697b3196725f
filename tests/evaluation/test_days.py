"""Results by day."""

import datetime as dt
import random

import numpy as np
import pandas as pd
import pytest

import drgym

PEAKS = dict(zip("abcdefg", (1, 1, 2, 3, 4, 5, 9), strict=True))
HOMES = {
    "market": "thermostat_shaping",
    "supply": {"quadratic": 0.01, "linear": 0.2},
    "days": {"name": list(PEAKS), "evaluation": list("bcdefg")},
    "households": [
        {
            "base_load": [[peak, 0.5] for peak in PEAKS.values()],
            "appliances": [{"kind": "elastic", "max_power": [0, 0.4], "target": 0.3, "weight": 1}],
        }
    ],
}


@pytest.mark.parametrize("draws", [{}, {"seed": 1}, {"episodes": 16}])
@pytest.mark.parametrize("policy", ["neutral", "random", lambda seen: [random.uniform(-1, 1)]])
def test_each_held_out_day_counts_once(policy, draws):
    metrics = drgym.evaluate(HOMES, policy, **draws)
    assert metrics.summary["peak"] == pytest.approx(4)
    assert metrics.episodes == len(metrics.by_episode) == (6 if policy == "neutral" else 18)


def test_exploitability_weighs_the_days_alike():
    metrics, found = drgym.evaluate(HOMES, "neutral"), drgym.exploitability(HOMES, "neutral", episodes=16)
    assert found.episodes == 6 and found.relative == pytest.approx(metrics.relative_nash_conv)


def test_rows_make_a_data_frame_whose_mean_is_the_score():
    metrics = drgym.evaluate(HOMES, "neutral")
    frame = pd.DataFrame(metrics.by_episode).set_index("day")
    assert frame["peak"].to_dict() == {day: PEAKS[day] for day in "bcdefg"}
    assert frame["nash_conv"].mean() == pytest.approx(metrics.nash_conv) and metrics.nash_conv > 0
    assert metrics.relative_standard_error is None
    assert all(np.ndim(value) == 0 for row in metrics.by_episode for value in row.values())


@pytest.mark.parametrize(
    ("days", "scored"),
    [(["g", "a"], "ga"), ("c", "c"), ("training", "a"), ("all", "abcdefg"), (["c", "c"], "c")],
)
def test_chosen_days_are_scored(days, scored):
    metrics = drgym.evaluate(HOMES, "nash", days=days)
    assert [row["day"] for row in metrics.by_episode] == list(scored)
    assert metrics.outcome.summary["peak"] == PEAKS[scored[0]]
    assert any("are training days" in note for note in metrics.notes) == ("a" in scored)


def test_a_day_may_be_a_date():
    week = drgym.load("appliance_scheduling/week")
    name = week.scenario.days.names[0]
    dated = drgym.load(
        week, {"days": {"name": [f"2024-01-0{day}" for day in range(1, 8)], "evaluation": ["2024-01-07"]}}
    )
    by_date = drgym.evaluate(dated, "neutral", days=[dt.date(2024, 1, 1)])
    assert by_date.nash_conv == drgym.evaluate(week, "neutral", days=name).nash_conv


@pytest.mark.parametrize(
    ("scenario", "arguments", "words"),
    [
        (HOMES, {"days": ["z"]}, "'z' is not in this scenario"),
        (HOMES, {"days": []}, "is empty"),
        (HOMES, {"days": "all", "episodes": 2}, "fewer than the 7 days"),
        ("supply_function", {"days": "all"}, r"no \[days\]"),
    ],
)
def test_bad_days_are_named(scenario, arguments, words):
    with pytest.raises(drgym.InputError, match=words):
        drgym.evaluate(scenario, "neutral", **arguments)
