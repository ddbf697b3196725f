"""The algorithms and formulas that the papers mention in passing, against values worked by hand."""

import numpy as np
import pytest

from drgym.markets.supply_function import presets
from drgym.markets.supply_function.papers import chen2010, li2015_remarks
from drgym.markets.supply_function.papers.experiments import build
from drgym.markets.supply_function.solver.equilibria import solve

LOPSIDED = {
    "deficit": 10.0,
    "customers": {"linear": [0.1, 1, 2, 90], "coefficient": [0.2, 1, 3, 1], "exponent": [2, 1.5, 2.5, 3]},
}


def test_remark_1s_printed_integral_is_wrong_for_a_straight_cost():
    """With C = q and d = 4, D − C = −q/2 − ln(1 − q/2). At q = 1 the printed integral is 3/4 − ln 2."""
    costs = build({"deficit": 4.0, "customers": {"count": 3, "linear": 1.0, "coefficient": 0.0}}).costs
    forms = li2015_remarks.overstated_cost(costs, np.ones(3), 4.0)
    np.testing.assert_allclose([forms["defined"], forms["corrected"]], np.log(2) - 1 / 2)
    np.testing.assert_allclose(forms["as printed"], 3 / 4 - np.log(2))


@pytest.mark.parametrize(("form", "holds"), [("defined", True), ("corrected", True), ("as printed", False)])
def test_the_overstated_marginal_cost_is_the_nash_price(form, holds):
    market = build(presets.chen2010())
    nash, nudge = solve(market, "nash"), 1e-4
    shed = nash.quantity + np.array([[-nudge], [nudge]])
    behind, ahead = market.costs.value(shed) + li2015_remarks.overstated_cost(market.costs, shed, 100.0)[form]
    assert np.allclose((ahead - behind) / (2 * nudge), nash.price, rtol=1e-7) == holds


@pytest.mark.parametrize("kind", ["competitive", "nash"])
@pytest.mark.parametrize("step", [0.3, 3.0])
def test_admm_reaches_the_equilibrium_of_unlike_customers(kind, step):
    market = build(LOPSIDED)
    bids, iterations = li2015_remarks.admm(market, kind, step)
    assert iterations < li2015_remarks.MOST_ITERATIONS
    np.testing.assert_allclose(bids, solve(market, kind).play, rtol=1e-6)


def test_admm_cut_short_does_not_reproduce(monkeypatch):
    monkeypatch.setattr(li2015_remarks, "ADMM_DRAWS", 1)
    monkeypatch.setattr(li2015_remarks, "MOST_ITERATIONS", 20)
    assert [claim.reproduced for claim in li2015_remarks.claims()[:2]] == [False, False]


def test_the_step_halves_only_once_the_price_swings():
    """Supply is p and the deficit 4, so γ = 2 swings about p = 4 for ever, and γ = 1 lands on it."""
    market = build({"deficit": 4.0, "customers": {"count": 4, "linear": 0.0, "coefficient": 2.0}})
    np.testing.assert_allclose(
        chen2010.shrinking_step(market, "competitive", 2.0), [2, 6, 2, 6, 2, 4, 4, 4, 4]
    )
    steady = chen2010.shrinking_step(market, "competitive", 0.5)
    np.testing.assert_allclose(steady, 4 - 2 * 0.5 ** np.arange(len(steady)))
