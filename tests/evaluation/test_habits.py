"""Callables that remember or draw without saying so."""

import argparse
import functools
import itertools
import os
import random
import threading
from collections import UserDict, defaultdict, deque

import gymnasium
import numpy as np
import pytest
import scipy.stats

import drgym
from tests.evaluation.policies import ON_A_GRID, value

TABULAR = "supply_function/tabular"
SHORT = drgym.load(TABULAR, {"environment": {"rounds": 8}})
TWO_ROUNDS = drgym.load(TABULAR, {"environment": {"rounds": 2}})
AT_THE_CAP = (0, 28)


class TitForTwoTats:
    was_low = False

    def __call__(self, state):
        is_low = state not in AT_THE_CAP
        punishes, self.was_low = is_low and self.was_low, is_low
        return 6 if punishes else 0


def in_a_closure():
    was_low = False

    def policy(state):
        nonlocal was_low
        is_low = state not in AT_THE_CAP
        punishes, was_low = is_low and was_low, is_low
        return 6 if punishes else 0

    return policy


def in_a_container(history):
    def policy(history, state):
        history.append(state not in AT_THE_CAP)
        return 6 if list(history)[-2:] == [True, True] else 0

    return functools.partial(policy, history)


def in_an_array():
    lows = np.zeros(2, bool)

    def policy(state):
        lows[:] = lows[1], state not in AT_THE_CAP
        return 6 * int(lows.all())

    return policy


@pytest.mark.parametrize(
    "make",
    [
        TitForTwoTats,
        in_a_closure,
        in_an_array,
        lambda: in_a_container([]),
        lambda: in_a_container(deque(maxlen=2)),
    ],
)
@pytest.mark.parametrize("shared", [False, True])
def test_a_memory_is_kept_for_each_agent_and_copy(make, shared):
    def everyone():
        return [make() for _ in range(3)]

    cheating = value(SHORT, everyone(), script=lambda step: 2 if step % 2 == 0 or step == 7 else 0)
    known = cheating - value(SHORT, everyone())
    found = drgym.exploitability(SHORT, make() if shared else everyone(), agents=[0], effort=0.05)
    assert not found.exact and "keeps a memory" in found.notes[1]
    assert found.gain[0] == pytest.approx(known) and known == pytest.approx(1.0)


def test_tit_for_two_tats_is_no_equilibrium_and_is_left_as_it_came():
    policy = TitForTwoTats()
    verdict = drgym.verdict(TABULAR, policy, discount=0.8, effort=0.01)
    cheating = value(TABULAR, [TitForTwoTats() for _ in range(3)], 0.8, lambda step: 0 if step % 2 else 2)
    assert (
        verdict.kind == "not_equilibrium" and verdict.exploitability.gain.max() >= 0.99 * (cheating - 7) > 0.1
    )
    assert not policy.was_low


def in_an_entry(holder):
    def policy(state):
        punishes, holder[0] = holder[0], state not in AT_THE_CAP
        return 6 * punishes

    return policy, lambda: holder[0]


def in_an_attribute(holder):
    def policy(state):
        punishes, holder.was_low = getattr(holder, "was_low", False), state not in AT_THE_CAP
        return 6 * punishes

    return policy, lambda: hasattr(holder, "was_low")


def beside_a_large_table():
    table, (inner, is_changed) = {key: [] for key in range(21_000)}, in_an_entry([False])
    return lambda state: inner(state) + len(table[state]), is_changed


@pytest.mark.parametrize(
    "make",
    [
        lambda: in_an_entry(bytearray(1)),
        lambda: in_an_entry(UserDict({0: False})),
        lambda: in_an_attribute(argparse.Namespace()),
        lambda: in_an_attribute(threading.local()),
        lambda: in_an_attribute(type("Shared", (), {})),
        beside_a_large_table,
    ],
)
def test_a_memory_is_found_in_other_plain_places_and_put_back(make):
    def cheat(state):
        return 2 if state == 0 else 0

    policy, is_changed = make()
    returns = drgym.evaluate(SHORT, [cheat, policy, policy]).episode_return
    assert returns[0] == pytest.approx(value(SHORT, [cheat, make()[0], make()[0]])) and not is_changed()


def test_a_count_of_calls_is_said_to_be_kept_for_each_agent():
    class Counting:
        calls = 0

        def __call__(self, state):
            self.calls += 1
            return 0 if self.calls <= 12 else 6

    assert "one copy of it for each agent" in " ".join(drgym.evaluate(SHORT, Counting()).notes)


def test_a_table_that_fills_itself_in_is_no_memory():
    table = defaultdict(lambda: np.zeros(10))
    found = drgym.exploitability(TABULAR, lambda state: int(table[state].argmax()), discount=0.9)
    assert found.exact and found.gain == pytest.approx(0.2)


def test_a_memory_that_cannot_be_copied_is_refused_with_advice():
    turns = itertools.cycle([0, 6])
    with pytest.raises(drgym.InputError, match=r"keeps a memory.*predict\(observation, state"):
        drgym.evaluate(SHORT, lambda state: next(turns))


@pytest.mark.parametrize(
    "make", [lambda: np.random.default_rng(0).random, lambda: np.random.rand, lambda: random.random]
)
def test_a_function_that_draws_gets_a_seeded_mean_with_its_error(make):
    draw = make()
    first, again, other = (
        drgym.evaluate(SHORT, lambda state: int(10 * draw()), seed=seed) for seed in (0, 0, 1)
    )
    assert first.episodes == 16 and not first.regret_is_exact and first.relative_standard_error > 0
    assert first.nash_conv == again.nash_conv != other.nash_conv


@pytest.mark.parametrize(
    ("make", "space"),
    [
        (lambda: gymnasium.spaces.Discrete(10), lambda held: held),
        (lambda: drgym.parallel_env(SHORT), lambda env: env.action_space("customer_1")),
        (lambda: gymnasium.make("drgym/SupplyFunction-v0", scenario=SHORT), lambda env: env.action_space),
        (lambda: drgym.vector_env(SHORT, 2), lambda env: env.single_action_space),
    ],
)
def test_samples_of_an_action_space_are_seeded_draws(make, space):
    held = make()
    first, again = (
        drgym.evaluate(SHORT, lambda state: np.ravel(space(held).sample())[0], episodes=2) for _ in range(2)
    )
    assert first.nash_conv == again.nash_conv and "cannot reach" not in " ".join(first.notes)


def test_a_generator_out_of_reach_is_named():
    metrics = drgym.evaluate(SHORT, lambda state: os.urandom(1)[0] % 10)
    assert (
        metrics.episodes == 16 and not metrics.regret_is_exact and "cannot reach" in " ".join(metrics.notes)
    )


def frozen_distribution():
    distribution = scipy.stats.uniform()
    distribution.random_state = np.random.default_rng(0)
    return distribution.rvs


@pytest.mark.parametrize(
    ("draw", "exact"),
    [
        (lambda: np.random.default_rng().random(), False),
        (lambda: random.Random().random(), False),
        (random.SystemRandom().random, False),
        (frozen_distribution(), False),
        (lambda: np.random.default_rng(0).random(), True),
    ],
)
def test_draws_that_seldom_change_an_action_are_not_called_exact(draw, exact):
    def policy(state):
        return 6 if state == 24 and draw() < 1e-6 else 0

    found = drgym.exploitability(TWO_ROUNDS, policy, agents=[0], episodes=2)
    assert found.exact == exact and found.is_estimate != exact


def most_against_rare_punishment(chance, rounds):
    """Dynamic programming on whether the last price was at the cap."""
    bids, later = (6 + np.arange(10)) / 48, np.zeros(2)
    mixes = [{0: 1}, {0: (1 - chance) ** 2, 1: 2 * chance * (1 - chance), 2: chance**2}]
    for _ in range(rounds):
        values = np.zeros((2, 10))
        for state, mix in enumerate(mixes):
            for punishers, weight in mix.items():
                price = np.minimum(3 / (bids + punishers * bids[6] + (2 - punishers) * bids[0]), 8)
                values[state] += weight * (
                    price**2 * bids - (price * bids) ** 2 + later[1 * (price < 8 - 1e-9)]
                )
        later = values.max(axis=1)
    return later[0] - 7 * rounds


class RarelyPunishes:
    def __call__(self, state):
        return 0 if state in AT_THE_CAP or random.random() > 0.02 else 6


def test_draws_off_the_usual_path_give_a_mean_and_never_a_lower_bound():
    found = drgym.exploitability(SHORT, RarelyPunishes(), agents=[0])
    assert found.is_estimate and not found.exact and "lower bound" not in " ".join(found.notes)
    assert found.gain[0] == pytest.approx(
        most_against_rare_punishment(0.02, 8), abs=4 * found.standard_error[0]
    )


def test_stated_probabilities_give_the_exact_gain():
    class Stated(RarelyPunishes):
        def probabilities(self, state):
            return np.eye(10)[0] if state in AT_THE_CAP else np.eye(10)[[0, 6]].T @ [0.98, 0.02]

    found = drgym.exploitability(TABULAR, Stated(), episodes=16)
    assert found.exact and found.gain == pytest.approx(most_against_rare_punishment(0.02, 50))
    assert found.gain[0] == pytest.approx(4.27, abs=0.01)


def test_an_epsilon_greedy_constant_bid_punishes_nobody():
    env = drgym.vector_env(ON_A_GRID, 1000)
    env.reset(seed=0)
    payoffs = env.step(np.array(list(itertools.product(range(10), repeat=3))))[1][:, 0].reshape(10, 10, 10)
    chances = 0.01 + 0.9 * np.eye(10)[4]
    expected = payoffs @ chances @ chances

    class Exploring:
        def __call__(self, seen):
            return 4 if random.random() < 0.9 else random.randrange(10)

        def probabilities(self, seen):
            return chances

    verdict = drgym.verdict(ON_A_GRID, Exploring(), discount=0.5, episodes=4)
    assert verdict.kind == "not_equilibrium" and verdict.exploitability.exact
    assert verdict.exploitability.gain == pytest.approx(expected.max() - expected @ chances)
