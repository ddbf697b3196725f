"""Results by day, and the comparison of tariffs, from the command line."""

import csv
import json
from pathlib import Path

import pytest

import drgym

HOMES = """
market = "thermostat_shaping"
supply = { quadratic = 0.01, linear = [0.1, 0.3, 0.1, 0.1] }
[households]
name = ["=1+1", "<b>mill</b>"]
base_load = 1
appliances = [{ kind = "car", max_power = 4, sessions = [{ arrival = 1, departure = 4, energy = 4 }] }]
"""


def rows(path):
    with Path(path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_evaluate_writes_the_days_and_replays_one(command):
    week = ("evaluate", "neutral", "--scenario", "appliance_scheduling/week")
    assert "mean of 7 episodes" in " ".join(command(*week, "--day", "all", "--csv", "days.csv").out.split())
    days = [row["day"] for row in rows("days.csv")]
    assert days == drgym.load(week[-1]).scenario.days.names
    command(*week, "--day", days[2], "--report", "day.html")
    assert f"The charts show {days[2]}" in Path("day.html").read_text(encoding="utf-8")


def test_compare_writes_a_report_in_which_text_stays_text(command):
    Path("homes.toml").write_text(HOMES)
    Path("offers").mkdir()
    Path("offers/prices.csv").write_text("hour,price\n0,0.4\n1,0.4\n2,0.1\n3,0.1\n")
    Path("offers/tariffs.toml").write_text(
        '["<i>night</i>"]\nprice = { file = "prices.csv", column = "price" }\n\n["@spot"]\n'
    )
    result = command("compare", "homes.toml", "offers/tariffs.toml", "--out", "study", "--json")
    cases = {(each["tariff"], each["controller"]): each for each in json.loads(result.out)["cases"]}
    night = cases["<i>night</i>", "nash"]
    assert len(cases) == 8 and (night["least_peak"], night["highest_peak"]) == pytest.approx((6, 10))
    page = Path("study/report.html").read_text(encoding="utf-8")
    assert "&lt;i&gt;night" in page and "&lt;b&gt;mill" in page and "<i>night" not in page
    assert {row["home"] for row in rows("study/bills.csv")} == {"'=1+1", "<b>mill</b>"}
    assert rows("study/results.csv")[-1]["tariff"] == "'@spot"


@pytest.mark.parametrize(
    ("tariffs", "words"),
    [
        ("[generous]\nprice = 0.1\nexport_price = 0.2", "generous: tariff.export_price"),
        ("[flat]\nprise = 0.1", "price"),
        ("price = 0.1", "should be a table"),
        ("", "is empty"),
    ],
)
def test_a_bad_tariff_is_named_and_nothing_is_written(command, tariffs, words):
    Path("homes.toml").write_text(HOMES)
    Path("tariffs.toml").write_text(tariffs)
    result = command("compare", "homes.toml", "tariffs.toml")
    assert result.status == 2 and words in result.err and not Path("runs").exists()
