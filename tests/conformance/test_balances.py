"""Each market's balances and hard limits under extreme and random actions, from its scenario's numbers."""

import numpy as np
import pytest

import drgym
from drgym.conformance.episodes import ROUGH_COPIES, in_training, rough
from drgym.envs.episodes import steps
from drgym.registry import MARKETS


def played(preset):
    """The game, and each info as [step, env, agent]."""
    game = in_training(drgym.load(preset), ROUGH_COPIES)
    infos = [step.info for _, step in steps(game, rough())]
    shape = (ROUGH_COPIES, game.n_seats)
    return game, {name: np.array([np.broadcast_to(info[name], shape) for info in infos]) for name in infos[0]}


def given(value, default):
    return default if value is None else value


@pytest.mark.parametrize("preset", MARKETS["supply_function"].presets)
def test_shed_and_unmet_load_cover_the_deficit(preset):
    game, info = played(preset)
    assert (info["quantity"] >= 0).all()
    for env in range(ROUGH_COPIES):
        deficit = np.abs(game.episode(env).market.deficit)
        covered = info["quantity"][:, env].sum(axis=1) + info["unmet"][:, env, 0]
        if not game.dynamics.rewards_are_payoffs:
            covered = np.minimum(covered, deficit)  # A posted price may call for too much.
        np.testing.assert_allclose(covered, np.broadcast_to(deficit, covered.shape), rtol=1e-9)


@pytest.mark.parametrize("preset", MARKETS["aggregator_auction"].presets)
def test_homes_meet_the_setpoint(preset):
    game, _ = played(preset)
    for env in range(ROUGH_COPIES):
        power = game.market.outcome(game.episode(env).play).quantity
        gap = power.sum(axis=0) - game.market.scenario.setpoint
        assert np.abs(gap).max() <= 1e-7 * np.abs(power).sum(axis=0).max()


@pytest.mark.parametrize("preset", MARKETS["appliance_scheduling"].presets)
def test_every_task_finishes_within_its_rated_power(preset):
    game, info = played(preset)
    fleet, power = game.market.fleet, info["quantity"]
    assert (power >= 0).all()
    assert (power <= fleet.energy / fleet.duration * (1 + 1e-9)).all()
    assert np.allclose(power.sum(axis=0) * game.market.slot_hours, fleet.energy, rtol=1e-9, atol=0)


@pytest.mark.parametrize("preset", MARKETS["thermostat_shaping"].presets)
def test_appliances_keep_their_limits_and_overload_is_reported(preset):
    game, info = played(preset)
    for env in range(ROUGH_COPIES):
        episode = game.episode(env)
        play, states = episode.play, episode.market.outcome(episode.play).details["state"]
        for index, household in enumerate(episode.market.scenario.households):
            load = info["quantity"][:, env, index]
            base = given(household.base_load, 0) * given(household.base_load_scale, 1)
            assert np.allclose(play[index].sum(axis=0) + base, load)
            allowed = load.clip(given(household.min_load, 0), given(household.max_load, np.inf))
            assert np.allclose(info["overload"][:, env, index], np.abs(load - allowed), atol=1e-5)
            for appliance, power, state in zip(
                household.appliances, play[index], states[index], strict=False
            ):
                if appliance.kind == "solar":
                    most = appliance.available * given(appliance.size, 1)
                    assert np.allclose(power, power.clip(-most, 0))
                    continue
                assert (power <= appliance.max_power + 1e-9).all()
                if appliance.kind == "thermostat" and appliance.band_penalty is None:
                    assert (np.abs(state - state.clip(appliance.low, appliance.high)) < 1e-6).all()
                if appliance.kind == "battery":
                    assert (np.abs(state - state.clip(0, appliance.capacity)) < 1e-6).all()
