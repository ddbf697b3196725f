"""Compare tariffs and controllers on one scenario, and write the tables and the page that show it."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np

from drgym.arrays import Array
from drgym.envs.policies import PolicyLike
from drgym.errors import InputError
from drgym.evaluation.comparison import (
    RANGE_KEYS,
    Case,
    TariffComparison,
    TariffsLike,
    compare,
    is_about_ties,
)
from drgym.evaluation.draws import DaysLike
from drgym.exhibits import Band, Cell, Chart, Curve, Figure, Table
from drgym.loading import ScenarioLike
from drgym.markets.base import Market
from drgym.markets.hooks import OffersTariffs
from drgym.reports.cells import display_name, format_cell
from drgym.reports.page import Block, write_page
from drgym.reports.scores import note_blocks
from drgym.reports.spreadsheet import write_records

REPORT = "report.html"
HOURS_A_DAY, MOST_HOMES_LISTED, MOST_NOTES = 24, 8, 8
DIGITS = 5
OF_LOAD = {
    "peak": "Peak",
    "worst_peak": "Peak on the worst path",
    "least_peak": "Least peak",
    "highest_peak": "Highest peak",
    "rebound_peak": "Peak after a dear period",
    "peak_export": "Peak export",
    "exported": "Energy exported",
    "overload": "Energy over limits",
}
OF_COMFORT = {
    "degree_hours": "Degree-hours outside bands",
    "degree_hours_from_preferred": "Degree-hours from preferred",
}
OF_MONEY = {
    "bills": "Bills",
    "generation_cost": "Generation cost",
    "network_cost": "Network cost",
    "utility_margin": "Utility's margin",
    "welfare": "Welfare",
    "welfare_lost": "Welfare lost",
}
RANGE = (
    "Under fixed prices many schedules cost every home the same. The least and the highest peak are over all "
    "of those. All other figures are those of one of them."
)
ONE_OF_MANY = "Under fixed prices this is the welfare of one of many schedules that cost every home the same."
EQUAL_REVENUE = (
    "Bills are before the fixed charge, which brings the utility's margin to 0. With it, welfare is the "
    "homes' total payoff."
)
FROM_THE_OPTIMUM = "Measured from the optimum at true cost. Bills only move money, so they do not count."


def compare_tariffs(
    scenario: ScenarioLike,
    tariffs: TariffsLike,
    controllers: Sequence[str] | Mapping[str, PolicyLike] | None = None,
    *,
    days: DaysLike | None = None,
    out: str | os.PathLike[str] | None = None,
) -> TariffComparison:
    """Play each controller under each tariff, and compare peaks, bills, comfort and welfare.

    Args:
        scenario: a preset's name, a TOML file, a dict or a market. Its own `[tariff]` is not used.
        tariffs: the keys of a `[tariff]` under each name, or a TOML file of such tables. An empty table is
            the real-time price.
        controllers: baselines' names or run folders, or a dict of any policies by name. By default
            "no_control", "self_consumption", "timer" and "nash".
        days: as for `drgym.evaluate`.
        out: a folder for report.html, results.csv, bills.csv and by_episode.csv.

    Returns:
        A row of figures for each tariff and controller, and the outcomes behind them.

    Example:
        >>> tariffs = {"flat": {"price": 0.2}, "real time": {}}
        >>> len(drgym.compare_tariffs("thermostat_shaping", tariffs, ["timer", "nash"]).rows)
        4
    """
    # A comparison can take minutes, so what keeps it from being written is found first.
    for each in () if out is None else (Path(out), *Path(out).parents):
        if each.is_file():
            raise InputError(f"out: {each} is a file; name a folder")
    comparison = compare(scenario, tariffs, controllers, days)
    if out is not None:
        _write(Path(out), comparison)
    return comparison


def tariff_lead(comparison: TariffComparison) -> str:
    """Which cases do best. The optimum is a yardstick, and competes only where there is nothing else."""
    cases = [case for case in comparison.cases if not case.is_optimum] or comparison.cases
    best = _lowest(cases, lambda case: case.summary["welfare_lost"])
    flattest = _lowest(cases, lambda case: case.sure_peak)
    sentences = [f"Welfare is highest under {_listed(best)}."]
    if any(case.has_ties for case in best):
        sentences.append(ONE_OF_MANY)
    if flattest:
        peak = format_cell(float(f"{flattest[0].sure_peak:.3g}"))
        where = " on every path" if "worst_peak" in flattest[0].summary else ""
        sentences.append(
            f"The lowest peak that can be counted on{where} is {peak}, under {_listed(flattest)}."
        )
    counts = sorted({len(case.outcomes) for case in comparison.cases})
    if counts != [1]:
        count = counts[0] if len(counts) == 1 else f"{counts[0]} to {counts[-1]}"
        sentences.append(f"Peaks are the highest of {count} episodes, and all else is their mean.")
    if "worst_peak" in comparison.cases[0].summary:
        sentences.append("An episode's figures and load curve are expectations over its surprises.")
    return " ".join([*sentences, "Money and power are in the scenario's units."])


def tariff_tables(comparison: TariffComparison) -> list[Table]:
    """The overviews of peaks and welfare, and then the details."""
    summaries = [case.summary for case in comparison.cases]
    has_ties = any(case.has_ties for case in comparison.cases)
    of_welfare = f"{FROM_THE_OPTIMUM} {ONE_OF_MANY}" if has_ties else FROM_THE_OPTIMUM
    power, money = (
        max(abs(each.get(key, 0.0)) for each in summaries for key in keys)
        for keys in (("peak", "peak_export"), OF_MONEY)
    )
    has_range = any(RANGE_KEYS[0] in each for each in summaries)
    has_thermostats = "degree_hours" in summaries[0]
    return [
        _overview(comparison, "Peak load", ("peak", "worst_peak", *RANGE_KEYS), RANGE if has_range else ""),
        _overview(comparison, "Welfare lost", ("welfare_lost",), of_welfare),
        _table(comparison, "Load", OF_LOAD, power),
        *([_table(comparison, "Comfort", OF_COMFORT, 1.0)] if has_thermostats else []),
        _table(comparison, "Money", OF_MONEY, money, EQUAL_REVENUE),
        _bills_table(comparison),
    ]


def tariff_notes(comparison: TariffComparison) -> list[str]:
    """The outcomes' come first, each with the cases that have it. A peak's range is in a table already."""
    having: dict[str, list[Case]] = {}
    for case in comparison.cases:
        has_range = "least_peak" in case.summary
        for note in dict.fromkeys(note for outcome in case.outcomes for note in outcome.notes):
            if not (has_range and is_about_ties(note)):
                having.setdefault(note, []).append(case)
    notes = [f"{_listed(cases)}: {note}" for note, cases in having.items()]
    more = [f"{len(notes) - MOST_NOTES} more are in the outcomes' notes."] if len(notes) > MOST_NOTES else []
    return [*notes[:MOST_NOTES], *more, *comparison.notes]


def _write(folder: Path, comparison: TariffComparison) -> None:
    market = comparison.market
    write_records(folder / "results.csv", comparison.rows)
    write_records(folder / "by_episode.csv", comparison.by_episode)
    write_records(folder / "bills.csv", [row for case in comparison.cases for row in _bills(market, case)])
    peaks, welfare, *details = tariff_tables(comparison)
    notes, of_files = note_blocks(market, tariff_notes(comparison))
    blocks: list[Block] = [peaks, welfare, *notes, _load_figure(comparison), *details, *of_files]
    write_page(folder / REPORT, market.scenario.title or "Tariffs compared", tariff_lead(comparison), blocks)


def _bills(market: Market, case: Case) -> list[dict[str, Cell]]:
    charge = case.summary["fixed_charge"]
    return [
        {
            "tariff": case.tariff,
            "controller": case.controller,
            "home": market.agent_label(home),
            "before_fixed_charge": bill - charge,
            "fixed_charge": charge,
            "bill": bill,
        }
        for home, bill in enumerate(case.bills.tolist())
    ]


def _lowest(cases: Sequence[Case], figure: Callable[[Case], float]) -> list[Case]:
    """All that tie to the digits shown, lest the solver's rounding choose among them."""
    figures = np.array([figure(case) for case in cases])
    is_lowest = np.isfinite(figures) & np.isclose(figures, figures.min(), rtol=10.0**-DIGITS, atol=0)
    return [case for case, is_tied in zip(cases, is_lowest, strict=True) if is_tied]


def _listed(cases: Sequence[Case]) -> str:
    first, others = f"“{cases[0].tariff}” with {display_name(cases[0].controller)}", len(cases) - 1
    return f"{first}, and {others} other case{'s' * (others > 1)}" if others else first


def _overview(comparison: TariffComparison, title: str, keys: Sequence[str], caption: str) -> Table:
    """A row for each tariff, and a column for each controller and each of these figures that it has."""
    summaries = {(case.tariff, case.controller): case.summary for case in comparison.cases}
    tariffs = list(dict.fromkeys(tariff for tariff, _ in summaries))
    columns = list(
        dict.fromkeys((name, key) for (_, name), own in summaries.items() for key in keys if key in own)
    )
    values = np.array([[summaries[each, name].get(key, np.nan) for name, key in columns] for each in tariffs])
    labels = [
        display_name(name) + ("" if key == keys[0] else f", {OF_LOAD[key].lower()}") for name, key in columns
    ]
    rows: list[list[Cell]] = [
        [each, *row] for each, row in zip(tariffs, _rounded(values).tolist(), strict=True)
    ]
    return Table(title, ["Tariff", *labels], rows, caption)


def _table(
    comparison: TariffComparison, title: str, labels: Mapping[str, str], scale: float, caption: str = ""
) -> Table:
    """Columns may differ in their unit, so each is rounded alone, but no finer than one of size `scale`."""
    summaries = [case.summary for case in comparison.cases]
    columns = {}
    for key, label in labels.items():
        values = _rounded(np.array([summary.get(key, np.nan) for summary in summaries]), scale)
        if np.nan_to_num(values).any() or key in ("peak", "welfare_lost", *OF_COMFORT):
            columns[label] = values
    return _by_case(comparison, title, list(columns), np.column_stack(list(columns.values())), caption)


def _bills_table(comparison: TariffComparison) -> Table:
    market, bills = comparison.market, np.array([case.bills for case in comparison.cases])
    columns = [market.agent_label(home) for home in range(min(market.n_agents, MOST_HOMES_LISTED))]
    caption = "Each bill includes the fixed charge, which is negative for a rebate."
    if market.n_agents > MOST_HOMES_LISTED:
        columns = ["Lowest", "10th percentile", "Median", "90th percentile", "Highest"]
        bills, caption = np.percentile(bills, [0, 10, 50, 90, 100], axis=1).T, f"{caption} bills.csv has all."
    values = _rounded(np.column_stack([[case.summary["fixed_charge"] for case in comparison.cases], bills]))
    return _by_case(
        comparison, "Bills by home, at equal revenue", ["Fixed charge", *columns], values, caption
    )


def _rounded(values: Array, scale: float = 0.0) -> Array:
    """All to the same place, which also hides the solver's rounding."""
    largest = max(float(np.abs(np.nan_to_num(values)).max()), scale) or 1.0
    return np.round(values, DIGITS - 1 - int(np.floor(np.log10(largest))))


def _by_case(
    comparison: TariffComparison, title: str, columns: list[str], values: Array, caption: str
) -> Table:
    rows: list[list[Cell]] = [
        [case.tariff, display_name(case.controller), *row]
        for case, row in zip(comparison.cases, values.tolist(), strict=True)
    ]
    return Table(title, ["Tariff", "Controller", *columns], rows, caption)


def _load_figure(comparison: TariffComparison) -> Figure:
    assert isinstance(comparison.market, OffersTariffs)
    hours, charts = comparison.market.slot_hours, []
    for tariff in dict.fromkeys(case.tariff for case in comparison.cases):
        curves, bands = [], []
        for case in (case for case in comparison.cases if case.tariff == tariff):
            days, name = _daily_loads(case, hours), case.controller
            edges = hours * np.arange(days.shape[1] + 1.0).repeat(2)[1:-1]
            curves.append(Curve(display_name(name), edges, days.mean(axis=0).repeat(2), group=name))
            if len(days) > 1:
                bands = [Band("", edges, days.min(axis=0).repeat(2), days.max(axis=0).repeat(2), name)]
        charts.append(Chart(tariff, "Hour from the start of the scenario's day", "Total load", curves, bands))
    caption = ""
    if bands:
        banded = display_name(bands[0].group or "")
        caption = f"The mean day, which hides peaks. The band is the range over the days, for {banded}."
    return Figure("load", "Load curves", charts, caption, shares_scale=True)


def _daily_loads(case: Case, hours: float) -> Array:
    """[day, slot]. An episode of several whole days is cut into them."""
    loads, per_day = np.array([each.quantity.sum(axis=0) for each in case.outcomes]), HOURS_A_DAY / hours
    is_whole = per_day >= 1 and np.isclose(per_day, round(per_day)) and loads.shape[1] % round(per_day) == 0
    return loads.reshape(-1, round(per_day)) if is_whole else loads
