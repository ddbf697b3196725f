"""The search finds what a person would find. Each gain to reach is played by a plain loop."""

import json
from pathlib import Path

import numpy as np
import pytest

import drgym
from baselines.power.__main__ import by_family, gain_found, read
from baselines.power.cases import draw_case
from drgym.evaluation.exploitability.power import RECORD, rate
from drgym.markets.aggregator_auction.presets import real_time_fleet
from tests.evaluation.policies import HOMES, THREE_RIVALS, NashPlus, earned, noisy_homes, value


def test_matching_the_last_price_can_be_led_upwards():
    def action(bid):
        share = np.log1p(bid * 11 / 5 * np.expm1(12)) / 12 - 1
        return [8 * share / (1 + np.sqrt(1 + 48 * share**2))]

    def matching(seen):
        return action(5 / np.clip(11 * np.exp(np.sinh(float(seen[-1]))) if seen[-1] else 22, 22, 44))

    scenario, everyone = "supply_function/collusion", [matching] * 3
    withholding = value(scenario, everyone, 0.95, lambda step: action(1e-9) if step < 2 else None)
    known = withholding - value(scenario, everyone, 0.95)
    assert known == pytest.approx(91.5, abs=0.1)
    # However small the budget, pulses and holds are tried.
    verdict = drgym.verdict(scenario, matching, effort=1e-6)
    assert verdict.kind == "not_equilibrium" and verdict.exploitability.gain.min() > 0.9 * known


def test_a_threshold_that_no_slope_shows_is_found():
    market = drgym.load("aggregator_auction/real_time")
    policy = NashPlus(market, lambda surprise: 0.2 * (surprise > 0.3))
    everyone = [policy.for_one] * market.n_agents
    pulses = [
        value(market, everyone, script=lambda step, size=size: None if step else [size])
        for size in (0.3, 0.4, 0.5)
    ]
    found = drgym.exploitability(market, policy, agents=[0], effort=0.3)
    assert found.gain[0] > 0.9 * (max(pulses) - value(market, everyone)) > 0.1 * found.payments
    assert earned(market, policy, found, 0) == pytest.approx(found.gain[0])


def test_a_large_home_without_regret_is_examined():
    scenario = real_time_fleet(100, 0, minutes=12)
    is_large = np.arange(100) == 57
    market = drgym.load(
        {"market": "aggregator_auction", **scenario, "discomfort": {"weight": np.where(is_large, 4e-5, 4e-3)}}
    )
    policy = NashPlus(market, lambda surprise: 0.025 * surprise)
    policy.actions += np.random.default_rng(0).normal(0, 2e-4, (100, 1)) * ~is_large[:, None]
    assert drgym.evaluate(market, policy).regret.argsort().tolist().index(57) < 84
    found = drgym.exploitability(market, policy, effort=1e-3)
    assert found.sampled and np.nanargmax(found.gain) == 57


@pytest.mark.parametrize("scenario", [drgym.load(HOMES), noisy_homes("own")], ids=["plain", "noisy"])
def test_more_effort_never_finds_less(scenario):
    policy = NashPlus(scenario, lambda surprise: 0.3 * (surprise > 0.2) - 0.2 * (surprise < -0.4))
    gains = [
        drgym.exploitability(scenario, policy, agents=[1], episodes=16, effort=effort).gain[1]
        for effort in (1e-4, 0.02, 0.07, 0.5)
    ]
    assert gains == sorted(gains) and gains[0] > 0


def test_a_planted_gain_is_found_and_the_measurement_is_the_verdicts():
    case = draw_case(67)
    found = drgym.verdict(case.market, case.policy).exploitability
    assert gain_found(case) == found.gain[case.agent] > 0.9 * case.gain > 0


def test_no_gain_found_comes_with_the_measured_rate():
    market = drgym.load(THREE_RIVALS)
    env = drgym.parallel_env(market)
    env.reset()
    nash = env.actions_for("nash")["customer_0"]
    verdict = drgym.verdict(market, lambda seen: nash, discount=0.5, effort=0.01)
    assert "no gain found" in verdict.sentence and f"finds {rate():.0%} of planted gains" in verdict.sentence
    assert "price matching" in verdict.exploitability.notes[-1]


def test_the_published_rates_are_those_of_the_stored_cases():
    root = Path(__file__).parents[2]
    rows = read(root / "baselines/power/results.csv")
    families = json.loads(RECORD.read_text(encoding="utf-8"))["families"]
    assert len({row["seed"] for row in rows}) == len(rows) == 200 and by_family(rows) == families
    lines = (root / "docs/exploitability.md").read_text(encoding="utf-8").lower().splitlines()
    for name, each in families.items():
        [line] = (line for line in lines if line.startswith(f"| {name} |"))
        assert line.endswith(f"| {each['found']} of {each['cases']} |")


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_rivals_too_steep_for_the_riccati_recursion_are_still_searched():
    case = draw_case(10067)
    assert gain_found(case) >= 0.9 * case.gain
