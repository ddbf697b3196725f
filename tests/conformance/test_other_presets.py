from pathlib import Path

import pettingzoo
import pytest

import drgym
from drgym.conformance import ecosystem
from drgym.conformance.ecosystem import MOST_AGENTS_IN_TURN
from drgym.registry import MARKETS, preset_names

IN_TURN = {
    "pettingzoo_api",
    "pettingzoo_seed",
    "pettingzoo_state",
    "pettingzoo_render",
    "pettingzoo_max_cycles",
}
NEED_DOWNLOADS = {
    "thermostat_shaping_citylearn",
    "thermostat_shaping_clouds_citylearn",
    "appliance_scheduling_norway",
}
EXAMPLES = [
    path
    for path in sorted((Path(__file__).parents[2] / "envs").glob("*.toml"))
    if path.stem not in NEED_DOWNLOADS
]
THROUGH_STEP = [
    "rewards_are_payoffs",
    "equilibria_through_step",
    "best_responses_deliver",
    "scenario_round_trip",
]


OTHER_PRESETS = [name for name in preset_names() if name not in MARKETS]
OF_THE_ADAPTERS = {
    *(check.__name__ for check in ecosystem.CHECKS),
    *("spawned_process", "many_resets", "results_stay", "bad_actions", "clipped_actions"),
}
"""The costly checks. They find little in a preset that its market's default one does not show."""
OF_A_FLEET = ["spaces", "equilibria_through_step"]
OF_ANOTHER_KIND = ["supply_function/bid_grid", "supply_function/tabular", "aggregator_auction/noisy"]


def require_passes(preset, skip=()):
    market = drgym.load(preset)
    report, dynamics = drgym.check_market(market, skip=skip), market.dynamics(1)
    expected = set(IN_TURN) if market.n_agents > MOST_AGENTS_IN_TURN else set()
    if not dynamics.rewards_are_payoffs:
        expected |= {"rewards_are_payoffs", "deviations_within_regret"}
    if dynamics.has_shocks:
        expected.add("equilibria_have_no_regret")
    assert set(report.skipped) == expected - set(skip)
    if pettingzoo.__version__.startswith("1.27.") and dynamics.observation_choices:
        # That release takes the NumPy scalar of a `Discrete` observation for a mistake.
        assert report.warnings.pop("pettingzoo_api", None) in (None, ["Observation is not a NumPy array"])
    # PettingZoo advises against a state of several indices, and against one of zeros.
    assert set(report.warnings) <= ({"pettingzoo_state"} if dynamics.observation_choices else set())


@pytest.mark.parametrize("preset", OTHER_PRESETS)
def test_preset_passes_what_applies(preset):
    if preset.endswith("fleet"):
        assert drgym.check_market(preset, OF_A_FLEET).passed == OF_A_FLEET
    else:
        require_passes(preset, ["pettingzoo_render"] if preset in OF_ANOTHER_KIND else OF_THE_ADAPTERS)


@pytest.mark.slow
@pytest.mark.parametrize("preset", OTHER_PRESETS)
def test_preset_passes_the_whole_suite(preset):
    require_passes(preset)


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_example_scenario_holds_through_step(path):
    assert drgym.check_market(path, THROUGH_STEP).passed == THROUGH_STEP


def test_rebidding_rivals_leave_regret_nearly_exact(reference):
    market = drgym.load(reference / "auction_log_barrier.toml")
    assert not market.dynamics(1).regret_is_exact
    checks = ["deviations_within_regret", "best_responses_deliver"]
    assert drgym.check_market(market, checks).passed == checks


def test_a_price_with_no_strategic_regret_skips_only_the_deviations():
    price = {"demand": [0, 25, 35, 80], "value": [10, 50, 90, 100]}
    report = drgym.check_market(drgym.load("appliance_scheduling", {"price": price}), skip="spawned_process")
    assert set(report.skipped) == {"deviations_within_regret", "best_responses_deliver"}


def test_two_customers_have_no_nash_and_still_pass():
    scenario = {"market": "supply_function", "deficit": [3.0, -1.0], "customers": {"coefficient": [1.0, 2.0]}}
    report = drgym.check_market(scenario, skip=["spawned_process", "pettingzoo_render"])
    assert set(report.skipped) == {"pettingzoo_max_cycles"}


@pytest.mark.parametrize("training_days", [1, 2])
def test_a_scenario_with_few_training_days_counts_as_random(training_days):
    days = drgym.load("appliance_scheduling/week").scenario.days.names
    market = drgym.load("appliance_scheduling/week", {"days": {"evaluation": list(days[training_days:])}})
    checks = ["same_seed", "batch_copies"]
    assert drgym.check_market(market, checks).passed == checks
