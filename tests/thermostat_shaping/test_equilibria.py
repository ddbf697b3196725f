import json
import tomllib

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import drgym
from baselines.benchmarks.thermostat_shaping import full_households, in_shorter_slots
from baselines.benchmarks.thermostat_shaping_peer import PeerModel, peer_prices
from drgym.errors import InputError, SolverError
from drgym.markets.thermostat_shaping.papers.chen2010 import counterexample
from drgym.markets.thermostat_shaping.solver.fast import banded, interior_point
from tests.thermostat_shaping.random_scenarios import in_other_units, random_scenario

TIGHT = {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


def assert_close(actual, expected, share=1e-5):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=share * np.abs(expected).max())


def peer_best_payoff(document, outcome, household, *, price_taking):
    """One household's best payoff by CVXPY. For load ≥ 0 its bill is the largest of the pieces' bills."""
    slots = len(outcome.price)
    model = PeerModel(document | {"households": [document["households"][household]]}, slots)
    load = model.load[0]
    if price_taking:
        return -model.minimise(outcome.price @ load)
    rivals = outcome.quantity.sum(axis=0) - outcome.quantity[household]
    supply = document["supply"]
    slope, intercept, bills = 0.0, supply["linear"], []
    for piece in [{"above": 0.0, **supply}, *supply.get("pieces", ())]:
        steeper = 2 * np.broadcast_to(piece["quadratic"], slots)
        slope, intercept = steeper, intercept - (steeper - slope) * piece["above"]
        bills.append(cp.multiply(slope, cp.square(load)) + cp.multiply(intercept + slope * rivals, load))
    return -model.minimise(cp.sum(cp.maximum(*bills) if len(bills) > 1 else bills[0]))


@pytest.mark.parametrize(
    "case",
    [
        "shaping_elastic",
        "shaping_households",
        "shaping_solar_homes",
        "shaping_time_of_use",
        "shaping_import_fee",
        "shaping_surprises",
    ],
)
def test_reference_cases(reference, case):
    market = drgym.load(reference / f"{case}.toml")
    expected = json.loads((reference / f"{case}.expected.json").read_text())
    assert_close(drgym.regret(market, reference / f"{case}.play.json").regret, expected.pop("regret_of_play"))
    if "probability" in expected:
        assert_close(market.solve("nash").details["probability"], expected.pop("probability"))
    for kind, values in expected.items():
        outcome = market.solve(kind)
        found = outcome.details | {"total_payoff": outcome.payoff.sum()}
        for name, value in values.items():
            assert_close(found[name] if name in found else getattr(outcome, name), value)


def test_theorem_7_gives_the_cartel_and_not_nash():
    market = drgym.load({"market": "thermostat_shaping", **counterexample()})
    for kind, load in (("competitive", 2.5), ("nash", 2.0), ("cartel", 10 / 7)):
        np.testing.assert_allclose(market.solve(kind).quantity, load, rtol=1e-9)
    np.testing.assert_allclose(drgym.regret(market, market.solve("cartel")).regret, 200 / 147, rtol=1e-9)


def test_nash_rests_on_a_kink_when_neither_slope_fits():
    # With slope 1 the total would be 6. With slope 5 beyond 5.5, marginal cost there is 14.7 > U' = 8.2.
    keys = counterexample()
    keys["supply"]["pieces"] = [{"above": 5.5, "quadratic": 2.5}]
    nash = drgym.solve({"market": "thermostat_shaping", **keys}, "nash")
    np.testing.assert_allclose(nash.quantity, 5.5 / 3, rtol=1e-7)
    assert any("kink" in note for note in nash.notes)


@pytest.mark.parametrize("seed", range(8))
def test_prices_agree_with_cvxpy(seed):
    document = random_scenario(seed)
    market = drgym.load(document)
    for kind in market.equilibria:
        assert_close(market.solve(kind).price, peer_prices(document, market.play_shape[-1], kind, **TIGHT))


@pytest.mark.parametrize("seed", range(10, 20))
def test_regrets_agree_with_cvxpy_and_vanish_at_equilibrium(seed):
    document = random_scenario(seed, pieces=seed % 2)
    market = drgym.load(document)
    household = seed % market.n_agents
    random_play = drgym.evaluate(market, "random").outcome
    for kind, price_taking in (("nash", False), ("competitive", True)):
        rest = market.solve(kind)
        best = peer_best_payoff(document, rest, household, price_taking=price_taking)
        assert best == pytest.approx(rest.payoff[household], abs=1e-5, rel=1e-6)
        gain = market.best_response(random_play.play, price_taking=price_taking).gain[household]
        best = peer_best_payoff(document, random_play, household, price_taking=price_taking)
        assert random_play.payoff[household] + gain == pytest.approx(best, abs=1e-5, rel=1e-6)


@pytest.mark.parametrize("seed", range(20, 26))
def test_with_pieces_the_cartel_pays_best_and_competition_has_most_welfare(seed):
    market = drgym.load(random_scenario(seed, pieces=True))
    cartel, competitive = market.solve("cartel"), market.solve("competitive")
    others = [market.solve(kind).play for kind in market.equilibria]
    others += [drgym.evaluate(market, "random", seed=draw).outcome.play for draw in range(2)]
    for other in others:
        for share in (1e-3, 1.0):
            assert (
                market.outcome(cartel.play + share * (other - cartel.play)).payoff.sum()
                < cartel.payoff.sum() + 1e-8
            )
            mixed = competitive.play + share * (other - competitive.play)
            assert market.outcome(mixed).welfare < competitive.welfare + 1e-8


def test_a_best_response_earns_its_gain():
    market = drgym.load("thermostat_shaping/piecewise")
    before = drgym.evaluate(market, "random").outcome
    reply = market.best_response(before.play)
    for household in range(market.n_agents):
        play = before.play.copy()
        play[household] = reply.play[household]
        after = drgym.regret(market, play).payoff[household]
        assert after - before.payoff[household] == pytest.approx(reply.gain[household])


def test_regret_resolves_a_ten_millionth_of_payments():
    market = drgym.load({"market": "thermostat_shaping", **counterexample()})
    play = market.solve("nash").play.copy()
    play[0] += 1e-3
    assert market.best_response(play).gain[0] == pytest.approx(1.5e-6, rel=1e-3)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.floats(-6, 6), st.floats(-6, 6))
def test_units_do_not_matter(seed, power, money):
    document = random_scenario(seed, pieces=seed % 2)
    power, money = 10**power, 10**money
    plain, scaled = drgym.load(document), drgym.load(in_other_units(document, power=power, money=money))
    assert_close(scaled.solve("competitive").price * power / money, plain.solve("competitive").price)
    nash = scaled.solve("nash")
    assert scaled.best_response(nash.play).gain.sum() <= 1e-8 * max(nash.payments, money)
    regrets = [drgym.evaluate(market, "random", episodes=1).regret for market in (plain, scaled)]
    np.testing.assert_allclose(regrets[1] / money, regrets[0], rtol=1e-5, atol=1e-7)


def test_huge_limits_stand_for_none():
    def with_max_power(value):
        document = full_households(3)
        for household in document["households"]:
            del household["max_load"]
            for appliance in household["appliances"]:
                appliance["max_power"] = value
        return drgym.solve(document, "nash").quantity

    assert_close(with_max_power(1e9), with_max_power(50.0))


def test_shorter_slots_describe_the_same_day():
    document = full_households(3)
    for household in document["households"]:
        air, *rest, battery = household["appliances"]
        # Discomfort, cycling and depth are sampled at the ends of slots, so they alone would differ.
        household["appliances"] = [*rest, battery | {"cycling": 0.0, "deep_discharge": 0.0}]
    hourly, quarterly = (drgym.solve(each, "nash") for each in (document, in_shorter_slots(document, 4)))
    assert_close(quarterly.price, np.repeat(hourly.price, 4))
    assert_close(quarterly.payoff, hourly.payoff)
    assert quarterly.summary == pytest.approx(hourly.summary, rel=1e-5)

    document["households"] = [{"appliances": [air | {"low": 0.0, "high": 100.0}]}]
    hourly, quarterly = (
        market.outcome(np.ones(market.play_shape)).details["state"]
        for market in map(drgym.load, (document, in_shorter_slots(document, 4)))
    )
    np.testing.assert_allclose(quarterly[..., 3::4], hourly)


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 5, 7])
def test_many_and_few_households_are_factored_alike(monkeypatch, seed):
    document = random_scenario(seed, pieces=seed % 2)
    kind = "cartel" if seed == 5 else "nash"
    few = drgym.solve(document, kind).price
    monkeypatch.setattr(banded, "WIDEST_BAND", 0)
    assert_close(drgym.solve(document, kind).price, few)
    monkeypatch.setattr(banded, "MANY_HOUSEHOLDS", 1)
    monkeypatch.setattr(banded, "BATCH", 3)
    assert_close(drgym.solve(document, kind).price, few)


def test_an_unfinished_solve_is_an_error(monkeypatch):
    monkeypatch.setattr(interior_point, "MOST_ITERATIONS", 3)
    with pytest.raises(SolverError, match="did not converge"):
        drgym.solve("thermostat_shaping", "nash")


@pytest.mark.parametrize("seed", range(30, 54))
def test_household_limits_are_refused_or_kept_as_cvxpy_says(seed):
    document = random_scenario(seed, limits=True)
    slots = len(document["outdoor"])
    if PeerModel(document, slots).minimise(0.0) == np.inf:
        with pytest.raises(InputError, match=r"households\[\d\]\.max_load.*appliances\[\d\]"):
            drgym.load(document)
    else:
        assert_close(drgym.solve(document, "nash").price, peer_prices(document, slots, "nash", **TIGHT))


def test_the_flat_tariff_collects_the_real_time_bills_and_ignores_prices(reference):
    document = tomllib.loads((reference / "shaping_households.toml").read_text())
    market = drgym.load(document)
    flat = market.outcome(market.baselines()["flat_tariff"]())
    assert market.flat_price * flat.summary["energy"] == pytest.approx(flat.summary["bills"], rel=1e-5)
    model = PeerModel(document, 24)
    model.minimise(market.flat_price * cp.sum(model.load), **TIGHT)
    assert flat.summary["energy"] == pytest.approx(model.load.value.sum(), rel=1e-6)
    dearer = drgym.load(market, {"flat_price": 2 * market.flat_price})
    assert dearer.baselines()["flat_tariff"]().sum() < flat.play.sum()


def test_summary_by_hand():
    lamp = {"kind": "elastic", "target": [1.0, 3.0], "weight": 2.0, "max_power": 5.0}
    supply = {"quadratic": 0.5, "linear": 1.0, "pieces": [{"above": 2.0, "quadratic": 1.5}]}
    keys = {"slot_hours": 0.5, "supply": supply, "households": [{"appliances": [lamp]}]}
    outcome = drgym.load({"market": "thermostat_shaping", **keys}).outcome(np.array([[[1.0, 4.0]]]))
    assert outcome.price == pytest.approx([2.0, 9.0])
    assert outcome.payoff == pytest.approx([-20.0])
    assert outcome.summary == pytest.approx(
        {"peak": 4, "load_factor": 0.625, "energy": 2.5, "generation_cost": 8.75, "bills": 19}
        | {"welfare": -9.75, "overload": 0, "utility_margin": 10.25, "fixed_charge": -10.25}
    )
