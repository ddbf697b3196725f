"""Every slip in every field. The fields come from the scenario models, so a new one is tested too."""

import math
import typing
from dataclasses import dataclass

import numpy as np
import pytest

import drgym
from drgym.markets.appliance_scheduling.scenario import Sessions
from drgym.registry import MARKETS
from drgym.scenario.fields import Section
from tests.cli.scenarios import SCENARIOS, saved

WRITTEN_BY_DRGYM = (Sessions,)


@dataclass(frozen=True)
class Place:
    scenario: str
    table: str
    key: str
    value: object

    @property
    def path(self):
        return self.table + self.key


def sections(section, table=""):
    yield section, table
    for key, value in section:
        if isinstance(value, Section):
            yield from sections(value, f"{table}{key}.")
        elif isinstance(value, list):
            for index, entry in enumerate(value):
                if isinstance(entry, Section):
                    yield from sections(entry, f"{table}{key}.{index}.")


def places():
    """For each field of each model, a scenario in which to spoil it: if possible, one that sets it."""
    found = {}
    for name, document in SCENARIOS.items():
        for section, table in sections(drgym.load(document).scenario):
            for key, value in section:
                field = (type(section), key)
                if field not in found or (found[field].value is None and value is not None):
                    found[field] = Place(name, table, key, value)
    return found


def types_in(annotation):
    yield typing.get_origin(annotation) or annotation
    for argument in typing.get_args(annotation):
        yield from types_in(argument)


def fields_of(model):
    for key, field in model.model_fields.items():
        types = list(types_in(field.annotation))
        yield model, key, types
        for each in types:
            if isinstance(each, type) and issubclass(each, Section) and each not in WRITTEN_BY_DRGYM:
                yield from fields_of(each)


PLACES = places()
LISTS = [place for place in PLACES.values() if isinstance(place.value, np.ndarray)]


def each_of(chosen):
    chosen = list(chosen)
    return pytest.mark.parametrize("place", chosen, ids=[f"{each.scenario}:{each.path}" for each in chosen])


def test_no_field_is_left_out():
    for name in {document["market"] for document in SCENARIOS.values()}:
        for model, key, types in fields_of(MARKETS[name].market_class.scenario_model):
            assert (model, key) in PLACES
            if np.ndarray in types:
                assert PLACES[model, key].value is not None, f"no scenario sets {model.__name__}.{key}"
    assert len(LISTS) > 40


@each_of(PLACES.values())
def test_a_misspelt_key_gets_the_right_suggestion(command, place):
    typo = place.key[:-2] + place.key[-1] + place.key[-2]
    typo = typo if typo != place.key else typo[:-1]
    path = saved(place.scenario, {place.path: None, place.table + typo: 1})
    command("solve", path).refuses(path, f"'{typo}'", f"did you mean '{place.key}'?")


@each_of(PLACES.values())
def test_a_value_of_the_wrong_type_or_not_finite_is_refused(command, place):
    wrong = [math.nan, -math.inf, [1.0, math.inf], {"surprise": 1}]
    if not isinstance(place.value, bool) and place.key not in ("smooth", "truncate"):
        wrong.append(True)
    if place.key not in ("title", "name"):
        wrong.append("1")
    for value in wrong:
        path = saved(place.scenario, {place.path: value})
        command("solve", path).refuses(path, place.key)


@each_of(LISTS)
def test_a_list_of_the_wrong_length_or_with_a_bad_entry_is_refused(command, place):
    first = float(place.value.flat[0])
    for value in ([first] * 7, [], [[first]], [first, math.nan, first], [first, True, first]):
        path = saved(place.scenario, {place.path: value})
        command("solve", path).refuses(path, place.key)


THERMOSTAT, BATTERY = "households.0.appliances.0.", "households.0.appliances.1."
DEFERRABLE, ELASTIC = "households.1.appliances.0.", "households.2.appliances.0."
NOT_CONVEX = [
    ("supply", "customers.coefficient", [1.0, -1.0, 1.0]),
    ("supply", "customers.exponent", 0.5),
    ("supply", "customers.linear", -1.0),
    ("supply", "customers.penalty", -1.0),
    ("auction_rounds", "discomfort.weight", -0.01),
    ("auction_rounds", "discomfort.exponent", 1.0),
    ("auction_rounds", "discomfort.terminal_minutes", -2.0),
    ("shaping", "supply.quadratic", -0.02),
    ("shaping", "supply.pieces.0.quadratic", -0.05),
    ("shaping", "overload_charge", -1.0),
    *(("shaping", appliance + "weight", -1.0) for appliance in (THERMOSTAT, DEFERRABLE, ELASTIC)),
    ("shaping", BATTERY + "wear", -1.0),
    ("shaping", BATTERY + "cycling", 1.0),
    ("shaping", BATTERY + "deep_discharge", -1.0),
    ("scheduling", "price.slope", -1.5),
    ("scheduling", "price.coefficient", -0.01),
    ("scheduling", "price.exponent", -1.0),
    ("scheduling_days", "price.value", [5.0, 40.0, 30.0]),
]
INFEASIBLE = [
    ("supply_series", "customers.capacity", 1.0),
    ("auction_rounds", "homes.leakage", 1.5),
    ("auction_rounds", "homes.gain", 0.0),
    ("auction_real_time", "setpoint", 500.0),
    ("auction_real_time", "discomfort.low", 90.0),
    ("auction_real_time", "discomfort.high", 70.0),
    ("shaping", THERMOSTAT + "max_power", 0.01),
    ("shaping", THERMOSTAT + "high", 69.0),
    ("shaping", THERMOSTAT + "low", 79.5),
    ("shaping", BATTERY + "initial", 9.0),
    ("shaping", BATTERY + "final_fraction", 1.5),
    ("shaping", BATTERY + "min_power", 0.5),
    ("shaping", DEFERRABLE + "max_power", 0.1),
    ("shaping", DEFERRABLE + "window", [0, 0.5]),
    ("shaping", DEFERRABLE + "min_energy", 6.0),
    ("shaping", ELASTIC + "max_energy", 0.5),
    ("shaping", "households.1.max_load", 0.1),
    ("scheduling", "cohorts.duration", [5.0, 25.0, 7.0]),
    ("shaping_homes", "households.0.base_load", -1.0),
    ("shaping_homes", "households.0.min_load", 1.0),
    ("shaping_homes", "households.0.appliances.0.available", -1.0),
    ("shaping_homes", "households.1.appliances.0.sessions.0.energy", 50.0),
    ("shaping_homes", "households.1.appliances.0.sessions.0.departure", 0.5),
    ("auction_noisy", "homes.noise", -0.1),
    ("scheduling_windows", "cohorts.departure", 9.0),
    ("scheduling", "cohorts.energy", -1.0),
    ("scheduling", "step_minutes", 420.0),
    ("scheduling_days", "population.mean", [5.0, 30.0]),
    ("scheduling_days", "population.deviation", 4.0),
    ("scheduling_days", "days.evaluation", ["Monday", "Tuesday"]),
    ("scheduling_points", "population.duration", [4.0, 30.0]),
    ("scheduling_points", "population.density", [0.0, 0.0]),
]


@pytest.mark.parametrize(("scenario", "field", "value"), NOT_CONVEX + INFEASIBLE)
def test_a_cost_that_is_not_convex_or_an_infeasible_task_is_refused(command, scenario, field, value):
    path = saved(scenario, {field: value})
    command("solve", path).refuses(path, field.rpartition(".")[2])


def test_a_top_level_key_below_a_table_is_sent_up(command):
    path = saved("supply_series", {"customers.price_cap": 50.0})
    command("solve", path).refuses("customers", "price_cap", "top level")


@pytest.mark.parametrize(
    ("changes", "meant"),
    [
        ({"market": None, "prest": "supply_function"}, "preset"),
        ({"format_verison": 1}, "format_version"),
        ({"customers.flie": "customers.csv"}, "file"),
        ({"market": "suply_function"}, "supply_function"),
        ({"preset": "supply_function/thirdy"}, "supply_function/thirty"),
    ],
)
def test_names_that_are_not_fields_are_suggested_too(command, changes, meant):
    command("solve", saved("supply", changes)).refuses("mine.toml", f"did you mean '{meant}'?")
