"""Slopes from replayed episodes, and the synthetic days that they are played on."""

from functools import partial

import numpy as np
import pytest

import drgym
from drgym.envs.game import Game
from drgym.markets.thermostat_shaping.presets import solar_days
from drgym.training.learners.finite_difference.ascent import new_table
from drgym.training.learners.finite_difference.inputs import Inputs
from drgym.training.learners.finite_difference.policy import SlotPolicy
from drgym.training.learners.finite_difference.replays import Replayer

SOLAR_DAYS = {"market": "thermostat_shaping", **solar_days(2, days=10)}


def returns(market, actions):
    game = Game(market)
    game.reset()
    return sum(game.step(joint[None]).reward[0] for joint in actions)


def test_slopes_are_those_of_one_agent_moving_alone_though_all_move():
    market = drgym.load("thermostat_shaping")
    table = new_table(24, market.n_agents, 0, 1)
    table["table"] += np.random.default_rng(0).uniform(-0.3, 0.3, table["table"].shape).astype(np.float32)
    policy = SlotPolicy(Inputs([], np.zeros(0, np.float32), np.ones(0, np.float32)), table, "clip")
    replayer = Replayer(partial(Game, market), 1, 48, synthetic=False)
    slopes = replayer.measure(policy, 1e-5, np.random.default_rng(1), 0)
    actions, alone = table["table"][:, :, 0].astype(float), []
    for seat, slot in zip(slopes.seat[:40], slopes.slot[:40], strict=True):
        moved = actions.copy()
        moved[slot, seat] += 1e-5
        alone.append((returns(market, moved) - returns(market, actions))[seat] / 1e-5)
    np.testing.assert_allclose(slopes.slope[:40], alone, atol=0.05 * np.abs(alone).mean())


@pytest.mark.parametrize("scenario", ["appliance_scheduling/week", SOLAR_DAYS], ids=["scheduling", "shaping"])
def test_varied_days_owe_nothing_to_held_out_ones_and_move_no_scale(scenario):
    market = drgym.load(scenario)
    document = market.to_document()
    table, key = (document, "outdoor") if "outdoor" in document else (document["days"], "inflexible")
    table[key] = np.array(table[key])
    table[key][market.scenario.days.split().evaluation] *= 1.05

    def seen(market, *, evaluation):
        game = Game(market, 4)
        game.seed(0)
        game.reset(evaluation=evaluation)
        game.step(np.full((4, market.n_agents, game.action_size), 0.3))
        return game.observe()

    changed = drgym.load(document)
    varied, also = (each.with_varied_days(20, np.random.default_rng(0)) for each in (market, changed))
    assert not np.array_equal(seen(market, evaluation=True), seen(changed, evaluation=True))
    np.testing.assert_array_equal(seen(varied, evaluation=True), seen(also, evaluation=True))
    np.testing.assert_allclose(seen(varied, evaluation=False), seen(market, evaluation=False), atol=1e-6)


def test_a_blend_too_hot_for_a_hard_band_gives_way_to_one_between_real_days():
    cooler = {"kind": "thermostat", "leakage": 0.5, "gain": 1.0, "preferred": 75.0, "initial": 75.0}
    cooler |= {"low": 60.0, "high": 80.0, "weight": 0.01, "max_power": 5.0}
    scenario = {"market": "thermostat_shaping", "days": {}, "supply": {"quadratic": 0.01, "linear": 0.1}}
    outdoor = [[degrees] * 8 for degrees in (90.0, 70.0, 80.0)]
    market = drgym.load(scenario | {"outdoor": outdoor, "households": [{"appliances": [cooler]}]})
    blends = market.with_varied_days(50, np.random.default_rng(0)).scenario.outdoor
    assert len(np.unique(blends)) > 10 and 70 <= blends.min() < blends.max() <= 90


def test_a_policy_trained_on_drawn_days_does_well_on_held_out_ones():
    run = drgym.train("appliance_scheduling/week", recipe={"updates": 60, "varied_days": 100})
    assert run.metrics.relative_nash_conv < run.untrained.relative_nash_conv / 20
    assert not run.policy.reacts(Game(run.market))
