"""Each setting in docs/training.md improves on every kind of game that it is offered for."""

import pytest

import drgym
from drgym.markets.aggregator_auction.presets import real_time_fleet
from drgym.training.learners.recipes import make_recipe

COOLER = {"kind": "thermostat", "leakage": 0.15, "gain": 1.3, "initial": 75.0, "weight": 0.007}
COOLER |= {"low": 68.0, "high": 80.0, "max_power": 4.0}
GAMES = {
    "supply": {
        "market": "supply_function",
        "deficit": 5.0,
        "customers": {"linear": 1, "coefficient": [1, 2, 3]},
        "environment": {"rounds": 4},
    },
    "rounds": {"market": "aggregator_auction", **real_time_fleet(3, minutes=4), "mode": "rounds"},
    "real_time": {"market": "aggregator_auction", **real_time_fleet(3, minutes=6)},
    "shaping": {
        "market": "thermostat_shaping",
        "outdoor": [80.0, 84.0, 90.0, 94.0, 90.0, 82.0],
        "supply": {"quadratic": 0.03, "linear": 0.06},
        "households": [{"appliances": [COOLER | {"preferred": each}]} for each in (72.0, 73.5, 75.0)],
    },
    "scheduling": {
        "market": "appliance_scheduling",
        "inflexible": [30.0, 22.0, 24.0, 36.0, 40.0, 38.0],
        "price": {"intercept": 5.0, "slope": 1.5},
        "cohorts": {"energy": [15.0, 20.0, 20.0], "duration": [4.0, 6.0, 9.0]},
    },
}
ONE_STEP_MATTERS = ("supply", "rounds")
PPO = {"learner": "ppo", "updates": 40, "samples": 96}
DIFFERENCES = {"learner": "finite_difference", "updates": 60}
SETTINGS = [
    (PPO, GAMES),
    (PPO | {"arrangement": "independent", "updates": 20}, GAMES),
    (PPO | {"arrangement": "single"}, GAMES),
    (PPO | {"reactive": True}, GAMES),
    (PPO | {"credit": "critic"}, GAMES),
    (PPO | {"credit": "critic", "turns": 1, "minibatches": 2}, GAMES),
    (PPO | {"credit": "step"}, ONE_STEP_MATTERS),
    ({"learner": "sac", "samples": 64, "updates": 150}, GAMES),
    ({"learner": "td3", "updates": 150, "samples": 64}, GAMES),
    ({"learner": "sb3_ppo", "updates": 15, "samples": 192}, GAMES),
    (DIFFERENCES, GAMES),
    (DIFFERENCES | {"arrangement": "independent"}, GAMES),
    (DIFFERENCES | {"arrangement": "single"}, GAMES),
    (DIFFERENCES | {"hidden": [16], "codes": True, "turns": 1}, GAMES),
    (DIFFERENCES | {"reactive": True}, GAMES),
    (DIFFERENCES | {"credit": "step"}, ONE_STEP_MATTERS),
    ({"learner": "best_response"}, GAMES),
    ({"learner": "bandit", "updates": 200}, ("supply",)),
]


@pytest.mark.parametrize(
    ("recipe", "game"),
    [
        pytest.param(
            recipe,
            game,
            id=f"{game}-{'-'.join(map(str, recipe.values()))}",
            marks=[pytest.mark.slow] * (recipe["learner"] in ("sac", "td3")),
        )
        for recipe, games in SETTINGS
        for game in games
    ],
)
def test_it_cuts_regret(recipe, game):
    run = drgym.train(GAMES[game], recipe=recipe)
    learners = slice(1) if recipe.get("arrangement") == "single" else slice(None)
    assert run.metrics.regret[learners].sum() < 0.7 * run.untrained.regret[learners].sum()


def test_the_critic_needs_the_state_to_see_that_work_put_off_still_costs():
    recipe = {"credit": "critic", "updates": 60, "samples": 768}
    blind, fitted = (
        drgym.train("appliance_scheduling", recipe=recipe | {"critic_fits_state": fits})
        for fits in (False, True)
    )
    assert blind.metrics.relative_nash_conv > blind.untrained.relative_nash_conv
    assert fitted.metrics.relative_nash_conv < fitted.untrained.relative_nash_conv / 5


@pytest.mark.parametrize("settings", [{"credit": "step"}, {"learner": "sac", "credit": "critic"}])
def test_credit_that_a_market_is_not_offered_warns(settings):
    with pytest.warns(UserWarning, match="'episode' suits this market"):
        make_recipe(drgym.load("appliance_scheduling"), settings)
