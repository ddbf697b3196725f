"""pandas objects that are labelled by agent are matched by label, in scenarios, plays and actions."""

import numpy as np
import pandas as pd
import pytest

import drgym
from drgym.scenario.fields import AgentTable, Context, Numbers, Section
from drgym.scenario.validation import validate

NAMES = ["Bakery", "Dairy", "Mill"]
IDS = [f"customer_{index}" for index in range(3)]
COEFFICIENT, LINEAR = [0.5, 1.0, 2.0], [1.0, 4.0, 9.0]
TABLE = pd.DataFrame({"coefficient": COEFFICIENT}, index=NAMES)


def shuffled(values, labels=NAMES, kind=pd.Series):
    return kind(list(values), index=labels).iloc[[2, 0, 1]]


def supply(customers, **keys):
    return drgym.load({"market": "supply_function", "deficit": 10, "customers": customers, **keys})


MARKET = supply({"name": NAMES, "coefficient": COEFFICIENT, "linear": LINEAR})
SAME_CUSTOMERS = {
    "frame": {"file": TABLE, "linear": shuffled(LINEAR)},
    "frame and ids": {"file": TABLE, "linear": shuffled(LINEAR, IDS)},
    "frame of ids": {"file": TABLE.set_axis(IDS).iloc[::-1], "linear": LINEAR},
    "name column": {"file": TABLE.reset_index(names="name"), "linear": shuffled(LINEAR)},
    "rows of the frame": {"file": TABLE.reset_index(names="name"), "linear": shuffled(LINEAR, range(3))},
    "names": {"linear": shuffled(LINEAR), "name": NAMES, "coefficient": COEFFICIENT},
    "numbers as names": {
        "name": ["7", "8", "9"],
        "coefficient": COEFFICIENT,
        "linear": shuffled(LINEAR, [7, 8, 9]),
    },
    "ids": {"coefficient": COEFFICIENT, "linear": shuffled(LINEAR, IDS)},
    "ids alone": {"coefficient": shuffled(COEFFICIENT, IDS), "linear": shuffled(LINEAR, IDS)[::-1]},
    "two series": {"coefficient": TABLE.coefficient, "linear": shuffled(LINEAR)},
    "objects": {"coefficient": TABLE.coefficient, "linear": shuffled(LINEAR).astype(object)},
    "nullable": {"coefficient": TABLE.coefficient, "linear": shuffled(LINEAR).astype("Float64")},
    "default index": {"file": TABLE, "linear": pd.Series(LINEAR)},
    "filtered rows": {
        "coefficient": pd.Series(COEFFICIENT, [5, 0, 2]),
        "linear": shuffled(LINEAR, [5, 0, 2]),
    },
    "series of names": {"linear": shuffled(LINEAR), "name": shuffled(NAMES, IDS), "coefficient": COEFFICIENT},
}


@pytest.mark.parametrize("form", SAME_CUSTOMERS)
def test_a_scenarios_columns_are_matched(form):
    quantity = drgym.solve(supply(SAME_CUSTOMERS[form]), "nash").quantity
    assert np.ravel(quantity) == pytest.approx([4.369, 3.507, 2.124], abs=1e-3)


def test_names_may_come_from_a_file_an_earlier_scenario_or_the_first_series(tmp_path):
    TABLE.to_csv(path := tmp_path / "plants.csv", index_label="name")
    for market in (
        supply({"file": path, "linear": shuffled(LINEAR)}),
        drgym.load(supply(TABLE), {"customers": {"linear": shuffled(LINEAR)}}),
        supply(SAME_CUSTOMERS["two series"]),
    ):
        assert market.to_document() == MARKET.to_document()


def test_cost_functions_are_matched():
    costs = [lambda quantity, weight=weight: weight * quantity**2 for weight in COEFFICIENT]
    market = supply({"name": NAMES, "cost": shuffled(costs)})
    assert market.scenario.customers.cost == costs


WRONG_LABELS = [
    (["Bakery", "Dairy", "Mil"], "'Mil', which is no agent's"),
    (["Bakery", "Dairy"], "no entry for 'Mill'"),
    (["Bakery", "Dairy", "Mill", "Pump"], "'Pump', which is no agent's"),
    (["Bakery", "Mill", "Mill"], "'Mill' more than once"),
    (["customer_1", "customer_2", "customer_3"], "'customer_3', which is no agent's"),
    ([2, 0, 1], "'2', which is no agent's"),
]


@pytest.mark.parametrize(("labels", "message"), WRONG_LABELS)
def test_wrong_labels_are_refused_everywhere(labels, message):
    values = pd.Series(0.5, labels)
    env, envs = drgym.parallel_env(MARKET), drgym.vector_env(MARKET, flatten=True)
    env.reset()
    envs.reset()
    for call in (
        lambda: supply({"file": TABLE, "linear": values}),
        lambda: supply({"coefficient": TABLE.coefficient, "linear": values}),
        lambda: drgym.regret(MARKET, {"bid": values}),
        lambda: env.step(values),
        lambda: envs.step(values),
    ):
        with pytest.raises(drgym.InputError, match=message):
            call()


@pytest.mark.parametrize("labels", [["customer_1", "customer_2", "customer_3"], [2, 0, 1]])
def test_labels_that_look_like_places_are_not_taken_as_names_beside_a_list(labels):
    with pytest.raises(drgym.InputError, match="no agent's"):
        supply({"coefficient": COEFFICIENT, "linear": pd.Series(LINEAR, labels)})


def test_names_that_do_not_tell_agents_apart_are_refused():
    for names, message in [(IDS[::-1], "two different orders"), (["a", "a", "b"], "called 'a'")]:
        market = supply({"name": names, "coefficient": COEFFICIENT})
        with pytest.raises(drgym.InputError, match=message):
            drgym.regret(market, pd.Series(1.0, list(dict.fromkeys(names))))


def test_two_tables_of_agents_have_their_own_labels():
    class Traders(AgentTable):
        cost: Numbers

    class Both(Section):
        sellers: Traders
        buyers: Traders

    document = {"sellers": {"cost": TABLE.coefficient}, "buyers": {"cost": pd.Series({"y": 2.0, "x": 1.0})}}
    both = validate(Both, document, Context())
    assert (both.sellers.name, both.buyers.name) == (NAMES, ["y", "x"])


def test_the_auctions_discomfort_follows_its_homes():
    homes = {"leakage": 0.01, "gain": 0.025, "preferred": 24, "initial": pd.Series([23.0, 24, 25], NAMES)}
    market = drgym.load(
        {
            "market": "aggregator_auction",
            "setpoint": 4,
            "homes": homes,
            "discomfort": {"weight": shuffled(LINEAR)},
        }
    )
    assert market.scenario.discomfort.weight.tolist() == LINEAR


def homes(**households):
    scenario = {"market": "thermostat_shaping", "supply": {"quadratic": 0.01, "linear": 0.2}}
    return drgym.load(scenario | {"households": {"base_load": [1, 1, 1], **households}})


@pytest.mark.parametrize(
    "households",
    [
        {"name": NAMES, "max_load": {"each": shuffled(LINEAR)}},
        {"name": NAMES, "max_load": shuffled(LINEAR)},
        {"name": pd.Series(NAMES), "max_load": {"each": shuffled(LINEAR, range(3))}},
        {"file": pd.DataFrame({"base_load_scale": 1.0}, NAMES), "max_load": shuffled(LINEAR)},
        {
            "count": 3,
            "base_load_scale": {"each": pd.Series(1, NAMES)},
            "max_load": {"each": shuffled(LINEAR)},
        },
    ],
)
def test_a_pattern_of_households_is_matched(households):
    found = homes(**households).scenario.households
    assert [(each.name, each.max_load.tolist()) for each in found] == list(zip(NAMES, LINEAR, strict=True))


PLAYED = {
    "one bid": MARKET,
    "a series of deficits": supply({"name": NAMES, "coefficient": COEFFICIENT}, deficit=[5, 10, 8]),
    "auction": drgym.load(
        {
            "market": "aggregator_auction",
            "setpoint": 4,
            "minutes": 3,
            "mode": "real_time",
            "homes": {
                "name": NAMES,
                "leakage": 0.1,
                "gain": 0.1,
                "preferred": 24,
                "initial": 24,
                "noise": 0.1,
            },
            "discomfort": {"weight": LINEAR},
        }
    ),
    "scheduling": drgym.load(
        {
            "market": "appliance_scheduling",
            "inflexible": [3, 1, 2],
            "price": {"slope": 1},
            "cohorts": {"name": NAMES, "energy": LINEAR, "duration": 10},
        }
    ),
    "shaping": homes(name=NAMES, appliances=[{"kind": "solar", "available": [1, 1, 1]}]),
}


@pytest.mark.parametrize("name", PLAYED)
def test_plays_are_matched(name):
    market, rng = PLAYED[name], np.random.default_rng(0)
    env = drgym.parallel_env(market)
    env.reset(seed=0)
    while env.agents:
        env.step({agent: rng.uniform(0, 1, 1) for agent in env.agents})
    play = env.play()
    if name == "one bid":
        play = {"bid": LINEAR}
    kind = pd.DataFrame if np.ndim(play[market.play_key]) == 2 else pd.Series
    right = drgym.regret(market, play).payoff
    for labels in (NAMES, market.agents):
        labelled = {key: shuffled(rows, labels, kind) for key, rows in play.items()}
        for form in (labelled, {key: rows.T for key, rows in labelled.items()}):
            assert drgym.regret(market, form).payoff.tolist() == right.tolist()
    assert len(set(right.tolist())) == 3


def test_a_bare_series_is_a_play_and_a_play_is_a_policy():
    right = drgym.regret(MARKET, [1.0, 2.0, 0.5]).payoff
    assert drgym.regret(MARKET, shuffled([1.0, 2.0, 0.5])).payoff.tolist() == right.tolist()
    assert drgym.regret(MARKET, pd.Series([1.0, 2.0, 0.5])).payoff.tolist() == right.tolist()
    assert MARKET.outcome(shuffled([1.0, 2.0, 0.5])).payoff.tolist() == right.tolist()
    best = MARKET.best_response(np.array([1.0, 2.0, 0.5]))
    assert MARKET.best_response(shuffled([1.0, 2.0, 0.5])).gain.tolist() == best.gain.tolist()
    env = drgym.parallel_env(MARKET)
    env.reset()
    rewards = env.step(env.actions_for({"bid": shuffled([1.0, 2.0, 0.5])}))[1]
    assert list(rewards.values()) == pytest.approx(right)


def test_actions_are_matched():
    actions = [-0.5, 0.1, 0.6]
    series = shuffled(actions)

    def rewards(env, given):
        env.reset()
        found = env.step(given)[1]
        return np.ravel(list(found.values()) if isinstance(found, dict) else found)

    right = rewards(drgym.vector_env(MARKET), np.array([actions]))
    for given in (series, series.to_frame(), series.to_frame().T, shuffled(actions, IDS), pd.Series(actions)):
        for env in (
            drgym.parallel_env(MARKET),
            drgym.vector_env(MARKET, flatten=True),
            drgym.sb3_env(MARKET),
        ):
            assert rewards(env, given) == pytest.approx(right)
    by_copy = pd.DataFrame([series] * 3)
    for given in (by_copy, by_copy.T, [series] * 3, [series.to_frame()] * 3, pd.DataFrame([actions] * 3)):
        assert rewards(drgym.vector_env(MARKET, 3), given) == pytest.approx(np.tile(right, 3))
    with pytest.raises(drgym.InputError, match="cannot tell the copies apart"):
        rewards(drgym.vector_env(MARKET, 2, flatten=True), pd.concat([series] * 2))


def test_the_learner_may_be_given_by_its_name():
    assert drgym.sb3_env(MARKET, opponents="nash", agent="Mill").game.agent == 2
