"""Seeded homes with batteries that lose energy, on tariffs that fall to zero or below for some hours."""

import numpy as np


def cheap_hours(seed, *, slots=None, count=None, quadratic=None):
    """A day in slots of an hour or less. Homes may have solar, a car, an air conditioner and tight limits."""
    rng = np.random.default_rng([seed, 2])
    slots = slots or int(rng.choice([24, 24, 48]))
    count = count or int(rng.choice([1, 2, 3, 5]))
    hour = (np.arange(slots) + 0.5) * 24 / slots
    start, length = rng.integers(0, 14), rng.integers(2, 9)
    linear = np.where(hour < 16, rng.uniform(0.08, 0.2), rng.uniform(0.2, 0.4))
    linear[(start < hour) & (hour < start + length)] = rng.choice([0.0, -0.01, -0.05, -0.15])
    linear = linear + rng.choice([0.0, 0.01]) * rng.standard_normal(slots)
    if quadratic is None:
        quadratic = rng.choice([0.0, 0.0, 0.001, 0.005]) / count
    homes = [_home(rng, hour) for _ in range(count)]
    return {
        "market": "thermostat_shaping",
        "slot_hours": 24 / slots,
        "outdoor": 29 + 5 * np.sin((hour - 9) * np.pi / 12),
        "supply": {"quadratic": quadratic, "linear": linear},
        "households": homes[:1] * count if rng.random() < 0.3 else homes,
    }


def _home(rng, hour):
    capacity, power, wear = rng.uniform(5, 14), rng.uniform(2.5, 5), rng.choice([0.0, 0.0, 2e-4, 2e-3])
    battery = {"kind": "battery", "capacity": capacity, "initial": capacity * rng.choice([0, 0.5, 1])}
    battery |= {"final_fraction": rng.choice([0, 0.2, 0.5]), "min_power": -power, "max_power": power}
    battery |= {
        "wear": wear,
        "cycling": wear * rng.choice([0, 0, 0.5]),
        "efficiency": rng.uniform(0.85, 0.97),
    }
    if rng.random() < 0.2:
        battery |= {"deep_discharge": 0.005, "deep_fraction": 0.2}
    sun = np.maximum(np.cos((hour - 12.5) * np.pi / 13), 0.0)
    cooler = {"kind": "thermostat", "leakage": 0.1, "gain": 0.6, "preferred": 23.0, "initial": 23.0}
    others = [
        (0.6, {"kind": "solar", "available": sun, "size": rng.uniform(2, 8)}),
        (
            0.3,
            {"kind": "car", "max_power": 7.0, "sessions": [{"arrival": 0, "departure": 8, "energy": 12.0}]},
        ),
        (0.3, cooler | {"low": 21.0, "high": 25.0, "weight": 0.02, "max_power": 3.0, "band_penalty": 0.5}),
        (0.1, battery | {"capacity": 4.0, "initial": 2.0, "efficiency": 0.9}),
    ]
    home = {"base_load": rng.uniform(0.3, 1.2, len(hour)) if rng.random() < 0.5 else 0.5}
    home |= {"min_load": rng.choice([0.0, -1.0, -5.0, -5.0])}
    if rng.random() < 0.3:
        home["max_load"] = rng.uniform(4, 9)
    return home | {"appliances": [battery, *(each for share, each in others if rng.random() < share)]}
