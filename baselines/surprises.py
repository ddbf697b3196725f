"""Train on days with surprises, beside `mpc` and other rivals, and print the table of docs/surprises.md.

    python -m baselines.surprises baselines/surprises.csv

Each row is written as it comes. Repeat the command to go on, or to print the table of a finished file.
"""

import argparse
import csv
import statistics
import time
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

import drgym
from baselines.markdown import table
from baselines.scenarios.__main__ import read_rows
from drgym.markets.thermostat_shaping.presets import surprising_day

COLUMNS = ("scenario", "policy", "seed", "untrained", "regret", "cpu_seconds")
SEEDS = range(5)
FIRST_UNSEEN = 91_000
"""No setting was chosen on the trees of the seeds from here on."""
LEARNERS = {
    "default": None,
    "stock PPO": {"learner": "sb3_ppo"},
    # One action for each home, appliance and slot, the same on every path.
    "blind table": {
        "learner": "finite_difference",
        "hidden": [],
        "reactive": False,
        "ignore": ["*"],
        "samples": 8,
        "replays": 16,
        "updates": 600,
    },
}


def unseen_tree(seed: int) -> dict:
    """Two to five synthetic solar homes, with two or three surprises whose hours, odds and sizes are drawn."""
    rng = np.random.default_rng(seed)
    hours, first = np.arange(24), int(rng.integers(15, 20))
    event = rng.uniform(0.2, 0.9) * ((hours >= first) & (hours < first + rng.integers(2, 5)))
    news = [
        (rng.integers(7, 13), {"solar": rng.uniform(0.1, 0.6), "outdoor": rng.uniform(-7, -2)}),
        (first - rng.integers(0, 3), {"price": event}),
        (rng.integers(11, 19), {"base_load": rng.uniform(1.3, 2.2), "outdoor": rng.uniform(0, 6)}),
    ]
    surprises = [
        {"hour": int(hour), "outcomes": [{"probability": odds, **effects}, {"probability": 1 - odds}]}
        for (hour, effects), odds in zip(news, rng.uniform(0.1, 0.5, rng.integers(2, 4)), strict=False)
    ]
    homes = surprising_day(int(rng.integers(2, 6)), seed)
    return {"market": "thermostat_shaping", **homes, "surprises": surprises}


def cases() -> Iterator[tuple[str, object, str, int]]:
    """Each with its name, scenario, policy and seed."""
    for policy in ("mpc", *LEARNERS):
        for seed in SEEDS:
            if policy != "mpc" or not seed:
                yield "surprises", "thermostat_shaping/surprises", policy, seed
                yield "surprise_days", "thermostat_shaping/surprise_days", policy, seed
            yield "unseen trees", unseen_tree(FIRST_UNSEEN + seed), policy, seed


def measured(scenario: object, policy: str, seed: int) -> list[str]:
    start = time.process_time()
    if policy in LEARNERS:
        run = drgym.train(scenario, seed=seed, recipe=LEARNERS[policy])
        scores = [f"{each.relative_nash_conv:.3e}" for each in (run.untrained, run.metrics)]
    else:
        scores = ["", f"{drgym.evaluate(scenario, policy).relative_nash_conv:.3e}"]
    return [*scores, f"{time.process_time() - start:.0f}"]


def summary(rows: Sequence[dict[str, str]]) -> str:
    """Medians, with the worst seed in parentheses."""

    def cell(scenario: str, policy: str, column: str = "regret", form: str = ".1e") -> str:
        values = [
            float(row[column]) for row in rows if (row["scenario"], row["policy"]) == (scenario, policy)
        ]
        shown = f"{statistics.median(values):{form}}" if values else "–"
        return shown if len(set(values)) < 2 else f"{shown} ({max(values):{form}})"

    return table(
        ("Scenario", "Untrained", "Default learner", "Its CPU seconds", "`mpc`", "Stock PPO", "Blind table"),
        [
            [
                name,
                cell(name, "default", "untrained"),
                cell(name, "default"),
                cell(name, "default", "cpu_seconds", ".0f"),
            ]
            + [cell(name, policy) for policy in ("mpc", "stock PPO", "blind table")]
            for name in ("surprises", "unseen trees", "surprise_days")
        ],
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("out", type=Path, help="the CSV file of results")
    parser.add_argument("--only", action="append", default=[], help="a scenario or a policy; may be repeated")
    options = parser.parse_args(arguments)
    if not options.out.exists():
        options.out.write_text(",".join(COLUMNS) + "\n", encoding="utf-8")
    for name, scenario, policy, seed in cases():
        done = {(row["scenario"], row["policy"], int(row["seed"])) for row in read_rows(options.out)}
        if (name, policy, seed) not in done and set(options.only) <= {name, policy}:
            row = [name, policy, seed, *measured(scenario, policy, seed)]
            with options.out.open("a", encoding="utf-8", newline="") as file:
                csv.writer(file, lineterminator="\n").writerow(row)
            print(*row, flush=True)
    print(summary(read_rows(options.out)))


if __name__ == "__main__":
    main()
