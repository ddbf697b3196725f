"""The figures and the table of one day's outcomes. With surprises they show expectations."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from drgym.arrays import Array
from drgym.exhibits import Band, Cell, Chart, Curve, Figure, Percent, Table
from drgym.markets.outcome import Outcome
from drgym.markets.thermostat_shaping.exhibits.paths import fan_figures
from drgym.markets.thermostat_shaping.scenario.appliances import Appliance, Battery, Thermostat
from drgym.markets.thermostat_shaping.scenario.keys import ShapingScenario

ROUNDING = 1e-9
MOST_CHARTS = 4
MOST_LOAD_GROUPS = 8
MEASURES = {
    "peak": "Peak",
    "load_factor": "Load factor",
    "energy": "Energy",
    "generation_cost": "Generation cost",
    "bills": "Bills",
    "welfare": "Welfare",
}


def outcome_table(outcomes: Mapping[str, Outcome], flat_price: float) -> Table:
    caption = (
        f"Under the flat tariff households answer a constant price of {flat_price:.4g}. "
        "Every row is billed alike. The peak is the highest total load, as power, and the "
        "load factor is the mean over the largest, counting net exports by their size. Welfare is minus the "
        "costs of generation, discomfort and wear. Energy and money are in the scenario's units."
    )
    return summary_table("Load and cost by outcome", outcomes, caption)


def summary_table(title: str, outcomes: Mapping[str, Outcome], caption: str) -> Table:
    cells = {name: [_cell(key, outcome) for key in MEASURES] for name, outcome in outcomes.items()}

    def table(label: Callable[[str], str]) -> Table:
        rows: list[list[Cell]] = [[label(name), *row] for name, row in cells.items()]
        return Table(title, ["Outcome", *MEASURES.values()], rows, caption)

    return replace(table(str), for_readers=table(lambda name: _label(name[:1]).upper() + _label(name)[1:]))


def _cell(key: str, outcome: Outcome) -> float:
    value = outcome.summary[key]
    if key == "load_factor":
        return Percent(value)
    is_power = key in ("peak", "energy")
    size = np.abs(outcome.play).max() if is_power else max(outcome.payments, np.abs(outcome.payoff).sum())
    return 0.0 if abs(value) <= ROUNDING * size else value


def report_figures(
    scenario: ShapingScenario, labels: Sequence[str], outcomes: Mapping[str, Outcome]
) -> list[Figure]:
    compared = {name: outcomes[name] for name in ("learned", "mpc", "nash") if name in outcomes} or outcomes
    loads = [load_chart(scenario, outcome, _label(name)) for name, outcome in compared.items()]
    figures = [
        Figure("prices", "Prices and total load", total_charts(scenario, outcomes)),
        Figure("appliance_loads", "Load by appliance", loads, "Summed over households."),
    ]
    if all("probability" in outcome.details for outcome in compared.values()):
        figures = [replace(each, title=f"{each.title} (expected)") for each in figures]
        figures += fan_figures({_label(name): each for name, each in compared.items()}, scenario.slot_hours)
    for kind, name, title in (
        ("thermostat", "temperatures", "Temperatures in their comfort bands"),
        ("battery", "battery_levels", "Battery levels"),
    ):
        units = [unit for unit in _appliances(scenario) if unit[2].kind == kind]
        charts = [
            _state_chart(scenario, labels[index], (index, position), appliance, compared)
            for index, position, appliance in units[:MOST_CHARTS]
            if isinstance(appliance, Thermostat | Battery)
        ]
        if charts:
            caption = f"The first {len(charts)} of {len(units):,}." if len(units) > len(charts) else ""
            figures.append(Figure(name, title, charts, caption))
    return figures


def total_charts(scenario: ShapingScenario, outcomes: Mapping[str, Outcome]) -> list[Chart]:
    def chart(title: str, values: Mapping[str, Array]) -> Chart:
        held = {name: np.append(y, y[-1]) for name, y in values.items()}
        curves = [Curve(_label(name), _hours(scenario, y), y, "steps", name) for name, y in held.items()]
        return Chart(title, "Hour", title, curves)

    return [
        chart("Real-time price", {name: np.asarray(outcome.price) for name, outcome in outcomes.items()}),
        chart("Total load", {name: outcome.quantity.sum(axis=0) for name, outcome in outcomes.items()}),
    ]


def load_chart(scenario: ShapingScenario, outcome: Outcome, title: str) -> Chart:
    """Loads stacked by name, or by kind if names are many. What can go negative is a line."""
    units = list(_appliances(scenario))
    by_name = len({appliance.name or appliance.kind for _, _, appliance in units}) <= MOST_LOAD_GROUPS
    loads: dict[str, Array] = {}
    total, play = outcome.quantity.sum(axis=0), _expected(outcome, outcome.play)
    for household in scenario.households:
        if household.base_load is not None:
            scale = 1.0 if household.base_load_scale is None else household.base_load_scale
            loads["base load"] = loads.get("base load", np.zeros(len(total))) + scale * household.base_load
    for index, position, appliance in units:
        if appliance.kind not in ("battery", "solar"):
            group = (by_name and appliance.name) or appliance.kind
            loads[group] = loads.get(group, 0.0) + play[index, position]
    hours = _hours(scenario, total)
    curves = [Curve(group, hours, load, "area") for group, load in loads.items()]
    solar = [play[index, position] for index, position, unit in units if unit.kind == "solar"]
    if solar:
        curves.append(Curve("solar used or exported", hours, np.sum(solar, axis=0), "dashed"))
    has_batteries = any(appliance.kind == "battery" for _, _, appliance in units)
    if solar or has_batteries:
        added = " and ".join(["solar"] * bool(solar) + ["batteries"] * has_batteries)
        curves.append(Curve(f"total with {added}", hours, total))
    return Chart(title, "Hour", "Load", curves)


def _state_chart(
    scenario: ShapingScenario,
    owner: str,
    at: tuple[int, int],
    appliance: Thermostat | Battery,
    outcomes: Mapping[str, Outcome],
) -> Chart:
    states = {
        name: np.append(appliance.initial, _expected(each, each.details["state"])[at])
        for name, each in outcomes.items()
    }
    hours = _hours(scenario, next(iter(states.values())))
    curves = [Curve(_label(name), hours, state, group=name) for name, state in states.items()]
    ends, ones = hours[1:], np.ones(len(hours) - 1)
    if isinstance(appliance, Thermostat):
        curves.append(Curve("preferred", ends, appliance.preferred * ones, "dotted"))
        y_label, band = "Temperature", Band("comfort band", ends, appliance.low * ones, appliance.high * ones)
    else:
        y_label, band = "Energy stored", Band("capacity", ends, 0 * ones, appliance.capacity * ones)
    return Chart(f"{owner}: {appliance.name or appliance.kind}", "Hour", y_label, curves, [band])


def _expected(outcome: Outcome, like_a_play: Array) -> Array:
    odds = outcome.details.get("probability")
    return like_a_play if odds is None else np.tensordot(odds, like_a_play, (0, 1))


def _label(outcome: str) -> str:
    return outcome.replace("nash", "Nash").replace("mpc", "MPC")


def _appliances(scenario: ShapingScenario) -> Iterator[tuple[int, int, Appliance]]:
    for index, household in enumerate(scenario.households):
        for position, appliance in enumerate(household.appliances):
            yield index, position, appliance


def _hours(scenario: ShapingScenario, values: Array) -> Array:
    return scenario.slot_hours * np.arange(len(values), dtype=np.float64)
