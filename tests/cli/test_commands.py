"""The commands on everything that ships, as tables and as JSON."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest

import drgym
from drgym.registry import preset_names
from drgym.scenario.documents import to_toml
from tests.cli.scenarios import saved

ROOT = Path(__file__).parents[2]
NEED_DOWNLOADS = ("citylearn", "norway")
EXAMPLES = [
    path
    for name in drgym.registry.MARKETS
    for path in sorted(ROOT.glob(f"envs/{name}*.toml"))
    if not path.stem.endswith(NEED_DOWNLOADS)
]
PRESETS = [pytest.param(name, marks=pytest.mark.slow) if "fleet" in name else name for name in preset_names()]
REFERENCES = sorted(ROOT.glob("tests/reference/*.toml"))
METRICS = {
    "regret",
    "price_taking_regret",
    "nash_conv",
    "relative_nash_conv",
    "price_gap",
    "competitive_price_gap",
    "efficiency_loss",
    "collusion_index",
    "notes",
}


def short(scenario):
    return getattr(scenario, "name", scenario)


def write_play(play):
    Path("play.json").write_text(json.dumps(play))
    return "play.json"


def assert_agree(found, expected):
    assert np.shape(found) == np.shape(expected)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-5 * np.abs(expected).max())


def test_list_names_every_preset(command):
    markets = command("list", "--json").document["markets"]
    assert [name for market in markets for name in market["presets"]] == preset_names()
    assert markets[0]["gymnasium_id"] == "drgym/SupplyFunction-v0"
    shown = command("list").out.split()
    assert set(preset_names()) <= set(shown)


@pytest.mark.parametrize("scenario", [*PRESETS, *EXAMPLES], ids=short)
def test_what_solve_prints_regret_reads_back(command, scenario):
    solved = command("solve", scenario, "--json").document
    agents = len(solved["nash"]["payoff"])
    for kind in ("competitive", "nash", "cartel"):
        if outcome := solved.get(kind):
            assert np.shape(outcome["quantity"]) == (agents, *np.shape(outcome["price"]))
            assert outcome["nash_conv"] >= 0
    assert solved["nash"]["relative_nash_conv"] < 1e-8
    has_fixed_prices = "least_peak" in solved["nash"]["summary"]
    assert (solved["competitive"]["relative_nash_conv"] < 1e-8) == has_fixed_prices
    assert solved["competitive"]["relative_price_taking_regret"] < 1e-8

    metrics = command("regret", scenario, write_play(solved["competitive"]["play"]), "--json").document
    assert metrics.keys() >= METRICS
    assert metrics["regret"] == pytest.approx(solved["competitive"]["regret"], rel=1e-6, abs=1e-9)
    assert metrics["competitive_price_gap"] < 1e-8


@pytest.mark.parametrize("scenario", REFERENCES, ids=short)
def test_reference_cases(command, scenario):
    expected = json.loads(scenario.with_suffix(".expected.json").read_text())
    if "regret_of_play" in expected:
        metrics = command("regret", scenario, scenario.with_suffix(".play.json"), "--json").document
        assert_agree(metrics["regret"], expected.pop("regret_of_play"))
    solved = command("solve", scenario, "--json").document
    if "probability" in expected:
        assert_agree(solved["nash"]["probability"], expected.pop("probability"))
    for kind, values in expected.items():
        for key, value in values.items():
            assert_agree(solved[kind][key], value)


@pytest.mark.parametrize("case", ["supply_cubic", "auction_quadratic", "shaping_elastic", "scheduling_light"])
def test_tables_show_the_numbers(command, reference, case):
    scenario, play = reference / f"{case}.toml", reference / f"{case}.play.json"
    assert f"{drgym.solve(scenario).payoff[0]:.5g}" in command("solve", scenario).out
    shown = command("regret", scenario, play).out
    assert f"{drgym.regret(scenario, play).payoff[0]:.5g}" in shown
    assert "open-loop" in shown


def test_under_noise_solve_shows_what_a_reacting_outcome_earns(command):
    solved = command("solve", "aggregator_auction/noisy", "--json").document
    shown = command("solve", "aggregator_auction/noisy").out
    for kind in ("competitive", "feedback_nash"):
        payoff = drgym.solve("aggregator_auction/noisy", kind).payoff
        assert solved[kind]["total_payoff"] == pytest.approx(payoff.sum())
        assert f"{payoff[0]:.5g}" in shown
    assert solved["competitive"]["efficiency_loss"] == 0


def test_a_long_table_is_cut_short(command):
    assert "12 of 300 are shown" in command("solve", "supply_function/three_hundred").out


def test_what_does_not_exist_is_null_with_the_reason(command):
    path = saved("supply_series", {"deficit": 6.0, "customers.coefficient": [1.0, 2.0]})
    solved = command("solve", path, "--json").document
    assert (solved["nash"], solved["cartel"]) == (None, None)
    assert solved["competitive"]["price"] == pytest.approx(8)
    for reason in ("fewer than three customers", "no cartel outcome"):
        assert reason in " ".join(solved["notes"])
        assert reason in command("solve", path).out


def test_unbounded_regret_is_null_with_the_reason(command):
    arguments = "regret", saved("supply_series", {"deficit": 6.0}), write_play({"bid": [1, 0, 0]})
    metrics = command(*arguments, "--json").document
    assert (metrics["regret"][0], metrics["nash_conv"], metrics["relative_nash_conv"]) == (None, None, None)
    assert metrics["regret"][1] > 0
    assert "unbounded" in " ".join(metrics["notes"])
    assert "unbounded" in command(*arguments).out.partition("Note")[0]


def test_regret_that_cannot_be_computed_is_null_with_the_reason(command):
    solved = command("solve", saved("scheduling", {"price.exponent": 0.5}), "--json").document
    assert (solved["nash"], solved["competitive"]["nash_conv"]) == (None, None)
    assert "Only price-taking results" in " ".join(solved["notes"])


def test_set_changes_keys(command):
    changes = ["--set", "deficit=11", "--set", "customers.coefficient=[0.5, 1, 1.5]", "--set", "title=Mine"]
    solved = command("solve", saved("supply_series"), *changes, "--json").document
    assert solved["competitive"]["price"] == pytest.approx(6)
    command("solve", "supply_function", "--set", "deficit").refuses("KEY=VALUE")
    command("solve", "supply_function", "--set", "defict=1").refuses("did you mean 'deficit'")


@pytest.mark.parametrize(
    ("scenario", "play", "words"),
    [
        ("supply", {"bids": [1, 1, 1]}, ["bid: is missing", "bids"]),
        ("supply", {"bid": [1, 1]}, ["bid", "(3,)"]),
        ("supply", {"bid": [1, -1, 1]}, ["bid: entry [1]"]),
        ("supply", {"bid": [1, float("nan"), 1]}, ["bid: entry [1]"]),
        ("supply", {"bid": [1, True, 1]}, ["bid: entry [1]"]),
        ("supply", [1, 1, 1], ["JSON object"]),
        ("auction_rounds", {"shading": [[0] * 4, [0] * 4, [0] * 3]}, ["shading", "length"]),
        ("auction_rounds", {"shading": [[1e300] * 4, [0] * 4, [0] * 4]}, ["shading"]),
        ("auction_real_time", {"shading": [[0] * 4] * 3}, ["offset: is missing"]),
        ("shaping", {"power": [[[9] * 4]] * 3}, ["power[0]"]),
        ("shaping", {"power": [[[9] * 4] * 2, [[1] * 4], [[1] * 4]]}, ["power", "max_power"]),
        ("scheduling", {"power": [[0] * 4] * 3}, ["power: row [0]"]),
        ("scheduling_days", {"power": [[0] * 4] * 3, "day": "Munday"}, ["day", "Monday"]),
    ],
)
def test_a_bad_play_is_refused(command, scenario, play, words):
    command("regret", saved(scenario), write_play(play)).refuses("play.json", *words)


def test_a_file_that_cannot_be_read_is_refused(command):
    command("solve", "absent.toml").refuses("absent.toml", "no such file")
    command("solve", "supply_funtcion").refuses("did you mean 'supply_function'")
    command("regret", "supply_function", ".").refuses("is a folder")


@pytest.fixture
def demand(tmp_path):
    """Three days of four slots. The last day has a gap."""
    rows = [f"2024-01-{day} {6 * slot:02}:00,{30 + slot + day}" for day in (15, 16, 17) for slot in range(4)]
    rows[-2] = "2024-01-17 12:00,"
    (tmp_path / "load.csv").write_text("\n".join(["time,load", *rows]))
    return "load.csv"


def test_series(command, demand):
    read = command("series", demand, "--column", "load", "--day", "2024-01-16", "--json").document
    assert (read["values"], read["step_minutes"]) == ([46, 47, 48, 49], 360)
    assert "mean 47.5" in command("series", demand, "--day", "2024-01-16").out
    command("series", demand, "--column", "laod").refuses(demand, "load")
    command("series", demand, "--day", "2024-01-17").refuses(demand, "gap", "fill")


def test_days(command, demand):
    found = command("days", demand, "--json", "--out", "days.csv").document
    assert [day["peak_inflexible"] for day in found["days"]] == [48, 49]
    assert list(found["skipped"]) == ["2024-01-17"]
    rows = csv.DictReader(Path("days.csv").read_text().splitlines())
    assert [float(row["regret"]) for row in rows] == [day["regret"] for day in found["days"]]
    assert "2024-01-17 is left out" in command("days", demand).out
    command("days", demand, "--out", demand).refuses("--out")
    command("days", demand, "--scenario", "supply_function").refuses("--scenario")


@pytest.mark.parametrize(("name", "key"), [("supply_series", "deficit"), ("scheduling_points", "inflexible")])
def test_a_repair_to_a_series_is_noted(command, demand, name, key):
    series = {"file": demand, "day": "2024-01-17", "fill": "interpolate", "max_gap_minutes": 360}
    path = saved(name, {key: series})
    notes = command("solve", path, "--json").document["notes"]
    assert any(note.startswith("load.csv: ") and "fill" in note for note in notes)


def test_days_left_out_of_a_scenario_are_noted(command, demand):
    shown = command("solve", saved("scheduling_days", {"days": {"file": demand}})).out
    assert "load.csv: days left out as incomplete or of another length (1): 2024-01-17" in shown


def test_names_stay_text_in_a_terminal(command):
    names = ["[bold]mill[/]", "\x1b[2Jdairy", " "]
    shown = command("solve", saved("supply", {"customers.name": names})).out
    assert "[bold]mill[/]" in shown
    assert "[2Jdairy" in shown
    assert "\x1b" not in shown
    assert "customer_2" in shown
    refused = command("solve", saved("shaping", {"households.1.name": names[1], "households.1.max_load": 0}))
    refused.refuses("max_load")
    assert "\x1b" not in refused.err + command("solve", saved("supply", {names[1]: 1})).err


def test_a_change_that_comes_before_a_file_is_kept(command):
    Path("plants.csv").write_text("coefficient\n1\n2\n3\n")
    changes = ["--set", "customers.linear=5"], ["--set", "customers.file=plants.csv"]
    before, after = (
        command("solve", "supply_function", "--json", *first, *second).document["nash"]["price"]
        for first, second in (changes, changes[::-1])
    )
    customers = {"file": "plants.csv", "linear": 5}
    assert (
        before == after == drgym.solve(drgym.load("supply_function", {"customers": customers}), "nash").price
    )


def test_rounding_is_no_gain_of_welfare(command):
    battery = {"kind": "battery", "capacity": 13.5, "initial": 7, "final_fraction": 0.2, "efficiency": 0.95}
    battery |= {"min_power": -5, "max_power": 5, "wear": 0}
    homes = {
        "count": 3,
        "base_load": 0.5,
        "appliances": [{"kind": "solar", "available": [0] * 6 + [3] * 12 + [0] * 6}, battery],
    }
    scenario = {"market": "thermostat_shaping", "supply": {"quadratic": 0.002, "linear": 0.2}}
    Path("homes.toml").write_text(to_toml(scenario | {"households": homes}))
    found = command("solve", "homes.toml", "--json").document
    assert all(found[kind]["efficiency_loss"] >= 0 for kind in ("competitive", "nash", "cartel"))


def test_the_suite_refuses_a_setting_without_a_learner(command):
    command("suite", "--setting", "gamma=0.9").refuses("need a learner")
