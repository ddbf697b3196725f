"""Seeded fleets under convex merit orders with steep steps, where some cars arrive nearly full."""

import numpy as np


def steep_merit_order(seed):
    rng = np.random.default_rng([seed, 3])
    slots, count = int(rng.choice([24, 24, 48])), int(rng.choice([2, 4, 10, 40]))
    hour = (np.arange(slots) + 0.5) * 24 / slots
    evening, noon = (np.exp(-(((hour - peak) / 2.5) ** 2)) for peak in (18.5, 12.5))
    base = 100 + 50 * evening - rng.choice([0, 60, 130]) * noon + rng.normal(0, 2, slots)
    duration = rng.uniform(0.5, 4, count) if rng.random() < 0.7 else np.full(count, 2.0)
    duration[rng.random(count) < rng.choice([0, 0.1, 0.4])] = 10 ** rng.uniform(-5, -2)
    cohorts = {"duration": duration, "energy": duration * rng.choice([30, 110, 300]) / count}
    if rng.random() < 0.6:
        arrival = rng.normal(18, 2, count)
        cohorts |= {
            "arrival": arrival % 24,
            "departure": (arrival + duration + rng.uniform(0.1, 12, count)) % 24,
        }
    demand = np.concatenate([[-50], np.sort(rng.uniform(60, 190, rng.integers(1, 7))), [260]])
    slopes = 1e-3 * np.cumprod(10 ** rng.uniform(0, rng.choice([0.7, 1.5]), len(demand) - 1))
    slopes[0] *= rng.random() < 0.8
    slopes[-1] *= rng.choice([1, 30, 1000])
    value = rng.choice([0.05, 0.0, -10.0]) + np.concatenate([[0], np.cumsum(slopes * np.diff(demand))])
    price = {"demand": demand, "value": value}
    return {"market": "appliance_scheduling", "inflexible": base, "price": price, "cohorts": cohorts}
