"""Learners on the bid grid. Tabular Q-learning is held against its textbook loop, played through `step`."""

import json

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import DQN

import drgym
from drgym.envs.policies import as_policy
from drgym.errors import InputError
from drgym.training.learners.q_learning import QLearning
from drgym.training.learners.recipes import make_recipe

TABULAR = "supply_function/tabular"
SHORT = {"exploration_decay": 3e-4, "samples": 5_000, "patience": 5_000}


def learner(market, seed=0, **settings):
    recipe = make_recipe(market, {"learner": "q_learning", **settings})
    return QLearning(market, recipe, seed, as_policy(market, recipe.opponents))


def textbook(market, first_values, explorations, gamma):
    """Each agent's {state: values}, from a loop that knows only the environment."""
    env = drgym.parallel_env(market.repeated_for(len(explorations) + 1))
    tables = {agent: {} for agent in env.possible_agents}
    firsts = dict(zip(tables, first_values, strict=True))

    def row(agent, observations):
        return tables[agent].setdefault(int(observations[agent]), firsts[agent].copy())

    seen = env.reset(seed=0)[0]
    for explored in map(dict, explorations):
        actions = {
            agent: explored.get(index, row(agent, seen).argmax()) for index, agent in enumerate(tables)
        }
        after, rewards, *_ = env.step(actions)
        for agent, action in actions.items():
            target = rewards[agent] + gamma * row(agent, after).max()
            row(agent, seen)[action] += 0.15 * (target - row(agent, seen)[action])
        seen = after
    return tables.values()


@pytest.mark.parametrize(("memory", "gamma"), [(1, 0.95), (1, 0.0), (0, 0.95)])
def test_the_fast_loop_is_textbook_q_learning(memory, gamma):
    change = {"customers": {"coefficient": [1.0, 0.7, 1.6]}, "environment": {"price_memory": memory}}
    market = drgym.load(TABULAR, change)
    settings = {"gamma": gamma, "samples": 1000, "exploration_decay": 1e-3}
    fast, twin, explorations = learner(market, **settings), learner(market, **settings), []
    for _ in range(3):
        fast.update(0.0)
        explorations += twin.explorations(1000)
        twin.rounds += 1000
    for agent, table in enumerate(textbook(market, twin.values[0], explorations, gamma)):
        assert len(table) > 20 * memory
        np.testing.assert_allclose(fast.values[list(table), agent], list(table.values()), rtol=1e-9)


def test_values_start_at_the_payoff_against_uniform_rivals():
    bids = (6 + np.indices([10] * 3)) / 48
    price = 3 / bids.sum(axis=0)
    payoff = bids[0] * price * (price - bids[0] * price)
    values = learner(drgym.load(TABULAR)).values
    np.testing.assert_allclose(values, np.broadcast_to(payoff.mean(axis=(1, 2)) / 0.05, (29, 3, 10)))


def test_each_agent_explores_at_the_stated_rate():
    rounds = learner(drgym.load(TABULAR), exploration_decay=1e-4).explorations(20_000)
    for start in (0, 10_000):
        agents, choices = np.array([pair for each in rounds[start : start + 10_000] for pair in each]).T
        expected = np.exp(-1e-4 * np.arange(start, start + 10_000)).sum()
        np.testing.assert_allclose(np.bincount(agents), [expected] * 3, rtol=0.06)
        np.testing.assert_allclose(np.bincount(choices), [0.3 * expected] * 10, rtol=0.16)


def test_a_restored_learner_goes_on_as_if_it_had_never_stopped():
    market = drgym.load(TABULAR)
    whole, resumed = learner(market, **SHORT), learner(market, **SHORT)
    whole.update(0.0)
    resumed.restore(whole.state())
    assert whole.update(1.0) == resumed.update(1.0) and whole.files() == resumed.files()


@pytest.mark.parametrize(("opponents", "gamma", "choice"), [("nash", 0.95, 6), ("cartel", 0.0, 2)])
def test_a_single_learner_finds_the_best_reply(opponents, gamma, choice):
    settings = SHORT | {"opponents": opponents, "agent": 1, "gamma": gamma, "exploration_decay": 2e-5}
    run = drgym.train(TABULAR, recipe=settings | {"updates": 10, "patience": 50_000})
    assert run.metrics.regret[1] < 1e-12 < run.untrained.regret[1]
    assert run.metrics.episode.play[1] == pytest.approx((6 + choice) / 48)


def test_a_run_stops_once_settled_and_its_folder_plays_the_same(tmp_path):
    run = drgym.train("supply_function/bid_grid", tmp_path, recipe=SHORT)
    stored = json.loads((tmp_path / "policy.json").read_text())
    assert run.recipe.learner == "q_learning" and stored["has_converged"]
    assert run.history[-1]["steps"] == 3 * stored["rounds"] < 3 * 5_000 * run.recipe.updates
    found = drgym.exploitability("supply_function/bid_grid", tmp_path, discount=0.95)
    assert found.exact and found.relative == run.verdict.exploitability.relative
    np.testing.assert_allclose(found.replayed_gain, found.gain, atol=1e-6)
    for change, message in (
        ({"choices": [[10] * 3] * 29}, "from 0 to 9"),
        ({"observed": [1]}, "must both be"),
    ):
        (tmp_path / "policy.json").write_text(json.dumps(stored | change))
        with pytest.raises(InputError, match=message):
            drgym.evaluate("supply_function/bid_grid", tmp_path)


@pytest.mark.parametrize(
    ("change", "settings", "message"),
    [
        ({"environment": {"bid_grid": None}}, {}, "needs Discrete actions"),
        ({"environment": {"deficit_spread": 0.1}}, {}, "the same in every round"),
        ({"environment": {"price_memory": 2}}, {}, "one round at most"),
        ({"customers": {"count": 6}}, {}, "fewer agents or bids"),
        ({}, {"arrangement": "shared"}, "independent or single"),
        ({}, {"gamma": 1.0}, "gamma below 1"),
        ({}, {"opponents": "random"}, "deterministic"),
    ],
)
def test_what_a_table_cannot_learn_is_refused(change, settings, message):
    with pytest.raises(InputError, match=message):
        learner(drgym.load("supply_function/bid_grid", change), **settings)


@pytest.mark.parametrize(("count", "default"), [(5, "q_learning"), (6, "sb3_ppo"), (1000, "sb3_ppo")])
def test_the_default_learner_is_a_table_only_where_one_fits(count, default):
    market = drgym.load("supply_function/bid_grid", {"customers": {"count": count}})
    assert make_recipe(market).learner == default


@pytest.mark.parametrize(
    "preset", [pytest.param("supply_function/bid_grid", marks=pytest.mark.slow), TABULAR]
)
def test_dqn_learns_a_best_reply_on_the_grid_without_wrappers(preset):
    env = gymnasium.make("drgym/SupplyFunction-v0", scenario=preset, opponents="cartel")
    settings = {"learning_rate": 2e-2, "gamma": 0.0, "batch_size": 64, "exploration_fraction": 1.0}
    model = DQN("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [16]}, **settings)

    def gain():
        return drgym.exploitability(preset, [model, "cartel", "cartel"], discount=0.9)

    untrained = gain()
    model.learn(1500)
    trained = gain()
    assert trained.exact and trained.gain[0] < 0.05 < untrained.gain[0]


def test_dqn_trains_on_every_customer_at_once():
    model = DQN("MlpPolicy", drgym.sb3_env("supply_function/bid_grid", num_envs=2), seed=0).learn(300)
    assert drgym.exploitability("supply_function/bid_grid", model, discount=0.9).exact
