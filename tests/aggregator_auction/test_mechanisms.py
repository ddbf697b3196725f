from dataclasses import replace

import numpy as np
import pytest

import drgym
from baselines.benchmarks import harness
from baselines.benchmarks.aggregator_auction import measure
from drgym.errors import InputError
from drgym.markets.aggregator_auction.papers import convergence, mechanisms, papavasiliou2010, theory
from drgym.markets.aggregator_auction.rules.homes import Homes, homes_of
from tests.aggregator_auction.helpers import assert_close, dense_homes, load, scenario


@pytest.mark.parametrize("kind", [2.0, 2.5, "barrier"])
def test_tridiagonal_slopes_are_the_dense_inverse_hessians(kind):
    document = scenario(kind=kind, terminal_minutes=4.0)
    homes = homes_of(document)
    power = np.random.default_rng(0).normal(size=homes.shape)
    slope = homes.slope(homes.flexibility(homes.deviation(power)))
    for i, home in enumerate(dense_homes(document)):
        below = np.diag(slope.below[i, :-1], -1)
        assert_close(np.diag(slope.diagonal[i]) + below + below.T, home.slope(power[i]), 1e-9)


@pytest.mark.parametrize("kind", [2.0, 2.2, "barrier"])
def test_newton_retraces_the_papers_dense_iteration(kind):
    document = scenario(kind=kind)
    document["homes"]["initial"] = document["homes"]["preferred"] + [1, 1.5, 2, 2.5]
    trace, fleet = drgym.load(document).newton(), dense_homes(document)
    power = np.zeros(trace.quantity.shape)
    for price in trace.prices:
        slopes = [home.slope(x) for home, x in zip(fleet, power, strict=True)]
        intercepts = [x - B @ home.gradient(x) for home, x, B in zip(fleet, power, slopes, strict=True)]
        assert_close(price, np.linalg.solve(sum(slopes), document["setpoint"] - sum(intercepts)), 1e-9)
        power = np.array([alpha + B @ price for alpha, B in zip(intercepts, slopes, strict=True)])
    assert_close(trace.quantity, power, 1e-8)
    assert trace.bid_size == 3 * 12 - 1
    assert (trace.rounds == 1) == (kind == 2.0)


def assert_optimal(document, trace, share=1e-7):
    assert_close(trace.quantity.sum(0), document["setpoint"], 1e-9)
    for home, power in zip(dense_homes(document), trace.quantity, strict=True):
        assert_close(home.gradient(power), trace.price, share)


@pytest.mark.parametrize("exponent", [1.3, 1.5, 2.5, 4.0, 8.0])
def test_newton_survives_a_start_at_the_preferred_temperature(exponent):
    document = scenario(kind=exponent)
    document["homes"]["initial"] = document["homes"]["preferred"]
    trace = drgym.load(document).newton()
    assert trace.rounds < 25
    assert_optimal(document, trace)


def test_newton_survives_a_step_that_would_leave_the_barrier():
    document = scenario(kind="barrier", minutes=20, spread=0, high=[74.0, 75, 83, 83], weight=[0.01, 1, 1, 1])
    document["homes"].update(preferred=73.0, initial=73.0)
    document["setpoint"] = np.full(20, 2.5)
    trace = drgym.load(document).newton()
    home = dense_homes(document)[0]
    at_rest = np.zeros(20)
    assert home.deviation(home.slope(at_rest) @ (trace.prices[0] - home.gradient(at_rest))).max() > 1
    assert trace.deviation[0].max() < 1
    assert_optimal(document, trace, 1e-6)


@pytest.mark.parametrize("kind", [2.0, 1.5, "barrier"])
def test_tatonnement_reaches_the_competitive_price_slowly(kind):
    market = load(kind=kind, minutes=5)
    trace = market.tatonnement(rounds=20_000)
    assert trace.converged and trace.rounds > 100
    assert trace.numbers_sent == 5 * trace.rounds
    assert_close(trace.price, market.solve("competitive").price, 1e-4)


def test_tatonnement_follows_22_and_says_when_it_fails():
    document = scenario()
    market, fleet = drgym.load(document), dense_homes(document)
    trace = market.tatonnement(step=1e-5, rounds=3)
    at_rest = np.zeros(12)
    supply = sum(home.slope(at_rest) @ (trace.prices[1] - home.gradient(at_rest)) for home in fleet)
    assert_close(trace.prices[2], trace.prices[1] + 1e-5 * (document["setpoint"] - supply), 1e-9)
    assert not trace.converged
    assert not market.tatonnement(step=10.0).converged
    for options in ({"step": -1.0}, {"step": np.nan}, {"rounds": 0}):
        with pytest.raises(InputError, match=next(iter(options))):
            market.tatonnement(**options)


def test_greedy_homes_price_only_the_present_minute():
    document = scenario(kind=2.5, mode="real_time")
    market = drgym.load(document)
    trace = market.greedy()
    marginal = 2.5 * document["discomfort"]["weight"][:, None] * abs(trace.deviation) ** 0.5 * trace.deviation
    assert_close(document["homes"]["gain"][:, None] * marginal, np.tile(trace.price, (4, 1)), 1e-8)
    assert_close(trace.quantity.sum(0), document["setpoint"], 1e-10)
    baseline = market.outcome(market.baselines()["greedy"]())
    assert_close(baseline.price, trace.price, 1e-9)
    assert_close(baseline.quantity, trace.quantity, 1e-9)
    assert baseline.welfare < market.solve("competitive").welfare


def test_a_terminal_cost_holds_the_price_flat_but_leaves_the_rebound():
    """Identical homes in their steady state, where both results are exact."""
    document = {
        "market": "aggregator_auction",
        "setpoint": 1.0,
        "homes": {"count": 5, "leakage": 0.05, "gain": 0.5, "preferred": 73, "initial": 75},
        "discomfort": {"weight": 0.004},
    }
    free = drgym.load(document).solve("competitive")
    held = drgym.load(document, {"discomfort": {"terminal_minutes": 19}}).solve("competitive")
    assert_close(held.price, np.full(120, 0.16), 1e-10)
    assert free.price[-1] == pytest.approx(0.16 / 20)
    assert held.summary["rebound"] == pytest.approx(free.summary["rebound"]) == pytest.approx(19)


def test_the_papers_claims(monkeypatch):
    monkeypatch.setattr(papavasiliou2010, "DRAWS", 4)
    monkeypatch.setattr(convergence, "PAPER_SECONDS", {100: convergence.PAPER_SECONDS[100]})
    result = papavasiliou2010.reproduce()
    verdicts = {claim.statement: claim.reproduced for claim in result.claims}
    assert [figure.name for figure in result.figures] == ["fig2", "fig3", "fig4", "fig5", "terminal_cost"]
    assert verdicts["Greedy homes lose money, where optimal ones gain"]
    assert verdicts["Newton bidding converges in three rounds (log barrier)"]
    assert verdicts["A terminal condition prevents the price collapse"]
    assert not verdicts["A terminal condition prevents the rebound"]
    assert not verdicts["The aggregator pays $4.78"]
    analysis = [claim for claim in result.claims if not claim.source.startswith(("III", "Table"))]
    assert len(analysis) == 6
    assert [claim.source for claim in analysis if not claim.reproduced] == ["II-D"]


@pytest.mark.parametrize("kind", [1.5, 2.5, "barrier"])
def test_the_dense_newton_step_solves_equation_11(kind):
    document = scenario(kind=kind)
    homes = homes_of(document)
    start = np.random.default_rng(1).uniform(0.5, 1, homes.shape)
    _, power, price = theory.newton_step(homes, start)
    assert_close(power.sum(0), document["setpoint"], 1e-9)
    for home, old, new in zip(dense_homes(document), homes.power(start), power, strict=True):
        assert_close(new - old, home.slope(old) @ (price - home.gradient(old)), 1e-9)


@pytest.mark.parametrize(("exponent", "factor"), [(1.25, -3), (1.5, -1), (3.0, 0.5)])
def test_undamped_bidding_diverges_below_exponent_one_and_a_half(exponent, factor):
    """Two like homes with opposite temperatures clear at price 0, so a round takes θ to θ − u'/u''."""
    table = {"count": 2, "leakage": 0.05, "gain": 0.5, "preferred": 73, "initial": [74, 72]}
    discomfort = {"weight": 1.0, "exponent": exponent}
    homes = homes_of({"setpoint": 0.0, "minutes": 1, "homes": table, "discomfort": discomfort})
    for count, (_, cleared) in zip((1, 2, 3), theory.undamped_rounds(homes, homes.initial), strict=False):
        assert_close(cleared.deviation, factor**count * homes.initial, 1e-9)


def test_the_propositions_checks_catch_a_wrong_slope_and_a_wrong_price(monkeypatch):
    monkeypatch.setattr(theory, "DRAWS", 1)
    newton, flexibility = mechanisms.newton, Homes.flexibility
    monkeypatch.setattr(
        mechanisms, "newton", lambda homes: replace(newton(homes), prices=1.1 * newton(homes).prices)
    )
    monkeypatch.setattr(Homes, "flexibility", lambda homes, deviation: 1.01 * flexibility(homes, deviation))
    assert not any(claim.reproduced for claim in theory.reproduce().claims)


def test_a_varying_step_follows_22():
    homes = homes_of(scenario())
    fourth = mechanisms.tatonnement(homes, 1e-5, rounds=4, decay=0.5)
    fifth = mechanisms.tatonnement(homes, 1e-5, rounds=5, decay=0.5)
    assert_close(fifth.price - fourth.price, 1e-5 / 2 * (homes.setpoint - fourth.quantity.sum(0)), 1e-9)


@pytest.mark.parametrize("homes", [3, 12])
def test_the_report_shows_every_outcome_and_mechanism(homes):
    market = load(homes=homes)
    (figure,) = market.figures({name: market.solve(name) for name in market.equilibria})
    for chart in figure.charts:
        assert {curve.label for curve in chart.curves} - {""} == {"competitive", "nash"}
        assert all(len(curve.x) == len(curve.y) for curve in chart.curves)
    rows = {row[0]: row for row in market.tables()[0].rows}
    assert rows["Newton"][3] == pytest.approx(market.solve("competitive").summary["aggregator_payment"])
    assert rows["Tatonnement"][3] is None


def test_the_benchmark_runs(monkeypatch):
    monkeypatch.setattr(harness, "USUAL_CALLS", 1)
    monkeypatch.setattr(harness, "MOST_CALLS", 1)
    assert all(result.value > 0 for result in measure(quick=True))
