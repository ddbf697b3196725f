"""Homes that share a set-point, in rounds or in real time."""

import numpy as np

from baselines.scenarios.draws import Document, Draws


def draw(draws: Draws) -> Document:
    count, minutes = draws.size(2, [5, 15, 30, 60, 120, 240, 600])
    (power, money), sizes = draws.units(), draws.sizes(count)
    leakage = draws.around(draws.magnitude(0.01, 0.15), draws.one_of([1.3, 3.0]), count)
    gain = draws.around(0.5, 1.3, count) / sizes
    # The power that holds the homes a few degrees from comfort.
    setpoint = np.full(minutes, (leakage / gain).sum() * draws.between(1.0, 4.0))
    if draws.has("varying set-point", 0.5):
        setpoint *= draws.profile(minutes, draws.one_of([0.5, 2.0]))
    preferred = draws.rng.normal(73, 1, count)
    homes = {
        "leakage": leakage,
        "gain": gain / power * (-1 if draws.has("heating", 0.15) else 1),
        "preferred": preferred,
        "initial": preferred + draws.one_of([0.0, 1.0, 2.0]) * draws.rng.uniform(-1.5, 1.5, count),
    }
    is_real_time = draws.has("real time", 0.6)
    weight = money * sizes * draws.around(0.1, 2.0, count)
    exponent = 2.0
    if draws.has("not quadratic", 0.5 if is_real_time else 0.2):
        exponent = draws.one_of([1.2, 1.5, 3.0, 4.0])
    discomfort: Document = {"weight": weight / 5**exponent, "exponent": exponent}
    if exponent != 2 and draws.has("tight limits", 0.4):
        band = draws.between(6.0, 10.0)
        discomfort = {"kind": "log_barrier", "weight": weight, "low": 73 - band, "high": 73 + band}
    if draws.has("terminal cost", 0.2):
        discomfort["terminal_minutes"] = draws.between(2.0, 30.0)
    document = {"setpoint": setpoint * power, "homes": homes, "discomfort": discomfort}
    if is_real_time:
        slope = "greedy" if draws.has("greedy slope", 0.35) else "steady_state"
        document |= {"mode": "real_time", "environment": {"slope": slope}}
    return document
