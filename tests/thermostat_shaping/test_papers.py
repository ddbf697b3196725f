import numpy as np
import pytest

import drgym
from baselines.benchmarks.thermostat_shaping import full_households, measure
from drgym.errors import InputError
from drgym.markets.thermostat_shaping.papers import chen2010, chen2011, refrigerator
from drgym.markets.thermostat_shaping.papers.gradient_play import run_through_utility
from drgym.markets.thermostat_shaping.papers.study import Study
from drgym.markets.thermostat_shaping.presets import thermostats


def test_chen2010_holds_but_for_theorem_7_and_the_printed_48():
    failed = [claim.source for claim in chen2010.reproduce().claims if not claim.reproduced]
    assert failed == ["Theorem 7", "Algorithm (48), as printed"]


def test_the_slides_claims_hold():
    assert [claim.reproduced for claim in chen2011.reproduce().claims] == [True] * 6


def test_the_utility_leads_three_customers_to_nash():
    """At the price Q each replies with (10 − Q)/2, and the step is 2/5. Nash is q = 2."""
    trace = run_through_utility(Study(chen2010.counterexample()).homes, 2)
    np.testing.assert_allclose(trace.price[:, 0], [0, 6, 6], atol=1e-7)
    np.testing.assert_allclose(trace.quantity[:, 0, 0], [5, 2, 2], atol=1e-7)


def test_a_refrigerator_on_a_hot_day_runs_as_one_in_a_constant_room():
    day = thermostats(2)

    def nash(outdoor):
        household = {"appliances": [refrigerator.appliance(np.array(outdoor))]}
        supply = {"quadratic": 0.1, "linear": np.linspace(0.3, 0.05, 24)}
        return Study(day | {"outdoor": outdoor, "supply": supply, "households": [household] * 2}).solved[
            "nash"
        ]

    shifted, plain = nash(day["outdoor"]), nash([refrigerator.ROOM] * 24)
    np.testing.assert_allclose(shifted.play, plain.play, atol=1e-7)
    np.testing.assert_allclose(shifted.payoff, plain.payoff, rtol=1e-7)
    np.testing.assert_allclose(
        refrigerator.temperature(refrigerator.ROOM, plain.play), plain.details["state"]
    )


def test_a_refrigerator_left_outdoors_fails_the_check(monkeypatch):
    indoors = refrigerator.appliance(np.full(24, refrigerator.ROOM))
    monkeypatch.setattr(refrigerator, "appliance", lambda outdoor: indoors)
    assert not refrigerator.claims(thermostats(2))[0].reproduced


@pytest.mark.parametrize("kind", ["competitive", "nash"])
def test_gradient_play_rests_only_at_equilibrium_with_every_appliance(kind):
    document = full_households(2) | {"slots": 4, "slot_hours": 6.0, "outdoor": [80, 85, 92, 84]}
    for household in document["households"]:
        cooler, car, _, lights, _, battery = household["appliances"]
        household["max_load"] = 2.2
        household["appliances"] = [
            cooler | {"weight": 0.003, "high": 80.0},
            car | {"weight": 0.01},
            lights | {"target": 0.5, "weight": 0.2},
            battery | {"wear": 0.1, "cycling": 0.05, "deep_discharge": 0.0005, "deep_fraction": 0.9},
        ]
    market = drgym.load(document)
    trace = market.gradient_play(kind, iterations=250)
    assert trace.price.shape == (251, 4) and trace.quantity.shape == (251, 2, 4)
    np.testing.assert_allclose(trace.price[-1], market.solve(kind).price, rtol=1e-4)
    assert trace.quantity.max() < 2.2 + 1e-8


@pytest.mark.parametrize("keys", [{"kind": "cartel"}, {"step": 0.0}, {"step": np.nan}, {"iterations": 10**9}])
def test_gradient_play_refuses_bad_settings(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        drgym.load("thermostat_shaping").gradient_play(**{"kind": "nash"} | keys)


def test_the_report_compares_learned_with_nash():
    market = drgym.load("thermostat_shaping/batteries")
    learned = drgym.evaluate(market, "neutral").outcome
    figures = {each.name: each for each in market.figures({"learned": learned, "nash": market.solve("nash")})}
    assert list(figures) == ["prices", "appliance_loads", "temperatures", "battery_levels"]
    stacked = sum(curve.y for curve in figures["appliance_loads"].charts[0].curves if curve.style == "area")
    np.testing.assert_allclose(stacked, learned.play[:, :-1].sum(axis=(0, 1)))
    assert [curve.label for curve in figures["battery_levels"].charts[0].curves] == ["learned", "Nash"]
    assert [row[0] for row in market.tables()[0].rows] == ["flat tariff", "competitive", "nash", "cartel"]


@pytest.mark.slow
def test_the_benchmark_runs():
    assert all(result.value > 0 for result in measure(quick=True))
