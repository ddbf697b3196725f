"""The command that compares tariffs."""

from pathlib import Path
from typing import Annotated

import typer

from drgym.cli.options import AsJson, Changes, Days, Scenario, parse_changes
from drgym.cli.output import print_json, print_notes, print_table, print_text


def compare(
    scenario: Scenario,
    tariffs: Annotated[
        Path,
        typer.Argument(help="A TOML file with a table of tariff keys under each name.", show_default=False),
    ],
    controller: Annotated[
        list[str] | None,
        typer.Option(
            help="A baseline or a run folder. May be repeated. By default three simple rules and nash."
        ),
    ] = None,
    day: Days = None,
    changes: Changes = None,
    out: Annotated[Path, typer.Option(help="Gets the report and the spreadsheets.")] = Path("runs/tariffs"),
    as_json: AsJson = False,
) -> None:
    """Compare tariffs and controllers on one scenario."""
    from drgym.loading import load
    from drgym.reports.tariff_report import REPORT, compare_tariffs, tariff_lead, tariff_notes, tariff_tables

    market = load(scenario, parse_changes(changes))
    comparison = compare_tariffs(market, tariffs, controller or None, days=day or None, out=out)
    if as_json:
        bills = [{"bills_by_home": case.bills} for case in comparison.cases]
        rows = [row | own for row, own in zip(comparison.rows, bills, strict=True)]
        print_json({"cases": rows, "notes": tariff_notes(comparison)})
        return
    print_text(tariff_lead(comparison))
    print()
    for table in tariff_tables(comparison)[:2]:  # The report has the others.
        print_table(table)
    print_notes(tariff_notes(comparison))
    print(f"Report: {out / REPORT}")
