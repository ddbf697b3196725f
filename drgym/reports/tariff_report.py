"""Compare tariffs and controllers on one scenario, and write the tables and the page that show it."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from drgym.arrays import Array
from drgym.envs.policies import PolicyLike
from drgym.evaluation.comparison import Case, TariffComparison, TariffsLike, compare, is_about_ties
from drgym.evaluation.draws import DaysLike
from drgym.exhibits import Band, Cell, Chart, Curve, Figure, Table
from drgym.loading import ScenarioLike
from drgym.markets.hooks import OffersTariffs
from drgym.reports.cells import display_name, format_cell
from drgym.reports.page import Block, write_page
from drgym.reports.spreadsheet import write_records

REPORT = "report.html"
HOURS_A_DAY, MOST_HOMES_LISTED, MOST_NOTES = 24, 8, 8
OF_LOAD = {
    "peak": "Peak",
    "least_peak": "Least peak",
    "highest_peak": "Highest peak",
    "rebound_peak": "Peak after a dear period",
    "peak_export": "Peak export",
    "exported": "Energy exported",
    "overload": "Energy over limits",
    "degree_hours": "Degree-hours outside bands",
    "degree_hours_from_preferred": "Degree-hours from preferred",
}
OF_MONEY = {
    "bills": "Bills",
    "generation_cost": "Generation cost",
    "network_cost": "Network cost",
    "utility_margin": "Utility's margin",
    "fixed_charge": "Fixed charge per home",
    "welfare": "Welfare",
    "welfare_lost": "Welfare lost",
}
RANGE = (
    "Under fixed prices many schedules cost every home the same. The least and the highest peak are over all "
    "of those. The other figures, generation cost and welfare too, are those of one of them."
)
EQUAL_REVENUE = (
    "The fixed charge brings the utility's margin to 0, and is negative for a rebate. With it, welfare is "
    "the homes' total payoff."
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
    comparison = compare(scenario, tariffs, controllers, days)
    if out is not None:
        _write(Path(out), comparison)
    return comparison


def tariff_tables(comparison: TariffComparison) -> list[Table]:
    count = len(comparison.cases[0].outcomes)
    over = f" Peaks are the highest of {count} episodes, and all else is their mean." if count > 1 else ""
    return [
        _overview(comparison, "Peak load", ("peak", "least_peak", "highest_peak"), RANGE + over),
        _overview(comparison, "Welfare lost", ("welfare_lost",), FROM_THE_OPTIMUM),
        _table(comparison, "Load and comfort", OF_LOAD, over.strip()),
        _table(comparison, "Money at equal revenue", OF_MONEY, EQUAL_REVENUE),
        _bills_table(comparison),
    ]


def tariff_notes(comparison: TariffComparison) -> list[str]:
    """Each with the first case that has it. The range of the peak is in the table already."""
    first: dict[str, str] = {}
    for case in comparison.cases:
        has_range = "least_peak" in case.summary
        for note in (note for outcome in case.outcomes for note in outcome.notes):
            if not (has_range and is_about_ties(note)):
                first.setdefault(note, f"{case.tariff}, {display_name(case.controller)}: {note}")
    more = [f"{len(first) - MOST_NOTES} more are in the outcomes' notes."] if len(first) > MOST_NOTES else []
    return [*comparison.notes, *list(first.values())[:MOST_NOTES], *more]


def _write(folder: Path, comparison: TariffComparison) -> None:
    market, cases = comparison.market, comparison.cases
    folder.mkdir(parents=True, exist_ok=True)
    write_records(folder / "results.csv", comparison.rows)
    write_records(folder / "by_episode.csv", comparison.by_episode)
    bills: list[dict[str, Cell]] = [
        {"tariff": case.tariff, "controller": case.controller, "home": market.agent_label(home), "bill": bill}
        for case in cases
        for home, bill in enumerate(case.bills.tolist())
    ]
    write_records(folder / "bills.csv", bills)
    peaks, welfare, *details = tariff_tables(comparison)
    notes = [f"Note: {note}" for note in tariff_notes(comparison)]
    blocks: list[Block] = [peaks, welfare, *notes, _load_figure(comparison), *details]
    write_page(folder / REPORT, market.scenario.title or "Tariffs compared", _lead(cases), blocks)


def _lead(cases: Sequence[Case]) -> str:
    def named(case: Case) -> str:
        return f"{case.tariff} with {display_name(case.controller)}"

    best = min(cases, key=lambda case: case.summary["welfare_lost"])
    flattest = min(cases, key=lambda case: case.sure_peak)
    lead = f"Of {len(cases)} cases, {named(best)} has the highest welfare."
    if np.isfinite(flattest.sure_peak):
        peak = format_cell(float(f"{flattest.sure_peak:.3g}"))
        lead += f" The lowest peak that can be counted on is {peak}, under {named(flattest)}."
    return f"{lead} Money and power are in the scenario's units."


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


def _table(comparison: TariffComparison, title: str, labels: Mapping[str, str], caption: str) -> Table:
    summaries = [case.summary for case in comparison.cases]
    values = np.array([[summary.get(key, np.nan) for key in labels] for summary in summaries])
    values = _rounded(values)
    shown = np.nan_to_num(values).any(axis=0) | np.isin(list(labels), ("peak", "welfare_lost"))
    columns = [label for label, is_shown in zip(labels.values(), shown, strict=True) if is_shown]
    return _by_case(comparison, title, columns, values[:, shown], caption)


def _bills_table(comparison: TariffComparison) -> Table:
    market, bills = comparison.market, np.array([case.bills for case in comparison.cases])
    columns = [market.agent_label(home) for home in range(min(market.n_agents, MOST_HOMES_LISTED))]
    caption = "Each bill includes the fixed charge."
    if market.n_agents > MOST_HOMES_LISTED:
        columns = ["Lowest", "10th percentile", "Median", "90th percentile", "Highest"]
        bills, caption = np.percentile(bills, [0, 10, 50, 90, 100], axis=1).T, f"{caption} bills.csv has all."
    return _by_case(comparison, "Bills by home, at equal revenue", columns, _rounded(bills), caption)


def _rounded(values: Array) -> Array:
    """To the same place throughout a table, which also hides the solver's rounding."""
    largest = float(np.nanmax(np.abs(values))) or 1.0
    return np.round(values, 4 - int(np.floor(np.log10(largest))))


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
    caption = "The mean day. The band is the range over the days, for the last controller." if bands else ""
    return Figure("load", "Load curves", charts, caption, shares_scale=True)


def _daily_loads(case: Case, hours: float) -> Array:
    """[day, slot]. An episode of several whole days is cut into them."""
    loads, per_day = np.array([each.quantity.sum(axis=0) for each in case.outcomes]), HOURS_A_DAY / hours
    is_whole = per_day >= 1 and np.isclose(per_day, round(per_day)) and loads.shape[1] % round(per_day) == 0
    return loads.reshape(-1, round(per_day)) if is_whole else loads
