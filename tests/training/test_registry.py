"""Learners are found by name, read what they are given, and know no market."""

import ast
import pickle
import warnings
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest

import drgym
from drgym.registry import MARKETS, MarketEntry, preset_names
from drgym.training import Learner, Recipe, load_policy
from drgym.training.learners import registry
from drgym.training.learners.recipes import READ_BY_ALL, make_recipe
from tests.experiments.conftest import no_drawing, started  # noqa: F401 (fixtures)
from tests.experiments.support import SMALL, read_json
from tests.training.test_durability import stop_after_one_update

BUILT_IN = dict(registry.LEARNERS)


class Drifting(Learner):
    """Moves one action by random strides."""

    class recipe_model(Recipe):
        stride: float = 0.01

    remembered, steps_per_update = ("action", "rng"), 3

    def __init__(self, *given):
        super().__init__(*given)
        self.action, self.rng = 0.0, np.random.default_rng(self.seed)

    def update(self, progress):
        self.action -= self.recipe.stride * self.rng.random()
        return {}

    def policy(self):
        action = self.action
        return lambda observation: [action]


@pytest.fixture(autouse=True)
def own_registry(no_report):
    yield
    for name in registry.LEARNERS.keys() - BUILT_IN.keys():
        del registry.LEARNERS[name]


def test_a_registered_learner_trains_resumes_and_opens(tmp_path):
    drgym.register_learner("drifting", f"{__name__}:Drifting")
    recipe = {"learner": "drifting", "updates": 3, "stride": 0.1}
    stop_after_one_update(tmp_path, recipe=recipe)
    with pytest.raises(drgym.InputError, match=r"stride was 0\.1"):
        drgym.train(SMALL, tmp_path, recipe=recipe | {"stride": 0.2})
    run = drgym.train(SMALL, tmp_path, recipe=recipe)
    assert run.history == drgym.train(SMALL, recipe=recipe).history
    assert drgym.evaluate(SMALL, tmp_path).nash_conv == run.metrics.nash_conv != run.untrained.nash_conv
    assert read_json(tmp_path / "run.json")["versions"]["drgym"] == drgym.__version__
    del registry.LEARNERS["drifting"]
    with pytest.raises(drgym.InputError, match="'drifting' is not registered"):
        load_policy(tmp_path)


def test_a_learner_that_drifts_away_is_not_told_to_go_on():
    drgym.register_learner("drifting", Drifting)
    advice = drgym.train(SMALL, recipe={"learner": "drifting", "updates": 3, "stride": 0.5}).advice
    assert "worse than it began" in advice and "other settings" in advice and "updates=" not in advice


def test_an_installed_learner_is_swept(tmp_path, started, monkeypatch):  # noqa: F811
    entry = EntryPoint("drifting", f"{__name__}:Drifting", "drgym.learners")
    monkeypatch.setattr(registry, "entry_points", lambda group, name: [entry])
    learner = {"learner": "drifting", "stride": 0.1}
    study = {"scenarios": [{"scenario": SMALL}], "learners": [learner], "seeds": 1, "budget": 7}
    (run,) = drgym.sweep(study | {"run_reports": False}, tmp_path).runs
    assert run.scores["nash_conv"] == drgym.train(SMALL, recipe=learner | {"updates": 2}).metrics.nash_conv


@pytest.mark.parametrize(
    ("name", "learner", "message"),
    [
        ("ppo", Drifting, "is taken"),
        ("default", Drifting, "is taken"),
        ("My learner", Drifting, "lower-case"),
        ("mine", "no.such:Class", "cannot be imported"),
        ("mine", print, "subclass of"),
        ("mine", Learner, "must define update, policy and remembered"),
    ],
)
def test_a_bad_registration_is_refused(name, learner, message):
    with pytest.raises(drgym.InputError, match=message):
        drgym.register_learner(name, learner)
    assert registry.LEARNERS == BUILT_IN


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"patience": 5}, ["setting patience chooses ppo in place of", "patience: ppo does not read it"]),
        ({"epochs": 3}, ["setting epochs chooses ppo in place of finite_difference"]),
        ({"learner": "ppo", "gae_lambda": 0.5}, ["gae_lambda: ppo does not read it unless credit is"]),
        ({"learner": "sb3_ppo", "final_exploration": 0.5}, ["final_exploration: sb3_ppo does not read it"]),
        ({"codes": True}, ["codes: finite_difference does not read it without hidden layers"]),
        ({"updates": 3, "steps": 1000}, ["updates: finite_difference does not read it beside steps"]),
        ({"learner": "ppo", "credit": "critic", "gae_lambda": 0.5}, []),
        ({"updates": 3}, []),
    ],
)
def test_a_setting_that_is_not_read_is_named(settings, expected):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        make_recipe(drgym.load(SMALL), settings)
    assert len(caught) == len(expected)
    assert all(text in str(warning.message) for text, warning in zip(expected, caught, strict=True))


def test_a_setting_of_the_first_stage_is_named_where_there_is_none():
    market = drgym.load("aggregator_auction")
    settings = {"learner": "finite_difference", "learning_rate": 0.5, "refinements": 5}
    with pytest.warns(UserWarning, match="learning_rate: .* where all updates are refinements"):
        make_recipe(market, settings)
    with warnings.catch_warnings(action="error"):
        make_recipe(market, settings | {"updates": 6})


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_learner_declares_just_the_keys_that_it_reads(name, monkeypatch):
    scenario = {"q_learning": "supply_function/bid_grid"}.get(name, SMALL)
    market, learner, read = drgym.load(scenario), BUILT_IN[name], set()
    recipe = make_recipe(market, {"learner": name}).model_copy(update={"samples": 8})
    if name in ("ppo", "sac", "td3"):
        remembering = drgym.load(SMALL, {"environment": {"price_memory": 1}})
        market, recipe = remembering, recipe.model_copy(update={"credit": "critic"})
    if name == "finite_difference":
        recipe = recipe.model_copy(update={"hidden": [2]})
    get = Recipe.__getattribute__
    monkeypatch.setattr(Recipe, "__getattribute__", lambda self, key: read.add(key) or get(self, key))
    learner(market, recipe, 0, None).update(0.0)
    monkeypatch.undo()
    assert read & (Recipe.model_fields.keys() - READ_BY_ALL) == set(learner.reads)


@pytest.mark.parametrize("name", list(MARKETS))
def test_a_copy_of_a_market_under_another_name_trains_alike(name, monkeypatch):
    kind = MARKETS[name].market_class
    monkeypatch.setitem(MARKETS, "copy", MarketEntry("copy", "", type("Copy", (kind,), {})))
    small = [each for each in MARKETS[name].presets if "fleet" not in each and "hundred" not in each]
    for preset in small:
        market, copy = drgym.load(preset), drgym.load(preset.replace(name, "copy", 1))
        for settings in ({}, {"learner": "sb3_ppo"}, {"learner": "ppo"}):
            assert make_recipe(copy, settings) == make_recipe(market, settings), preset


def test_training_names_no_market_and_no_observation():
    samples = [
        drgym.load(each) for each in preset_names() if each.endswith(("noisy", "solar", "week", "grid"))
    ]
    observations = {name for market in samples for name in market.dynamics(1).observation_names}
    assert {"time", "last_price", "temperature_0"} <= observations
    # "agent" is also a key of the recipe, and vec_env.py has a default scenario as every environment does.
    forbidden = (observations | set(MARKETS)) - {"agent"}
    for path in Path(drgym.training.__file__).parent.rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        texts = {node.value for node in nodes if isinstance(node, ast.Constant)}
        assert texts & forbidden <= ({"supply_function"} if path.name == "vec_env.py" else set()), path


@pytest.mark.parametrize(
    "saved",
    [
        "training.features MarketFeatures",
        "training.stock_features OneHotCodes",
        "training.finite_difference.sb3_model SlotActions",
        "training.finite_difference.policy SlotPolicy",
        "training.finite_difference.inputs Inputs",
        "training.q_learning TablePolicy",
        "training.classical ConstantActions",
        "experiments.budget Meter",
        "experiments.factory EnvFactory",
    ],
)
def test_the_names_in_saved_policies_still_import(saved):
    module, name = saved.split()
    assert pickle.loads(f"cdrgym.{module}\n{name}\n.".encode()).__name__ == name
