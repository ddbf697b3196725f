"""`forecast = "yesterday"`: each day as it is expected, with the weather and base loads of the day before."""

import math
from datetime import date, timedelta

import numpy as np

from drgym.arrays import Array
from drgym.markets.thermostat_shaping.scenario.appliances import HOURS_A_DAY
from drgym.markets.thermostat_shaping.scenario.keys import ShapingScenario

UNKNOWN_AHEAD = ("outdoor", "base_load", "available")
"""Prices are posted in advance, so they are not among these."""


def days_before(scenario: ShapingScenario) -> list[int | None]:
    """The index of each day's yesterday, if the scenario has it: by the calendar, or else by their order."""
    days = scenario.days
    assert days is not None
    try:
        dates = [date.fromisoformat(name) for name in days.names]
    except ValueError:
        return [None, *range(days.size - 1)]
    # A longer episode that began yesterday would hold the start of this one.
    back = timedelta(days=math.ceil(round(scenario.count_slots() * scenario.slot_hours / HOURS_A_DAY, 6)))
    index = {day: row for row, day in enumerate(dates)}
    return [index.get(day - back) for day in dates]


def forecast_notes(scenario: ShapingScenario) -> list[str]:
    if scenario.days is None or scenario.environment.forecast != "yesterday":
        return []
    pairs = zip(scenario.days.names, days_before(scenario), strict=True)
    alone = [name for name, before in pairs if before is None]
    if not alone:
        return []
    return [
        f"The day before is missing for {len(alone)} of the days, first for {alone[0]}, so their forecast is "
        "the mean of the other training days."
    ]


def as_expected(scenario: ShapingScenario) -> ShapingScenario | None:
    """None if homes see the true day ahead. A day without a yesterday gets the other training days' mean."""
    if scenario.days is None or scenario.environment.forecast != "yesterday":
        return None
    before, training = days_before(scenario), scenario.days.split().training

    def usual(rows: Array, day: int) -> Array:
        others = training[training != day]
        mean: Array = rows[others if len(others) else training].mean(axis=0)
        return mean

    def earlier(rows: Array) -> Array:
        return np.array([usual(rows, day) if row is None else rows[row] for day, row in enumerate(before)])

    environment = scenario.environment.model_copy(update={"forecast": None})
    return scenario.with_rows(earlier, keys=UNKNOWN_AHEAD, environment=environment)
