"""Named scenarios, in °F, kW, kWh and dollars. The papers give no numbers: these are ours, and synthetic."""

from typing import Any

import numpy as np

from drgym.arrays import Array
from drgym.markets.base import Preset

Document = dict[str, Any]
HOURS = np.arange(24)
AWAY = (HOURS >= 8) & (HOURS < 17)
DAYS_SEED = 0
SPREADERS = np.sqrt([2, 3, 5, 7, 11])


def _vary(household: int, trait: int, low: float, high: float) -> float:
    """A value in [low, high] that differs evenly among households and needs no random generator."""
    return round(low + (high - low) * float((household + 1) * SPREADERS[trait] % 1), 4)


def _bump(peak_hour: float, width: float) -> Array:
    distance = (HOURS - peak_hour + 12) % 24 - 12
    bump: Array = np.exp(-((distance / width) ** 2))
    return bump


def _series(values: Array) -> list[float]:
    return [round(value, 4) for value in values.tolist()]


def _hot_day() -> list[float]:
    return _series(85 + 9 * np.cos((HOURS - 15) * np.pi / 12))


def _air_conditioner(index: int, *, away: bool = False) -> Document:
    weight = _vary(index, 3, 0.005, 0.009)
    out = AWAY & away
    return {
        "kind": "thermostat",
        "name": "air conditioner",
        "leakage": _vary(index, 0, 0.12, 0.2),
        "gain": _vary(index, 1, 1.1, 1.5),
        "preferred": _vary(index, 2, 72.0, 75.0),
        "initial": 75.0,
        "low": 68.0,
        "high": _series(np.where(out, 88.0, 80.0)) if away else 80.0,
        "weight": _series(np.where(out, 0.0, weight)) if away else weight,
        "max_power": 4.0,
    }


def _task(name: str, window: list[int], energy: float, max_power: float, weight: float) -> Document:
    return {
        "kind": "deferrable",
        "name": name,
        "window": window,
        "max_power": max_power,
        "min_energy": round(0.7 * energy, 4),
        "max_energy": energy,
        "target": energy,
        "weight": weight,
    }


def _lighting(index: int) -> Document:
    target = _vary(index, 1, 0.5, 0.8) * (0.15 + _bump(20.5, 2.5) + 0.4 * _bump(6.5, 1.2))
    return {"kind": "elastic", "name": "lighting", "target": _series(target), "weight": 1.5, "max_power": 1.0}


def _entertainment(index: int, *, away: bool) -> Document:
    target = _vary(index, 2, 0.4, 0.7) * (_bump(20, 2.5) + (0.0 if away else 0.5) * _bump(14, 3))
    return {
        "kind": "elastic",
        "name": "entertainment",
        "window": [17 if away else 10, 24],
        "target": _series(target),
        "weight": 0.8,
        "max_power": 1.0,
        "min_energy": 1.2 if away else 2.0,
        "max_energy": 2.5 if away else 4.0,
    }


def _battery(index: int) -> Document:
    capacity = _vary(index, 4, 5.5, 6.5)
    return {
        "kind": "battery",
        "name": "battery",
        "capacity": capacity,
        "initial": capacity / 2,
        "final_fraction": 0.5,
        "min_power": -1.8,
        "max_power": 1.8,
        "wear": 0.01,
        "cycling": 0.0075,
        "deep_discharge": 0.005,
        "deep_fraction": 0.2,
    }


def thermostats(count: int = 8) -> Document:
    return {
        "title": "Air conditioners on a hot day (synthetic)",
        "outdoor": _hot_day(),
        "supply": {"quadratic": 0.08 / count, "linear": 0.06},
        "households": [{"appliances": [_air_conditioner(index)]} for index in range(count)],
    }


def fleet(count: int = 1000, seed: int = 0) -> Document:
    """Like `thermostats`, but the homes are drawn with `seed` and observe their own parameters."""
    cooler = _drawn_air_conditioner(low=68.0, high=80.0, max_power=4.0)
    return {
        "title": "A fleet of unlike air conditioners on a hot day (synthetic)",
        "outdoor": _hot_day(),
        "supply": {"quadratic": 0.08 / count, "linear": 0.06},
        "environment": {"observe_parameters": True},
        "households": {"count": count, "seed": seed, "appliances": [cooler]},
    }


def abstract(count: int = 10) -> Document:
    def customer(index: int) -> Document:
        target = 1.0 + _vary(index, 0, 0.3, 0.9) * _bump(8, 2) + _vary(index, 1, 1.0, 2.0) * _bump(19, 3)
        least = _vary(index, 2, 14.0, 26.0)
        return {
            "kind": "elastic",
            "target": _series(target),
            "weight": _vary(index, 3, 0.15, 0.35),
            "max_power": 4.0,
            "min_energy": least,
            "max_energy": round(least + 6.0, 4),
        }

    return {
        "title": "Customers with daily energy bounds (synthetic)",
        "supply": {"quadratic": 0.1 / count, "linear": _series(0.08 - 0.05 * _bump(13, 3))},
        "households": [{"appliances": [customer(index)]} for index in range(count)],
    }


def households(count: int = 8, *, batteries: bool = False) -> Document:
    """Every other household is out from 8:00 to 17:00."""

    def household(index: int) -> Document:
        away = index % 2 == 1
        appliances = [
            _air_conditioner(index, away=away),
            _task("car", [18, 7], _vary(index, 4, 5.0, 8.0), 2.0, 0.15),
            _task("washer", [17, 23] if away else [8, 22], _vary(index, 0, 1.4, 2.2), 1.5, 0.5),
            _lighting(index),
            _entertainment(index, away=away),
        ]
        return {
            "name": f"{'away' if away else 'home'} {index // 2 + 1}",
            "max_load": 8.0,
            "appliances": [*appliances, _battery(index)] if batteries else appliances,
        }

    return {
        "title": f"Households {'with' if batteries else 'without'} batteries on a hot day (synthetic)",
        "outdoor": _hot_day(),
        "supply": {"quadratic": 0.056 / count, "linear": 0.04},
        "households": [household(index) for index in range(count)],
    }


def _peaking_plant() -> Document:
    document = households(batteries=True)
    document["title"] = "Households with batteries and a piecewise quadratic supply cost (synthetic)"
    document["supply"]["pieces"] = [{"above": 10.0, "quadratic": 0.012}, {"above": 14.0, "quadratic": 0.03}]
    return document


def solar_homes(count: int = 8, seed: int = 0) -> Document:
    """Unlike homes with panels, a battery with losses, a car and an air conditioner, drawn with `seed`."""
    return {
        "title": "Solar homes with batteries and cars on a summer day (synthetic)",
        "outdoor": _series(_outdoor(82.0, 10.0)),
        "supply": {"quadratic": 0.02 / count, "linear": _series(_tariff(0.06, 0.03))},
        "environment": {"observe_parameters": True},
        "households": _solar_households(count, seed, _series(_base_load(1.0, 19.5)), _series(_sunshine())),
    }


def solar_days(count: int = 8, seed: int = 0, days: int = 120) -> Document:
    """The homes of `solar_homes`, on days whose heat, clouds, base load and tariff vary."""
    outdoor, tariff, base_load, sunshine = [], [], [], []
    for day in range(days):
        rng = np.random.default_rng([DAYS_SEED, day])
        clear, heat = 1 - 0.8 * rng.random() ** 2, rng.uniform(-1, 1)
        clouds = np.interp(HOURS, np.linspace(0, 23, 9), rng.uniform(-1, 1, 9))
        sunshine.append(_series(_sunshine() * np.clip(clear + 0.8 * (1 - clear) * clouds, 0.05, 1)))
        outdoor.append(_series(_outdoor(80 + 6 * heat, 4 + 6 * clear)))
        tariff.append(_series(_tariff(0.06 + 0.03 * heat + rng.uniform(-0.02, 0.02), 0.04 * clear)))
        base_load.append(_series(_base_load(rng.uniform(0.75, 1.25), rng.uniform(18.5, 20.5))))
    return {
        "title": "Solar homes with batteries and cars, over drawn summer days (synthetic)",
        "outdoor": outdoor,
        "supply": {"quadratic": 0.02 / count, "linear": tariff},
        "environment": {"observe_parameters": True, "price_memory": 0},
        "days": {},
        "households": _solar_households(count, seed, base_load, sunshine),
    }


def time_of_use(count: int = 8, seed: int = 0) -> Document:
    """The homes of `solar_homes`, with a dear evening, a low export price and a demand charge."""
    price = np.select([(HOURS >= 16) & (HOURS < 21), HOURS < 7], [0.36, 0.12], 0.18)
    return solar_homes(count, seed) | {
        "title": "Solar homes under a time-of-use tariff with a demand charge (synthetic)",
        "tariff": {"price": _series(price), "export_price": 0.06, "demand_charge": 0.3},
        "environment": {"observe_parameters": True, "price_memory": 0},
    }


def surprising_day(count: int = 3, seed: int = 0) -> Document:
    """The homes of `solar_homes`, on a day that may cloud over and may have an event or a busy evening."""
    return solar_homes(count, seed) | {
        "title": "Solar homes that may meet clouds and a called event (synthetic)",
        "environment": {"observe_parameters": True, "price_memory": 0},
        "surprises": _surprises(),
    }


def surprising_days(count: int = 4, seed: int = 0, days: int = 60) -> Document:
    """The homes and days of `solar_days`, with the surprises of `surprising_day` on each."""
    title = "Solar homes over drawn summer days, with clouds and called events (synthetic)"
    return solar_days(count, seed, days) | {"title": title, "surprises": _surprises()}


def _surprises() -> list[Document]:
    event = _series(np.where((HOURS >= 17) & (HOURS < 21), 0.6, 0.0))
    weather = [
        {"name": "clouds", "probability": 0.3, "solar": 0.3, "outdoor": -5.0},
        {"name": "clear", "probability": 0.7},
    ]
    evening = [
        {"name": "event", "probability": 0.2, "price": event},
        {"name": "busy evening", "probability": 0.2, "base_load": 1.8},
        {"name": "quiet evening", "probability": 0.6},
    ]
    return [{"hour": 10.0, "outcomes": weather}, {"hour": 17.0, "outcomes": evening}]


def _outdoor(mean: float, swing: float) -> Array:
    outdoor: Array = mean + swing * np.cos((HOURS - 15) * np.pi / 12)
    return outdoor


def _sunshine() -> Array:
    """Per kW of panels, under a clear sky."""
    sunshine: Array = 0.8 * np.maximum(np.cos((HOURS - 12) * np.pi / 14), 0.0) ** 1.5
    return sunshine


def _tariff(evening_peak: float, noon_dip: float) -> Array:
    return 0.14 + evening_peak * _bump(19, 2.5) - noon_dip * _bump(12, 3) - 0.03 * _bump(3, 3)


def _base_load(level: float, evening: float) -> Array:
    return level * (0.35 + 0.4 * _bump(7, 1.5) + 0.9 * _bump(evening, 2.5))


def _between(low: float, high: float) -> Document:
    return {"uniform": [low, high]}


def _drawn_air_conditioner(**limits: float) -> Document:
    return {
        "kind": "thermostat",
        "name": "air conditioner",
        "leakage": _between(0.12, 0.2),
        "gain": _between(1.1, 1.5),
        "preferred": _between(72.0, 75.0),
        "initial": 75.0,
        "weight": _between(0.005, 0.009),
        **limits,
    }


def _solar_households(count: int, seed: int, base_load: list[Any], sunshine: list[Any]) -> Document:
    battery = {"capacity": _between(6.0, 13.5), "initial": 2.0, "final_fraction": 0.2, "wear": 0.002}
    battery |= {"min_power": -3.3, "max_power": 3.3, "efficiency": _between(0.92, 0.97)}
    sessions = [
        {"arrival": 0.0, "departure": _between(6.0, 8.5), "energy": _between(4.0, 9.0)},
        {"arrival": _between(16.5, 20.0), "departure": 24.0, "energy": _between(2.0, 5.0)},
    ]
    return {
        "count": count,
        "seed": seed,
        "base_load": base_load,
        "base_load_scale": _between(0.7, 1.3),
        "max_load": 12.0,
        "min_load": -3.5,
        "appliances": [
            {"kind": "solar", "available": sunshine, "size": _between(4.0, 9.0)},
            {"kind": "battery", **battery},
            {"kind": "car", "max_power": 3.6, "sessions": sessions},
            _drawn_air_conditioner(low=70.0, high=78.0, band_penalty=0.05, max_power=3.0),
        ],
    }


PRESETS = {
    "default": Preset("Eight households with an air conditioner each, on a hot day", thermostats),
    "abstract": Preset("The paper's model: ten customers with daily energy bounds", abstract),
    "households": Preset(
        "The slides' eight households, four at home by day, five appliances each", households
    ),
    "batteries": Preset("The same eight households with a battery each", lambda: households(batteries=True)),
    "piecewise": Preset("The households with batteries, under a piecewise quadratic cost", _peaking_plant),
    "solar": Preset("Eight synthetic homes with solar, a battery, a car and an air conditioner", solar_homes),
    "solar_days": Preset("The solar homes on a day drawn from 120 synthetic ones, 24 held out", solar_days),
    "time_of_use": Preset(
        "The solar homes under time of use, a low export price and a demand charge", time_of_use
    ),
    "surprises": Preset(
        "Three solar homes that may meet clouds and a called event: six paths", surprising_day
    ),
    "surprise_days": Preset("Four solar homes with those surprises on 60 days, 12 held out", surprising_days),
    "fleet": Preset("1,000 unlike synthetic air conditioners that observe their parameters", fleet),
}
