"""Commands that need no training: list, solve, regret and reproduce."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from drgym.cli.options import AsJson, Changes, Scenario, parse_changes
from drgym.cli.output import print_json, print_notes, print_table

if TYPE_CHECKING:
    from drgym.evaluation.metrics import Metrics
    from drgym.markets import Market, Outcome


def list_markets(as_json: AsJson = False) -> None:
    """List the markets and their presets."""
    from drgym.exhibits import Table
    from drgym.registry import MARKETS

    if as_json:
        keys = ("name", "description", "pettingzoo_id", "gymnasium_id", "presets")
        print_json({"markets": [{key: getattr(entry, key) for key in keys} for entry in MARKETS.values()]})
        return
    for entry in MARKETS.values():
        ids = f"Ids: {entry.pettingzoo_id} (PettingZoo), {entry.gymnasium_id} (Gymnasium)"
        print_table(Table(entry.description, ["preset", "description"], list(entry.presets.items()), ids))


def solve(scenario: Scenario, changes: Changes = None, as_json: AsJson = False) -> None:
    """Compute a scenario's equilibria.

    These are the competitive outcome, Nash and, where the market has them, the feedback Nash and the cartel.
    """

    from drgym.data.text import naming
    from drgym.evaluation.equilibria import solve_all
    from drgym.loading import load
    from drgym.reports.cells import display_name
    from drgym.reports.scores import agent_table, market_tables, score_table

    market = load(scenario, parse_changes(changes))
    with naming(scenario):
        equilibria = solve_all(market)
        scores = {
            kind: _score(market, each, equilibria.optimum) for kind, each in equilibria.outcomes.items()
        }
        analysis = market_tables(market)
    notes = list(
        dict.fromkeys([*equilibria.notes, *(note for each in scores.values() for note in each.notes)])
    )
    if as_json:
        outcomes: dict[str, Any] = dict.fromkeys(market.equilibria)
        for kind, outcome in equilibria.outcomes.items():
            outcomes[kind] = {
                **{key: value for key, value in scores[kind].to_dict().items() if key != "notes"},
                **{
                    key: getattr(outcome, key)
                    for key in ("price", "quantity", "payoff", "welfare", "total_cost")
                },
                **{
                    key: outcome.details[key]
                    for key in ("probability", "path_price")
                    if key in outcome.details
                },
                "play": market.write_play(scores[kind].episode),
            }
        print_json(
            {
                "market": market.name,
                **outcomes,
                "status": equilibria.status,
                "analysis": [table.to_dict() for table in analysis],
                "notes": notes,
            }
        )
        return
    print_table(score_table(scores))
    payoffs = {display_name(kind): each.payoff for kind, each in scores.items()}
    for table in (agent_table(market, "Payoffs", payoffs), *analysis):
        print_table(table)
    print_notes(notes)


def _score(market: "Market", outcome: "Outcome", optimum: "Outcome") -> "Metrics":
    """Under noise an outcome that reacts earns more than its mean play would, so its own money is kept."""
    from dataclasses import replace

    from drgym.evaluation.metrics import measure
    from drgym.markets import Episode

    measured = measure(Episode(market, outcome.play))
    # The measured loss is free of rounding, which could make it negative.
    reacts = outcome.welfare != measured.outcome.welfare
    return replace(
        measured,
        outcome=outcome,
        payoff=outcome.payoff,
        total_payoff=float(outcome.payoff.sum()),
        efficiency_loss=optimum.welfare - outcome.welfare if reacts else measured.efficiency_loss,
        summary=outcome.summary,
    )


def regret(
    scenario: Scenario,
    play: Annotated[Path, typer.Argument(help="A play, as JSON.", show_default=False)],
    changes: Changes = None,
    as_json: AsJson = False,
) -> None:
    """Score bids or schedules against the equilibria."""
    from drgym.evaluation import metrics
    from drgym.loading import load

    print_metrics("play", metrics.regret(load(scenario, parse_changes(changes)), play), as_json)


def print_metrics(name: str, metrics: "Metrics", as_json: bool) -> None:
    from drgym.reports.scores import regret_table, score_table

    if as_json:
        print_json(metrics.to_dict())
        return
    print_table(score_table({name: metrics}))
    print_table(regret_table(metrics))
    print_notes(metrics.notes)


def reproduce(
    paper: Annotated[str | None, typer.Argument(help="A paper, such as li2015. All by default.")] = None,
    out: Annotated[Path, typer.Option(help="Gets a folder of figures for each paper.")] = Path("runs/papers"),
    as_json: AsJson = False,
) -> None:
    """Draw the papers' figures, and test their claims."""
    from dataclasses import asdict

    from drgym.reports import reproduction

    results = {}
    for name in [paper] if paper else reproduction.paper_names():
        result = reproduction.reproduce(name)
        reproduction.write_reproduction(out / name, name, result)
        results[name] = {
            "claims": [asdict(claim) for claim in result.claims],
            "tables": [table.to_dict() for table in result.tables],
            "figures": [str(out / name / f"{figure.name}.png") for figure in result.figures],
        }
        if not as_json:
            for table in (reproduction.claims_table(name, result), *result.tables):
                print_table(table)
            print(f"Figures: {out / name / 'report.html'}\n")
    if as_json:
        print_json(results)
