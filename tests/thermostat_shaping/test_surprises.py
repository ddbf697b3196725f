"""Days with surprises: the tree's equilibria and regrets, and that nobody knows the future."""

import copy
import itertools
import runpy
import tomllib
from pathlib import Path

import gymnasium
import numpy as np
import pytest

import drgym
from baselines.benchmarks.thermostat_shaping_peer import PeerModel, peer_payoff
from drgym.envs.game import Game
from drgym.errors import InputError
from drgym.markets.thermostat_shaping.presets import solar_homes, surprising_day, surprising_days
from tests.thermostat_shaping.random_scenarios import random_homes, random_tariff, with_surprises
from tests.thermostat_shaping.test_equilibria import TIGHT, assert_close
from tests.thermostat_shaping.test_homes import car, one_home

SHAPING = {"market": "thermostat_shaping"}
SMALL = drgym.load("thermostat_shaping/surprises")


def random_tree(seed):
    homes = (random_tariff if seed % 3 else random_homes)(seed, lopsided=seed % 4 == 1)
    return with_surprises(homes, seed)


def gamble(**keys):
    """One kWh is due in two hours. It costs 0.3 now, and then 0.1 or, with a chance of 0.4, 0.9."""
    outcomes = [{"probability": 0.4, "price": 0.8}, {"probability": 0.6}]
    return one_home([0.3, 0.1], car((0, 2, 1.0))) | {"surprises": [{"hour": 1, "outcomes": outcomes}]} | keys


def test_a_gamble_by_hand():
    market = drgym.load(gamble())
    nash = market.solve("nash")
    np.testing.assert_allclose(nash.play[0, :, 0], [[1, 0], [1, 0]], atol=1e-8)
    assert nash.price == pytest.approx([0.3, 0.42]) and nash.payoff == pytest.approx([-0.3])
    assert drgym.regret(market, {"power": [[[[0, 1]], [[0, 1]]]]}).regret == pytest.approx([0.12])
    assert market.value_of_foresight() == pytest.approx([0.6 * 0.2])
    assert "would be worth 0.12 to them" in market.tables()[1].caption


@pytest.mark.parametrize("seed", range(15))
def test_equilibria_and_regrets_agree_with_cvxpy(seed):
    document = random_tree(seed)
    market, peer = drgym.load(document), PeerModel(document, len(document["outdoor"]))
    if "price" in document.get("tariff", {}):
        best = peer_payoff(document, peer.slots, **TIGHT)
        assert market.solve("nash").payoff.sum() == pytest.approx(best, rel=1e-6, abs=1e-7)
        return
    kind = market.equilibria[seed % len(market.equilibria)]
    assert_close(market.solve(kind).details["path_price"], peer.prices(kind, **TIGHT)[peer.tree.paths])
    rough = drgym.evaluate(market, "random", episodes=1)
    load = np.empty(peer.load.shape)
    load[:, peer.tree.paths] = rough.outcome.details["path_quantity"]
    best = peer.best_payoff(load.sum(axis=0) - load, **TIGHT)
    assert rough.total_payoff + rough.nash_conv == pytest.approx(best, rel=1e-6, abs=1e-7)


def expected_return(market, act):
    """Each path through the public environment, one at a time."""
    env, total = drgym.parallel_env(market), 0.0
    for path, odds in enumerate(market.solve("nash").details["probability"]):
        seen, _ = env.reset(options={"path": path})
        while env.agents:
            seen, rewards, *_ = env.step(act(env, seen))
            total += odds * np.array(list(rewards.values()))
    return total


@pytest.mark.parametrize("seed", [1, 5, 6])
def test_the_nash_pays_its_payoff_through_step_and_no_rule_gains_on_it(seed):
    market, rng = drgym.load(random_tree(seed)), np.random.default_rng(seed)
    nash = market.solve("nash")
    usual = expected_return(market, lambda env, _: env.actions_for("nash"))
    np.testing.assert_allclose(usual, nash.payoff, atol=1e-7 * nash.payments)
    game = Game(market)
    for index, size in itertools.product({0, market.n_agents - 1}, (1e-3, -1e-3, 0.1)):
        slopes, agent = (
            size * rng.normal(size=(game.observation_size, game.action_size)),
            market.agents[index],
        )

        def deviating(env, seen, agent=agent, slopes=slopes):
            actions = env.actions_for("nash")
            return actions | {agent: actions[agent] + seen[agent] @ slopes}

        assert expected_return(market, deviating)[index] <= usual[index] + 1e-7 * nash.payments


@pytest.mark.parametrize("seed", range(6))
def test_each_path_steps_as_the_plain_day_that_it_turns_out_to_be(seed):
    market = drgym.load(random_tree(seed))
    scores = drgym.evaluate(market, "random", episodes=1)
    outcome = scores.outcome
    paths = [market.on_path(path).outcome(outcome.play[:, path]) for path in range(outcome.play.shape[1])]
    payoffs = outcome.details["probability"] @ np.array([each.payoff for each in paths])
    np.testing.assert_allclose([scores.payoff, scores.episode_return], [payoffs] * 2, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(outcome.details["state"][:, -1], paths[-1].details["state"], atol=1e-9)
    peaks = [each.summary["peak"] for each in paths]
    assert outcome.summary["peak"] == pytest.approx(outcome.details["probability"] @ peaks)
    assert outcome.summary["worst_peak"] == pytest.approx(max(peaks))


def test_a_tree_with_one_path_is_a_plain_day():
    plain = SHAPING | solar_homes(2)
    late = np.arange(24) >= 9
    sure = plain | {"surprises": [{"hour": 9, "outcomes": [{"probability": 1, "outdoor": 4, "price": 0.1}]}]}
    plain["outdoor"] = plain["outdoor"] + 4.0 * late
    plain["supply"] = plain["supply"] | {"linear": plain["supply"]["linear"] + 0.1 * late}
    envs = [drgym.parallel_env(each) for each in (plain, sure)]
    steps = [env.reset(seed=0) for env in envs]
    for actions in np.random.default_rng(0).uniform(-1, 1, (24, 2, 4)):
        np.testing.assert_allclose(*(list(step[0].values()) for step in steps), atol=1e-6)
        steps = [env.step(dict(zip(env.agents, actions, strict=True))) for env in envs]
        np.testing.assert_allclose(*(list(step[1].values()) for step in steps), rtol=1e-9)
    for policy in ("nash", "timer", "mpc"):
        one, other = (drgym.evaluate(env.market, policy) for env in envs)
        assert one.summary == pytest.approx({key: other.summary[key] for key in one.summary}, abs=1e-6)


def hard_band():
    """Heat may come at 3:00, and only a home that has cooled beforehand can then keep its band."""
    cooler = {"kind": "thermostat", "leakage": 0.2, "gain": 1.0, "initial": 24.0, "preferred": 24.0}
    cooler |= {"low": 18.0, "high": 25.0, "weight": 0.1, "max_power": 2.0}
    heat = [{"probability": 0.1, "outdoor": 12.0}, {"probability": 0.9}]
    return one_home([0.2] * 6, cooler, quadratic=0.01) | {
        "outdoor": 26.0,
        "surprises": [{"hour": 3, "outcomes": heat}],
    }


def everything():
    document = SHAPING | surprising_days(2, days=5) | {"tariff": {"import_fee": 0.02, "demand_charge": 0.2}}
    document["environment"] |= {"price_memory": 2, "observe_neighbours": True, "forecast": "yesterday"}
    fee = [{"probability": 0.5, "import_fee": 0.3}, {"probability": 0.5}]
    return document | {"surprises": [*document["surprises"], {"hour": 5, "outcomes": fee}]}


@pytest.mark.parametrize("policy", [None, "nash", "mpc", "timer"])
@pytest.mark.parametrize("document", [hard_band(), random_tree(4), SHAPING | surprising_day(2), everything()])
def test_no_two_paths_differ_before_a_surprise_tells_them_apart(document, policy):
    if policy == "mpc" and "days" in document:
        document = document | {"environment": {"price_memory": 1}}
    surprises = document["surprises"]
    paths = list(itertools.product(*(range(len(each["outcomes"])) for each in surprises)))
    env, rng = drgym.vector_env(document, len(paths)), np.random.default_rng(0)
    day = {"day": "day 1"} if "days" in document else {}
    seen, _ = env.reset(options={"path": list(range(len(paths))), **day})
    for slot in range(env.game.dynamics.horizon):
        own = rng.uniform(-1.5, 1.5, env.action_space.shape[1:])
        actions = env.actions_for(policy) if policy else np.broadcast_to(own, env.action_space.shape)
        later, rewards, _, _, infos = env.step(actions)
        for one, other in itertools.combinations(range(len(paths)), 2):
            pairs = zip(surprises, paths[one], paths[other], strict=True)
            if any(each["hour"] <= slot and a != b for each, a, b in pairs):
                assert not np.array_equal(seen[one], seen[other])
                continue
            for values in (seen, actions, rewards, infos["quantity"], infos["price"]):
                np.testing.assert_allclose(values[one], values[other], rtol=1e-12, atol=1e-12)
        seen = later


def test_any_actions_keep_a_hard_band_on_every_branch():
    states = drgym.evaluate(hard_band(), lambda _: [-1.0]).outcome.details["state"][0, :, 0]
    assert states.max() == pytest.approx(25) and states[1, 2] < 23


def test_homes_see_the_odds_and_then_the_outcome_and_paths_are_drawn_by_them():
    env = drgym.vector_env(SMALL, 2000)
    columns = [env.observation_names.index(f"surprise_1_outcome_{outcome}") for outcome in range(3)]
    seen, _ = env.reset(seed=0)
    for _ in range(17):
        np.testing.assert_allclose(seen[:, 0, columns], [[0.2, 0.2, 0.6]] * 2000, atol=1e-7)
        seen, *_ = env.step(np.zeros(env.action_space.shape))
    assert np.isin(seen[..., columns], (0, 1)).all()
    np.testing.assert_allclose(seen[:, 0, columns].mean(axis=0), [0.2, 0.2, 0.6], atol=0.03)


def test_one_paths_play_is_scored_with_hindsight_and_says_so():
    env = drgym.parallel_env(gamble())
    env.reset(options={"path": 1})
    while env.agents:
        env.step(env.actions_for("nash"))
    scores = drgym.regret(gamble(), env.play())
    assert env.play()["path"] == 1 and scores.regret == pytest.approx([0.2])
    assert not scores.regret_is_exact and "upper bound" in scores.notes[0]


def test_the_verdict_is_exact_for_a_policy_with_memory_and_its_deviation_earns_the_gain():
    class Counting:
        steps = 0

        def __call__(self, observation):
            self.steps += 1
            return np.full(4, 0.1 * (self.steps % 3) - 0.2 * observation[2])

    found, scores = drgym.exploitability(SMALL, Counting()), drgym.evaluate(SMALL, Counting())
    assert found.exact and scores.regret_is_exact and found.standard_error is None
    np.testing.assert_allclose([found.gain, found.replayed_gain], [scores.regret] * 2, rtol=1e-7)
    deviated = drgym.evaluate(SMALL, found.deviation(1))
    assert deviated.payoff[1] - scores.payoff[1] == pytest.approx(found.gain[1])
    assert drgym.verdict(SMALL, "nash").kind == "nash"


def test_against_rivals_who_see_prices_a_gain_is_a_lower_bound_without_hindsight():
    document = gamble(supply={"quadratic": 1e-4, "linear": [0.3, 0.1]})
    document["households"] *= 2
    waiting, hurrying = (drgym.exploitability(document, lambda _, a=a: [a], effort=0.01) for a in (-1.0, 1.0))
    assert not waiting.exact and waiting.gain == pytest.approx([0.12, 0.12], abs=1e-3)
    assert hurrying.gain == pytest.approx([0, 0], abs=1e-9)


def test_a_policy_that_remembers_its_own_draws_keeps_them_on_each_path():
    class Moody:
        mood = None

        def __call__(self, observation):
            self.mood = self.mood or np.random.choice([-1.0, 1.0])  # noqa: NPY002
            return [self.mood]

    lamp = {"kind": "elastic", "target": 0.5, "weight": 1.0, "max_power": 1.0}
    scores = drgym.evaluate(one_home([0.3, 0.1], lamp) | {"surprises": gamble()["surprises"]}, Moody())
    assert {round(row["energy"], 6) for row in scores.by_episode} == {0, 2} and not scores.regret_is_exact


def test_an_opponent_follows_each_copys_path():
    env = gymnasium.make_vec("drgym/ThermostatShaping-v0", 6, scenario=SMALL, agent=1, opponents="nash")
    env.reset(options={"path": [5, 4, 3, 2, 1, 0]})
    earned = sum(env.step(env.actions_for("nash"))[1] for _ in range(24))
    np.testing.assert_allclose(earned[::-1], SMALL.solve("nash").details["path_payoff"][1], rtol=1e-6)


def test_drawn_days_are_each_scored_on_every_path():
    market = drgym.load(SHAPING | surprising_days(2, days=10))
    scores = drgym.evaluate(market, "competitive")
    own = [drgym.evaluate(market.on_day(day), "competitive").regret for day in ("day 4", "day 9")]
    assert scores.regret_is_exact and [row["day"] for row in scores.by_episode] == ["day 4", "day 9"]
    np.testing.assert_allclose(scores.regret, np.mean(own, axis=0), rtol=1e-6)
    np.testing.assert_allclose(scores.episode_return, scores.payoff)
    found = drgym.exploitability(market, "competitive")
    assert found.exact and found.gain == pytest.approx(scores.regret)


def changed(document, **keys):
    document = copy.deepcopy(document)
    for key, value in keys.items():
        surprise = document["surprises"][0]
        (surprise if key in surprise else surprise["outcomes"][0])[key] = value
    return document


def at_odds():
    """Heat needs a cool start and cold needs a warm one."""
    document = hard_band()
    document["surprises"][0]["outcomes"][1]["outdoor"] = -15.0
    return document


@pytest.mark.parametrize(
    ("document", "message"),
    [
        (changed(gamble(), probability=0.3), r"surprises\[0\]: outcomes: their probabilities sum to 0.9"),
        (changed(gamble(), probability=0), "leave out an outcome that cannot happen"),
        (
            changed(gamble(), hour=0.5),
            r"surprises\[0\].hour: is 0.5, which is not on the edge .* give 0 or 1",
        ),
        (changed(gamble(), hour=2), "last slot begins at 1"),
        (changed(gamble(), price=[1, 2, 3]), r"surprises\[0\].outcomes\[0\].price: has 3 entries"),
        (changed(gamble(), solar=0.5), "solar: has no effect, since no household has solar panels"),
        (changed(gamble(), prise=0.5), "did you mean 'price'"),
        (changed(hard_band(), outdoor=30.0), r"appliances\[0\].* of path 0 the temperature is .* above high"),
        (at_odds(), "no schedule before a surprise suits all its outcomes"),
        (
            gamble(supply={"quadratic": 1, "linear": [0, 0], "pieces": [{"above": 1, "quadratic": 2}]}),
            "pieces",
        ),
        (gamble(surprises=gamble()["surprises"] * 13), "8,192 paths, past the limit of 4,096"),
    ],
)
def test_bad_surprises_are_refused_with_their_cause(document, message):
    with pytest.raises(InputError, match=message):
        drgym.load(document)


def test_each_of_the_paths_at_odds_can_be_met_alone():
    for outcome in at_odds()["surprises"][0]["outcomes"]:
        drgym.load(at_odds() | {"surprises": [{"hour": 3, "outcomes": [outcome | {"probability": 1}]}]})


def test_a_tree_too_large_for_its_fleet_is_refused_before_any_household_is_built(monkeypatch):
    from drgym.markets.thermostat_shaping.scenario.household_table import Pattern

    monkeypatch.delattr(Pattern, "households")
    document = SHAPING | surprising_day(20_000)
    with pytest.raises(InputError, match="the surprises' paths × households × appliances"):
        drgym.load(document | {"surprises": document["surprises"] * 2})


def test_a_play_that_knows_the_future_is_refused():
    market, play = drgym.load(gamble()), np.array([[[[1.0, 0.0]], [[0.0, 1.0]]]])
    for score in (lambda: drgym.regret(market, {"power": play.tolist()}), lambda: market.best_response(play)):
        with pytest.raises(
            InputError, match=r"knows the future: in slot 0, .*car.* 1 on path 0 and 0 on path 1"
        ):
            score()
    with pytest.raises(InputError, match="give 2, one per path"):
        drgym.regret(market, {"power": [[[1.0, 0.0]]]})
    with pytest.raises(InputError, match="path: is 2; give a whole number from 0 to 1"):
        drgym.parallel_env(market).reset(options={"path": 2})
    with pytest.raises(InputError, match=r"has no \[\[surprises\]\]"):
        drgym.parallel_env("thermostat_shaping").reset(options={"path": 0})


def test_effects_that_reach_no_bill_or_come_too_early_get_a_note():
    notes = drgym.solve(changed(gamble(tariff={"price": 0.2}), price=[0.8, 0.8])).notes
    assert any("give the outcome an import_fee" in note for note in notes)
    assert any("earlier values of surprises[0].outcomes[0].price" in note for note in notes)


def test_the_examples_clouds_are_those_of_citylearns_training_days(real_data, monkeypatch):
    monkeypatch.setenv("DRGYM_DATA", str(real_data.resolve()))
    path = Path(__file__).parents[2] / "envs" / "thermostat_shaping_clouds_citylearn.toml"
    clear_day, surprises = runpy.run_path(str(path.with_name("citylearn_clouds.py")))["estimate"]()
    written, days = tomllib.loads(path.read_text()), drgym.load(path).scenario.days
    assert written["surprises"] == surprises and clear_day not in days.held_out
    assert written["households"]["appliances"][0]["available"]["day"] == clear_day


def test_paths_too_rare_for_the_solver_get_a_note():
    def rare(probability):
        outcomes = [{"probability": probability, "price": 0.1}, {"probability": 1 - probability}]
        return gamble(surprises=[{"hour": 1, "outcomes": outcomes}] * 2)

    for probability, is_noted in ((1e-4, True), (1e-2, False)):
        assert any("worst_peak" in note for note in drgym.solve(rare(probability)).notes) == is_noted
    with pytest.raises(InputError, match="path 0 has a probability under 1e-100"):
        drgym.load(rare(1e-200))


def test_one_paths_schedule_as_a_policy_is_said_to_be_followed_on_all():
    scores = drgym.evaluate(gamble(), {"power": [[[0.0, 1.0]]], "path": 1})
    assert scores.regret == pytest.approx([0.12]) and any("followed on all" in note for note in scores.notes)


def test_tariffs_are_compared_in_expectation_and_no_open_peak_is_counted_on():
    study = drgym.compare_tariffs(gamble(), {"flat": {"price": 0.2}, "real time": {}}, ["mpc", "timer"])
    assert [case.sure_peak for case in study.cases if case.tariff == "flat"] == [np.inf, pytest.approx(1)]
    assert [row["welfare"] for row in study.rows[2:]] == pytest.approx([-0.3, -0.3])
