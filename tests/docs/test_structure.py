"""The markets share one skeleton and one outline, and the import contracts catch what they are for."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
MARKETS = sorted(path.parent.name for path in ROOT.glob("drgym/markets/*/market.py"))
SKELETON = [
    "recipes",
    "scenario",
    "rules",
    "solver",
    "actions",
    "dynamics",
    "exhibits",
    "presets",
    "papers",
    "market",
]
OUTLINE = [
    "What it models",
    "Rules",
    "Equilibria",
    "Observations",
    "Actions",
    "Rewards",
    "Scenario keys",
    "Presets",
    "Departures from the paper",
    "Limits",
    "Versions",
]
AS_A_HINT = "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    {}\n"
BREACHES = {
    "Imports flow one way": ("scenario/validation.py", "import drgym.reports.cells"),
    "Every market has the one skeleton": (
        "markets/supply_function/actions.py",
        "import drgym.markets.supply_function.market",
    ),
    "The reader's stages come in order": ("data/cells/numbers.py", "import drgym.data.times.zones"),
    "No import circles, type hints included": ("markets/outcome.py", "import drgym.markets.base"),
    "Markets use no RL or drawing library": ("markets/hooks.py", "import gymnasium"),
    "Only training imports torch": ("evaluation/metrics.py", "import torch"),
} | {
    f"Nothing reaches into the {name.replace('_', ' ')} market": (
        module,
        f"import drgym.markets.{name}.presets",
    )
    for name, module in zip(
        MARKETS, ("cli/days.py", "envs/mean_field.py", "reports/scores.py", "envs/game.py"), strict=True
    )
}


@pytest.mark.parametrize("name", MARKETS)
def test_a_market_s_folder_holds_the_skeleton_and_nothing_else(name):
    folder = ROOT / "drgym" / "markets" / name
    entries = {path.stem for path in folder.iterdir()} - {"__init__", "__pycache__"}
    assert entries == set(SKELETON)
    assert (folder / "solver").is_dir() and (folder / "papers").is_dir()


def test_the_map_gives_the_skeleton_in_order():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    table = page.partition("## Every market has one skeleton")[2].partition("\n## ")[0]
    assert re.findall(r"^\| `(\w+)/?` ", table, re.MULTILINE) == SKELETON


@pytest.mark.parametrize("name", MARKETS)
def test_market_pages_share_one_outline(name):
    page = (ROOT / "docs" / "markets" / f"{name}.md").read_text(encoding="utf-8")
    assert re.findall(r"^## (.*)", page, re.MULTILINE) == OUTLINE


def lint_imports(folder):
    """Each contract's name → "KEPT" or "BROKEN", and the full report."""
    command = [sys.executable, "-c", "from importlinter.cli import lint_imports_command as run; run()"]
    done = subprocess.run(
        [*command, "--no-cache"],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": str(folder), "COLUMNS": "200", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    report = done.stdout + done.stderr
    return dict(re.findall(r"^(.+) (KEPT|BROKEN)\b", report, re.MULTILINE)), report


def test_the_import_contracts_hold():
    verdicts, report = lint_imports(ROOT)
    assert verdicts == dict.fromkeys(BREACHES, "KEPT"), report


def test_each_import_contract_catches_an_import_made_only_for_a_type_hint(tmp_path):
    shutil.copytree(ROOT / "drgym", tmp_path / "drgym", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    for module, statement in BREACHES.values():
        with (tmp_path / "drgym" / module).open("a", encoding="utf-8") as source:
            source.write(AS_A_HINT.format(statement))
    (tmp_path / "drgym" / "markets" / "thermostat_shaping" / "stray.py").touch()

    verdicts, report = lint_imports(tmp_path)
    assert verdicts == dict.fromkeys(BREACHES, "BROKEN"), report
    assert "thermostat_shaping.stray" in report
    assert re.search(r"No cycles are allowed in drgym\.markets\.\n[^N]*\.(outcome|base) -> ", report), report
