"""Retail tariffs: bills, equilibria, the optimum and the range of the peak."""

import cvxpy as cp
import numpy as np
import pytest

import drgym
from baselines.benchmarks.thermostat_shaping_peer import PeerModel, peer_payoff, peer_prices
from drgym.errors import InputError
from drgym.markets.thermostat_shaping.presets import solar_days
from drgym.markets.thermostat_shaping.solver import equilibria
from tests.thermostat_shaping.playing import at_random, constant, play
from tests.thermostat_shaping.random_scenarios import random_tariff
from tests.thermostat_shaping.real_batteries import RealBatteries
from tests.thermostat_shaping.test_equilibria import TIGHT, assert_close
from tests.thermostat_shaping.test_homes import BATTERY, car, one_home


def test_a_bill_by_hand_and_slot_by_slot():
    solar = {"kind": "solar", "available": [0.0, 5.0, 0.0, 0.0]}
    document = one_home(0.1, solar, base_load=[2.0, 1.0, 3.0, 1.0], min_load=-9.0) | {"slot_hours": 0.5}
    tariff = {"price": [0.2, 0.2, 0.4, 0.2], "export_price": 0.05, "import_fee": 0.1, "demand_charge": 2.0}
    market = drgym.load(document | {"tariff": tariff})
    env, rewards, peaks = drgym.parallel_env(market), [], []
    env.reset(seed=0)
    while env.agents:
        seen, reward, *_ = env.step(env.actions_for("neutral"))
        rewards.append(reward["household_0"])
        peaks.append(seen["household_0"][env.observation_names.index("peak")])
    assert rewards == pytest.approx([-0.3 - 4, 0.1, -0.75 - 2, -0.15])
    assert np.array(peaks) / peaks[0] == pytest.approx([1, 1, 1.5, 1.5])
    summary = market.solve("nash").summary
    expected = {"bills": 7.1, "utility_margin": 7.0, "fixed_charge": -7.0, "welfare": -0.1, "rebound_peak": 1}
    assert {key: summary[key] for key in expected} == pytest.approx(expected)


def test_a_flat_price_is_billed_only_as_a_tariff_and_a_note_says_so():
    document = one_home([0.1, 0.9], base_load=[1.0, 3.0])
    assert drgym.evaluate(document | {"tariff": {"price": 0.3}}, "neutral").summary["bills"] == pytest.approx(
        1.2
    )
    notes = drgym.evaluate(document | {"flat_price": 0.3}, "flat_tariff").notes
    assert any("set tariff.price" in note for note in notes)


def test_efficiency_loss_is_measured_from_the_optimum():
    document = one_home([0.1, 0.5], car((0, 2, 2.0)))
    market = drgym.load(document | {"tariff": {"price": [0.3, 0.2]}})
    assert drgym.evaluate(market, "nash").efficiency_loss == pytest.approx(0.8)
    assert drgym.evaluate(market, "optimum").efficiency_loss == pytest.approx(0, abs=1e-9)
    assert drgym.evaluate(market, "optimum").regret == pytest.approx([0.2])
    assert drgym.solve(document, "optimum").welfare == pytest.approx(-0.2)


@pytest.mark.parametrize("seed", range(12))
def test_equilibria_and_regrets_agree_with_cvxpy(seed):
    document = random_tariff(seed)
    market, slots = drgym.load(document), len(document["outdoor"])
    kind = market.equilibria[seed // 2 % len(market.equilibria)]
    if seed % 2 or kind == "optimum":
        assert_close(market.solve(kind).price, peer_prices(document, slots, kind, **TIGHT))
    else:
        assert market.solve(kind).payoff.sum() == pytest.approx(
            peer_payoff(document, slots), abs=1e-5, rel=1e-6
        )
    game, rewards, _ = play(market, at_random(seed))
    before = market.outcome(game.episode().play)
    np.testing.assert_allclose(rewards[0], before.payoff, atol=1e-9)
    peer = PeerModel(document | {"households": document["households"][:1]}, slots)
    bill, load = peer.tariff_bills(), peer.load[0]
    if seed % 2:
        slope = 2 * document["supply"]["quadratic"]
        bill += (before.price - slope * before.quantity[0]) @ load + slope @ cp.square(load)
    response = market.best_response(before.play)
    assert response.exact
    assert before.payoff[0] + response.gain[0] == pytest.approx(-peer.minimise(bill), abs=1e-5, rel=1e-6)


def test_a_real_battery_under_negative_prices_and_a_demand_charge():
    document = one_home([0.1] * 4, BATTERY | {"initial": 3.0}, base_load=1.0, min_load=-3.0)
    document["tariff"] = {"price": [-0.4, -0.3, -0.5, 0.2], "import_fee": 0.02, "demand_charge": 0.1}
    market, peer = drgym.load(document), RealBatteries(document, 4)
    best = -peer.least(peer.tariff_bills())
    assert best < peer_payoff(document, 4) - 0.1
    assert market.solve("nash").payoff[0] == pytest.approx(best, abs=1e-5)


def three_cars(**keys):
    households = {"count": 3, "appliances": [car((0, 13, 12.0), max_power=7.2)]}
    return one_home([0.4] * 3 + [0.15] * 10) | {"households": households} | keys


@pytest.mark.parametrize("tilt", [0.0, 1e-6])
def test_equally_cheap_hours_leave_the_peak_open(tilt):
    document = three_cars()
    document["supply"]["linear"] += tilt * np.arange(13)
    nash = drgym.solve(document)
    assert (nash.summary["least_peak"], nash.summary["highest_peak"]) == pytest.approx((3.6, 21.6))
    assert any("from 3.6 to 21.6" in note for note in nash.notes)


def test_a_demand_charge_settles_the_peak():
    nash = drgym.solve(three_cars(tariff={"demand_charge": 0.1}))
    assert (nash.summary["least_peak"], nash.summary["highest_peak"]) == pytest.approx((3.6, 3.6))
    assert not nash.notes


def test_a_large_scenario_keeps_the_note_and_gives_the_range_on_request(monkeypatch):
    monkeypatch.setattr(equilibria, "MOST_CELLS_FOR_RANGE", 10)
    market = drgym.load(three_cars())
    assert (
        "least_peak" not in market.solve("nash").summary and "peak_range()" in market.solve("nash").notes[0]
    )
    assert market.peak_range() == pytest.approx((3.6, 21.6))


@pytest.mark.parametrize("seed", range(3))
def test_the_range_of_the_peak_agrees_with_cvxpy(seed):
    rng = np.random.default_rng(seed)
    price = rng.choice([0.1, 0.1, 0.3], 6)
    document = one_home([0.1] * 6) | {
        "tariff": {"price": price, "export_price": 0.02, "demand_charge": 0.05 * seed}
    }
    document["households"] = [
        {"base_load": rng.uniform(0, 3, 6), "max_load": 4.0, "appliances": [car((start, 6, 3.0)), BATTERY]}
        for start in range(2)
    ]
    peer = PeerModel(document, 6)
    total, as_cheap = (
        cp.sum(peer.load, axis=0),
        peer.tariff_bills() <= 1e-8 - peer_payoff(document, 6, **TIGHT),
    )
    expected = peer.minimise(cp.max(total), as_cheap), max(-peer.minimise(-each, as_cheap) for each in total)
    assert drgym.load(document).peak_range() == pytest.approx(expected, abs=1e-4)


def test_each_drawn_day_has_its_own_tariff_which_homes_see_ahead():
    prices = np.random.default_rng(0).uniform(0.1, 0.4, (5, 24))
    tariff = {"price": prices, "export_price": 0.05, "demand_charge": 0.3}
    market = drgym.load({"market": "thermostat_shaping", **solar_days(2, days=5), "tariff": tariff})
    game, rewards, _ = play(market, at_random(0), 4)
    assert len(set(game.dynamics.days)) > 1 and "import_price_in_3" in game.dynamics.observation_names
    for env, day in enumerate(game.dynamics.days):
        episode = game.episode(env)
        outcome = episode.market.outcome(episode.play)
        imports, exports = outcome.quantity.clip(0), -outcome.quantity.clip(None, 0)
        bills = imports @ prices[day] - 0.05 * exports.sum(axis=1) + 0.3 * imports.max(axis=1)
        np.testing.assert_allclose(outcome.details["bills"], bills)
        np.testing.assert_allclose(rewards[env], outcome.payoff)
    metrics = drgym.evaluate(market, "nash", episodes=1)
    assert metrics.regret_is_exact and metrics.relative_nash_conv < 1e-7 < metrics.efficiency_loss
    assert play(market.with_varied_days(3, np.random.default_rng(0)), constant(0.0))[0].over


@pytest.mark.parametrize(
    ("tariff", "words"),
    [
        ({"price": [0.3, 0.1], "export_price": 0.2}, r"export_price: is 0.2 in slot 1.*not convex"),
        ({"export_price": 0.05}, "needs price.*no potential"),
        ({"import_fee": -0.1}, "import_fee.*convex"),
        ({"demand_charge": -1.0}, "demand_charge.*convex"),
        ({"price": [0.1] * 3}, "tariff.price: has 3 entries"),
        ({"prize": 0.1}, "price"),
    ],
)
def test_a_bad_tariff_is_refused_with_the_reason(tariff, words):
    with pytest.raises(InputError, match=words):
        drgym.load(one_home([0.1, 0.2], base_load=1.0) | {"tariff": tariff})


def test_a_demand_charge_goes_with_pieces_only_under_a_fixed_price():
    document = one_home([0.1, 0.2], car((0, 2, 2.0)), quadratic=0.01)
    document["supply"]["pieces"] = [{"above": 1.0, "quadratic": 0.1}]
    with pytest.raises(InputError, match=r"demand_charge: cannot go with supply.pieces"):
        drgym.load(document | {"tariff": {"demand_charge": 1.0}})
    market = drgym.load(document | {"tariff": {"demand_charge": 1.0, "price": 0.2}})
    assert market.solve("optimum").welfare > market.solve("nash").welfare


def test_a_price_that_is_fixed_in_only_some_slots_leaves_the_peak_open():
    document = one_home([0.4, 0.15, 0.15], car((0, 3, 2.0)))
    for quadratic, is_open in (([0.01, 0.0, 0.0], True), ([0.0, 0.01, 0.01], False)):
        notes = drgym.solve(document | {"supply": document["supply"] | {"quadratic": quadratic}}).notes
        assert any("may differ in their peak" in note for note in notes) == is_open


def test_each_drawn_days_row_repeats_in_a_longer_episode():
    document = one_home(0.1, base_load=[[1.0] * 24, [2.0] * 23 + [5.0]]) | {"slots": 48, "days": {}}
    scores = drgym.evaluate(document, "neutral", episodes=3)
    assert scores.summary["energy"] == 102 and any("not 3" in note for note in scores.notes)
