"""Each verdict, on a policy built to deserve it."""

import json
from dataclasses import replace

import numpy as np
import pytest

import drgym
from drgym.evaluation.verdict import judging
from tests.evaluation.policies import HOMES, ON_A_GRID, THREE_RIVALS, Trigger, first_actions, noisy_homes


@pytest.mark.parametrize(
    ("scenario", "policy", "kind", "words"),
    [
        ("supply_function", "nash", "nash", "Near the Nash outcome"),
        ("thermostat_shaping", "nash", "nash", "(exact)"),
        ("supply_function", "competitive", "competitive", "Near the competitive outcome"),
        (HOMES, "feedback_nash", "feedback_nash", "Near the feedback Nash outcome"),
        (noisy_homes(), "feedback_nash", "feedback_nash", "(exact)"),
        (ON_A_GRID, "grim_trigger", "collusion", "Collusion that punishment sustains"),
        (ON_A_GRID, "cartel", "not_equilibrium", "customer_0 can gain 0.2 a round"),
        ("appliance_scheduling", "neutral", "not_equilibrium", "Not an equilibrium: cohort_"),
        (HOMES, ["nash", "nash", "neutral"], "not_equilibrium", "home_0 can gain 0.0492 an episode"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_verdicts(scenario, policy, kind, words):
    verdict = drgym.verdict(scenario, policy)
    assert verdict.kind == kind and words in str(verdict)
    assert json.loads(json.dumps(verdict.to_dict(), allow_nan=False))["verdict"]["kind"] == kind


def test_a_trigger_among_the_impatient_is_no_equilibrium():
    assert drgym.verdict(ON_A_GRID, "grim_trigger", discount=0.03).kind == "not_equilibrium"


def test_a_cartel_that_follows_one_honest_round_is_no_equilibrium():
    verdict = drgym.verdict("supply_function/tabular", lambda state: 0 if state else 6, discount=0)
    assert verdict.exploitability.relative == 0 and verdict.kind == "not_equilibrium"
    assert "can gain 0.2 a round by deviating once play has settled" in verdict.sentence


def test_users_names_are_used():
    named = drgym.load(THREE_RIVALS, {"customers": {"name": ["mill", "dairy", "forge"]}})
    assert "dairy can gain" in drgym.verdict(named, ["nash", "neutral", "nash"], discount=0.5).sentence


def test_a_search_never_says_equilibrium():
    market = drgym.load(THREE_RIVALS)
    steady = Trigger(market)
    steady.cartel = first_actions(market, "nash")
    for policy, kind in ((Trigger(market), "collusion"), (steady, "nash")):
        verdict = drgym.verdict(market, policy, discount=0.5, effort=0.05)
        assert verdict.kind == kind and not verdict.exploitability.exact
        assert "no gain found" in verdict.sentence and "equilibrium" not in verdict.sentence


@pytest.mark.parametrize(("exact", "kind"), [(True, "other_equilibrium"), (False, "no_gain_found")])
def test_mild_collusion_is_far_from_every_known_outcome(exact, kind):
    """Profits a few per cent above Nash, which a trigger sustains."""
    bids = [0.24, 0.25]
    market = drgym.load(THREE_RIVALS, {"environment": {"bid_grid": [0.125, *bids]}} if exact else None)
    trigger = Trigger(market)
    env = drgym.parallel_env(market)
    env.reset()
    mild = env.actions_for({"bid": [bids[0]] * 3})
    at_mild = env.step(mild)[0]["customer_0"][trigger.column]

    class Mild:
        def predict(self, observation, deterministic):
            seen = observation[:, trigger.column]
            holds = (seen == 0) | (abs(seen - at_mild) < 1e-6)
            return [mild["customer_0"] if each else trigger.punishment for each in holds], None

    verdict = drgym.verdict(market, Mild(), discount=0.5, effort=0.02)
    assert verdict.kind == kind and ("equilibrium" in verdict.sentence) == exact
    assert "4.2% from the nearest known outcome" in verdict.sentence


@pytest.mark.parametrize("settled", [5, 6])
def test_one_round_at_the_cartels_bid_is_no_collusion(settled):
    opening, steady = (
        drgym.verdict("supply_function/tabular", lambda state, first=first: settled if state else first)
        for first in (0, settled)
    )
    assert opening.kind == steady.kind == {5: "other_equilibrium", 6: "nash"}[settled]
    assert "From the first round" in opening.sentence and "From the first round" not in steady.sentence


def test_collusion_comes_with_the_deviation_that_was_punished():
    sentence = drgym.verdict(ON_A_GRID, "grim_trigger").sentence
    # One round gains 0.2, and each later one loses 7 - 3.
    assert "by customer_0 would gain 0.2 if" in sentence
    assert float(sentence.split("but loses ")[1].split()[0]) > 0.95 * 4 / 0.05 - 0.2 - 1


@pytest.mark.parametrize("outcome", ["nash", "competitive"])
def test_a_near_miss_is_not_near(outcome):
    bids = np.array(drgym.solve("supply_function", outcome).play)
    near, missed = (drgym.verdict("supply_function", {"bid": factor * bids}).kind for factor in (1.002, 1.08))
    assert (near, missed) == (outcome, "not_equilibrium")


def test_one_home_off_the_feedback_nash_is_not_near_it():
    assert drgym.verdict(HOMES, ["neutral", "feedback_nash", "feedback_nash"]).kind == "not_equilibrium"


def test_an_agent_that_forgoes_much_is_named_where_settled_play_is_judged():
    market = drgym.load("supply_function/tabular", {"customers": {"coefficient": [1.0, 1.0, 2.2]}})
    policy = [lambda state: 0, lambda state: 0, lambda state: 0 if state else 9]
    sentence = drgym.verdict(market, policy, discount=0.1).sentence
    assert "customer_0 can gain 0.2 a round by deviating once play has settled" in sentence
    assert "Worst off is customer_2" in sentence and sentence.endswith("from the first round.")


def test_of_agents_that_are_alike_one_is_named():
    verdict = drgym.verdict("supply_function/tabular", lambda state: 6 if state == 28 else 0, discount=0.5)
    assert verdict.exploitability.share_of_payoff.min() > 0.1 and "Worst off" not in verdict.sentence


@pytest.mark.parametrize(("policy", "kind"), [("grim_trigger", "collusion"), ("nash", "nash")])
def test_a_cartel_is_told_from_nash_although_their_prices_are_near(policy, kind):
    """A large constant in every cost makes up nearly all of the price."""
    customers = {"count": 40, "coefficient": 0.01, "linear": 10.0}
    market = drgym.load(THREE_RIVALS, {"deficit": 40.0, "price_cap": 10.47, "customers": customers})
    verdict = drgym.verdict(market, policy, discount=0.5, effort=1e-3)
    assert verdict.metrics.price_gap < 0.02 and verdict.kind == kind


@pytest.mark.parametrize(
    ("gain", "error", "episodes", "kind"),
    [
        ([1, 1, 1], [0.1, 0.1, 0.1], 16, "not_equilibrium"),
        ([1, 1, 1], [1, 1, 1], 16, "no_gain_found"),
        # Two draws say little about their own error.
        ([1, 1, 1], [0.2, 0.2, 0.2], 2, "no_gain_found"),
        # The total is lost in one agent's noise, but another's gain is clear or is not.
        ([1, 1, 0], [9, 0.1, 0], 16, "not_equilibrium"),
        ([1, 1, 0], [9, 0.45, 0], 16, "no_gain_found"),
    ],
)
def test_a_mean_gain_counts_only_beyond_its_noise(monkeypatch, gain, error, episodes, kind):
    market = drgym.load(THREE_RIVALS, {"environment": {"price_memory": 0}})
    found = drgym.exploitability(market, "neutral")
    estimate = replace(
        found,
        gain=np.array(gain, float),
        relative=sum(gain) / found.payments,
        standard_error=np.array(error, float),
        relative_standard_error=np.linalg.norm(error) / found.payments,
        episodes=episodes,
        exact=False,
        is_estimate=True,
    )
    monkeypatch.setattr(judging, "exploitability", lambda *given, **named: estimate)
    assert drgym.verdict(market, "cartel").kind == kind


@pytest.mark.parametrize(("deviation", "kind"), [(1e-4, "nash"), (0.1, "not_equilibrium")])
def test_a_policy_that_draws_is_judged_by_how_far_it_strays(deviation, kind):
    market, rng = drgym.load(THREE_RIVALS, {"environment": {"price_memory": 0}}), np.random.default_rng(0)
    nash = first_actions(market, "nash")
    verdict = drgym.verdict(market, lambda seen: rng.normal(nash, deviation), episodes=16, effort=1e-3)
    assert verdict.kind == kind and "exact" not in verdict.sentence and "at least" not in verdict.sentence
