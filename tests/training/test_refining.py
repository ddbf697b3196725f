"""The second stage of the default learner, on small games of the kinds that stall the first."""

import pickle
from functools import partial

import numpy as np
import pytest
from stable_baselines3 import PPO

import drgym
from drgym.envs.game import Game
from drgym.markets.aggregator_auction import sample_homes
from drgym.markets.appliance_scheduling.presets import cars
from drgym.training.learners.finite_difference.refining.bids import BidRefiner
from drgym.training.learners.finite_difference.refining.loads import LoadRefiner
from drgym.training.learners.finite_difference.refining.slots import SlotRefiner
from drgym.training.learners.finite_difference.storage import unpacked
from drgym.training.learners.recipes import make_recipe
from tests.training.test_finite_difference import learner

ROUNDS = {"preset": "aggregator_auction", "minutes": 8, "homes": sample_homes(70)}
STIFF = {
    "market": "aggregator_auction",
    "mode": "real_time",
    "setpoint": 2e3 * np.sin(np.arange(12)),
    "environment": {"slope": "greedy"},
    "discomfort": {"weight": 0.02, "exponent": 1.3},
    "homes": {
        "leakage": [0.004, 0.01, 0.03],
        "gain": [1e-3, 3e-4, 2e-3],
        "preferred": 73,
        "initial": [71, 74, 75],
    },
}
CHEAPEST_LAST = {
    "market": "appliance_scheduling",
    "inflexible": [27.0, 25.0, 26.0, 33.0, 40.0, 45.0, 38.0, 27.5],
    "price": {"intercept": 5.0, "coefficient": 0.05},
    "cohorts": {"energy": [12.0, 20.0, 9.0, 14.0], "duration": [2.0, 8.0, 5.0, 3.5]},
}
UNSEEN_CAPACITIES = {
    "market": "supply_function",
    "deficit": [30.0, 70.0, 50.0, 70.0],
    "customers": {"linear": 1.0, "coefficient": 1.0, "capacity": np.linspace(1.02, 1.3, 70) ** 4},
}
GAMES = {"turns": ROUNDS, "bids": STIFF, "loads": CHEAPEST_LAST, "slots": UNSEEN_CAPACITIES}


def brief(refiner, refinements=150):
    return learner(GAMES[refiner], updates=refinements + 2, refinements=refinements)


def advanced(trained, until=None):
    while trained.count < (until or trained.updates) and not trained.has_converged:
        trained.update(0.0)
    return trained


@pytest.fixture(scope="module", params=GAMES)
def finished(request):
    return advanced(brief(request.param))


def test_each_refiner_reaches_the_nash_from_a_poor_start(finished):
    after, before = (drgym.evaluate(finished.market, each) for each in (finished.policy(), "neutral"))
    assert after.relative_nash_conv < min(1e-4, before.relative_nash_conv / 100)


def test_both_saved_files_play_the_plan(finished, tmp_path):
    files, game = finished.files(), Game(finished.market)
    (tmp_path / "policy.zip").write_bytes(files["policy.zip"])
    model, policy = (
        PPO.load(tmp_path / "policy.zip"),
        unpacked(files["policy.npz"], finished.recipe.squash, None),
    )
    game.reset()
    for planned in finished.plan:
        np.testing.assert_allclose(policy.act_for_all(game)[0], planned, atol=1e-12)
        np.testing.assert_allclose(model.predict(game.observe()[0])[0], planned, atol=1e-6)
        game.step(planned[None])


def test_another_fleet_of_the_same_size_gets_the_network_and_not_the_plan():
    trained = advanced(learner(ROUNDS))
    other = drgym.load(ROUNDS | {"homes": sample_homes(70, seed=1)})
    carried, neutral = (
        drgym.evaluate(other, each).relative_nash_conv for each in (trained.policy(), "neutral")
    )
    assert carried < neutral / 20


@pytest.mark.parametrize("refiner", GAMES)
def test_it_resumes_exactly_counts_every_step_and_never_looks_at_an_equilibrium(refiner, monkeypatch):
    market, counted = drgym.load(GAMES[refiner]), []
    for method in ("find_equilibrium", "best_response"):
        monkeypatch.setattr(type(market), method, lambda *args, **kwargs: pytest.fail("the learner peeked"))
    kind = type(market.dynamics(1))
    step = kind.step
    monkeypatch.setattr(
        kind, "step", lambda self, joint: counted.append(joint[..., 0].size) or step(self, joint)
    )
    whole = advanced(brief(refiner, 6), until=5)
    assert whole.recipe.refiner == refiner
    saved = pickle.dumps(whole.state())
    assert advanced(whole).steps_after(whole.count) == sum(counted)
    resumed = brief(refiner, 6)
    resumed.restore(pickle.loads(saved))
    np.testing.assert_array_equal(advanced(resumed).plan, whole.plan)


def slopes_alone(market, plan, nudge=1e-6):
    """[slot, seat], with one agent moving one action at a time."""
    game, (slots, seats, _) = Game(market, 2), plan.shape
    slopes = np.zeros((slots, seats))
    for slot, seat in np.ndindex(slots, seats):
        both = np.array([plan, plan])
        both[:, slot, seat, 0] += nudge, -nudge
        game.reset()
        up, down = sum(game.step(both[:, time]).reward[:, seat] for time in range(slots))
        slopes[slot, seat] = (up - down) / (2 * nudge)
    return slopes


def test_slopes_are_those_of_an_agent_alone_though_all_probe():
    rng = np.random.default_rng(0)
    market = drgym.load(STIFF | {"environment": {"slope": "steady_state"}})
    bids = BidRefiner(partial(Game, market))
    plan = rng.uniform(-0.7, 0.7, bids.shape)
    now = bids.clearing(plan)
    supplied = now.by_action / (1 + now.by_price * now.impact)
    np.testing.assert_allclose(
        bids.marginal_profits(plan, now) * supplied, slopes_alone(market, plan), rtol=1e-3
    )

    market = drgym.load(CHEAPEST_LAST)
    loads = LoadRefiner(partial(Game, market), reach=0.5)
    plan = rng.uniform(-0.4, 0.4, loads.shape)
    loads.improved(plan, 1, rng)
    signs = np.sign(loads.slopes(plan, np.full(plan.shape, 1e-6))[..., 0])
    np.testing.assert_array_equal(signs, np.sign(slopes_alone(market, plan).round(5)))

    market = drgym.load("supply_function", {"environment": {"rounds": 4}})
    slots = SlotRefiner(partial(Game, market))
    plan = np.tile(rng.uniform(-0.3, 0.3, (market.n_agents, 1)), (4, 1, 1))
    np.testing.assert_allclose(slots.slopes(plan, rng)[..., 0], slopes_alone(market, plan), rtol=1e-4)


def test_a_cycle_that_ends_worse_is_dropped():
    market = drgym.load(CHEAPEST_LAST)
    good = advanced(brief("loads")).plan
    refiner, rng = LoadRefiner(partial(Game, market), reach=0.5), np.random.default_rng(0)
    assert refiner.improved(good, 1, rng) is good


@pytest.mark.parametrize(
    ("scenario", "given", "refines"),
    [
        ("thermostat_shaping", {}, True),
        ("thermostat_shaping", {"updates": 20}, False),
        ("thermostat_shaping", {"steps": 10**6}, False),
        ("thermostat_shaping", {"learning_rate": 0.1}, False),
        ("thermostat_shaping", {"learning_rate": 0.1, "refinements": 50}, True),
        ("aggregator_auction", {"refinements": 0}, False),
        ("aggregator_auction/noisy", {}, False),
    ],
)
def test_settings_of_the_first_stage_leave_it_alone(scenario, given, refines):
    assert bool(learner(scenario, **given).refinements) == refines


@pytest.mark.parametrize(
    ("scenario", "given", "message"),
    [
        ("aggregator_auction/noisy", {"refinements": 5}, "draws nothing"),
        (cars(3, slots=8), {"refinements": 5, "arrangement": "single"}, "one shared policy"),
        (cars(3, slots=8), {"refinements": 5, "updates": 4}, "among the 4 updates"),
        (cars(3, slots=8), {"refiner": "bids"}, "'bids' needs"),
        ("supply_function", {"refiner": "loads"}, "'loads' needs"),
        ("aggregator_auction", {"centred": ["intial"]}, "did you mean 'initial'"),
    ],
)
def test_settings_that_cannot_work_are_refused(scenario, given, message):
    with pytest.raises(drgym.InputError, match=message):
        learner(scenario, **given)


def test_a_cheap_game_of_one_step_is_refined_to_rounding():
    trained = advanced(learner("aggregator_auction"))
    assert drgym.evaluate(trained.market, trained.policy()).relative_nash_conv < 1e-12


def test_a_crowd_that_bids_again_does_not_get_a_turn_for_every_home():
    crowd = ROUNDS | {"homes": sample_homes(1000), "discomfort": {"weight": 0.02, "exponent": 1.3}}
    assert 0 < make_recipe(drgym.load(crowd)).refinements <= 50


def test_naming_todays_revision_changes_nothing():
    market = drgym.load("thermostat_shaping")
    assert make_recipe(market, {"revision": 2}) == make_recipe(market)
    assert make_recipe(market).refinements and not make_recipe(market, {"revision": 1}).refinements
