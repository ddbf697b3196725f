"""Neither large payments, nor none at all, nor a large fleet changes what a gain means."""

from pathlib import Path

import numpy as np
import pytest

import drgym

FAULTS = Path(__file__).parents[1] / "faults"
FREE_SUPPLY = {"supply": {"linear": 0.0, "quadratic": 0.0}}
FREE_POWER = {
    "market": "appliance_scheduling",
    "inflexible": [310, 240, 150, -40, 90, 420, 520, 400],
    "price": {"demand": [-100, 0, 350, 600], "value": [0, 0, 0.2, 0.7]},
    "cohorts": {"energy": [60, 30], "duration": [2, 2]},
}


def test_a_constant_added_to_the_price_changes_no_verdict():
    markets = [drgym.load("appliance_scheduling", {"price": {"intercept": level}}) for level in (5, 5000)]
    plain, diluted = (drgym.verdict(market, "charge_at_once") for market in markets)
    assert diluted.metrics.relative_nash_conv < 1e-3 < plain.metrics.relative_nash_conv
    assert diluted.metrics.regret_vs_neutral == pytest.approx(plain.metrics.regret_vs_neutral)
    assert (
        plain.kind == diluted.kind == "not_equilibrium"
        and "of the neutral policy's regret" in diluted.sentence
    )
    assert drgym.verdict(markets[1], "nash").kind == "nash"


@pytest.mark.parametrize("scenario", ["supply_function", "aggregator_auction", "appliance_scheduling/week"])
def test_the_neutral_policy_scores_one_against_itself(scenario):
    assert drgym.evaluate(scenario, "neutral", episodes=2).regret_vs_neutral == pytest.approx(1)


@pytest.mark.parametrize(
    "scenario",
    [FREE_POWER, FAULTS / "no_payments.toml", drgym.load("thermostat_shaping", FREE_SUPPLY)],
    ids=["free", "self-sufficient", "no price at all"],
)
def test_where_nothing_is_paid_nash_scores_nothing(scenario):
    verdict = drgym.verdict(scenario, "nash")
    assert verdict.kind == "nash" and verdict.metrics.payments_at_equilibrium == 0
    assert verdict.metrics.relative_nash_conv == verdict.exploitability.relative == 0
    naive = drgym.verdict(scenario, "neutral")
    assert naive.kind == "not_equilibrium" and naive.metrics.relative_nash_conv == np.inf
    assert "where nothing is paid" in naive.sentence


def test_a_small_agent_that_loses_everything_is_named():
    market = drgym.load("supply_function/fleet", {"environment": {"rounds": 1}})
    bids = np.array(drgym.solve(market, "nash").play)
    assert "Worst off" not in drgym.verdict(market, {"bid": bids}).sentence
    absent = np.argsort(-bids)[500:503]
    bids[absent] = 0
    verdict = drgym.verdict(market, {"bid": bids})
    assert verdict.exploitability.relative < 1e-3 or verdict.kind == "not_equilibrium"
    assert f"customer_{absent[0]}" in verdict.sentence
    assert verdict.exploitability.share_of_payoff[absent] == pytest.approx(1)


def test_a_nash_outside_the_action_box_is_said_to_be():
    assert (
        "Nash outcome lies outside the action box"
        in drgym.verdict(FAULTS / "nash_unplayable.toml", "nash", effort=1e-3).sentence
    )


@pytest.mark.parametrize(("first_slot", "exact"), [(20, False), (21, True)])
def test_days_that_look_alike_at_the_start_give_no_exact_gain(first_slot, exact):
    days = [[20, 10, 10, 60], [first_slot, 19, 1, 60]] * 2
    scenario = {
        "market": "appliance_scheduling",
        "hours": 4,
        "price": {"slope": 1.0},
        "cohorts": {"energy": [12.0], "duration": [2]},
        "days": {"inflexible": days, "name": list("abcd"), "evaluation": ["c", "d"]},
    }
    found = drgym.exploitability(scenario, "neutral", effort=0.01)
    assert found.exact == drgym.evaluate(scenario, "neutral").regret_is_exact == exact
    assert any("knows the day in advance" in note for note in found.notes) != exact
