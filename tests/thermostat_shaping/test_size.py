"""A fleet that is past a limit is refused before any household is validated."""

import numpy as np
import pytest

import drgym
from drgym.errors import InputError
from drgym.markets.thermostat_shaping.scenario.keys import Household

SOLAR = {"kind": "solar", "available": 0.3}
STAYS = [{"arrival": hour, "departure": hour + 0.5, "energy": 1.0} for hour in range(20)]
CAR = {"kind": "car", "max_power": 7.0, "sessions": STAYS}
HOME = {"base_load": 0.5, "appliances": [SOLAR, SOLAR]}
MANY = HOME | {"count": 100_000}
FILE = {"file": "load.csv"}
TOO_LARGE = {
    "a list in the pattern": ({"households": MANY | {"base_load": [0.5] * 288}}, "57,600,000"),
    "an array in an appliance": (
        {"households": MANY | {"appliances": [SOLAR | {"available": np.ones(288)}]}},
        "28,800,000",
    ),
    "a tariff": ({"households": MANY, "supply": {"quadratic": 0, "linear": [0.2] * 288}}, "57,600,000"),
    "slots": ({"households": MANY, "slots": 288}, "57,600,000"),
    "short slots": ({"households": MANY, "slot_hours": 0.125}, "38,400,000"),
    "too many slots": ({"households": HOME | {"count": 3000}, "slots": 3000}, "slots: .* 2,016"),
    "listed households": ({"households": [HOME] * 20_000, "slots": 1000}, "40,000,000"),
    "rows of days": ({"households": MANY | {"base_load": np.ones((6, 24))}, "days": {}}, "days × .*28,800"),
    "a file": (
        {"households": MANY | {"base_load": FILE | {"day": "2024-01-02"}}, "slot_hours": 0.125},
        "38,400,000",
    ),
    "days from a file": ({"households": MANY | {"base_load": FILE}, "days": {}}, "days × .*33,600,000"),
    "sessions": ({"households": MANY | {"appliances": [CAR]}}, "sessions: 48,000,000"),
    "appliances": ({"households": {"count": 20_000, "appliances": [SOLAR] * 33}}, "limit of 32"),
    "neighbours": ({"households": MANY, "environment": {"observe_neighbours": True}}, "at most 32"),
}


def scenario(**keys):
    return {"market": "thermostat_shaping", "supply": {"quadratic": 1e-7, "linear": 0.2}} | keys


@pytest.mark.parametrize("name", TOO_LARGE)
def test_no_household_is_validated_before_the_refusal(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = [f"2024-01-0{day} {hour:02}:00,0.5" for day in range(1, 8) for hour in range(24)]
    (tmp_path / "load.csv").write_text("\n".join(["time,load", *rows]))
    monkeypatch.setattr(Household, "expand", lambda *_: pytest.fail("a household was validated"))
    keys, words = TOO_LARGE[name]
    with pytest.raises(InputError, match=words):
        drgym.load(scenario(**keys))


def test_appliances_that_nobody_owns_do_not_count():
    appliances = [SOLAR, *[SOLAR | {"share": 0}] * 40]
    market = drgym.load(scenario(households={"count": 2001, "appliances": appliances}, slots=2))
    assert market.play_shape == (2001, 1, 2)
