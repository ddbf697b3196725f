"""The slides' refrigerator: an air conditioner's model, but in a room of constant temperature.

A `thermostat` leaks to the outdoors. The dynamics are linear, so that only adds a known drift to its
temperature, and moving its band and preferred temperature by that drift gives the refrigerator exactly.
The slides give no numbers. These are ours, in °F, kW and one-hour slots.
"""

import numpy as np

from drgym.arrays import Array
from drgym.exhibits import Claim
from drgym.markets.thermostat_shaping.papers.study import NEGLIGIBLE, Study
from drgym.markets.thermostat_shaping.presets import Document

ROOM, LOW, PREFERRED, HIGH = 70.0, 34.0, 37.0, 40.0
LEAKAGE, GAIN = 0.05, 33.0
"""Holding the preferred temperature then takes 50 W."""


def temperature(ambient: Array | float, power: Array) -> Array:
    """After each slot, from the preferred temperature, under `power` [..., slot]."""
    path = [np.full(power.shape[:-1], PREFERRED)]
    for inflow in np.moveaxis(LEAKAGE * ambient - GAIN * power, -1, 0):
        path.append((1 - LEAKAGE) * path[-1] + inflow)
    return np.stack(path[1:], axis=-1)


def appliance(outdoor: Array) -> Document:
    off = np.zeros(len(outdoor))
    drift = temperature(outdoor, off) - temperature(ROOM, off)
    band = {"low": LOW + drift, "preferred": PREFERRED + drift, "high": HIGH + drift}
    keys = {"leakage": LEAKAGE, "gain": GAIN, "initial": PREFERRED, "weight": 1e-4, "max_power": 0.15}
    return {"kind": "thermostat", "name": "refrigerator", **band, **keys}


def claims(town: Document) -> list[Claim]:
    """With a refrigerator as the first appliance of each household in `town`."""
    added = appliance(np.array(town["outdoor"]))
    homes = [home | {"appliances": [added, *home["appliances"]]} for home in town["households"]]
    market = Study(town | {"households": homes})
    best, regret = market.solved["competitive"], market.competitive_regret()
    inside = temperature(ROOM, best.play[:, 0])
    dearest = np.argsort(best.price)[-6:]
    flat, shaped = (
        each.play[:, 0, dearest].sum() / each.play[:, 0].sum() for each in (market.flat_tariff(), best)
    )
    return [
        Claim(
            "Appliance models",
            "A refrigerator fits the air conditioner's model, and the equilibrium holds with it.",
            f"With one in each household, price takers could gain {regret:.1e} of payments. Simulated in a "
            f"{ROOM:g} °F room, it stays at {inside.min():.1f} to {inside.max():.1f} °F; "
            f"its band is {LOW:g} to {HIGH:g}.",
            bool(regret < NEGLIGIBLE and np.allclose(inside, inside.clip(LOW, HIGH))),
        ),
        Claim(
            "Appliance models",
            "Real-time prices make a refrigerator shift its load.",
            f"The six dearest hours take {shaped:.1%} of its energy, against {flat:.1%} on the flat tariff.",
            bool(shaped < flat - 0.01),
        ),
    ]
