"""`drgym days`: a scenario on every day of a demand file."""

from pathlib import Path
from typing import Annotated

import typer

from drgym.cli.options import AsJson, Changes, advising_flags, as_flags, parse_changes
from drgym.cli.output import print_json, print_notes, print_table
from drgym.errors import InputError


def days(
    file: Annotated[Path, typer.Argument(help="A CSV or xlsx file of demand.", show_default=False)],
    column: Annotated[str | None, typer.Option(help="The column's header, if there are several.")] = None,
    scale: Annotated[float | None, typer.Option(help="Multiply demand: 0.001 turns MW into GW.")] = None,
    scenario: Annotated[
        str, typer.Option(help="Gives the population and the price. The presets are in GW.")
    ] = "appliance_scheduling",
    first_day: Annotated[str | None, typer.Option(help="Such as 2024-01-15.")] = None,
    last_day: Annotated[str | None, typer.Option(help="Such as 2024-01-21.")] = None,
    stamps: Annotated[
        str | None, typer.Option(metavar="start|end", help="Which end of its interval a time marks.")
    ] = None,
    read: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="Any other key of a file reference, such as date_order=dmy."),
    ] = None,
    changes: Changes = None,
    out: Annotated[Path | None, typer.Option(help="Write every day's figures to this CSV file.")] = None,
    as_json: AsJson = False,
) -> None:
    """Test the one-shot broadcast on every day of a demand file."""
    from dataclasses import replace

    from drgym.data.references import resolve_days
    from drgym.data.text import naming
    from drgym.loading import load
    from drgym.markets.hooks import SurveysDays
    from drgym.reports.spreadsheet import write_csv
    from drgym.scenario.days import notes_on

    market = load(scenario, parse_changes(changes))
    if not isinstance(market, SurveysDays):
        raise InputError(f"--scenario: is for the {market.name} market, which has no analysis of days")
    if out is not None and out.resolve() == file.resolve():
        raise InputError("--out: is the file being read; give another name")
    spec = {"file": file, "column": column, "scale": scale, "stamps": stamps}
    spec |= {"first_day": first_day, "last_day": last_day}
    slot_minutes = market.scenario.slot_minutes(dict(market.scenario))
    with advising_flags(spec, "--read"):
        demand = resolve_days(spec | parse_changes(read), Path(), slot_minutes)
    with naming(file):
        found = market.survey(demand)
    found = replace(found, notes=[*found.notes, *notes_on(list(demand.series.values()))])
    if out is not None:
        write_csv(out, list(found.days[0]), [list(day.values()) for day in found.days])
    if as_json:
        print_json({key: getattr(found, key) for key in ("days", "summary", "skipped", "notes")})
        return
    totals = found.summary_table
    if out is None:
        print_table(found.day_table)
    else:
        totals = replace(totals, caption=f"{totals.caption} Each day is in {out}.")
    print_table(totals)
    left_out = [f"{day} is left out: {reason}" for day, reason in found.skipped.items()]
    print_notes(as_flags(note, spec, "--read") for note in [*found.notes, *left_out])
