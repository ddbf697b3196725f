"""Customers who bid to cover a deficit."""

import numpy as np

from baselines.scenarios.draws import Document, Draws


def draw(draws: Draws) -> Document:
    count, slots = draws.size(3, [4, 24, 48, 96])
    (power, money), sizes = draws.units(), draws.sizes(count)
    exponent = draws.one_of([1.3, 2.0, 2.0, 3.0, draws.rng.uniform(1.5, 3.0, count)])
    linear = draws.around(draws.one_of([0.0, 0.3, 1.5]), 1.5, count)
    if draws.has("priced out", 0.25):
        linear = linear + 30.0 * (draws.rng.random(count) < 0.3)
    coefficient = draws.around(2.0, 3.0, count) / sizes ** (exponent - 1)
    deficit = sizes.sum() * draws.magnitude(0.1, 5.0)
    customers = {
        "linear": linear * money / power,
        "coefficient": coefficient * money / power**exponent,
        "exponent": exponent,
    }
    document: Document = {"deficit": deficit * power, "customers": customers}
    if draws.has("deficit series", 0.3):
        document["deficit"] = deficit * power * draws.profile(slots, 0.7)
    elif draws.has("drawn deficit", 0.15):
        document["environment"] = {"deficit_spread": draws.between(0.1, 0.6)}
    if draws.has("tight limits", 0.25):
        most = 1.6 * deficit if "environment" in document else np.max(document["deficit"]) / power
        customers["capacity"] = power * most * draws.between(1.5, 3.0) * sizes / sizes.sum()
    return document
