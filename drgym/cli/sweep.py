"""The commands that run many learners and seeds: sweep and suite."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from drgym.cli.options import AsJson, parse_changes
from drgym.cli.output import print_json, print_notes, print_table, print_text
from drgym.errors import InputError

if TYPE_CHECKING:
    from drgym.experiments import Sweep

SOME_RUN_FAILED = 1

Workers = Annotated[int | None, typer.Option(min=1, help="Runs at a time. By default one per CPU.")]
Ray = Annotated[
    str | None, typer.Option(metavar="[ADDRESS]", help="Run on Ray: a local instance, or this cluster.")
]
TimeLimit = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Stop a run that takes longer, and count it as failed."),
]


class SweepCommand(TyperCommand):
    """Lets --ray stand without its value, which Typer cannot."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        filled = [
            "--ray=local" if word == "--ray" and not _is_address(following) else word
            for word, following in zip(args, [*args[1:], "--"], strict=False)
        ]
        return super().parse_args(ctx, filled)


def _is_address(word: str) -> bool:
    is_file = word.lower().endswith((".toml", ".py")) or ".py:" in word or Path(word).is_file()
    return not (word.startswith("-") or is_file)


def sweep(
    experiment: Annotated[
        Path, typer.Argument(help="A TOML file of scenarios, learners and seeds.", show_default=False)
    ],
    out: Annotated[
        Path | None, typer.Option(help="The sweep's folder. By default runs/ and the file's name.")
    ] = None,
    workers: Workers = None,
    ray: Ray = None,
    time_limit: TimeLimit = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Discard the runs in --out first.")] = False,
    as_json: AsJson = False,
) -> None:
    """Compare learners over scenarios and seeds. Repeat the command to continue a sweep."""
    from drgym import experiments
    from drgym.experiments.summary import tables

    folder = out or Path("runs", experiment.stem)
    result = experiments.sweep(
        experiment,
        folder,
        workers=workers,
        ray=ray is not None and ray,
        overwrite=overwrite,
        progress=True,
        time_limit=time_limit,
    )
    if as_json:
        print_json(result.to_dict())
    else:
        for comparisons in tables.by_scenario(result).values():
            for table in tables.scenario_tables(comparisons, without=["interquartile mean", "each seed"]):
                print_table(table)
        print_text(tables.HOW_TO_READ)
    _finish(result, as_json)


def suite(
    learners: Annotated[
        list[str] | None,
        typer.Argument(
            help="Your FILE.py, which defines learn(make_env, seed, budget), or one of drgym's learners, "
            "such as sb3_ppo or default. With none, the published rows are shown.",
            show_default=False,
        ),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="One seed, on a tenth of each budget.")] = False,
    task: Annotated[list[str] | None, typer.Option(help="Run only this task. May be repeated.")] = None,
    setting: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUE", help="An argument of your function, or a recipe's setting."),
    ] = None,
    version: Annotated[int, typer.Option(help="The suite's version.")] = 1,
    out: Annotated[
        Path | None, typer.Option(help="The folder for the runs. By default runs/suite-v1.")
    ] = None,
    workers: Workers = None,
    ray: Ray = None,
    time_limit: TimeLimit = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Discard these learners' runs on these tasks first.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Score a learner on the benchmark suite, beside the published rows."""
    from drgym import experiments

    if not learners and (setting or overwrite):
        raise InputError("--setting and --overwrite need a learner; name one, or leave them out")
    result = experiments.run_suite(
        [parse_changes(setting) | {"learner": learner} for learner in learners or ()],
        out,
        quick=quick,
        tasks=task,
        version=version,
        workers=workers,
        ray=ray is not None and ray,
        overwrite=overwrite,
        progress=True,
        time_limit=time_limit,
    )
    if as_json:
        print_json(result.to_dict())
    else:
        print_table(result.table)
    if result.sweep is not None:
        _finish(result.sweep, as_json)


def _finish(result: "Sweep", as_json: bool) -> None:
    from drgym.experiments import store
    from drgym.experiments.summary import tables

    if not as_json:
        if (problems := tables.problem_table(result)).rows:
            print_table(problems)
        print_notes(result.notes)
        print(f"Report: {result.folder / store.REPORT}")
    if result.failed:
        raise typer.Exit(SOME_RUN_FAILED)
