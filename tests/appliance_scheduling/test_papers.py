"""Theorem 2 and class (23), on days small enough to work by hand."""

from itertools import compress, permutations

import numpy as np
import pytest

import drgym
from drgym.markets.appliance_scheduling.papers import other_signals
from drgym.markets.appliance_scheduling.rules.fleet import Fleet
from drgym.markets.appliance_scheduling.solver.valley import Valley


@pytest.fixture(scope="module")
def price():
    return drgym.load("appliance_scheduling").continuum.price


@pytest.mark.parametrize(("rated_power", "holds"), [(0.9, True), (1.1, False)])
def test_a_two_hour_task_settles_only_if_it_fits_below_the_third_hour(price, rated_power, holds):
    fleet = Fleet(np.array([2 * rated_power]), np.array([2.0]))
    signals = other_signals.try_every_signal(Valley(np.array([13.0, 10, 12, 11]), 1.0, fleet, price, 0.0))
    members = set(compress(permutations(range(4)), signals.in_class))
    assert members == {(2, 0, 3, 1), (2, 1, 3, 0), (3, 0, 2, 1), (3, 1, 2, 0)}
    assert signals.holds == holds
    np.testing.assert_array_equal(signals.same_load, signals.in_class)
    np.testing.assert_array_equal(signals.equilibrium, signals.in_class & holds)


@pytest.mark.parametrize(
    ("name", "fault", "verdicts"),
    [
        ("holds", property(lambda valley: valley.largest_drop > 0), [True, False, False]),
        ("response_to", lambda valley, signal: np.ones(len(signal)), [False, False, False]),
    ],
)
def test_the_checks_catch_a_fault(monkeypatch, price, name, fault, verdicts):
    monkeypatch.setattr(other_signals, "DAYS", 8)
    monkeypatch.setattr(Valley, name, fault)
    assert [claim.reproduced for claim in other_signals.claims(price)] == verdicts
