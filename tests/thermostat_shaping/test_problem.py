"""The terms of a cost, and the general solver against the fast one and against CVXPY on a tree."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import drgym
from baselines.benchmarks.thermostat_shaping import full_households
from baselines.benchmarks.thermostat_shaping_peer import PeerModel
from drgym.markets.thermostat_shaping.rules.fleet import ApplianceTerms, Fleet
from drgym.markets.thermostat_shaping.rules.nodes import Nodes
from drgym.markets.thermostat_shaping.rules.reach import Reach
from drgym.markets.thermostat_shaping.rules.terms import Cycling, Hinge, Linear, Peak, Square, at_each_node
from drgym.markets.thermostat_shaping.solver import problem as problem_module
from drgym.markets.thermostat_shaping.solver.general.quadratic import Amount
from drgym.markets.thermostat_shaping.solver.overload import prepare
from drgym.markets.thermostat_shaping.solver.problem import Problem
from tests.thermostat_shaping.playing import following, play
from tests.thermostat_shaping.random_scenarios import (
    in_other_units,
    random_homes,
    random_scenario,
    random_tariff,
)
from tests.thermostat_shaping.test_equilibria import TIGHT, assert_close
from tests.thermostat_shaping.test_homes import car, fault, one_home

PATHS = np.array([[0, 1, 2, 3, 4, 5, 6, 7], [0, 1, 2, 8, 9, 10, 11, 12], [0, 1, 2, 8, 9, 10, 13, 14]])
ODDS = np.array([0.5, 0.2, 0.3])
SLOTS = np.array([np.nonzero(node == PATHS)[1][0] for node in range(15)])
TREE = Nodes(
    np.array([-1, 0, 1, 2, 3, 4, 5, 6, 2, 8, 9, 10, 11, 10, 13]),
    np.array([ODDS @ (node == PATHS).any(axis=1) for node in range(15)]),
)
TERMS = [Linear(0.3), Square(0.4, 0.2), Hinge(0.5, 0.3, 2.0, -0.4), Peak(0.7), Cycling(np.full((15, 1), 0.6))]


@pytest.mark.parametrize("term", TERMS, ids=lambda term: type(term).__name__)
def test_a_terms_gradient_is_that_of_its_value(term):
    amount = np.random.default_rng(0).uniform(-1, 1, (15, 4))

    def cost(amount):
        return TREE.expected(at_each_node([term], amount, TREE))

    nudges = 1e-6 * np.eye(15)[..., np.newaxis]
    slopes = np.array([cost(amount + each) - cost(amount - each) for each in nudges]) / 2e-6
    gradient = term.gradient(amount, TREE)
    np.testing.assert_allclose(TREE.chance(amount) * gradient, slopes, atol=1e-7)
    assert (np.abs(gradient) <= term.steepest(-np.ones((15, 4)), np.ones((15, 4)))).all()


@pytest.mark.parametrize("seed", range(12))
def test_both_solvers_agree_in_any_units(monkeypatch, seed):
    rng = np.random.default_rng(seed)
    document = random_homes(seed, lopsided=seed % 4 == 1) if seed % 2 else random_scenario(seed)
    power, money = 10 ** rng.uniform(-5, 5, 2)
    document = in_other_units(document, power=power, money=money)
    rough = drgym.evaluate(document, "random", episodes=1).outcome.play

    def solved():
        market = drgym.load(document)
        return market.solve(market.equilibria[seed % 3]), market.best_response(rough)

    outcome, response = solved()
    monkeypatch.setattr(Problem, "suits_the_fast_solver", lambda _: False)
    monkeypatch.setattr(problem_module, "CELLS_A_PROGRAM", 50)
    general_outcome, general_response = solved()
    assert_close(general_outcome.price, outcome.price)
    assert response.exact and general_response.exact
    np.testing.assert_allclose(general_response.gain, response.gain, rtol=1e-8, atol=1e-7 * outcome.payments)


def test_a_new_cost_is_one_more_term(monkeypatch):
    terms = Fleet.terms

    def with_a_fee_on_fast_charging(fleet, at=slice(None)):
        on_power, on_stock = terms(fleet, at)
        return ApplianceTerms([*on_power, Hinge(above=0.5, rate=0.3)], on_stock)

    monkeypatch.setattr(Fleet, "terms", with_a_fee_on_fast_charging)
    market = drgym.load(one_home([0.1, 0.2], car((0, 2, 2.0))))
    nash = market.solve("nash")
    np.testing.assert_allclose(nash.play[0, 0], [1.5, 0.5], atol=1e-7)
    assert play(market, following(nash.play))[1][0] == pytest.approx([-0.55]) == nash.payoff


def leaking_away():
    cooler = {"kind": "thermostat", "leakage": 0.9, "gain": 1.0, "initial": 25.0, "preferred": 22.0}
    cooler |= {"low": 0.0, "high": 40.0, "weight": 0.1, "max_power": 9.0, "window": [0, 4]}
    return one_home([0.3] * 24, cooler, quadratic=0.01) | {"outdoor": 28.0}


def stiff(weight):
    document = fault("stiff_solver_error")
    document["households"][0]["appliances"][1]["weight"] = weight
    return document


def huge_limits():
    document = full_households(2)
    for household in document["households"]:
        household["appliances"] = [each | {"max_power": 1e9} for each in household["appliances"]]
    return document


@pytest.mark.parametrize("document", [leaking_away(), stiff(1e6), stiff(1e12), huge_limits()])
def test_both_solvers_agree_on_extreme_numbers(monkeypatch, document):
    nash = drgym.solve(document)
    monkeypatch.setattr(Problem, "suits_the_fast_solver", lambda _: False)
    np.testing.assert_allclose(drgym.solve(document).payoff, nash.payoff, atol=1e-6 * nash.payments)


def of_eight_slots(start):
    return next(each for each in map(random_tariff, range(start, 1000, 2)) if len(each["outdoor"]) == 8)


@pytest.mark.parametrize("start", [1, 21, 41])
def test_the_optimum_over_a_tree_agrees_with_cvxpy_path_by_path(start):
    document = of_eight_slots(start)
    homes = prepare(drgym.load(document).scenario)
    price = np.random.default_rng(start).uniform(0.1, 0.6, (15, 1))
    reach = Reach(homes.fleet.map(lambda values: values[SLOTS], TREE))
    own = [term.map(lambda values: values[SLOTS]) for term in homes.tariff.terms]
    problem = replace(Problem.of(homes, own, [Linear(price), Square(0.02)]), reach=reach)
    peers, cost, limits, first_seen = [PeerModel(document, 8) for _ in PATHS], 0.0, [], {}
    for peer, path, odds in zip(peers, PATHS, ODDS, strict=True):
        total = cp.sum(peer.load, axis=0)
        cost += odds * (
            peer.cost + peer.tariff_bills() + price[path, 0] @ total + 0.02 * cp.sum_squares(total)
        )
        limits += peer.limits
        for slot, node in enumerate(path):
            earlier = first_seen.setdefault(node, peer)
            limits += [a[:, slot] == b[:, slot] for a, b in zip(peer.powers, earlier.powers, strict=True)]
    best = cp.Problem(cp.Minimize(cost), limits).solve(cp.CLARABEL, canon_backend=cp.SCIPY_CANON_BACKEND)
    assert problem.cost(problem.relaxed().power) == pytest.approx(best, rel=1e-6)


class SharedLine:
    """Losses on a line that only the first two households use."""

    def cost(self, load):
        return 0.05 * np.square(load[:, :2].sum(axis=1)).sum()

    def add_to(self, program, load):
        slots, households = load.value.shape
        on_line = sparse.kron(sparse.eye_array(slots), [np.arange(households) < 2])
        flow, endless = program.named(load.value.mixed(on_line, (slots,)), 1.0), np.full(slots, np.inf)
        program.charge([Square(0.05)], Amount(flow, -endless, endless, 1.0))


def test_a_cost_that_couples_households_agrees_with_cvxpy():
    document = next(each for each in map(random_homes, range(99)) if len(each["households"]) > 2)
    homes = prepare(drgym.load(document).scenario)
    problem = replace(Problem.of(homes, [Linear(0.3)]), couplings=[SharedLine()])
    peer = PeerModel(document, homes.slots)
    best = peer.minimise(
        0.3 * cp.sum(peer.load) + 0.05 * cp.sum_squares(peer.load[0] + peer.load[1]), **TIGHT
    )
    assert problem.cost(problem.relaxed().power) == pytest.approx(best, rel=1e-7)
