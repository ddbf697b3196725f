"""Zero and negative prices, at which a battery with losses would like to charge and discharge at once."""

import numpy as np
import pytest

import drgym
from drgym.errors import SolverError
from drgym.markets.thermostat_shaping.solver.directions import search
from tests.thermostat_shaping.cheap_hours import cheap_hours
from tests.thermostat_shaping.playing import at_random, following, play
from tests.thermostat_shaping.real_batteries import best_payoff, highest
from tests.thermostat_shaping.test_homes import BATTERY, fault, one_home


@pytest.mark.parametrize(("name", "payoff"), [("zero_price", 4.669775), ("negative_price", 2.467535)])
def test_the_nash_is_found_and_earns_its_payoff_through_step(name, payoff):
    market = drgym.load(fault(name))
    nash = market.solve("nash")
    response = market.best_response(nash.play)
    np.testing.assert_allclose(play(market, following(nash.play))[1][0], payoff, atol=1e-6)
    assert response.exact and response.gain.sum() < 1e-7


def few_slots(seed):
    rng = np.random.default_rng(seed)
    document = one_home(rng.uniform(-0.3, 0.1, 4), quadratic=0.01)
    batteries = [BATTERY | {"initial": rng.uniform(2, 4), "max_power": rng.uniform(2, 5)} for _ in range(2)]
    return document | {"households": [{"appliances": [each], "min_load": -4.0} for each in batteries]}


@pytest.mark.parametrize("seed", range(2))
def test_regret_and_welfare_agree_with_a_plain_branch_and_bound(seed):
    document = few_slots(seed)
    market = drgym.load(document)
    rough = market.outcome(play(market, at_random(seed))[0].episode().play)
    for outcome in (rough, market.solve("nash")):
        response = market.best_response(outcome.play)
        best = best_payoff(document, outcome.quantity, 0)
        assert response.exact and outcome.payoff[0] + response.gain[0] == pytest.approx(best, abs=1e-5)
    assert market.solve("competitive").welfare == pytest.approx(highest(document, "competitive"), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_random_days_with_cheap_hours_have_a_nash_that_loses_welfare(seed):
    market = drgym.load(cheap_hours(seed, slots=24))
    metrics = drgym.regret(market, market.solve("nash"))
    assert metrics.regret_is_exact and metrics.relative_nash_conv < 1e-6
    assert metrics.efficiency_loss > -1e-6


def test_a_search_that_runs_out_of_work_calls_nothing_exact(monkeypatch):
    monkeypatch.setattr(search, "MOST_WORK", 0)
    market = drgym.load(fault("negative_price"))
    idle = np.zeros(market.play_shape)
    response = market.best_response(idle)
    assert not response.exact and market.outcome(idle).payoff[0] + response.gain[0] > 2.467535
    assert "not proved" in market.solve("competitive").notes[0]
    with pytest.raises(SolverError, match="size limit"):
        market.solve("nash")
