"""Prices with corners, level stretches and demand at or below zero."""

from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest

import drgym
from tests.appliance_scheduling.instances import (
    assert_close,
    assert_feasible,
    cornered_price,
    random_document,
    random_market,
    random_play,
    window_shares,
)
from tests.appliance_scheduling.merit_orders import steep_merit_order

FAULTS = Path(__file__).parents[1] / "faults"


def least_bill(market, play, bill_of):
    """Cohort 0's, by CVXPY. `bill_of` takes the others' demand and the cohort's power."""
    power = cp.Variable(
        market.slots, bounds=[0, market.fleet.rated_power[0] * window_shares(market)[0].clip(0)]
    )
    bill = cp.sum(bill_of(market.inflexible + play[1:].sum(axis=0), power)) * market.slot_hours
    finishes = cp.sum(power) * market.slot_hours == market.fleet.energy[0]
    return cp.Problem(cp.Minimize(bill), [finishes]).solve(cp.CLARABEL)


@pytest.mark.parametrize("seed", range(16))
def test_regret_under_convex_points_agrees_with_cvxpy(seed):
    points = cornered_price(seed)
    market = random_market(seed, points, windows=seed % 2)
    slopes = np.diff(points["value"]) / np.diff(points["demand"])
    lines = list(zip(points["value"][:-1] - slopes * points["demand"][:-1], slopes, strict=True))

    def bill_of(others, power):
        return cp.maximum(*(cp.multiply(a + b * others, power) + b * cp.square(power) for a, b in lines))

    nash = market.solve("nash")
    assert_feasible(market, nash.play)
    for play in (random_play(market), nash.play):
        best, outcome = market.best_response(play), market.outcome(play)
        assert best.exact
        assert_feasible(market, best.play)
        tolerance = 1e-6 * (abs(outcome.payoff[0]) + 1)
        assert best.gain[0] == pytest.approx(
            -outcome.payoff[0] - least_bill(market, play, bill_of), abs=tolerance
        )
    assert best.gain.max() <= 1e-9 * (nash.payments + 1)


def test_nash_sits_on_a_corner_and_says_that_there_are_others():
    # On slot 0's corner the marginal bill of each jumps from 2 + 1 to 2 + 10, and in slot 1 it is 3.5 + 10.
    document = {
        "market": "appliance_scheduling",
        "hours": 2.0,
        "inflexible": [0.0, 1.5],
        "price": {"demand": [0.0, 2.0, 3.0], "value": [0.0, 2.0, 12.0]},
        "cohorts": {"count": 2, "energy": 1.3, "duration": 1.0},
    }
    nash = drgym.solve(document, "nash")
    np.testing.assert_allclose(nash.play, [[1.0, 0.3]] * 2, atol=1e-9)
    assert "other Nash equilibria" in nash.notes[0]
    other = drgym.regret(document, {"power": [[1.05, 0.25], [0.95, 0.35]]})
    assert other.nash_conv == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("exponent", [1.0, 1.1, 2.0, 3.0])
@pytest.mark.parametrize("seed", [0, 1, 70, 336])
def test_net_demand_below_zero(seed, exponent):
    price = {"intercept": 1.0, "slope": float(seed == 70), "coefficient": 0.5, "exponent": exponent}
    document = random_document(seed, price, windows=seed % 3)
    market = drgym.load(document | {"inflexible": document["inflexible"] - 30})
    assert market.price(np.array([-4.0])) == 1 - 4 * price["slope"]
    assert abs(drgym.regret(market, market.solve("nash")).relative_nash_conv) < 1e-9
    assert abs(drgym.evaluate(market, "competitive").relative_price_taking_regret) < 1e-12


def test_level_steps_have_a_competitive_outcome():
    market = drgym.load(FAULTS / "merit_order_steps.toml")
    outcome = market.solve("competitive")
    np.testing.assert_allclose(outcome.price, [45, 45, 45, 150])
    np.testing.assert_allclose(outcome.payoff, [-450, -900])
    late = drgym.regret(market, {"power": [[0, 0, 0, 10 / 6], [20 / 6, 0, 0, 0]]})
    np.testing.assert_allclose(late.price_taking_regret, [1050, 0])


def test_net_demand_of_zero_is_solved():
    market = drgym.load(FAULTS / "net_demand_zero.toml")
    np.testing.assert_allclose(market.solve("competitive").details["demand"], [10, 5, 5, 20])
    assert drgym.regret(market, market.solve("nash")).nash_conv == pytest.approx(0, abs=1e-9)


def test_points_on_a_straight_line_are_that_line():
    points = drgym.load(FAULTS / "points_straight_line.toml")
    line = drgym.load(points.to_document() | {"price": {"slope": 3.0}})
    assert_close(points.solve("nash").play, line.solve("nash").play, 1e-12)
    assert not points.solve("nash").notes
    scores = [drgym.evaluate(market, "charge_at_once") for market in (points, line)]
    assert_close(scores[0].regret, scores[1].regret, 1e-12)
    assert scores[0].regret_is_exact


@pytest.mark.parametrize("price", [{"intercept": 7.0, "slope": 0.0}, {"demand": [0, 1], "value": [7, 7]}])
def test_under_a_flat_tariff_every_play_is_an_equilibrium(price):
    metrics = drgym.evaluate(random_market(1, price, windows=True), "random")
    assert (metrics.nash_conv, metrics.price_gap, metrics.nash_status) == (0, 0, "found")


@pytest.mark.parametrize("case", ["corner_nash", "stack_nash", 7, 14, 20, 41, 99, 102])
def test_nash_is_found_at_steep_steps_and_with_cars_that_arrive_nearly_full(case):
    market = drgym.load(FAULTS / f"{case}.toml" if isinstance(case, str) else steep_merit_order(case))
    nash = market.solve("nash")
    assert_feasible(market, nash.play)
    assert abs(drgym.regret(market, nash).relative_nash_conv) < 1e-8
