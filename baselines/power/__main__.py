"""Measure the search on fresh cases: `python -m baselines.power --first-seed 10000`."""

import argparse
import csv
import json
import time
from pathlib import Path

import numpy as np

import drgym
from baselines.power.cases import DISCOUNT, Case, draw_case
from baselines.power.families import FAMILIES
from drgym.envs.policies import Policy, as_policy, watching
from drgym.evaluation.exploitability.choosing import MOST_EXAMINED, chosen
from drgym.evaluation.exploitability.gains import Examiner
from drgym.evaluation.exploitability.measure import episodes_to_score, examine
from drgym.evaluation.exploitability.power import RECORD
from drgym.evaluation.exploitability.trials import Trials

FOUND = 0.9
"""The share of a planted gain that counts as finding it."""
COLUMNS = ("seed", "family", "scenario", "form", "agent", "planted", "share_found", "cpu_seconds")


def gain_found(case: Case) -> float:
    """What the default verdict finds for the case's agent, without the time that it spends on the others.

    Each agent's search stands alone, so this is the verdict's own figure.
    """

    def work(policy: Policy) -> float:
        trials = Trials(case.market, policy, DISCOUNT if case.market.name == "supply_function" else None)
        everyone = np.arange(case.market.n_agents)
        examiner = Examiner(trials, episodes_to_score(trials, None, len(everyone)), 0)
        choices = chosen(examiner, everyone, MOST_EXAMINED, np.random.default_rng([0, 2]))
        if case.agent not in choices:
            return 0.0
        return next(examine(examiner, {case.agent: choices[case.agent]}, 1.0)).gain

    return watching(case.market, as_policy(case.market, case.policy), work)


def measured(seed: int, *, whole: bool) -> dict[str, object]:
    case, start = draw_case(seed), time.process_time()
    if whole:
        gain = drgym.verdict(case.market, case.policy, progress=False).exploitability.gain[case.agent]
    else:
        gain = gain_found(case)
    figures = f"{case.gain:.4g}", f"{gain / case.gain:.3f}", f"{time.process_time() - start:.1f}"
    return dict(
        zip(COLUMNS, (seed, case.family, case.scenario, case.form, case.agent, *figures), strict=True)
    )


def read(path: Path) -> list[dict[str, str]]:
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def by_family(rows: list[dict[str, str]]) -> dict[str, dict[str, int]]:
    shares = {name: [float(row["share_found"]) for row in rows if row["family"] == name] for name in FAMILIES}
    return {
        name: {"found": sum(share >= FOUND for share in each), "cases": len(each)}
        for name, each in shares.items()
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, required=True)
    parser.add_argument("--cases", type=int, default=200)
    parser.add_argument("--out", type=Path, default=Path("power.csv"), help="Cases already in it are kept.")
    parser.add_argument("--publish", action="store_true", help="Write the rates that verdicts quote.")
    parser.add_argument("--whole", action="store_true", help="Run whole verdicts: the same, but slower.")
    options = parser.parse_args()
    if not options.out.exists():
        options.out.write_text(",".join(COLUMNS) + "\n", encoding="utf-8")
    done = {int(row["seed"]) for row in read(options.out)}
    for seed in range(options.first_seed, options.first_seed + options.cases):
        if seed not in done:
            row = measured(seed, whole=options.whole)
            with options.out.open("a", newline="", encoding="utf-8") as file:
                csv.DictWriter(file, COLUMNS, lineterminator="\n").writerow(row)
            print(*row.values(), flush=True)
    record = json.dumps({"families": by_family(read(options.out))}, indent=2)
    print(record)
    if options.publish:
        RECORD.write_text(record + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
