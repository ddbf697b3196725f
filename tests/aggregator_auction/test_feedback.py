import json
import pickle

import numpy as np
import pytest

import drgym
from drgym.envs.game import Game
from drgym.errors import InputError, NoEquilibriumError
from drgym.evaluation.equilibria import solve_all
from drgym.markets.aggregator_auction.presets import real_time_fleet
from drgym.markets.aggregator_auction.solver.feedback import feedback_nash
from tests.aggregator_auction.helpers import assert_close, scenario

NOISY = "aggregator_auction/noisy"
TWO_HOMES = {
    "market": "aggregator_auction",
    "mode": "real_time",
    "setpoint": 0.5,
    "minutes": 300,
    "homes": {"leakage": [0.1, 0.2], "gain": [0.5, 0.8], "preferred": 70, "initial": [71, 69]},
    "discomfort": {"weight": [0.004, 0.01]},
}
# Each home's offset as a function of (θ₀, θ₁, 1) in the endless game, from QuantEcon 0.11.4: `by_nnash`.
NNASH = [
    [0.0127859461125, 0.0105924527254, 0.0790233143712],
    [-0.000149149376337, 0.0372837749575, 0.0201907792814],
]


def by_nnash():
    """TWO_HOMES in nnash's terms. Everything is a row over (θ₀, θ₁, 1, u₀, u₁).

    nnash has no cost in the product of the state and a rival's control. That term vanishes if discomfort
    is charged at the start of a minute, and the control u is the offset plus `shift`.
    """
    from quantecon import nnash  # Imported here, so that collecting the tests does not load Numba.

    leakage, gain, weight = np.array([0.1, 0.2]), np.array([0.5, 0.8]), np.array([0.004, 0.01])
    slope, unit = leakage**2 / (2 * weight * gain**2), np.eye(5)
    shift = 2 * 0.5 / slope.sum() * unit[2]
    offsets = unit[3:] - shift
    price = (0.5 * unit[2] + slope @ offsets) / slope.sum()
    power = slope[:, None] * (price - offsets)
    after = (1 - leakage)[:, None] * unit[:2] + gain[:, None] * power
    costs = [weight[i] * np.outer(unit[i], unit[i]) - np.outer(price, power[i]) for i in (0, 1)]
    first, second = ((cost + cost.T) / 2 for cost in costs)
    motion, z, u, v = np.vstack([after, unit[2]]), slice(3), slice(3, 4), slice(4, 5)
    rules = nnash(
        *(motion[:, z], motion[:, u], motion[:, v], first[z, z], second[z, z], first[u, u], second[v, v]),
        *(first[v, v], second[u, u], first[z, u], second[z, v], first[v, u], second[u, v]),
        tol=1e-14,
    )
    return -np.vstack(rules[:2]) - shift[z]


def lopsided(seed, noise=0.0, homes=3):
    document = scenario(
        seed, 2.0, "real_time", homes, minutes=8, spread=0.8, terminal_minutes=4.0 * (seed % 2)
    )
    document["homes"]["noise"] = noise * np.linspace(0, 2, homes)
    document["homes"]["gain"][0] *= (-1) ** seed
    return drgym.load(document)


def run(market, copies, policy="feedback_nash", nudge=lambda game: 0.0):
    """The game after one episode, with each [copy, home]'s return and summed feedback loss."""
    game, returns, losses = Game(market, copies), 0, 0
    game.seed(0)
    game.reset()
    strategies = market.strategies()
    act = (
        strategies[policy]()
        if policy in strategies
        else lambda d: d.actions_for(market.solve(policy).play[None])
    )
    while not game.over:
        actions = act(game.dynamics) + nudge(game)
        losses = losses + game.dynamics.feedback_loss(actions)
        returns = returns + game.step(actions).reward
    return game, returns, losses


def assert_mean_is(samples, expected):
    assert (abs(samples.mean(0) - expected) <= 4 * samples.std(0) / len(samples) ** 0.5 + 1e-12).all()


@pytest.mark.parametrize("name", ["auction_feedback", "auction_feedback_noisy"])
def test_reference_cases(reference, name):
    outcome = drgym.solve(reference / f"{name}.toml", "feedback_nash")
    expected = json.loads((reference / f"{name}.expected.json").read_text())["feedback_nash"]
    for field, values in expected.items():
        assert_close(getattr(outcome, field), values, 1e-10)


def test_far_from_the_end_the_rule_is_quantecons():
    rule = feedback_nash(drgym.load(TWO_HOMES).rules)
    assert_close(np.column_stack([rule.response[0], rule.intercept[0]]), NNASH, 1e-9)


def test_the_kept_values_are_quantecons():
    assert_close(by_nnash(), NNASH, 1e-10)


@pytest.mark.parametrize("homes", [2, 4])
@pytest.mark.parametrize("seed", range(4))
def test_every_deviation_through_step_loses_just_its_feedback_loss(seed, homes):
    market, rng = lopsided(seed, homes=homes), np.random.default_rng(seed)
    sizes = np.append(0, np.geomspace(1e-4, 0.02, 30))
    for home in range(homes):

        def nudge(game, home=home):
            return (np.outer(sizes * rng.normal(size=31), np.eye(homes)[home]))[..., None]

        _, returns, losses = run(market, 31, nudge=nudge)
        assert_close(returns[0], market.solve("feedback_nash").payoff, 1e-10)
        assert (returns[1:, home] < returns[0, home]).all()
        assert_close(returns[0, home] - returns[:, home], losses[:, home], 1e-8)


def test_under_noise_the_loss_is_what_a_deviation_is_expected_to_cost():
    market = lopsided(1, noise=0.2)

    def overreact(game):
        return (0.02 * game.dynamics.deviation * [0, 1, 0])[..., None]

    usual, (_, returns, losses) = run(market, 4000)[1], run(market, 4000, nudge=overreact)
    assert losses[:, 1].mean() > 10 * (usual - returns - losses)[:, 1].std() / 4000**0.5
    assert_mean_is((usual - returns - losses)[:, 1], 0)


@pytest.mark.parametrize("kind", ["competitive", "nash", "feedback_nash"])
def test_expected_payoffs_are_means_through_step_and_an_episodes_are_its_own(kind):
    market = drgym.load(lopsided(1).to_document(), {"homes": {"noise": [0.1, 0.3, 0.5]}})
    game, returns, _ = run(market, 40_000, kind)
    assert_mean_is(returns, market.solve(kind).payoff)
    with pytest.raises(AssertionError):
        assert_mean_is(returns, lopsided(1).solve(kind).payoff)
    episode = game.episode(7)
    assert_close(episode.market.solve(kind).play, episode.play, 1e-10)
    assert_close(episode.market.solve(kind).payoff, returns[7], 1e-10)


def test_competitive_homes_under_noise_clear_the_rest_of_the_event_afresh():
    market = lopsided(3, noise=0.3)
    outcome = run(market, 1, "competitive")[0].episode(0).market.solve("competitive")
    document = market.to_document()
    for minute in (1, 4, 7):
        start = np.add(document["homes"]["preferred"], outcome.details["deviation"][:, minute - 1])
        changes = {"setpoint": document["setpoint"][minute:], "homes": {"initial": start, "noise": 0}}
        afresh = drgym.load(document, changes).solve("competitive")
        assert_close(outcome.price[minute], afresh.price[0], 1e-10)
        assert_close(outcome.quantity[:, minute], afresh.quantity[:, 0], 1e-10)


def test_equal_seeds_give_equal_shocks_whatever_is_played():
    market = lopsided(0, noise=0.2)
    first, second = (run(market, 500, kind)[0] for kind in ("nash", "feedback_nash"))
    shocks = np.array([market.write_play(first.episode(env))["shocks"] for env in range(500)])
    assert shocks[3].tolist() == market.write_play(second.episode(3))["shocks"]
    assert shocks.std((0, 2)) == pytest.approx([0, 0.2, 0.4], rel=0.05)
    assert first.dynamics.is_random and first.dynamics.has_shocks
    assert not lopsided(0).dynamics(1).is_random and not lopsided(0).dynamics(1).has_shocks


@pytest.mark.parametrize("kind", [2.0, 2.5, "barrier"])
def test_a_stored_play_scores_again_with_its_shocks_and_says_it_has_hindsight(kind):
    document = scenario(0, kind, "real_time")
    document["homes"].update(noise=0.2, gain=[0.5, -0.5, 0.4, -0.6])
    market = drgym.load(document)
    played = drgym.evaluate(market, "nash", episodes=1)
    stored = json.loads(json.dumps(market.write_play(played.episode)))
    again = drgym.regret(market.to_document(), stored)
    assert_close(again.payoff, played.payoff, 1e-12)
    assert_close(again.regret, played.regret, 1e-9)
    assert not again.regret_is_exact and any("hindsight" in note for note in again.notes)
    table, deviation = document["homes"], again.outcome.details["deviation"]
    drift = (1 - table["leakage"]) * deviation[:, 0] + table["gain"] * again.outcome.quantity[:, 1]
    assert_close(deviation[:, 1] - drift, np.array(stored["shocks"])[:, 1], 1e-9)

    # With hindsight the regret can be earned, so it is right for what it is.
    game, plays = Game(market), played.episode.play[None].copy()
    plays[0, 1] = played.episode.market.best_response(plays[0]).play[1]
    game.seed(0)
    game.reset()
    earned = sum(game.step(game.dynamics.actions_for(plays)).reward[0, 1] for _ in range(12))
    assert earned - played.payoff[1] == pytest.approx(played.regret[1], rel=1e-6)


def test_shocks_that_do_not_fit_are_refused():
    play = {"offset": np.zeros((5, 30)), "shocks": np.zeros((5, 29))}
    with pytest.raises(InputError, match="shocks: has shape"):
        drgym.regret(NOISY, play)
    with pytest.raises(InputError, match=r"shocks.*no homes\.noise"):
        drgym.regret(drgym.load(NOISY, {"homes": {"noise": 0}}), play)


def test_all_temperatures_follow_the_usual_observations():
    everything, own = drgym.load(NOISY), drgym.load(NOISY, {"environment": {"observe": "own"}})
    wide, narrow = (run(market, 2)[0].dynamics for market in (everything, own))
    assert wide.observation_names == (*narrow.observation_names, *(f"temperature_{i}" for i in range(5)))
    assert set(wide.observation_names[7:]) == set(wide.reactive_observations)
    assert np.array_equal(wide.observe()[..., :9], narrow.observe())
    assert np.array_equal(wide.observe()[:, 2, 9:], narrow.observe()[..., 7])
    assert any("observe = 'all'" in note for note in own.solve("feedback_nash").notes)


def test_the_policy_pickles_and_plays_the_outcome():
    market = drgym.load("aggregator_auction/real_time")
    strategy = market.strategies()["feedback_nash"]()
    copied, dynamics = pickle.loads(pickle.dumps((strategy, market.dynamics(1))))
    assert np.array_equal(copied(dynamics), strategy(market.dynamics(1)))
    metrics = drgym.evaluate(market, "feedback_nash")
    assert metrics.mean_price == pytest.approx(0.132686, abs=1e-6)
    assert metrics.relative_nash_conv == pytest.approx(1.6e-2, rel=0.05)


def test_scoring_does_without_it_unless_it_is_quick_or_there_is_noise():
    def is_scored(count, noise):
        document = {"market": "aggregator_auction", **real_time_fleet(count, minutes=5)}
        market = drgym.load(document, {"homes": {"noise": noise}})
        return "feedback_nash" in solve_all(market, costly=False).outcomes

    assert is_scored(5, 0.0) and is_scored(20, 0.1) and not is_scored(20, 0.0) and not is_scored(200, 0.1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (real_time_fleet(151), "past its limit of 150 homes"),
        (real_time_fleet(100, minutes=1000), "homes² × minutes"),
        ({"mode": "real_time", "discomfort": {"exponent": 3}}, "only for quadratic"),
        ({}, "mode = 'real_time'"),
    ],
)
def test_what_stands_in_its_way_is_named(changes, message):
    market = drgym.load("aggregator_auction", changes)
    assert "feedback_nash" not in market.equilibria
    with pytest.raises(InputError, match=message):
        market.solve("feedback_nash")
    with pytest.raises(InputError, match=message if changes else "feedback_nash"):
        drgym.evaluate(market, "feedback_nash")


def test_a_lone_home_has_none():
    with pytest.raises(NoEquilibriumError, match="without bound"):
        drgym.solve(scenario(mode="real_time", homes=1), "feedback_nash")


@pytest.mark.slow
def test_a_hundred_homes_for_two_hours():
    market = drgym.load("aggregator_auction", real_time_fleet(100, minutes=120))
    nudges = np.zeros((3, 100, 1))
    nudges[1:, 42, 0] = 0.02, -0.02
    _, returns, losses = run(market, 3, nudge=lambda game: nudges)
    assert_close(returns[0], market.solve("feedback_nash").payoff, 1e-9)
    assert_close(returns[0, 42] - returns[1:, 42], losses[1:, 42], 1e-7)
