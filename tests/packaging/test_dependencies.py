import ast
import sys
import tomllib

from tests.packaging.support import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def floors(*extras):
    """The lowest release allowed of each core dependency, and of each in these extras."""
    lines = [*PROJECT["dependencies"]]
    for extra in extras:
        lines += PROJECT["optional-dependencies"][extra]
    everywhere = [line for line in lines if not line.startswith("drgym[") and "sys_platform" not in line]
    return dict(line.partition(",")[0].split(">=") for line in everywhere)


def imported_packages():
    names = set()
    for path in (ROOT / "drgym").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                names.add(node.module)
    packages = {name.partition(".")[0] for name in names} - sys.stdlib_module_names - {"drgym"}
    return {name.replace("_", "-") for name in packages}


def test_the_oldest_constraints_are_the_declared_floors():
    lines = (ROOT / "constraints-oldest.txt").read_text().splitlines()
    pinned = dict(line.split("==") for line in lines if line and not line.startswith("#"))
    assert pinned == floors("train", "ray", "benchmark")


def test_the_gymnasium_floor_admits_the_release_that_rllib_pins():
    assert tuple(map(int, floors()["gymnasium"].split("."))) <= (1, 2, 2)


def test_what_is_declared_is_what_is_imported():
    declared, imported = set(floors("train", "ray")), imported_packages()
    # zoneinfo reads this one.
    assert declared - imported == {"tzdata"}
    # Their releases are chosen by Pydantic and by Stable-Baselines3.
    assert imported - declared == {"pydantic-core", "torch"}
