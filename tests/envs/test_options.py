"""An option of `reset` takes effect or is refused, in every form."""

import datetime as dt

import gymnasium
import numpy as np
import pandas as pd
import pytest

import drgym
from drgym.envs.mean_field import MeanFieldEnv
from drgym.experiments.execution.budget import Meter, metered
from tests.envs.forms import FORMS, WITH_MEAN_FIELD, reset, step

WEEK = drgym.load("appliance_scheduling/week")
TRAINING, OTHER, HELD_OUT = "2000-06-06", "2000-06-07", "2000-06-08"
PEAKS = dict(zip("abcdefg", (1, 1, 2, 3, 4, 5, 9), strict=True))
HOMES = drgym.load(
    {
        "market": "thermostat_shaping",
        "supply": {"quadratic": 0, "linear": 0.2},
        "days": {"name": list(PEAKS), "evaluation": list("bcdefg")},
        "households": [{"base_load": [[peak, 0.5] for peak in PEAKS.values()]}],
    }
)


def days_of(env):
    game = env.unwrapped.game
    return [game.dynamics.episode_market(copy).day for copy in range(game.num_envs)]


@pytest.mark.parametrize("form", FORMS)
def test_a_named_day_is_the_one_that_is_paid_for(form):
    env = FORMS[form](HOMES)
    for day, peak in PEAKS.items():
        reset(env, {"day": day})
        assert step(env)[0] == pytest.approx(-0.2 * peak)


@pytest.mark.parametrize("form", WITH_MEAN_FIELD)
def test_a_named_day_plays_as_the_market_of_that_day(form):
    env, alone = WITH_MEAN_FIELD[form](WEEK), WITH_MEAN_FIELD[form](WEEK.on_day(HELD_OUT))
    reset(env, {"day": HELD_OUT})
    reset(alone)
    assert [step(env) for _ in range(3)] == [step(alone) for _ in range(3)]


def test_the_play_names_the_day():
    env = drgym.parallel_env(HOMES)
    env.reset(options={"day": "c"})
    while env.agents:
        step(env)
    assert env.play()["day"] == "c"


@pytest.mark.parametrize("form", ["make_vec", "batch", "flat", "sb3", "sb3 alone"])
def test_each_copy_keeps_its_day_until_the_next_reset(form):
    env = FORMS[form](HOMES)
    reset(env, {"day": ["g", "a"]})
    for _ in range(7):
        step(env)
        assert days_of(env) == ["g", "a"]
    reset(env)
    assert days_of(env) == ["a", "a"]


@pytest.mark.parametrize(
    "kind", [dt.date.fromisoformat, dt.datetime.fromisoformat, pd.Timestamp, np.datetime64]
)
def test_a_day_may_be_a_date(kind):
    env = drgym.vector_env(WEEK, 2)
    env.reset(options={"day": kind(HELD_OUT)})
    assert days_of(env) == [HELD_OUT] * 2
    env.reset(options={"day": pd.Series([kind(OTHER), kind(TRAINING)])})
    assert days_of(env) == [OTHER, TRAINING]


REFUSED = [
    ({"evalution": True}, "did you mean 'evaluation'"),
    ({"days": OTHER}, "did you mean 'day'"),
    ({"opponents": "nash"}, "unknown option 'opponents'"),
    ({"seed": 3}, "unknown option 'seed'"),
    ({"options": {"day": OTHER}}, "unknown option 'options'"),
    ({"evaluation": "false"}, "True or False"),
    ({"evaluation": [True, False]}, "True or False"),
    ({"day": "2001-01-01"}, "not in this scenario"),
    ({"day": 2}, "not in this scenario"),
    ({"day": [OTHER] * 3}, "lists 3 days"),
    ({"day": TRAINING, "evaluation": True}, "a training day"),
    ({"day": HELD_OUT, "evaluation": False}, "is held out"),
    ("evaluation", "should be a dict"),
]


@pytest.mark.parametrize("form", WITH_MEAN_FIELD)
def test_a_refused_option_changes_nothing(form):
    env = WITH_MEAN_FIELD[form](WEEK)
    reset(env, {"day": OTHER})
    step(env)
    game = env.unwrapped.game
    rng = game.rng
    for options, message in REFUSED:
        with pytest.raises(drgym.InputError, match=message):
            reset(env, options, seed=1)
        assert (game.dynamics.time, game.rng, set(days_of(env))) == (1, rng, {OTHER})


@pytest.mark.parametrize("options", [{"options": 1}, {"minari_autoseed": False}, {}, {"day": None}])
def test_the_options_that_libraries_pass_are_let_through(options):
    env = drgym.parallel_env(WEEK)
    env.reset(seed=0)
    drawn = days_of(env)
    env.reset(seed=0, options=options)
    assert days_of(env) == drawn


@pytest.mark.parametrize("scenario", ["supply_function", "aggregator_auction", "appliance_scheduling"])
def test_a_day_is_refused_where_there_are_none(scenario):
    with pytest.raises(drgym.InputError, match=r"no \[days\]"):
        drgym.parallel_env(scenario).reset(options={"day": "monday"})


def test_a_reset_mask_is_for_batches_and_has_their_length():
    with pytest.raises(drgym.InputError, match="unknown option 'reset_mask'"):
        MeanFieldEnv().reset(options={"reset_mask": True})
    for mask in ([], [True] * 3, "no"):
        with pytest.raises(drgym.InputError, match="reset_mask"):
            drgym.vector_env(WEEK, 2).reset(options={"reset_mask": mask})


def test_sb3_slots_may_differ_in_their_copys_day_alone():
    env = drgym.sb3_env(WEEK, 2)
    seats = WEEK.n_agents
    env.set_options([{"day": OTHER}] * seats + [{"day": HELD_OUT}] * seats)
    env.reset()
    assert days_of(env) == [OTHER, HELD_OUT]
    for first, rest in [
        ({"day": OTHER}, {"day": TRAINING}),
        ({}, {"evaluation": True}),
        ({"day": OTHER}, {}),
    ]:
        with pytest.raises(drgym.InputError, match="differ between slots"):
            env.set_options([first] + [rest] * (2 * seats - 1))
    with pytest.raises(drgym.InputError, match="one per slot"):
        env.set_options([{}])


def test_gymnasiums_own_batch_passes_the_day_on():
    envs = gymnasium.make_vec("drgym/ThermostatShaping-v0", 2, "sync", scenario=HOMES, opponents="neutral")
    envs.reset(options={"day": "e"})
    assert [days_of(env) for env in envs.envs] == [["e"], ["e"]]


def test_a_scored_learner_cannot_name_a_held_out_day(tmp_path):
    meter = Meter(tmp_path, 1000)
    env = drgym.vector_env(metered(WEEK, meter), 2)
    env.reset(options={"day": OTHER})
    assert days_of(env) == [OTHER] * 2
    for days in (HELD_OUT, [OTHER, HELD_OUT]):
        with pytest.warns(UserWarning, match="held-out"), pytest.raises(drgym.InputError, match="held-out"):
            env.reset(options={"day": days})
        assert HELD_OUT not in days_of(env)
    meter.close()
