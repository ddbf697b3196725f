"""Train on generated scenarios with no options, and count how many are solved.

python -m baselines.scenarios results.csv --first-seed 810000 --count 100

Each row is written as it comes. Repeat the command to go on, or to print the counts of a finished file.
"""

import argparse
import csv
import statistics
import time
import warnings
from collections.abc import Sequence
from pathlib import Path

import drgym
from baselines.markdown import table
from baselines.scenarios.generator import GENERATORS, scenario
from drgym.errors import InputError, NoEquilibriumError, SolverError

Row = dict[str, str]
COLUMNS = ("seed", "market", "agents", "outputs", "untrained", "trained", "cpu_seconds", "left_out", "traits")
GOAL, LEAST_CUT, MOST_SECONDS = 1e-3, 20, 300
PLAYABLE = 1e-6
"""The most that the Nash may score when it is played."""


def measured(seed: int, agents: int | None) -> Row:
    document = scenario(seed, agents)
    row = {"seed": str(seed), "market": document["market"], "traits": document["title"]}
    try:
        market = drgym.load(document)
        nash = drgym.evaluate(market, "nash").relative_nash_conv
    except (InputError, NoEquilibriumError, SolverError) as reason:
        return row | {"left_out": str(reason)}
    if not nash <= PLAYABLE:
        return row | {"left_out": f"its Nash scores {nash:.1e} when it is played"}
    dynamics, start = market.dynamics(1), time.process_time()
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        run = drgym.train(market)
    return row | {
        "agents": str(market.n_agents),
        "outputs": str(dynamics.horizon * len(dynamics.action_names)),
        "untrained": f"{run.untrained.relative_nash_conv:.3e}",
        "trained": f"{run.metrics.relative_nash_conv:.3e}",
        "cpu_seconds": f"{time.process_time() - start:.1f}",
    }


def is_solved(row: Row) -> bool:
    goal = min(GOAL, float(row["untrained"]) / LEAST_CUT)
    return float(row["trained"]) <= goal and float(row["cpu_seconds"]) <= MOST_SECONDS


def summary(rows: Sequence[Row]) -> str:
    groups = {market: [row for row in rows if row["market"] == market] for market in GENERATORS}
    columns = ("Market", "Drawn", "Left out", "Solved", "Worse", "Untrained", "Trained", "CPU seconds")
    return table(columns, [[name, *_counts(each)] for name, each in (groups | {"All": rows}).items() if each])


def _counts(rows: Sequence[Row]) -> list[str]:
    """Scores and seconds are medians, with the worst in parentheses."""
    kept = [row for row in rows if not row["left_out"]]
    worse = sum(not float(row["trained"]) <= float(row["untrained"]) for row in kept)
    cells = [str(count) for count in (len(rows), len(rows) - len(kept), sum(map(is_solved, kept)), worse)]
    for column, form in (("untrained", ".0e"), ("trained", ".0e"), ("cpu_seconds", ".0f")):
        values = [float(row[column]) for row in kept]
        cells.append(f"{statistics.median(values):{form}} ({max(values):{form}})" if values else "")
    return cells


def read_rows(path: Path) -> list[Row]:
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out", type=Path, help="the CSV file of results")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=100)
    parser.add_argument("--agents", type=int, help="of every scenario; by default from 1 to 300")
    options = parser.parse_args(arguments)
    if not options.out.exists():
        options.out.write_text(",".join(COLUMNS) + "\n", encoding="utf-8")
    seeds = range(options.first_seed, options.first_seed + options.count)
    for seed in sorted(set(seeds) - {int(row["seed"]) for row in read_rows(options.out)}):
        row = measured(seed, options.agents)
        with options.out.open("a", encoding="utf-8", newline="") as file:
            csv.DictWriter(file, COLUMNS, lineterminator="\n").writerow(row)
        print(*(row[column] for column in COLUMNS if column in row), flush=True)
    print(summary([row for row in read_rows(options.out) if int(row["seed"]) in seeds]))


if __name__ == "__main__":
    main()
