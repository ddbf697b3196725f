"""What a comparison of tariffs tells its reader. Figures are worked out by hand."""

import csv

import pytest

import drgym
from drgym.reports.tariff_report import ONE_OF_MANY, tariff_lead, tariff_notes, tariff_tables

CAR = {"kind": "car", "max_power": 4, "sessions": [{"arrival": 0, "departure": 4, "energy": 4}]}
FLAT = {"flat": {"price": 0.2}}


def street(*households, **keys):
    supply = {"quadratic": 0.01, "linear": 0.1}
    households = list(households) or [{"appliances": [CAR]}]
    return {"market": "thermostat_shaping", "slots": 4, "supply": supply, "households": households} | keys


def cold_home(**keys):
    """It cannot heat, and is at the outdoor temperature after one slot."""
    heater = {"kind": "thermostat", "max_power": 0, "leakage": 1, "gain": -1, "weight": 0, "band_penalty": 0}
    return {"appliances": [heater | {"initial": 20, "preferred": 20, "low": 19, "high": 25}], **keys}


def shown(comparison, column):
    (table,) = (each for each in tariff_tables(comparison) if column in each.columns)
    return [row[table.columns.index(column)] for row in table.rows]


def test_comfort_is_not_rounded_away_beside_loads_in_watts():
    comparison = drgym.compare_tariffs(street(cold_home(base_load=2e5), outdoor=18.9), FLAT, "timer")
    assert shown(comparison, "Degree-hours outside bands") == [0.4]


def test_a_home_s_fixed_charge_is_not_rounded_away_beside_the_sum_of_all_bills():
    scenario = street() | {"supply": {"quadratic": 0, "linear": 0.201}}
    scenario["households"] = {"count": 1500, "base_load": 10.5}
    assert shown(drgym.compare_tariffs(scenario, FLAT, "timer"), "Fixed charge") == [0.042]


def test_the_lead_counts_ties_and_leaves_out_the_optimum():
    tariffs = FLAT | {name: {"price": 0.2, "demand_charge": charge} for name, charge in (("a", 1), ("b", 7))}
    lead = tariff_lead(drgym.compare_tariffs(street(), tariffs, ["optimum", "timer", "nash"]))
    assert "counted on is 1, under “a” with Nash, and 1 other case." in lead
    assert "optimum" not in lead and ONE_OF_MANY in lead
    assert ONE_OF_MANY not in tariff_lead(drgym.compare_tariffs(street(), {"real time": {}}))


def test_the_lead_counts_the_episodes_of_a_controller_that_samples():
    assert "1 to 16 episodes" in tariff_lead(drgym.compare_tariffs(street(), FLAT, ["timer", "random"]))


def test_each_day_has_its_own_welfare_lost_and_the_worst_day_its_comfort():
    supply = {"quadratic": 0, "linear": [[0.3, 0.1, 0.1, 0.1], [0.1] * 4]}
    scenario = street(
        {"appliances": [CAR]}, cold_home(), supply=supply, outdoor=[[16] * 4, [18] * 4], days={}
    )
    comparison = drgym.compare_tariffs(scenario, FLAT, "no_control", days="all")
    assert [row["welfare_lost"] for row in comparison.by_episode] == pytest.approx([0.8, 0])
    assert [comparison.rows[0][key] for key in ("welfare_lost", "outside_band")] == pytest.approx([0.4, 3])


def test_bills_csv_adds_up_to_the_bills_and_to_the_cost(tmp_path):
    drgym.compare_tariffs(street({"base_load": 1}, {"base_load": 2}), FLAT, "timer", out=tmp_path)
    rows = csv.DictReader((tmp_path / "bills.csv").read_text(encoding="utf-8").splitlines())
    found = [float(row[key]) for row in rows for key in ("before_fixed_charge", "fixed_charge", "bill")]
    assert found == pytest.approx([0.8, -0.42, 0.38, 1.6, -0.42, 1.18])


def test_notes_on_files_follow_the_results(tmp_path):
    load = tmp_path / "load.csv"
    load.write_text("time,kw\n" + "".join(f"2024-01-0{1 + h // 24} {h % 24:02}:00,1\n" for h in range(48)))
    scenario = street({"base_load": {"file": str(load), "column": "kw", "day": "2024-01-02"}}, slots=24)
    drgym.compare_tariffs(scenario, FLAT, "timer", out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("Bills by home") < page.index("24 of 48 rows are used")


def test_a_note_counts_the_cases_that_share_it():
    comparison = drgym.compare_tariffs(street(), {"a": {}, "b": {"import_fee": 0.1}}, "competitive")
    assert tariff_notes(comparison)[0].startswith("“a” with competitive, and 1 other case: ")


def test_the_scenario_s_own_tariff_is_called_unused_only_if_it_is():
    scenario = street(tariff={"price": [0.1, 0.2, 0.3, 0.4]})
    assert drgym.compare_tariffs(scenario, FLAT, "timer").notes
    assert not drgym.compare_tariffs(scenario, FLAT | {"own": scenario["tariff"]}, "timer").notes


def test_a_lone_controller_is_a_name_or_a_folder(tmp_path):
    with pytest.raises(drgym.InputError, match="a dict of policies by name"):
        drgym.compare_tariffs(street(), FLAT, lambda seen: [0.0])
    with pytest.raises(drgym.InputError, match="no_run"):
        drgym.compare_tariffs(street(), FLAT, tmp_path / "no_run")


def test_a_file_in_the_way_of_the_report_is_found_before_anything_is_played(tmp_path):
    (tmp_path / "taken").touch()
    with pytest.raises(drgym.InputError, match="taken is a file"):
        drgym.compare_tariffs(street(), FLAT, {"mine": lambda seen: 1 / 0}, out=tmp_path / "taken" / "study")
