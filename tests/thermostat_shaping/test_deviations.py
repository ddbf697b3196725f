"""No search through `step` gains more than the reported regret."""

import numpy as np
import pytest

import drgym
from tests.deviation_search import most_gained
from tests.thermostat_shaping.playing import at_random, following, play
from tests.thermostat_shaping.random_scenarios import (
    in_other_units,
    random_homes,
    random_scenario,
    random_tariff,
)


def one_dominant_and_tight(seed):
    """The first household is thirty times the size, and every `max_load` binds at the Nash without it."""
    document = random_scenario(seed, pieces=seed % 2)
    document["households"][0] = in_other_units(document, power=30, money=30)["households"][0]
    peaks = drgym.solve(document).quantity.max(axis=1)
    for household, peak in zip(document["households"], peaks, strict=True):
        household["max_load"] = peak
    return document


SCENARIOS = {
    "appliances": lambda seed: random_scenario(seed, pieces=seed % 2),
    "lopsided appliances": one_dominant_and_tight,
    "homes": random_homes,
    "lopsided homes": lambda seed: random_homes(seed, lopsided=True),
    "homes with negative prices": lambda seed: random_homes(seed, linear=(-0.3, 0.2)),
    "tariffs": random_tariff,
    "lopsided tariffs": lambda seed: random_tariff(seed + 100, lopsided=True),
    "homes with pieces": lambda seed: random_homes(seed, pieces=True),
}


@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize(
    "seed", [*range(3), *(pytest.param(each, marks=pytest.mark.slow) for each in range(3, 30))]
)
def test_no_deviation_gains_more_than_the_regret(name, seed):
    market = drgym.load(SCENARIOS[name](seed))
    rough = play(market, at_random(seed))[0].episode().play
    metrics = drgym.regret(market, rough)
    rounding = 1e-7 * max(metrics.outcome.payments, np.abs(metrics.payoff).sum())
    agent = seed % 2 * (market.n_agents - 1)
    gained = most_gained(market, rough, agent, seed)
    if metrics.regret_is_exact:
        deviated = rough.copy()
        deviated[agent] = market.best_response(rough).play[agent]
        earned = play(market, following(deviated))[1][0, agent] - metrics.payoff[agent]
        assert earned == pytest.approx(metrics.regret[agent], abs=rounding)
        # The search is crude, but one that found nothing would make the next check empty.
        assert 0.1 * earned - rounding <= gained
    assert gained <= metrics.regret[agent] + rounding
    if metrics.nash_status == "found":
        nash = market.solve("nash")
        np.testing.assert_allclose(play(market, following(nash.play))[1][0], nash.payoff, atol=rounding)
        assert most_gained(market, nash.play, agent, seed) <= rounding
    else:
        assert name == "homes with pieces"
