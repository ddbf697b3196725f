"""The ways to solve a Newton step, against dense algebra and against one another."""

import numpy as np
import pytest

import drgym
from baselines.benchmarks.thermostat_shaping import full_households
from drgym.markets.thermostat_shaping.rules.neighbourhood import Neighbourhood
from drgym.markets.thermostat_shaping.solver.fast import banded
from drgym.markets.thermostat_shaping.solver.fast.condensed import Condensed
from drgym.markets.thermostat_shaping.solver.fast.newton import Coupling, NewtonSystem
from drgym.markets.thermostat_shaping.solver.fast.variables import Variables
from tests.thermostat_shaping.random_scenarios import random_scenario

METHODS = {
    "one band": {"BREAK_EVEN": 10**6},
    "end to end": {"WIDEST_BAND": 0},
    "side by side, without tasks": {"WIDEST_BAND": 0, "MANY_HOUSEHOLDS": 1, "BATCH": 2},
}


def every_kind_of_place(slots, cycling):
    """Three households with solar, a lossy battery, a thermostat, a lossless battery and two tasks."""
    battery = {"kind": "battery", "capacity": 2, "initial": 1, "final_fraction": 0, "wear": 1}
    battery |= {"min_power": -1, "max_power": 1}
    cooler = {"kind": "thermostat", "gain": 1, "initial": 0, "preferred": 0, "low": 0, "high": 1, "weight": 1}
    task = {"kind": "deferrable", "max_power": 1, "target": 1, "weight": 1}
    appliances = [
        {"kind": "solar", "available": 1},
        battery | {"efficiency": {"choice": [0.7, 0.8]}, "cycling": cycling},
        task,
        cooler | {"leakage": {"uniform": [0.1, 0.9]}, "max_power": 1},
        battery | {"cycling": 0.4},
        task,
    ]
    keys = {"slots": slots, "outdoor": 0, "supply": {"quadratic": 1, "linear": 0}}
    market = drgym.load(
        {"market": "thermostat_shaping", "households": {"count": 3, "appliances": appliances}, **keys}
    )
    fleet = Neighbourhood(market.scenario).fleet
    variables = Variables(fleet, (fleet.stock_weight > 0).any(axis=1))
    return variables, variables.arranged(fleet.cycling)[0] * variables.has_stock


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("slots", "cycling"), [(2, 0.3), (6, 0.0), (6, 0.3)])
def test_the_step_solves_its_system(monkeypatch, method, slots, cycling):
    for name, value in METHODS[method].items():
        monkeypatch.setattr(banded, name, value)
    twin_is_local = not cycling
    (variables, cycling), rng = every_kind_of_place(slots, cycling), np.random.default_rng(0)
    assert (variables.locals, variables.tasks) == (1 + twin_is_local, 2)
    on_power, on_stock, push = rng.uniform(1, 2, (3, slots, *variables.keep.shape))
    on_stock *= variables.has_stock
    on_stock[:-1, -2:] = 0.0
    on_load, (share, lever), on_total = (
        rng.random((slots, 3)),
        rng.uniform(0.2, 1, (2, 3)),
        rng.random((slots, 1)),
    )
    system = NewtonSystem(variables, cycling, slots, Coupling(share, lever, True, 1))
    system.factorise(on_power.copy(), on_stock, on_load, lever * on_total)
    step = system.solve(push.copy())
    power = variables.power(step, np.empty_like(step))
    load = power.sum(axis=1)
    pull = on_power * power + (on_load * load + lever * on_total * (load @ share)[:, None])[:, None]
    variables.add_cycling(cycling, power, pull)
    np.testing.assert_allclose(variables.gradient(pull) + on_stock * step, push, atol=1e-9)
    assert (system.one_band is not None, system.factor is system.condensed) == (
        "one" in method,
        "side" in method,
    )


@pytest.mark.parametrize("seed", [None, 0, 2, 4, 7, 9, 10])
def test_equilibria_are_the_same_with_tasks_eliminated(monkeypatch, seed):
    document = full_households(3) if seed is None else random_scenario(seed, pieces=seed % 3 == 0)
    for household in document["households"]:
        household["appliances"].sort(key=lambda each: each["kind"] in ("deferrable", "elastic"))
    whole = drgym.solve(document, "nash").price
    monkeypatch.setattr(banded, "WIDEST_BAND", 0)
    monkeypatch.setattr(banded, "MANY_HOUSEHOLDS", 1)
    steps, factorise = [], Condensed.factorise
    monkeypatch.setattr(Condensed, "factorise", lambda *arguments: steps.append(factorise(*arguments)))
    np.testing.assert_allclose(drgym.solve(document, "nash").price, whole, atol=1e-7 * whole.max())
    assert steps
