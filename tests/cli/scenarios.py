"""Small scenarios of three agents and four slots that between them use every table and every list."""

import copy
from pathlib import Path

import tomli_w

# fmt: off
BATTERY = {
    "kind": "battery", "capacity": 4.0, "initial": 2.0, "final_fraction": 0.5, "min_power": -1.0,
    "max_power": 1.0, "wear": 0.02, "cycling": 0.01, "deep_discharge": 0.01, "deep_fraction": 0.2,
}
THERMOSTAT = {
    "kind": "thermostat", "leakage": 0.15, "gain": 1.4, "preferred": 74.0, "initial": 75.0, "low": 68.0,
    "high": 80.0, "weight": 0.01, "max_power": 3.5,
}
DEFERRABLE = {
    "kind": "deferrable", "min_energy": 2.0, "max_energy": 5.0, "target": 4.0, "weight": 0.2,
    "max_power": 2.0, "window": [0, 4],
}
ELASTIC = {
    "kind": "elastic", "target": 1.0, "weight": 0.5, "max_power": 2.0, "min_energy": 1.0, "max_energy": 6.0,
}
SOLAR = {"kind": "solar", "available": [0.0, 0.5, 0.8, 0.1], "size": 3.0}
CAR = {"kind": "car", "max_power": 3.0, "sessions": [{"arrival": 1.0, "departure": 4.0, "energy": 5.0}]}
HOMES = {"leakage": [0.05, 0.04, 0.06], "gain": 0.5, "preferred": 73.0, "initial": 73.5, "count": 3}
DAY = [30.0, 24.0, 26.0, 36.0]

SCENARIOS = {
    "supply": {
        "market": "supply_function", "deficit": 10.0, "price_cap": 200.0,
        "customers": {
            "count": 3, "linear": [1.0, 2.0, 3.0], "coefficient": 1.0, "exponent": 2.0, "capacity": 8.0,
            "penalty": 5.0, "name": ["mill", "dairy", "foundry"],
        },
        "environment": {"rounds": 4},
    },
    "supply_series": {
        "market": "supply_function", "deficit": [4.0, -2.0, 0.0, 9.0],
        "customers": {"coefficient": [1.0, 2.0, 3.0]},
    },
    "supply_posted": {
        "market": "supply_function", "deficit": 10.0, "customers": {"coefficient": [1.0, 2.0, 3.0]},
        "environment": {"pricing": "posted", "rounds": 4, "step_size": 0.1, "initial_price": 1.0},
    },
    "supply_random": {
        "market": "supply_function", "deficit": 10.0, "customers": {"coefficient": [1.0, 2.0, 3.0]},
        "environment": {"deficit_spread": 0.5, "rounds": 4},
    },
    "supply_grid": {
        "market": "supply_function", "deficit": 10.0, "customers": {"coefficient": [1.0, 2.0, 3.0]},
        "environment": {"bid_grid": [0.1, 0.2, 0.3], "rounds": 4},
    },
    "auction_rounds": {
        "market": "aggregator_auction", "setpoint": 0.8, "minutes": 4, "homes": HOMES,
        "discomfort": {"kind": "power", "weight": 0.01, "exponent": 2.0, "terminal_minutes": 3.0},
    },
    "auction_real_time": {
        "market": "aggregator_auction", "mode": "real_time", "setpoint": 0.8, "minutes": 4, "homes": HOMES,
        "discomfort": {"kind": "log_barrier", "low": 63.0, "high": 83.0},
        "environment": {"slope": "steady_state", "reference_deviation": 1.0},
    },
    "auction_noisy": {
        "market": "aggregator_auction", "mode": "real_time", "setpoint": 0.8, "minutes": 4,
        "homes": HOMES | {"noise": 0.1}, "discomfort": {"kind": "power", "weight": 0.01, "exponent": 2.0},
    },
    "shaping": {
        "market": "thermostat_shaping", "slots": 4, "slot_hours": 1.0, "outdoor": [84.0, 88.0, 90.0, 86.0],
        "flat_price": 0.2, "overload_charge": 50.0,
        "supply": {"quadratic": 0.02, "linear": 0.05, "pieces": [{"above": 6.0, "quadratic": 0.05}]},
        "households": [
            {"max_load": 5.0, "appliances": [THERMOSTAT, BATTERY]},
            {"appliances": [DEFERRABLE]},
            {"appliances": [ELASTIC]},
        ],
    },
    "shaping_homes": {
        "market": "thermostat_shaping", "slots": 4, "supply": {"quadratic": 0.02, "linear": 0.05},
        "environment": {"observe_parameters": True},
        "households": [
            {"base_load": 1.0, "min_load": -2.0, "appliances": [SOLAR]},
            {"appliances": [CAR]},
            {"appliances": [ELASTIC]},
        ],
    },
    "shaping_days": {
        "market": "thermostat_shaping", "supply": {"quadratic": 0.02, "linear": [DAY, DAY[::-1]]},
        "days": {"name": ["Monday", "Tuesday"], "evaluation": ["Tuesday"]},
        "households": [{"appliances": [ELASTIC]}, {"appliances": [ELASTIC]}, {"appliances": [DEFERRABLE]}],
    },
    "shaping_tariff": {
        "market": "thermostat_shaping", "slots": 4, "supply": {"quadratic": 0.02, "linear": 0.05},
        "tariff": {"price": 0.2, "export_price": 0.05, "import_fee": 0.01, "demand_charge": 0.1},
        "households": [{"appliances": [ELASTIC]}],
    },
    "shaping_surprises": {
        "market": "thermostat_shaping", "slots": 4, "outdoor": 86.0,
        "supply": {"quadratic": 0.02, "linear": 0.05},
        "households": [{"base_load": 1.0, "appliances": [SOLAR, THERMOSTAT]}],
        "surprises": [{"hour": 1.0, "outcomes": [
            {"probability": 0.5, "solar": 0.5, "base_load": 1.2, "outdoor": 1.0, "price": 0.1,
             "import_fee": 0.1},
            {"probability": 0.5},
        ]}],
    },
    "scheduling": {
        "market": "appliance_scheduling", "hours": 24.0, "step_minutes": 360.0, "inflexible": DAY,
        "noise": 0.1, "price": {"intercept": 5.0, "slope": 1.5, "coefficient": 0.01, "exponent": 2.0},
        "cohorts": {"count": 3, "energy": [18.0, 9.0, 6.0], "duration": [5.0, 9.0, 7.0]},
    },
    "scheduling_windows": {
        "market": "appliance_scheduling", "inflexible": DAY, "price": {"slope": 1.5},
        "cohorts": {"count": 3, "energy": 9.0, "duration": 6.0, "arrival": [0, 6, 6], "departure": 24.0},
    },
    "scheduling_days": {
        "market": "appliance_scheduling",
        "days": {"inflexible": [DAY, DAY[::-1]], "name": ["Monday", "Tuesday"], "evaluation": ["Tuesday"]},
        "price": {"demand": [0.0, 30.0, 60.0], "value": [5.0, 40.0, 100.0], "smooth": True},
        "population": {
            "energy": 30.0, "cohorts": 3, "mean": [5.0, 9.0], "deviation": [1.0, 1.5], "share": [1.0, 2.0],
            "cut": 2.0,
        },
    },
    "scheduling_points": {
        "market": "appliance_scheduling", "inflexible": DAY, "price": {"slope": 1.5},
        "population": {"energy": 30.0, "cohorts": 3, "duration": [4.0, 8.0], "density": [1.0, 2.0]},
    },
}
# fmt: on


def changed(name, changes):
    """A scenario with values set, or for None removed, at paths such as "households.0.max_load"."""
    document = copy.deepcopy(SCENARIOS[name])
    for path, value in changes.items():
        *tables, key = path.split(".")
        table = document
        for part in tables:
            table = table[int(part)] if part.isdigit() else table.setdefault(part, {})
        if value is None:
            table.pop(key, None)
        else:
            table[key] = value
    return document


def saved(name, changes=None):
    path = Path("mine.toml")
    path.write_text(tomli_w.dumps(changed(name, changes or {})), encoding="utf-8")
    return path
