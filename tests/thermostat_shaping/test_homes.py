"""Base loads, solar, batteries with losses, cars and soft bands."""

import tomllib
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import drgym
from baselines.benchmarks.thermostat_shaping import in_shorter_slots, listed_solar_homes
from baselines.benchmarks.thermostat_shaping_peer import peer_prices
from drgym.errors import InputError
from drgym.markets.thermostat_shaping.solver.fast import banded
from tests.thermostat_shaping.playing import assert_within_limits, at_random, constant, following, play
from tests.thermostat_shaping.random_scenarios import in_other_units, random_homes
from tests.thermostat_shaping.test_equilibria import TIGHT, assert_close, peer_best_payoff

FAULTS = Path(__file__).parents[1] / "faults"
BATTERY = {"kind": "battery", "capacity": 4.0, "initial": 0.0, "final_fraction": 0.0, "wear": 0.0}
BATTERY |= {"min_power": -5.0, "max_power": 5.0, "efficiency": 0.8}


def fault(name):
    return tomllib.loads((FAULTS / f"{name}.toml").read_text())


def one_home(linear, *appliances, quadratic=0.0, **keys):
    supply, household = {"quadratic": quadratic, "linear": linear}, {"appliances": list(appliances), **keys}
    return {"market": "thermostat_shaping", "supply": supply, "households": [household]}


def car(*sessions, max_power=2.0):
    stays = [dict(zip(("arrival", "departure", "energy"), each, strict=True)) for each in sessions]
    return {"kind": "car", "max_power": max_power, "sessions": stays}


@pytest.mark.parametrize("seed", range(12))
def test_prices_and_regrets_agree_with_cvxpy(seed):
    document = random_homes(seed)
    market = drgym.load(document)
    kind, household = market.equilibria[seed % 3], seed % market.n_agents
    assert_close(market.solve(kind).price, peer_prices(document, market.play_shape[-1], kind, **TIGHT))
    before = market.outcome(play(market, at_random(seed))[0].episode().play)
    response = market.best_response(before.play, price_taking=seed % 2 == 0)
    best = peer_best_payoff(document, before, household, price_taking=seed % 2 == 0)
    assert response.exact
    assert before.payoff[household] + response.gain[household] == pytest.approx(best, abs=1e-5, rel=1e-6)


def test_a_fleet_factored_side_by_side_agrees_with_cvxpy(monkeypatch):
    monkeypatch.setattr(banded, "MANY_HOUSEHOLDS", 1)
    monkeypatch.setattr(banded, "WIDEST_BAND", 0)
    document = listed_solar_homes(5)
    assert_close(drgym.solve(document).price, peer_prices(document, 24, "nash", **TIGHT))


@pytest.mark.parametrize("seed", range(20, 40))
def test_any_action_keeps_every_limit_and_earns_the_payoff(seed):
    document = random_homes(seed, linear=(-0.2, 0.3), pieces=seed % 2)
    market = drgym.load(document)
    game, rewards, overload = play(market, at_random(seed), 3)
    assert not overload.any()
    for env in range(3):
        episode = game.episode(env)
        outcome = market.outcome(episode.play)
        np.testing.assert_allclose(rewards[env], outcome.payoff, atol=1e-9)
        assert not outcome.notes
        for household, rows, load in zip(document["households"], episode.play, outcome.quantity, strict=True):
            np.testing.assert_allclose(load, rows.sum(axis=0) + household.get("base_load", 0.0), atol=1e-12)
            assert load.min() >= household["min_load"] - 1e-12
            for appliance, power in zip(household["appliances"], rows, strict=False):
                assert_within_limits(appliance, power, document["outdoor"])


@pytest.mark.parametrize("seed", range(4))
def test_units_do_not_matter(seed):
    document = random_homes(seed) | {"environment": {"observe_parameters": True}}
    plain, scaled = map(drgym.load, (document, in_other_units(document, power=1e5, money=1e-4)))
    assert_close(scaled.solve("nash").quantity / 1e5, plain.solve("nash").quantity)
    seen = [play(market, at_random(0))[0].observe() for market in (plain, scaled)]
    np.testing.assert_allclose(*seen, atol=1e-5)


def test_shorter_slots_describe_the_same_day():
    document = listed_solar_homes(2)
    for household in document["households"]:
        # Discomfort is sampled at the ends of slots, and a car's part of an hour is finer in short slots.
        household["appliances"][2:] = [car((0, 7, 6.0), (18, 24, 3.0))]
    hourly, halves = (drgym.solve(each) for each in (document, in_shorter_slots(document, 2)))
    assert_close(halves.price, np.repeat(hourly.price, 2))
    assert_close(halves.payoff, hourly.payoff)


def test_a_battery_trades_on_its_own_and_loses_both_ways():
    nash = drgym.solve(one_home([0.1, 0.5], BATTERY, min_load=-9.0))
    np.testing.assert_allclose(nash.play[0, 0], [5.0, -3.2], atol=1e-7)
    np.testing.assert_allclose(nash.details["state"][0, 0], [4.0, 0.0], atol=1e-7)
    assert nash.payoff[0] == pytest.approx(1.1) and nash.summary["exported"] == pytest.approx(3.2)
    assert (nash.summary["peak_export"], nash.summary["load_factor"]) == pytest.approx((3.2, 4.1 / 5))
    assert not drgym.solve(one_home([0.1, 0.15], BATTERY, min_load=-9.0)).play.any()
    assert "min_load" in drgym.solve(one_home([0.1, 0.5], BATTERY)).notes[0]


def test_action_zero_curtails_only_what_cannot_be_used_and_a_battery_gives_way_first():
    solar = {"kind": "solar", "available": [1.0, 3.0], "size": 2.0}
    market = drgym.load(one_home(0.1, solar, BATTERY | {"initial": 4.0}, base_load=1.0, min_load=-2.0))
    powers = play(market, lambda game: np.array([[[0.0, -1.0]]]))[0].episode().play[0]
    np.testing.assert_allclose(powers, [[-2.0, -3.0], [-1.0, 0.0]], atol=1e-12)
    assert market.outcome(powers[np.newaxis]).summary["curtailed"] == pytest.approx(3.0)
    half = play(market, lambda game: np.array([[[0.5, 1.0]]]))[0].episode().play[0, 0]
    np.testing.assert_allclose(half, [-1.0, -3.0])


def test_a_household_may_have_a_base_load_alone():
    nash = drgym.solve(one_home([1.0, 2.0], base_load=[3.0, 1.0], base_load_scale=2.0, quadratic=0.5))
    assert nash.price == pytest.approx([7.0, 4.0]) and nash.payoff == pytest.approx([-50.0])


def test_sessions_that_share_a_slot_each_get_their_energy():
    # The cheap slot is the first session's for a quarter of an hour, and the second's for half.
    market = drgym.load(one_home([0.3, 0.1, 0.2], car((1.5, 3, 1.2), (0, 1.25, 2.0))))
    np.testing.assert_allclose(market.solve("nash").play[0, 0], [1.5, 1.5, 0.2], atol=1e-7)
    even = play(drgym.load(one_home([0.1] * 4, car((0.5, 2, 1.5), (2, 4, 1.0)))), constant(0.0))[0]
    np.testing.assert_allclose(even.episode().play[0, 0], [0.5, 1.0, 0.5, 0.5])


def test_a_car_is_charged_every_night():
    document = fault("ev_two_days")
    document["households"][0]["appliances"] = [car((0, 7, 10), (18, 31, 10), (42, 48, 0), max_power=7.4)]
    charged = 6 * drgym.solve(document).play[0, 0]
    assert (charged[:2].sum(), charged[3:6].sum(), charged.sum()) == pytest.approx((10, 10, 20))


def test_a_band_that_cannot_be_kept_points_to_band_penalty_which_solves_it():
    document = fault("ac_cool_night")
    with pytest.raises(InputError, match=r"below low.*band_penalty"):
        drgym.load(document)
    document["households"][0]["appliances"][0]["band_penalty"] = 0.5
    nash = drgym.solve(document)
    temperature = nash.details["state"][0, 0]
    outside = np.maximum(22 - temperature, 0) + np.maximum(temperature - 26, 0)
    cost = 6 * (0.05 * (temperature - 24) ** 2 + 0.5 * outside**2).sum()
    assert nash.summary["outside_band"] == pytest.approx(22 - (15 + 9 * 0.9**6))
    assert nash.payoff[0] == pytest.approx(-cost - nash.summary["bills"])


@pytest.mark.parametrize("weight", [1e6, 1e12])
@pytest.mark.parametrize("max_load", [None, 1.0])
def test_rounding_is_not_charged_as_overload(weight, max_load):
    document = fault("stiff_solver_error")
    document["households"][0]["appliances"][1]["weight"] = weight
    document["households"][0]["max_load"] = max_load
    market = drgym.load(document)
    nash = market.solve("nash")
    assert max_load or nash.payoff[0] == pytest.approx(-0.335231, abs=1e-6)
    for stored in (nash.play, nash.play.round(7), nash.play.astype(np.float32).astype(float)):
        off_target = weight * np.square(stored - nash.play)[0, 1].sum()
        assert drgym.regret(market, stored).regret[0] < off_target + 1e-5
    assert play(market, following(nash.play))[1][0] == pytest.approx(nash.payoff, abs=1e-7)


def test_a_weight_too_large_for_float64_is_noted():
    document = fault("stiff_solver_error")
    document["households"][0]["appliances"][1]["weight"] = 1e15
    metrics = drgym.evaluate(document, "neutral")
    assert not metrics.regret_is_exact and any("as base_load" in note for note in metrics.notes)


def best_on_a_grid(market, others):
    """The first household's best payoff over 41² actions of its battery, in two slots."""
    grid = np.array(list(product(np.linspace(-1, 1, 41), repeat=2)))

    def act(game):
        actions = np.broadcast_to(following(others)(game), (len(grid), market.n_agents, 1)).copy()
        actions[:, 0, 0] = grid[:, game.dynamics.time]
        return actions

    return play(market, act, len(grid))[1][:, 0].max()


def test_where_charging_and_discharging_at_once_would_pay_no_action_beats_the_best_response():
    market = drgym.load(one_home([-0.5, -0.4], BATTERY | {"initial": 3.0}, min_load=-9.0, quadratic=0.01))
    idle = np.zeros(market.play_shape)
    response, on_grid = market.best_response(idle), best_on_a_grid(market, idle)
    assert response.exact and drgym.regret(market, idle).regret_is_exact
    assert market.outcome(response.play).payoff[0] == pytest.approx(response.gain[0])
    assert on_grid - 1e-9 <= response.gain[0] <= on_grid + 0.05
    assert market.solve("nash").payoff[0] == pytest.approx(response.gain[0])


@pytest.mark.parametrize("linear", [[-0.1, 0.5], [0.0, 0.0], [0.1, 0.1, 0.1]])
def test_negative_prices_and_free_surplus_alone_leave_results_exact(linear):
    solar, battery = {"kind": "solar", "available": 9.0}, BATTERY | {"max_power": 2.0}
    market = drgym.load(one_home(linear, solar, battery, base_load=1.0, min_load=-1.0))
    for kind in market.equilibria:
        metrics = drgym.regret(market, market.solve(kind))
        assert metrics.regret_is_exact and metrics.nash_conv < 1e-7
        assert not any("at once" in note for note in metrics.notes)


@pytest.mark.parametrize(("rival", "is_exact"), [(1.0, True), (4.0, False), (20.0, True)])
def test_exports_back_over_a_kink_give_an_upper_bound(rival, is_exact):
    full = BATTERY | {"initial": 4.0, "efficiency": 1.0}
    document = one_home([0.1, 0.1], full, min_load=-5.0, quadratic=0.01)
    document["supply"]["pieces"] = [{"above": 3.0, "quadratic": 0.05}]
    document["households"].append({"base_load": rival})
    market = drgym.load(document)
    idle = np.zeros(market.play_shape)
    response, best = market.best_response(idle), best_on_a_grid(market, idle)
    assert response.exact == is_exact and best <= response.gain[0] + 1e-9
    assert best == pytest.approx(response.gain[0], rel=1e-3) if is_exact else "kink" in response.notes[0]


def test_a_play_past_a_limit_says_so_in_its_notes():
    market = drgym.load(one_home([0.1, 0.2], BATTERY, min_load=-1.0))
    assert "outside the action box" in market.outcome(np.array([[[5.0, 5.0]]])).notes[0]
    exporting = market.outcome(np.array([[[5.0, -2.0]]]))
    assert "min_load" in exporting.notes[0] and exporting.summary["overload"] == pytest.approx(1.0)
    assert exporting.payoff[0] < market.solve("nash").payoff[0]


@pytest.mark.parametrize(
    ("appliance", "keys", "words"),
    [
        (car((0, 1, 3.0)), {}, r"sessions\[0\].energy: is 3.*at most 2 "),
        (car((0, 1, 1.0), (2, 7, 1.0)), {}, r"sessions\[1\].departure: is 7.*3 hours"),
        (car((2, 1, 1.0)), {}, r"sessions\[0\].departure.*next day is 31"),
        (car((1, 3, 1.0), (0, 2, 1.0)), {}, r"sessions\[0\].arrival.*another session"),
        (car((-1, 2, 1.0)), {}, "arrival"),
        (BATTERY | {"efficiency": 95}, {}, "efficiency"),
        (BATTERY | {"final_fraction": 1.0, "max_power": 1.5}, {}, "level is 3.6, below final_fraction"),
        ({"kind": "solar", "available": -1.0}, {}, "available.*at least 0"),
        ({"kind": "solar", "available": [[1.0] * 3] * 2}, {}, r"available.*add \[days\]"),
        (BATTERY, {"min_load": 1.0}, "min_load.*negative"),
        (BATTERY, {"base_load": -1.0}, "base_load.*solar"),
        (BATTERY, {"base_load": [1.0, 2.0]}, r"households\[0\].base_load: has 2 entries"),
        (BATTERY, {"base_load": 3.0, "max_load": 2.0}, "max_load: is too low for base_load"),
    ],
)
def test_a_bad_home_is_named(appliance, keys, words):
    with pytest.raises(InputError, match=words):
        drgym.load(one_home([0.1] * 3, appliance, **keys))


def test_the_report_shows_base_load_and_solar():
    market = drgym.load("thermostat_shaping/solar")
    nash = market.solve("nash")
    curves = {curve.label: curve.y for curve in market.figures({"nash": nash})[1].charts[0].curves}
    total = curves.pop("total with solar and batteries")
    np.testing.assert_allclose(sum(curves.values()) + nash.play[:, 1].sum(axis=0), total, atol=1e-9)
    assert nash.summary.keys() == market.summary_labels.keys() - {"least_peak", "highest_peak", "worst_peak"}


def test_a_low_overload_charge_does_not_make_forbidden_exports_pay():
    solar = {"kind": "solar", "available": [3.0, 0.0]}
    market = drgym.load(one_home(0.22, solar, base_load=1.0) | {"overload_charge": 0.17})
    nash, exporting = market.solve("nash"), drgym.regret(market, {"power": [[[-3.0, 0.0]]]})
    assert exporting.payoff[0] < nash.payoff[0] and exporting.efficiency_loss > 0
    assert any("overload_charge is too low" in note for note in nash.notes)


def test_the_load_factors_label_fits_a_mean_load_of_zero():
    market = drgym.load(fault("load_factor"))
    summary = market.solve("nash").summary
    assert (summary["energy"], summary["load_factor"]) == pytest.approx((0, 1), abs=1e-7)
    assert "absolute" in market.summary_labels["load_factor"][0]


def test_rounding_is_neither_a_peak_nor_an_unbounded_share():
    summary = drgym.solve(fault("no_payments")).summary
    assert (summary["peak"], summary["load_factor"]) == (0, 1)
    assert drgym.evaluate(fault("load_factor"), "competitive").regret_vs_neutral == 0


def test_the_cartel_converges_with_a_car_that_has_almost_no_slack():
    market = drgym.load(fault("cartel_converge"))
    assert market.solve("cartel").payoff.sum() >= market.solve("competitive").payoff.sum()
