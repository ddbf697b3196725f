"""The generator of scenarios, and the count of those that training solves."""

from pathlib import Path

import numpy as np
import pytest

import drgym
from baselines.scenarios import __main__ as command
from baselines.scenarios.generator import GENERATORS, scenario


def test_a_seed_fixes_a_scenario_and_all_load():
    markets = [drgym.load(scenario(seed)) for seed in range(24)]
    assert {market.name for market in markets} == set(GENERATORS)
    assert min(market.n_agents for market in markets) == 1 and max(each.n_agents for each in markets) > 200
    np.testing.assert_equal(scenario(6), scenario(6))
    assert drgym.load(scenario(3, agents=1000)).n_agents == 1000


@pytest.mark.parametrize(
    ("untrained", "trained", "seconds", "is_solved"),
    [(1, 9e-4, 10, True), (1, 2e-3, 10, False), (1e-3, 1e-4, 10, False), (1, 1e-9, 301, False)],
)
def test_what_counts_as_solved(untrained, trained, seconds, is_solved):
    assert (
        command.is_solved({"untrained": untrained, "trained": trained, "cpu_seconds": seconds}) == is_solved
    )


def test_the_measurement_goes_on_where_it_stopped(tmp_path, capsys, monkeypatch):
    out = tmp_path / "results.csv"
    command.main([str(out), "--first-seed=33", "--count=1"])
    monkeypatch.setattr(command, "scenario", lambda seed, agents: scenario(29) | {"setpoint": 1e9})
    command.main([str(out), "--first-seed=33", "--count=2"])
    solved, infeasible = command.read_rows(out)
    assert command.is_solved(solved) and infeasible["left_out"]
    assert "| All | 2 | 1 | 1 | 0 |" in capsys.readouterr().out


def test_the_published_rate_is_that_of_the_published_rows():
    root = Path(__file__).parents[2]
    rows = command.read_rows(root / "baselines/scenarios/results.csv")
    assert command.summary(rows).strip() in (root / "docs/figures.md").read_text(encoding="utf-8")
    rate = f"{sum(command.is_solved(row) for row in rows if not row['left_out'])} of {len(rows)} generated"
    assert rate in (root / "README.md").read_text(encoding="utf-8")
    assert all(scenario(int(row["seed"]))["title"] == row["traits"] for row in rows)
