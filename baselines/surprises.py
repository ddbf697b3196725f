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
from drgym.envs.policies import Policy
from drgym.markets import Market
from drgym.markets.thermostat_shaping.presets import surprising_day

COLUMNS = ("scenario", "policy", "seed", "untrained", "regret", "cpu_seconds")
SEEDS = range(5)
FIRST_UNSEEN = 91_000
"""No setting was chosen on the trees of the seeds from here on."""
LEARNERS = {
    "default": None,
    "stock PPO": {"learner": "sb3_ppo"},
    # One action for each home, appliance and slot. It reads nothing but the time.
    "blind table": {"learner": "finite_difference", "hidden": [], "reactive": False, "ignore": ["[!t]*"]}
    | {"samples": 24, "replays": 16, "updates": 800, "learning_rate": 0.08, "exploration": 0.02},
}
SOLAR = 0
"""The place of these homes' panels among their appliances."""


class BlindPlan(Policy):
    """Follows the Nash of the day on which each surprise has its mean effect, and uses all its sun."""

    def __init__(self, market: Market) -> None:
        document = market.to_document()
        for surprise in document["surprises"]:
            outcomes = surprise["outcomes"]
            means = {
                key: sum(each["probability"] * np.array(each.get(key, nothing)) for each in outcomes)
                for key, nothing in {"solar": 1, "base_load": 1, "outdoor": 0, "price": 0}.items()
            }
            surprise["outcomes"] = [{"probability": 1, **means}]
        self.mean = drgym.load(document)

    def act(self, game, observations, agents):
        days = (game.dynamics.episode_market(env).day for env in range(game.num_envs))
        plans = [(self.mean.on_day(day) if day else self.mean).solve("nash").play[:, 0] for day in days]
        actions = game.dynamics.actions_for(np.array(plans))
        actions[..., SOLAR] = 0.0
        return actions[:, agents]


def unseen_tree(seed: int) -> dict:
    """Two to five synthetic solar homes, with two or three surprises of drawn hours, odds and sizes."""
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
    for policy in ("mpc", "blind plan", *LEARNERS):
        for seed in SEEDS:
            if policy in LEARNERS or not seed:
                yield "surprises", "thermostat_shaping/surprises", policy, seed
            # A table would be blind to the day too.
            if (policy in LEARNERS or not seed) and policy != "blind table":
                yield "surprise_days", "thermostat_shaping/surprise_days", policy, seed
            if policy != "stock PPO":
                yield "unseen trees", unseen_tree(FIRST_UNSEEN + seed), policy, seed


def measured(scenario: object, policy: str, seed: int) -> list[str]:
    start = time.process_time()
    if policy in LEARNERS:
        run = drgym.train(scenario, seed=seed, recipe=LEARNERS[policy])
        scores = [f"{each.relative_nash_conv:.3e}" for each in (run.untrained, run.metrics)]
    else:
        market = drgym.load(scenario)
        played = BlindPlan(market) if policy == "blind plan" else policy
        scores = ["", f"{drgym.evaluate(market, played).relative_nash_conv:.3e}"]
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
        (
            "Scenario",
            "Untrained",
            "Default learner",
            "Its CPU seconds",
            "`mpc`",
            "Stock PPO",
            "Blind plan",
            "Blind table",
        ),
        [
            [
                name,
                cell(name, "default", "untrained"),
                cell(name, "default"),
                cell(name, "default", "cpu_seconds", ".0f"),
            ]
            + [cell(name, policy) for policy in ("mpc", "stock PPO", "blind plan", "blind table")]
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
