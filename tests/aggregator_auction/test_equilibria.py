import json

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import drgym
from drgym.errors import NoEquilibriumError, SolverError
from drgym.markets.aggregator_auction.presets import fleet
from drgym.markets.aggregator_auction.rules import auction, homes, newton
from tests.aggregator_auction.helpers import (
    MODES,
    assert_close,
    dense_homes,
    load,
    local_nash,
    play_through_step,
    scenario,
)

KINDS = [2.0, 1.5, 2.5, "barrier"]
TIGHT = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10}
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:Power atom")


@pytest.mark.parametrize("name", ["auction_quadratic", "auction_log_barrier"])
def test_reference_cases(reference, name):
    market = drgym.load(reference / f"{name}.toml")
    expected = json.loads((reference / f"{name}.expected.json").read_text())
    for kind in ("competitive", "nash"):
        for field, values in expected[kind].items():
            assert_close(getattr(market.solve(kind), field), values, 1e-7)
    metrics = drgym.regret(market, reference / f"{name}.play.json")
    assert_close(metrics.regret, expected["regret_of_play"], 1e-7)


@pytest.mark.parametrize("kind", [*KINDS, "mixed"])
@pytest.mark.parametrize("seed", range(3))
def test_the_auction_solves_the_declared_problem_as_cvxpy_does(seed, kind):
    document = scenario(seed, kind, terminal_minutes=5.0 * seed)
    market, fleet = drgym.load(document), dense_homes(document)
    shading = seed * 0.002 * np.random.default_rng(seed).normal(size=market.play_shape)
    power = cp.Variable(market.play_shape)
    balance = cp.sum(power, axis=0) == document["setpoint"]
    cost = sum(
        home.cvxpy_cost(power[i]) + shading[i] @ home.deviation(power[i]) for i, home in enumerate(fleet)
    )
    cp.Problem(cp.Minimize(cost), [balance]).solve(**TIGHT)
    outcome = market.outcome(shading) if seed else market.solve("competitive")
    assert_close(outcome.price, -balance.dual_value, 2e-4)
    assert_close(outcome.quantity, power.value, 1e-3)
    payoff = [outcome.price @ x - home.cost(x) for home, x in zip(fleet, outcome.quantity, strict=True)]
    assert_close(outcome.payoff, payoff, 1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mode", MODES)
def test_both_regrets_match_cvxpy(mode, kind):
    document = scenario(3, kind, mode, homes=3, terminal_minutes=3.0)
    if mode == "real_time":
        document["environment"] = {"reference_deviation": 1.0}
    market, fleet = drgym.load(document), dense_homes(document)
    play = market.solve("nash").play * np.random.default_rng(0).uniform(0, 2, market.play_shape)
    outcome = market.outcome(play)
    if mode == "rounds":
        slopes = [home.slope(x) for home, x in zip(fleet, outcome.quantity, strict=True)]
    else:
        slopes = [np.diag(x / (outcome.price - o)) for x, o in zip(outcome.quantity, play, strict=True)]
    for price_taking in (False, True):
        gains = []
        for i, home in enumerate(fleet):
            impact = np.linalg.inv(sum(slopes) - slopes[i]) * (not price_taking)
            power = cp.Variable(len(outcome.price))
            revenue = (outcome.price + impact @ outcome.quantity[i]) @ power
            revenue -= cp.quad_form(power, cp.psd_wrap(impact))
            best = cp.Problem(cp.Maximize(revenue - home.cvxpy_cost(power))).solve(**TIGHT)
            gains.append(best - outcome.payoff[i])
        assert_close(market.best_response(play, price_taking=price_taking).gain, gains, 1e-4)


@pytest.mark.parametrize("kind", KINDS)
def test_nash_in_rounds_meets_the_dense_conditions(kind):
    document = scenario(0, kind)
    nash, fleet = local_nash(drgym.load(document)), dense_homes(document)
    slopes = [home.slope(x) for home, x in zip(fleet, nash.quantity, strict=True)]
    assert_close(nash.quantity.sum(0), document["setpoint"], 1e-10)
    for home, power, own in zip(fleet, nash.quantity, slopes, strict=True):
        assert_close(home.gradient(power) + np.linalg.solve(sum(slopes) - own, power), nash.price, 1e-7)


@pytest.mark.parametrize("homes", [2, 5])
@pytest.mark.parametrize(("mode", "kind"), [("rounds", 2.0), *(("real_time", kind) for kind in KINDS)])
def test_no_deviation_from_nash_pays_through_step(mode, kind, homes):
    market = load(kind=kind, mode=mode, homes=homes)
    nash = market.solve("nash")
    rng = np.random.default_rng(0)
    for home in range(homes):
        nudges = rng.normal(size=(30, nash.play.shape[1])) * np.logspace(-4, -1, 30)[:, None]
        plays = np.repeat(nash.play[None], 61, axis=0)
        plays[1:, home] += abs(nash.play).max() * np.vstack([nudges, -nudges])
        rewards, _ = play_through_step(market, plays)
        assert_close(rewards[0], nash.payoff, 1e-10)
        assert (rewards[1:, home] < rewards[0, home]).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mode", MODES)
def test_playing_the_best_response_gains_the_regret(mode, kind):
    """Exactly so unless rivals bid again, as they do in rounds when discomfort is not quadratic."""
    market = drgym.load(scenario(2, kind, mode, homes=5, minutes=30))
    play = np.zeros(market.play_shape)
    best = market.best_response(play)
    plays = np.repeat(play[None], 5, axis=0)
    plays[range(5), range(5)] = best.play
    ratio = (play_through_step(market, plays)[0].diagonal() - market.outcome(play).payoff) / best.gain
    if mode == "real_time" or kind == 2.0:
        assert_close(ratio, 1, 1e-8)
        assert best.exact and not best.notes
    else:
        assert 1e-5 < abs(ratio - 1).max() < 0.3
        assert not best.exact and "final affine bids" in best.notes[0]


@given(
    seed=st.integers(0, 999),
    kind=st.sampled_from([*KINDS, "mixed"]),
    mode=st.sampled_from(MODES),
    logs=st.tuples(*[st.integers(-6, 6)] * 3),
)
def test_units_change_nothing(seed, kind, mode, logs):
    money, degree, watt = 10.0 ** np.array(logs)
    plain, scaled = scenario(seed, kind, mode), scenario(seed, kind, mode)
    table, cost = scaled["homes"], scaled["discomfort"]
    scaled["setpoint"] *= watt
    table.update(
        gain=table["gain"] * degree / watt, **{key: table[key] * degree for key in ("preferred", "initial")}
    )
    if kind == "barrier":
        cost.update(low=cost["low"] * degree, high=cost["high"] * degree, weight=money)
    else:
        cost["weight"] = cost["weight"] * money / degree ** cost["exponent"]
    plain, scaled = drgym.load(plain), drgym.load(scaled)
    local_nash(plain), local_nash(scaled)
    for name in plain.equilibria:
        ours, theirs = plain.solve(name), scaled.solve(name)
        assert_close(theirs.price * watt / money, ours.price, 1e-6)
        gain = scaled.best_response(theirs.play, price_taking=name == "competitive").gain
        assert name == "feedback_nash" or abs(gain).sum() < 1e-10 * theirs.payments
        actions = [play_through_step(m, o.play[None])[1] for m, o in ((plain, ours), (scaled, theirs))]
        assert actions[0] == pytest.approx(actions[1], abs=1e-5)
    assert_close(scaled.dynamics(1).observe(), plain.dynamics(1).observe(), 1e-5)


@pytest.mark.parametrize("kind", [1.1, 4.0, 6.0])
@pytest.mark.parametrize("mode", MODES)
def test_far_exponents_have_equilibria_without_regret(mode, kind):
    for seed in range(3):
        market = drgym.load(scenario(seed, kind, mode))
        nash = local_nash(market)
        assert abs(market.best_response(nash.play).gain).sum() < 1e-9 * nash.payments


@pytest.mark.parametrize(("seed", "kind", "homes", "minutes"), [(1, 2.5, 4, 12), (86, 3.0, 3, 60)])
def test_nash_is_found_where_substituting_slopes_spirals(seed, kind, homes, minutes):
    market = load(seed=seed, kind=kind, homes=homes, minutes=minutes)
    nash = local_nash(market)
    assert abs(market.best_response(nash.play).gain).sum() < 1e-10 * nash.payments


@pytest.mark.parametrize("kind", [1.5, "barrier"])
@pytest.mark.parametrize("mode", MODES)
def test_splitting_the_fleet_into_blocks_changes_nothing(monkeypatch, mode, kind):
    def solve():
        market = drgym.load(scenario(0, kind, mode, homes=7, terminal_minutes=2.0))
        nash = local_nash(market)
        return nash.quantity, market.outcome(nash.play).quantity, market.best_response(nash.play / 2).gain

    whole = solve()
    monkeypatch.setattr(homes, "BLOCK_CELLS", 36)
    for part, expected in zip(solve(), whole, strict=True):
        assert_close(part, expected, 1e-7)


@pytest.mark.parametrize("mode", MODES)
def test_a_home_far_more_flexible_than_the_rest(mode):
    market = drgym.load(scenario(mode=mode, homes=3, weight=[1e-9, 1.0, 2.0]))
    nash = market.solve("nash")
    assert abs(market.best_response(nash.play).gain[0]) < 1e-9 * nash.payments
    assert_close(nash.quantity.sum(0), market.scenario.setpoint, 1e-6)


@pytest.mark.parametrize("mode", MODES)
def test_a_lone_home_has_no_nash_equilibrium(mode):
    market = load(mode=mode, homes=1)
    competitive = market.solve("competitive")
    assert_close(competitive.quantity[0], market.scenario.setpoint, 1e-12)
    with pytest.raises(NoEquilibriumError, match="lone home"):
        market.solve("nash")
    assert drgym.regret(market, competitive).regret[0] == np.inf
    assert_close(play_through_step(market, competitive.play[None])[0][0], competitive.payoff, 1e-10)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("homes", [1, 3])
def test_nothing_happens_when_nothing_is_asked(homes, mode, kind):
    document = scenario(kind=kind, mode=mode, homes=homes)
    document["setpoint"] = 0.0
    document["homes"].update(preferred=73.0, initial=73.0)
    market = drgym.load(document)
    nash = market.solve("nash")
    assert not nash.quantity.any() and not nash.price.any()
    assert not market.best_response(nash.play).gain.any()
    assert play_through_step(market, nash.play[None])[1] == 0


def test_a_home_that_can_push_its_rival_to_the_barrier_is_reported():
    document = scenario(kind="barrier", homes=2, minutes=60, spread=0, low=69.0, high=77.0)
    document["setpoint"] = 1.0
    document["homes"].update(leakage=[0.02, 0.2], preferred=73.0, initial=73.0)
    with pytest.raises(NoEquilibriumError, match="pivotal"):
        drgym.load(document).solve("nash")


def test_an_auction_that_runs_out_of_rounds_gives_no_answer(monkeypatch):
    monkeypatch.setattr(newton, "MOST_ROUNDS", 2)
    with pytest.raises(SolverError, match="did not converge"):
        load(kind=2.5).solve("competitive")


@pytest.mark.parametrize("minutes", [1, 40])
def test_a_large_fleets_rough_start_changes_no_answer(monkeypatch, minutes):
    document = {"market": "aggregator_auction", **fleet(120, minutes)}
    document["discomfort"]["terminal_minutes"] = 5
    rough = drgym.solve(document, "competitive")
    monkeypatch.setattr(auction, "MANY_HOMES", 1000)
    assert rough.quantity == pytest.approx(drgym.solve(document, "competitive").quantity, abs=1e-8)


def test_clearing_a_play_again_sees_changes_to_it_and_none_to_the_result():
    market = drgym.load("aggregator_auction/convergence")
    play = np.zeros(market.play_shape)
    first = market.outcome(play)
    price = first.price.copy()
    first.price[:] = 0
    assert (market.outcome(play).price == price).all()
    play[0] = 0.01
    assert (market.outcome(play).price != price).all()


def test_a_surge_that_no_real_home_could_give_is_noted():
    homes = {"leakage": 1 / 240, "gain": 0.025, "preferred": 24, "initial": [23, 24, 24.5, 25, 26]}
    document = {"market": "aggregator_auction", "setpoint": 4.0, "homes": homes}
    document["discomfort"] = {"weight": [0.001, 0.002, 0.003, 0.004, 0.006]}
    assert "home 0 moves 85.9 in minute 0" in drgym.solve(document, "competitive").notes[0]
    assert not drgym.solve("aggregator_auction", "competitive").notes
