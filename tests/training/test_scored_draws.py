"""No learner trains on the draws that are scored, whatever its seed."""

from contextlib import closing

import numpy as np
import pytest

import drgym
from drgym.experiments import EnvFactory
from drgym.experiments.execution.budget import Meter
from drgym.training.learners.recipes import make_recipe
from drgym.training.learners.registry import LEARNERS

NOISY = {"preset": "aggregator_auction/noisy", "minutes": 3}
DRAWN = {"preset": "supply_function/random_deficit", "environment": {"rounds": 2}}
CASES = [(name, NOISY) for name in ("finite_difference", "ppo", "sac", "td3", "sb3_ppo")] + [
    ("bandit", DRAWN)
]


def draws_during(market, action):
    """The first number of the generator at each reset of a game."""
    kind, found = type(market.dynamics(1)), set()
    reset = kind.reset

    def recording(dynamics, rng, *, evaluation=False):
        found.add(np.random.Generator(rng.bit_generator.jumped(0)).random())
        reset(dynamics, rng, evaluation=evaluation)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(kind, "reset", recording)
        action()
    assert found
    return found


def scored(seed):
    return np.random.default_rng(seed).random()


def test_a_score_draws_from_its_plain_seed():
    market = drgym.load(NOISY)
    assert scored(0) in draws_during(market, lambda: drgym.evaluate(market, "neutral"))


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("name", "scenario"), CASES, ids=[name for name, _ in CASES])
def test_our_learners_keep_apart(name, scenario, seed):
    market = drgym.load(scenario)
    recipe = make_recipe(market, {"learner": name, "samples": 8})
    met = draws_during(market, lambda: LEARNERS[name](market, recipe, seed, None).update(0.0))
    assert not met & {scored(0), scored(1)}


@pytest.mark.parametrize("kind", ["parallel", "aec", "vector", "sb3", "evaluate"])
def test_the_factorys_environments_keep_apart_and_follow_their_seed(kind, tmp_path):
    market = drgym.load(NOISY)

    def start(seed):
        if kind == "evaluate":
            with pytest.warns(UserWarning, match="for the score alone"):
                drgym.evaluate(make_env().market, "neutral", seed=seed)
        elif kind == "sb3":
            env = make_env(kind)
            env.seed(seed)
            env.reset()
        else:
            make_env(kind).reset(seed=seed)

    with closing(Meter(tmp_path, 10**6)) as meter:
        make_env = EnvFactory(market, meter)
        first, again, other = (draws_during(market, lambda seed=seed: start(seed)) for seed in (0, 0, 1))
    assert first == again != other
    assert not (first | other) & {scored(0), scored(1)}


def test_the_first_revision_says_that_it_does_not():
    with pytest.warns(UserWarning, match="trains on the draws that are scored"):
        drgym.train(NOISY, recipe={"revision": 1, "updates": 1})
