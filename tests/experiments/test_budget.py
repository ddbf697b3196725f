import copy
import multiprocessing
import pickle
from contextlib import closing

import numpy as np
import pytest

import drgym
from drgym.envs.policies import baseline
from drgym.errors import BudgetError
from drgym.experiments import EnvFactory
from drgym.experiments.execution.budget import Meter, metered
from drgym.training.learners.recipes import make_recipe
from drgym.training.learners.registry import LEARNERS
from tests.experiments.support import SMALL, needs_proc

AGENTS, BUDGET = 3, 60


@pytest.fixture
def meter(tmp_path):
    with closing(Meter(tmp_path, BUDGET)) as meter:
        yield meter


@pytest.fixture
def make_env(meter):
    return EnvFactory(drgym.load(SMALL), meter)


def step_once(env):
    env.reset()
    env.step(dict.fromkeys(env.agents, np.zeros(1)))


def test_every_kind_of_environment_spends_an_agent_step_for_each_agent_and_copy(make_env, meter):
    step_once(make_env())
    assert meter.spent() == AGENTS
    turns = make_env("aec")
    turns.reset()
    for _ in range(AGENTS):
        turns.step(np.zeros(1))
    assert meter.spent() == 2 * AGENTS
    for kind, options, shape in (
        ("vector", {}, (4, AGENTS, 1)),
        ("vector", {"flatten": True}, (4 * AGENTS, 1)),
        ("sb3", {}, (4 * AGENTS, 1)),
        ("sb3", {"opponents": "neutral"}, (4, 1)),
    ):
        before, env = make_env.steps_left, make_env(kind, num_envs=4, **options)
        env.reset()
        env.step(np.zeros(shape))
        assert before - make_env.steps_left == 4 * AGENTS


def test_copies_pickles_and_the_environments_own_market_spend_from_the_same_budget(make_env, meter):
    env = make_env()
    step_once(env)
    for other in (copy.deepcopy(env), pickle.loads(pickle.dumps(env))):
        before = meter.spent()
        other.step(dict.fromkeys(other.agents, np.zeros(1)))
        assert not other.agents and meter.spent() == before + AGENTS
        step_once(drgym.parallel_env(other.market))
        assert meter.spent() == before + 2 * AGENTS
    assert env.agents, "a copy stepped the original"


def test_the_step_that_would_pass_the_budget_is_refused_and_not_played(make_env, meter):
    env = make_env("vector", num_envs=BUDGET // AGENTS)
    env.reset()
    env.step(np.zeros((env.num_envs, AGENTS, 1)))
    with pytest.raises(BudgetError, match="60 are spent, and this step needs 60 more"):
        env.step(np.zeros((env.num_envs, AGENTS, 1)))
    assert (meter.spent(), env.game.dynamics.time) == (BUDGET, 1)
    meter.require_kept()


@needs_proc
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_steps_in_another_process_count_and_cannot_pass_unnoticed(make_env, meter, monkeypatch):
    monkeypatch.setattr("drgym.experiments.execution.budget.RECOUNT_SECONDS", 1e6)
    env = make_env()
    step_once(env)
    child = multiprocessing.get_context("fork").Process(target=lambda: [step_once(env) for _ in range(19)])
    child.start()
    child.join()
    assert meter.spent() == BUDGET
    step_once(env)  # This process has not heard yet.
    with pytest.raises(BudgetError, match="63 agent-steps, past the budget of 60"):
        meter.require_kept()


def test_held_out_days_are_not_given_to_a_learner(meter):
    market = drgym.load("appliance_scheduling/week")

    def days(env, evaluation):
        return {row.tobytes() for row in env.reset(seed=0, options={"evaluation": evaluation})[0]}

    plain = drgym.vector_env(market, 32)
    with pytest.warns(UserWarning, match="held-out data is for the score alone"):
        asked_for = days(EnvFactory(market, meter)("vector", num_envs=32), True)
    assert asked_for == days(plain, False) and not asked_for & days(plain, True)


# The others read the rules or a table of payoffs, which no meter sees.
SIMULATING = [name for name in LEARNERS if name not in ("best_response", "q_learning")]
DRAWN = {"preset": "supply_function/random_deficit", "environment": {"rounds": 2}}


@pytest.mark.parametrize(
    ("name", "scenario"),
    [(name, SMALL) for name in SIMULATING] + [(name, DRAWN) for name in SIMULATING if name != "bandit"],
)
def test_our_learners_count_their_steps_as_the_meter_does(name, scenario, meter):
    meter.budget = 10**9
    market = metered(drgym.load(scenario), meter)
    recipe = make_recipe(market, {"learner": name, "samples": 8})
    learner = LEARNERS[name](market, recipe, 0, baseline("neutral"))
    for progress in (0.0, 1.0):
        learner.update(progress)
    assert meter.spent() == learner.steps_before + 2 * learner.steps_per_update
