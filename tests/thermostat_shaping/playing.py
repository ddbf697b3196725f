"""Play a market through `step`, and check a play by the scenario's own equations."""

import numpy as np
from scipy.optimize import linprog

from drgym.envs.episodes import on_every_path


def play(market, act, num_envs=1, *, evaluation=False):
    """The finished game, its summed rewards, and its summed overload, as expectations over any paths."""
    game = on_every_path(market, num_envs, evaluation=evaluation)
    rewards = overload = 0.0
    while not game.over:
        step = game.step(act(game))
        rewards, overload = rewards + step.reward, overload + step.info["overload"]
    return game, game.expected(rewards), game.expected(overload)


def following(plays):
    return lambda game: game.dynamics.actions_for(plays[np.newaxis])


def constant(value):
    return lambda game: np.full((game.num_envs, game.n_seats, game.action_size), value)


def at_random(seed):
    """A third of the actions lie at the ends of the box."""
    rng = np.random.default_rng(seed)
    return lambda game: rng.uniform(-1.5, 1.5, (game.num_envs, game.n_seats, game.action_size))


def assert_within_limits(appliance, power, outdoor):
    """For slots of an hour."""
    least, most = appliance.get("min_power", 0.0), appliance.get("max_power", 0.0)
    if appliance["kind"] == "solar":
        least = -appliance["available"] * appliance["size"]
    np.testing.assert_allclose(power.clip(least, most), power, atol=1e-12)
    if appliance["kind"] == "thermostat" and "band_penalty" not in appliance:
        temperature = appliance["initial"]
        for air, drawn in zip(outdoor, power, strict=True):
            temperature += appliance["leakage"] * (air - temperature) - appliance["gain"] * drawn
            assert appliance["low"] - 1e-9 <= temperature <= appliance["high"] + 1e-9
    elif appliance["kind"] == "battery":
        efficiency = appliance.get("efficiency", 1.0)
        level = appliance["initial"] + np.cumsum(np.where(power > 0, power * efficiency, power / efficiency))
        assert level.min() >= -1e-9 and level.max() <= appliance["capacity"] + 1e-9
        assert level[-1] >= appliance["final_fraction"] * appliance["capacity"] - 1e-9
    elif appliance["kind"] == "car":
        assert _serves_every_session(appliance, power)
    elif appliance["kind"] in ("deferrable", "elastic"):
        assert appliance.get("min_energy", 0) - 1e-9 <= power.sum()
        assert power.sum() <= appliance.get("max_energy", np.inf) + 1e-9


def _serves_every_session(car, power):
    """Whether each slot's energy can be shared out among the sessions, within the time each is there."""
    sessions, slots = car["sessions"], len(power)
    there = [np.diff(np.clip(np.arange(slots + 1), each["arrival"], each["departure"])) for each in sessions]
    sums = np.vstack([np.tile(np.eye(slots), len(sessions)), np.kron(np.eye(len(sessions)), np.ones(slots))])
    bounds = [(0, car["max_power"] * hours) for hours in np.ravel(there)]
    wanted = [*power, *(each["energy"] for each in sessions)]
    return linprog(np.zeros(len(bounds)), A_eq=sums, b_eq=wanted, bounds=bounds).success
