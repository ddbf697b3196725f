"""Households with one to four kinds of appliance."""

from dataclasses import dataclass

import numpy as np

from baselines.scenarios.draws import Document, Draws
from drgym.arrays import Array

KINDS = ("thermostat", "deferrable", "elastic", "battery", "car", "solar")


@dataclass(frozen=True)
class Appliances:
    """Draws appliances of a household whose powers are multiplied by `power`, and costs by `money`."""

    draws: Draws
    clock: Array
    power: float
    money: float
    is_tight: bool
    comfort: float

    def thermostat(self) -> Document:
        draws, hours = self.draws, 24 / len(self.clock)
        leakage, preferred = 1 - (1 - draws.between(0.08, 0.3)) ** hours, draws.between(72, 76)
        room = 1.0 if self.is_tight else 5.0
        return {
            "leakage": leakage,
            "gain": leakage * draws.between(6.5, 10.0) / self.power,
            "preferred": preferred,
            "initial": preferred,
            "low": preferred - room,
            "high": preferred + room,
            "weight": self.money * hours * self.comfort * draws.between(0.6, 1.5),
            "max_power": 4 * self.power,
        }

    def deferrable(self) -> Document:
        energy, start = self.power * self.draws.between(2, 8), self.draws.one_of([0, 6, 12, 18])
        return {
            "window": [start, (start + 12) % 24],
            "max_power": energy / (10 if self.is_tight else 3),
            "min_energy": 0.7 * energy,
            "max_energy": energy,
            "target": energy,
            "weight": self.money * self.draws.magnitude(0.03, 0.5) / self.power**2,
        }

    def elastic(self) -> Document:
        peak = np.exp(-(((self.clock - self.draws.between(7, 21)) / 3) ** 2))
        weight = self.money * self.draws.magnitude(0.05, 1.5) * 24 / len(self.clock) / self.power**2
        return {"target": self.power * (0.2 + peak), "weight": weight, "max_power": 1.5 * self.power}

    def battery(self) -> Document:
        draws, capacity = self.draws, self.power * self.draws.between(4, 14)
        return {
            "capacity": capacity,
            "initial": capacity * draws.one_of([0.0, 0.5, 1.0]),
            "final_fraction": draws.one_of([0.0, 0.5]),
            "min_power": -capacity / 3,
            "max_power": capacity / 3,
            "wear": self.money * draws.magnitude(5e-4, 1e-2) / self.power**2,
            "efficiency": draws.one_of([1.0, 0.92]),
        }

    def car(self) -> Document:
        arrival, stay = self.draws.between(0, 14), self.draws.between(5, 10)
        energy = (
            3.6 * self.power * stay * self.draws.between(*((0.8, 0.95) if self.is_tight else (0.05, 0.5)))
        )
        session = {"arrival": arrival, "departure": arrival + stay, "energy": energy}
        return {"max_power": 3.6 * self.power, "sessions": [session]}

    def solar(self) -> Document:
        sunshine = np.maximum(np.cos((self.clock - 12) * np.pi / 14), 0)
        return {"available": sunshine, "size": self.power * self.draws.between(1, 4)}


def draw(draws: Draws) -> Document:
    count, slots = draws.size(1, [6, 12, 24, 24, 48, 96])
    (power, money), sizes = draws.units(), draws.sizes(count)
    clock = np.arange(slots) * 24 / slots
    others = draws.rng.permutation(KINDS[1:])[: draws.one_of([0, 0, 1, 2, 3])].tolist()
    kinds = [draws.one_of(["thermostat", "thermostat", "elastic"]), *others]
    draws.traits += kinds
    is_tight, comfort = draws.has("tight limits", 0.3), draws.magnitude(0.002, 0.08)
    is_mixed, has_limit = draws.has("unlike kinds", 0.3), draws.has("load limit", 0.25)
    households = []
    for size in sizes:
        made = Appliances(draws, clock, power * size, money * size, is_tight, comfort)
        owned = [kinds[0], *(kind for kind in others if not is_mixed or draws.rng.random() < 0.6)]
        household: Document = {"appliances": [{"kind": kind, **getattr(made, kind)()} for kind in owned]}
        if has_limit:
            household["max_load"] = power * size * (7.5 if "car" in owned else 4.5)
        if "solar" in owned:
            household |= {"base_load": 0.6 * power * size, "min_load": -2 * power * size}
        households.append(household)
    supply = {
        "quadratic": draws.magnitude(0.01, 0.3) * money / power**2 / sizes.sum(),
        "linear": draws.magnitude(0.04, 0.2) * money / power * draws.profile(slots, draws.between(0.0, 0.6)),
    }
    return {
        "slot_hours": 24 / slots,
        "outdoor": 85 + draws.between(4, 9) * np.cos((clock - 15) * np.pi / 12),
        "supply": supply,
        "environment": {"observe_parameters": draws.has("observes parameters", 0.5)},
        "households": households,
    }
