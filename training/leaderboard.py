"""Measure the suite's published rows and the experiments beside this file, and write the leaderboard.

Only what is named is measured, and the other tasks' and scenarios' figures are kept. Repeating a command
continues it, and what has finished is published also after Ctrl-C. For example:

    python training/leaderboard.py suite quick --learner default --task noisy --seeds 3
"""

import argparse
import json
import re
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import drgym
from drgym.exhibits import Chart, Curve, Figure, Table
from drgym.experiments import RunResult, Sweep, read_sweep, run_suite, suite_tasks
from drgym.experiments.planning.jobs import folder_name
from drgym.experiments.suite.published import SuiteRow, publish
from drgym.experiments.suite.run import suite_experiment
from drgym.experiments.suite.table import STOCK, seed_table
from drgym.experiments.summary import tables
from drgym.experiments.summary.markdown import markdown_table
from drgym.experiments.summary.results import compare
from drgym.reports.drawing import draw
from drgym.scenario.documents import read_toml
from drgym.training.learners.registry import DEFAULT

HERE = Path(__file__).parent
PAGE = HERE / "leaderboard.md"
SUITE_FORMS = {"suite": False, "quick": True}
EXPERIMENTS = ("tuned", "stock", "plain_ppo", "targets", "unseen", "learners", "variants")
HEADING = """# Leaderboard

Written by `python training/leaderboard.py`. [The suite](../docs/suite.md) has the rules of this table, and
`drgym suite my_learner.py` puts your learner beside it. Only what was measured is shown.
"""
PLOTTED = ("supply_function", "ppo open-loop")
NOT_MEASURED = "Not measured. `python training/leaderboard.py {name}` measures it."


def page(sections: dict[str, str]) -> str:
    """From the text under each experiment's title."""
    full, quick = run_suite(), run_suite(quick=True)
    parts = [
        HEADING.strip(),
        markdown_table(full.table),
        "## The suite's quick form",
        "Seed 0 alone, on a tenth of each budget.",
        markdown_table(Table("", quick.table.columns, quick.table.rows)),
        "## Every seed of the suite",
        markdown_table(seed_table(full.tasks, full.published)),
        "## How to read the experiments below",
        tables.HOW_TO_READ,
    ]
    for name in EXPERIMENTS:
        title = read_toml(HERE / f"{name}.toml")["title"]
        parts += [f"## {title}", introduction(name), sections.get(title) or NOT_MEASURED.format(name=name)]
    return "\n\n".join(parts) + "\n"


def introduction(name: str) -> str:
    """The comment that opens an experiment's file."""
    lines = (HERE / f"{name}.toml").read_text(encoding="utf-8").partition("format_version")[0].splitlines()
    return f"[{name}.toml]({name}.toml): " + " ".join(line.removeprefix("# ") for line in lines)


def present_sections() -> dict[str, str]:
    """What follows each experiment's title and introduction, in the page as it stands."""
    text = PAGE.read_text(encoding="utf-8")
    sections = [each.strip().split("\n\n", 2) for each in re.split(r"(?m)^## ", text) if "### " in each]
    return {title: body for title, _, body in sections}


def section(sweep: Sweep, present: str) -> str:
    """The tables of the scenarios on which a learner has ended, and the `present` ones of all others."""
    texts: dict[str, str] = {}
    note, *kept = present.split("### ") if "### " in present else [""]
    for text in kept:
        scenario = text.partition("\n")[0].partition(": ")[0]
        texts[scenario] = texts.get(scenario, "") + f"### {text.strip()}\n\n"
    # A note on how the whole section was measured is now true only of the tables that are kept.
    texts = {scenario: text + note for scenario, text in texts.items()}
    for scenario, comparisons in tables.by_scenario(sweep).items():
        if any(each.kind == "learner" for each in comparisons):
            found = tables.scenario_tables(comparisons)
            texts[scenario] = "".join(f"### {each.title}\n\n{markdown_table(each)}\n\n" for each in found)
    return "".join(texts.values()).strip()


def convergence(runs: Path) -> Figure:
    """Every seed of PPO on the default supply-function preset."""
    histories = [
        json.loads(path.read_bytes())["history"] for path in sorted(runs.glob("seed-*/history.json"))
    ]
    ends = [0, histories[0][-1]["steps"] / 1e6]

    def seeds(metric: str) -> list[Curve]:
        return [
            Curve(
                "" if index else f"PPO, {len(histories)} seeds",
                [entry["steps"] / 1e6 for entry in history],
                [entry[metric] for entry in history],
                group="learned",
            )
            for index, history in enumerate(histories)
        ]

    def level(name: str, metric: str) -> Curve:
        return Curve(
            name, ends, [getattr(drgym.evaluate("supply_function", name.lower()), metric)] * 2, "dashed"
        )

    steps = "million agent-steps"
    regret = [*seeds("relative_nash_conv"), level("competitive", "relative_nash_conv")]
    price = [*seeds("mean_price"), level("Nash", "mean_price"), level("competitive", "mean_price")]
    charts = [
        Chart("Exact regret of ten learning bidders", steps, "total regret / payments", regret, log_y=True),
        Chart("The price they set", steps, "price", price),
    ]
    return Figure("convergence", "Learners converge on Nash", charts)


def measure(name: str, options: argparse.Namespace) -> tuple[Sweep, bool]:
    """The runs of one part that have ended, and whether the user interrupted it."""
    experiment, folder = HERE / f"{name}.toml", options.out / name
    if name in SUITE_FORMS:
        tasks = suite_tasks(options.task, quick=SUITE_FORMS[name])
        experiment = suite_experiment(tasks, [STOCK, DEFAULT]) | {"run_reports": False}

    def is_named(run: RunResult) -> bool:
        is_learner_named = run.learner in (options.learner or [run.learner])
        is_due = run.seed is None or (is_learner_named and run.seed < options.seeds)
        return is_due and run.scenario in (options.task or [run.scenario])

    if options.again:
        for path in folder.glob("runs/*/*"):
            if is_among(path.parent.name, options.task) and is_among(path.name, options.learner):
                shutil.rmtree(path)
    found, interrupted = None, False
    try:
        if not options.as_is:
            found = drgym.sweep(experiment, folder, workers=options.workers, progress=True, only=is_named)
    except KeyboardInterrupt:
        interrupted = True
    found = found or read_sweep(experiment, folder)
    if not any(run.seed is not None and is_named(run) for run in found.runs) and options.seeds:
        raise drgym.InputError(f"{name} has no run of that learner on that task")
    for note in found.notes:
        print(note, "--again measures it anew.", file=sys.stderr)
    ended = [run for run in found.runs if run.status != "unfinished"]
    return replace(found, runs=ended, comparisons=compare(ended)), interrupted


def is_among(folder: str, labels: list[str] | None) -> bool:
    return labels is None or folder in map(folder_name, labels)


def write(name: str, sweep: Sweep) -> None:
    sections = present_sections()
    if name in SUITE_FORMS:
        publish([SuiteRow.of(run) for run in sweep.runs], version=1, quick=SUITE_FORMS[name])
    elif any(run.kind == "learner" for run in sweep.runs):
        sections[sweep.title] = section(sweep, sections.get(sweep.title, ""))
    plotted = [run for run in sweep.runs if (run.scenario, run.learner) == PLOTTED]
    if name == "targets" and plotted and all(run.status == "finished" for run in plotted):
        figure = convergence((sweep.folder / plotted[0].folder).parent)
        (HERE.parent / "docs/convergence.png").write_bytes(draw(figure, "png"))
    PAGE.write_text(page(sections), encoding="utf-8")


def main(arguments: list[str] | None = None) -> int:
    parts = [*SUITE_FORMS, *EXPERIMENTS]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--learner", action="append", help="only this learner, beside the baselines")
    parser.add_argument("--task", action="append", help="only this task or scenario")
    parser.add_argument(
        "--seeds", type=int, default=sys.maxsize, help="only this many seeds; with 0, the baselines alone"
    )
    parser.add_argument("--out", type=Path, default=Path("runs/leaderboard"), help="the folder for the runs")
    parser.add_argument("--workers", type=int, help="runs at a time; by default one for each CPU")
    parser.add_argument(
        "--again", action="store_true", help="first delete those learners' runs on those tasks"
    )
    parser.add_argument("--as-is", action="store_true", help="train nothing, and publish the finished runs")
    options = parser.parse_args(arguments)
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part called {', '.join(unknown)}; choose from {', '.join(parts)}")
    failed = False
    for name in options.parts or parts:
        try:
            sweep, interrupted = measure(name, options)
        except drgym.InputError as error:
            parser.error(str(error))
        write(name, sweep)
        if interrupted:
            return 130
        failed = failed or bool(sweep.failed)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
