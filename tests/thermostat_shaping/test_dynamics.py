import numpy as np
import pytest

import drgym
from baselines.benchmarks.thermostat_shaping import full_households, in_shorter_slots
from drgym.envs.game import Game
from drgym.markets.thermostat_shaping.presets import PRESETS
from tests.thermostat_shaping.playing import assert_within_limits, at_random, constant, following, play
from tests.thermostat_shaping.random_scenarios import in_other_units, random_scenario


@pytest.mark.parametrize("seed", range(30))
def test_random_actions_break_no_appliance_limit_and_earn_the_payoff(seed):
    document = random_scenario(seed, pieces=seed % 2)
    for household in document["households"]:
        household["max_load"] = 3.0 * len(household["appliances"])
    market = drgym.load(document)
    game, rewards, _ = play(market, at_random(seed), 8)
    for env in range(8):
        episode = game.episode(env)
        outcome = market.outcome(episode.play)
        np.testing.assert_allclose(rewards[env], outcome.payoff, atol=1e-9)
        assert outcome.quantity.min() > -1e-12
        np.testing.assert_array_equal(market.read_play(market.write_play(episode)).play, episode.play)
        for household, rows in zip(document["households"], episode.play, strict=True):
            assert not rows[len(household["appliances"]) :].any()
            for appliance, power in zip(household["appliances"], rows, strict=False):
                assert_within_limits(appliance, power, document["outdoor"])


SCENARIOS = {name: f"thermostat_shaping/{name}" for name in PRESETS if name != "solar_days"}
SCENARIOS |= {f"random {seed}": random_scenario(seed, pieces=seed % 2) for seed in range(6)}
SCENARIOS["half hours"] = in_shorter_slots(full_households(2), 2)


@pytest.mark.parametrize("name", SCENARIOS)
def test_equilibria_pay_their_payoffs_through_step_and_nash_resists_deviations(name):
    market = drgym.load(SCENARIOS[name])
    market = market.on_day("day 0") if market.scenario.days else market
    for kind in market.equilibria:
        outcome = market.solve(kind)
        game, rewards, overload = play(market, following(outcome.play))
        np.testing.assert_allclose(game.episode().play, outcome.play, atol=1e-9)
        np.testing.assert_allclose(rewards[0], outcome.payoff, atol=1e-8)
        assert not overload.any()
    nash, rng = market.solve("nash"), np.random.default_rng(0)
    deviator = np.arange(96) % market.n_agents
    sizes = 10 ** rng.uniform(-4, 0, (96, 1))

    def deviate(game):
        actions = game.dynamics.actions_for(nash.play[np.newaxis])
        of_copy = np.arange(96).repeat(game.num_envs // 96)
        nudges = sizes[of_copy] * rng.normal(size=(game.num_envs, game.action_size))
        actions[np.arange(game.num_envs), deviator[of_copy]] += nudges
        return actions

    gains = play(market, deviate, 96)[1][np.arange(96), deviator] - nash.payoff[deviator]
    assert gains.max() < 1e-8


def test_action_zero_holds_the_preferred_temperature_and_more_action_draws_more():
    market = drgym.load("thermostat_shaping")
    temperature = market.outcome(play(market, constant(0.0))[0].episode().play).details["state"]
    preferred = [household.appliances[0].preferred for household in market.scenario.households]
    np.testing.assert_allclose(temperature[:, 0, 12], preferred)
    game = Game(drgym.load("thermostat_shaping/abstract"), 21)
    game.reset()
    actions = np.broadcast_to(np.linspace(-1, 1, 21)[:, None, None], (21, game.n_seats, 1))
    loads = game.step(actions).info["quantity"]
    assert (np.diff(loads, axis=0) > 0).all()
    np.testing.assert_allclose(loads[[0, -1], 0], [0.0, 4.0])


def two_tasks(**keys):
    """Each task alone can wait for the last slot, but both together cannot."""
    task = {"kind": "deferrable", "max_power": 2.0, "min_energy": 2.0, "target": 2.0, "weight": 0.1}
    households = [{"max_load": 3.0, "appliances": [task, task]}]
    supply = {"quadratic": 0.01, "linear": [5.0, 0.1]}
    return drgym.load({"market": "thermostat_shaping", "supply": supply, "households": households, **keys})


def test_an_overload_is_averted_where_possible_and_otherwise_reported_and_charged():
    market = two_tasks()
    game, _, overload = play(market, constant(1.0))
    assert game.episode().play.sum(axis=1).max() == pytest.approx(3.0) and not overload.any()
    game, rewards, overload = play(market, constant(-1.0))
    metrics = drgym.regret(market, game.episode().play)
    assert overload[0, 0] == metrics.summary["overload"] == pytest.approx(1.0)
    assert rewards[0] == pytest.approx(metrics.payoff)
    assert metrics.payoff[0] < market.solve("nash").payoff[0] and metrics.regret[0] > 0
    assert any("max_load" in note for note in metrics.notes)


def test_a_charge_too_low_to_deter_is_said_to_be():
    market = two_tasks(overload_charge=1.0)
    response = market.best_response(np.ones((1, 2, 2)))
    assert "overload_charge" in response.notes[0] and not response.exact
    with pytest.raises(drgym.errors.InputError, match="overload_charge"):
        market.solve("nash")


@pytest.mark.parametrize("hours_ahead", [2, 4, 6])
def test_the_charge_deters_even_where_cooling_ahead_is_very_wasteful(hours_ahead):
    # Half the cold leaks away every hour, and the last slot's band can be met only from the first slots.
    cooler = {"kind": "thermostat", "leakage": 0.5, "gain": 1.0, "preferred": 80.0, "initial": 80.0}
    cooler |= {"weight": 0.0, "max_power": 10.0, "low": 0.0, "high": [90.0] * hours_ahead + [79.9]}
    household = {"max_load": [10.0] + [0.0] * hours_ahead, "appliances": [cooler]}
    keys = {"outdoor": 80.0, "supply": {"quadratic": 0.001, "linear": 1.0}, "households": [household]}
    nash = drgym.solve({"market": "thermostat_shaping", **keys}, "nash")
    np.testing.assert_allclose(nash.quantity[0], [0.1 * 2**hours_ahead] + [0.0] * hours_ahead, atol=1e-6)


def test_observations_show_the_state_the_weather_and_past_prices():
    market = drgym.load("thermostat_shaping/batteries", {"environment": {"price_memory": 2}})
    game = Game(market)
    game.reset()

    def seen(name):
        return game.observe()[0, 0, game.dynamics.observation_names.index(name)]

    cooler, car, *_, battery = market.scenario.households[0].appliances
    assert seen("appliance_0_state") == pytest.approx((75 - cooler.preferred) / 6)
    assert (seen("appliance_1_state"), seen("appliance_5_state"), seen("price_1")) == (1.0, 0.5, 0.0)
    prices = [game.step(constant(0.3)(game)).info["price"].item() for _ in range(15)]
    assert seen("outdoor") == 1.0
    assert seen("price_1") / seen("price_2") == pytest.approx(prices[-1] / prices[-2])
    while not game.over:
        game.step(constant(0.3)(game))
    state = market.outcome(game.episode().play).details["state"][0, :, -1]
    assert seen("appliance_0_state") == pytest.approx((state[0] - cooler.preferred) / 6, abs=1e-6)
    assert seen("appliance_1_state") == pytest.approx(1 - state[1] / car.target, abs=1e-6)
    assert seen("appliance_5_state") == pytest.approx(state[5] / battery.capacity)


def test_observations_are_the_same_in_any_units():
    document = full_households(2)
    markets = map(drgym.load, (document, in_other_units(document, power=1e6, money=1e-6)))
    plain, scaled = (play(market, at_random(0))[0].observe() for market in markets)
    np.testing.assert_allclose(scaled, plain, atol=1e-5)
