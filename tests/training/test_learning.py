"""Short runs that must really learn. The leaderboard holds the full ones."""

import numpy as np
import pytest
import torch

import drgym
from drgym.registry import MARKETS

GAMES = [*MARKETS, "aggregator_auction/real_time"]
FAR_FROM_NASH = {
    "market": "supply_function",
    "deficit": 5.0,
    "customers": {"linear": 1, "coefficient": [1, 2, 3]},
}
TINY = {"updates": 2, "samples": 8, "epochs": 2}


def weights(model):
    return torch.cat([parameter.flatten() for parameter in model.policy.parameters()])


@pytest.mark.parametrize("scenario", GAMES)
def test_ppo_cuts_regret_threefold_on_every_market(scenario):
    run = drgym.train(scenario, recipe={"updates": 120, "samples": 256})
    assert run.metrics.relative_nash_conv < run.untrained.relative_nash_conv / 3


@pytest.mark.parametrize(
    "recipe",
    [
        {"arrangement": "independent", "updates": 80},
        {"credit": "critic", "turns": 1, "updates": 150},
        pytest.param({"learner": "sac", "updates": 70}, marks=pytest.mark.slow),
        pytest.param({"learner": "td3", "updates": 160, "samples": 256}, marks=pytest.mark.slow),
        {"learner": "bandit", "updates": 400},
        {"learner": "best_response"},
    ],
    ids=str,
)
def test_every_learner_approaches_nash(recipe):
    run = drgym.train(FAR_FROM_NASH, recipe=recipe)
    assert run.metrics.relative_nash_conv < run.untrained.relative_nash_conv / 5


@pytest.mark.parametrize("scale", [1e-6, 1e6])
@pytest.mark.parametrize("learner", ["finite_difference", "ppo"])
def test_units_do_not_matter(scale, learner):
    customers = {"linear": 1 / scale**2, "coefficient": np.array([1, 2, 3]) / scale**3}
    scenario = FAR_FROM_NASH | {"deficit": 5 * scale, "customers": customers}
    run = drgym.train(scenario, recipe={"learner": learner, "updates": 120})
    assert run.metrics.relative_nash_conv < 1e-3 < run.untrained.relative_nash_conv


def test_posted_prices_lead_to_the_competitive_outcome():
    market = drgym.load(FAR_FROM_NASH, {"environment": {"pricing": "posted", "rounds": 40}})
    metrics = drgym.train(market, recipe={"updates": 120}).metrics
    assert metrics.competitive_price_gap < 0.02 and metrics.price_gap > 0.3


def test_a_single_learner_finds_its_best_response_and_leaves_rivals_alone():
    run = drgym.train(FAR_FROM_NASH, recipe={"opponents": "competitive", "agent": 1, "updates": 120})
    assert run.metrics.regret[1] < run.untrained.regret[1] / 50
    competitive = drgym.solve(run.market, "competitive").play
    np.testing.assert_allclose(run.metrics.episode.play[[0, 2]], competitive[[0, 2]])


def test_drawn_deficits_are_learned():
    market = drgym.load(FAR_FROM_NASH, {"environment": {"deficit_spread": 0.5, "rounds": 4}})
    run = drgym.train(market, recipe={"updates": 100})
    assert run.metrics.episodes > 1
    assert run.metrics.relative_nash_conv < run.untrained.relative_nash_conv / 50


@pytest.mark.parametrize("learner", ["ppo", "sac"])
@pytest.mark.parametrize("scenario", GAMES)
def test_a_seed_fixes_the_weights(scenario, learner):
    recipe = TINY | {"learner": learner}
    first, again, other = (
        weights(drgym.train(scenario, seed=seed, recipe=recipe).policy.model) for seed in (1, 1, 2)
    )
    assert torch.equal(first, again) and not torch.equal(first, other)


@pytest.mark.parametrize("scenario", GAMES)
def test_independent_learners_have_distinct_weights(scenario):
    run = drgym.train(scenario, recipe=TINY | {"arrangement": "independent"})
    each = [weights(policy.model) for policy in run.policy.policies]
    assert len(torch.unique(torch.stack(each), dim=0)) == run.market.n_agents


@pytest.mark.parametrize("scenario", GAMES)
def test_learning_never_looks_at_an_equilibrium(scenario, monkeypatch):
    from drgym.training.learners.recipes import make_recipe
    from drgym.training.learners.registry import LEARNERS

    market = drgym.load(scenario)
    for method in ("find_equilibrium", "best_response"):
        monkeypatch.setattr(market, method, lambda *args, **kwargs: pytest.fail("the learner peeked"))
    learner = LEARNERS["ppo"](market, make_recipe(market, TINY), 0, drgym.baseline("random"))
    before = weights(learner.models[0])
    learner.update(0.0)
    assert not torch.equal(before, weights(learner.models[0]))


@pytest.mark.parametrize(
    ("scenario", "recipe", "message"),
    [
        ("supply_function", {"lerning_rate": 1}, "did you mean 'learning_rate'"),
        ("supply_function", {"learner": "dqn"}, "learner"),
        ("supply_function", {"agent": 10}, "agent: is 10"),
        ("supply_function", {"opponents": "nsh"}, "did you mean 'nash'"),
        ("supply_function", {"opponents": "random", "arrangement": "shared"}, "single"),
        ("supply_function", {"samples": 10**9}, "limit"),
        ("thermostat_shaping", {"learner": "bandit"}, "repeated game"),
        ("supply_function/random_deficit", {"learner": "best_response"}, "same in every episode"),
    ],
)
def test_a_bad_recipe_is_refused_and_leaves_no_folder(scenario, recipe, message, tmp_path):
    with pytest.raises(drgym.InputError, match=message):
        drgym.train(scenario, tmp_path / "run", recipe=recipe)
    assert not (tmp_path / "run").exists()
