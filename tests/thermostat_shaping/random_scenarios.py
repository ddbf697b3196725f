"""Seeded scenarios with every kind of appliance, and the corners that trouble a solver."""

import copy

import numpy as np

KINDS = ("thermostat", "deferrable", "elastic", "battery")


def _thermostat(rng, slots):
    heats = rng.random() < 0.3
    return {
        "leakage": rng.choice([0.0, 1.0, *rng.uniform(0.05, 0.4, 6)]),
        "gain": rng.uniform(4, 6) * (-1 if heats else 1),
        "preferred": rng.uniform(88, 93) if heats else rng.uniform(72, 76),
        "initial": 90.0 if heats else 75.0,
        "low": rng.uniform(84, 88) if heats else 70.0,
        "high": 95.0 if heats else rng.uniform(76, 80),
        "weight": rng.choice([0.0, *rng.uniform(0.002, 0.08, 5)]),
        "max_power": 4.0,
    }


def _task(rng, slots):
    max_power = rng.uniform(1, 3) * (rng.random(slots) < 0.7)
    least = max_power.sum() * rng.choice([0.0, 1.0, *rng.uniform(0.1, 0.5, 4)])
    return {"max_power": max_power, "min_energy": least, "max_energy": least + rng.choice([0.0, 1.0, 5.0])}


def _deferrable(rng, slots):
    return {**_task(rng, slots), "target": rng.uniform(0, slots), "weight": rng.choice([0.0, 0.05, 0.4])}


def _elastic(rng, slots):
    limits = _task(rng, slots) if rng.random() < 0.5 else {"max_power": 2.0}
    return {**limits, "target": rng.uniform(0, 2, slots), "weight": rng.uniform(0.05, 1)}


def _battery(rng, slots):
    capacity, wear = rng.uniform(2, 8), rng.choice([0.0, 0.01, 0.01, 0.05])
    initial = capacity * rng.choice([0.0, 0.5, 1.0])
    return {
        "capacity": capacity,
        "initial": initial,
        "final_fraction": min(rng.choice([0.0, 0.5, 1.0]), (initial + 0.5 * slots) / capacity),
        "min_power": -rng.uniform(0.5, 3),
        "max_power": rng.uniform(1, 3),
        "wear": wear,
        "cycling": wear * rng.choice([0.0, 0.75, 1.0]),
        "deep_discharge": rng.choice([0.0, 0.005, 0.2]),
        "deep_fraction": 0.3,
    }


def random_scenario(seed, *, pieces=False, limits=False):
    """Feasible, unless `limits` draws a `max_load` that is too low."""
    rng = np.random.default_rng(seed)
    slots, count = int(rng.choice([1, 2, 5, 12, 24])), int(rng.integers(1, 6))
    makers = dict(zip(KINDS, (_thermostat, _deferrable, _elastic, _battery), strict=True))
    households = []
    for _ in range(count):
        kinds = [KINDS[index] for index in rng.integers(4, size=rng.integers(1, 5))]
        household = {"appliances": [{"kind": kind, **makers[kind](rng, slots)} for kind in kinds]}
        if limits:
            household["max_load"] = len(kinds) * rng.uniform(0.8, 2)
        households.append(household)
    supply = {"quadratic": rng.uniform(0.01, 0.1, slots) / count, "linear": rng.uniform(-0.02, 0.1, slots)}
    if pieces:
        supply["pieces"] = [
            {"above": count * rng.uniform(*span), "quadratic": steep * supply["quadratic"]}
            for span, steep in (((0.3, 1.2), 2), ((1.3, 2.5), 6))
        ]
    return {
        "market": "thermostat_shaping",
        "outdoor": rng.uniform(76, 90, slots),
        "supply": supply,
        "households": households,
    }


def _car(rng, slots):
    """Sessions that touch, share slots, need nothing or need all the time they have."""
    times, max_power = np.sort(rng.uniform(0, slots, 2 * rng.integers(1, 4))), rng.uniform(2, 7)
    if len(times) > 2 and rng.random() < 0.3:
        times[2] = times[1]
    sessions = [
        {
            "arrival": start,
            "departure": end,
            "energy": max_power * (end - start) * rng.choice([0, 1, 0.2, 0.4, 0.6]),
        }
        for start, end in rng.permutation(times.reshape(-1, 2))
    ]
    return {"max_power": max_power, "sessions": sessions}


def _solar(rng, slots):
    return {"available": rng.random(slots) * (rng.random(slots) < 0.6), "size": rng.uniform(0, 8)}


def _lossy_battery(rng, slots):
    battery = _battery(rng, slots) | {"efficiency": rng.choice([1.0, 0.999999, *rng.uniform(0.6, 0.97, 5)])}
    return battery | {
        "final_fraction": min(
            battery["final_fraction"], 0.3 / battery["capacity"] + 0.5 * (battery["initial"] > 0)
        )
    }


def _soft_thermostat(rng, slots):
    soft = {"band_penalty": rng.choice([0.0, 0.02, 0.5]), "max_power": rng.uniform(0.05, 2)}
    return _thermostat(rng, slots) | (soft if rng.random() < 0.8 else {})


def random_homes(seed, *, linear=(0.3, 0.5), pieces=False, lopsided=False):
    """With base loads, solar, exports, losses, cars and soft bands. By default prices stay above 0.

    In a `lopsided` one the first household is thirty times the size, and export limits are tight.
    """
    rng = np.random.default_rng([seed, 1])
    slots, count = int(rng.choice([1, 3, 8, 24], p=[0.1, 0.2, 0.5, 0.2])), int(rng.integers(1 + lopsided, 5))
    makers = {"solar": _solar, "battery": _lossy_battery, "car": _car, "thermostat": _soft_thermostat}
    makers |= {"deferrable": _deferrable, "elastic": _elastic}
    alike, households = rng.random() < 0.4, []
    for _ in range(count):
        kinds = (
            list(makers)[:4]
            if alike
            else rng.choice(list(makers), rng.integers(5), p=[0.25, 0.3, 0.15, 0.1, 0.1, 0.1])
        )
        household = {"appliances": [{"kind": str(kind), **makers[kind](rng, slots)} for kind in kinds]}
        if rng.random() < 0.8 or not len(kinds):
            household["base_load"] = rng.uniform(0, 1.5, slots)
        household["min_load"] = rng.choice([0.0, -0.2] if lopsided else [0.0, -1.0, -2.5, -2.5])
        households.append(household)
    supply = {"quadratic": rng.uniform(0.005, 0.05, slots) / count, "linear": rng.uniform(*linear, slots)}
    if pieces:
        supply["pieces"] = [{"above": count * rng.uniform(0.3, 1.5), "quadratic": 3 * supply["quadratic"]}]
    document = {"market": "thermostat_shaping", "outdoor": rng.uniform(76, 90, slots), "supply": supply}
    if lopsided:
        large = in_other_units(document | {"households": households[:1]}, power=30, money=30)
        households[0] = large["households"][0]
    return document | {"households": households}


def random_tariff(seed, **keys):
    """`random_homes` under a tariff. Even seeds fix the price, and odd ones add to the real-time price."""
    document, rng = random_homes(seed, **keys), np.random.default_rng([seed, 4])
    slots = len(document["outdoor"])
    tariff = {"import_fee": rng.choice([0.0, 0.1], slots), "demand_charge": rng.choice([0.0, 0.05, 0.6, 3.0])}
    if seed % 2 == 0:
        tariff |= {
            "price": rng.choice([0.15, 0.15, 0.4], slots),
            "export_price": rng.choice([0.0, 0.05, 0.15]),
        }
    return document | {"tariff": tariff}


def in_other_units(document, *, power, money):
    """The same market with every power and energy times `power`, and all money times `money`."""
    document = copy.deepcopy(document)
    amounts = (
        "max_power",
        "min_power",
        "target",
        "min_energy",
        "max_energy",
        "capacity",
        "max_load",
        "above",
        "min_load",
        "base_load",
        "available",
        "energy",
    )
    factors = dict.fromkeys(amounts, power) | {
        "linear": money / power,
        "gain": 1 / power,
        "band_penalty": money,
    }
    factors |= dict.fromkeys(("price", "export_price", "import_fee", "demand_charge"), money / power)
    factors |= dict.fromkeys(("quadratic", "wear", "cycling", "deep_discharge"), money / power**2)
    tables = [document["supply"], document.get("tariff", {}), *document["supply"].get("pieces", ())]
    for household in document["households"]:
        tables += [household, *household["appliances"]]
        tables += [session for each in household["appliances"] for session in each.get("sessions", ())]
    for table in tables:
        own = (
            {"weight": money}
            if table.get("kind") == "thermostat"
            else {"weight": money / power**2, "initial": power}
        )
        for key, factor in (factors | own).items():
            if key in table:
                table[key] = np.asarray(table[key]) * factor if np.ndim(table[key]) else table[key] * factor
    return document


def with_surprises(document, seed):
    """Up to three, in any order of hours, which may be the same or 0. None makes a hard band too hot."""
    rng, slots = np.random.default_rng([seed, 5]), len(document["outdoor"])
    kinds = {each["kind"] for home in document["households"] for each in home["appliances"]}
    effects = {"price": (-0.1, 0.5), "import_fee": (0.0, 0.2)}
    effects |= {"solar": (0.0, 1.5)} if "solar" in kinds else {}
    effects |= {"outdoor": (-0.3, 0.3)} if "thermostat" in kinds else {}
    effects |= (
        {"base_load": (0.5, 2.0)} if any("base_load" in home for home in document["households"]) else {}
    )

    def outcome(probability):
        drawn = {key: rng.uniform(*span, rng.choice([None, slots])) for key, span in effects.items()}
        return {"probability": probability} | {key: each for key, each in drawn.items() if rng.random() < 0.6}

    surprises = [
        {"hour": int(rng.integers(slots)), "outcomes": list(map(outcome, rng.dirichlet([2.0] * count)))}
        for count in rng.integers(2, 4, rng.integers(1, 4))
    ]
    return document | {"surprises": surprises}
