"""The manual's code runs, its scenarios load and its links lead somewhere.

The line `<!-- not run -->` above a block keeps it from running; its syntax is still checked.
A page with the line `<!-- needs data -->` runs only where the real downloads are.
"""

import re
import shlex
import shutil
import sys
import tomllib
import types
from dataclasses import dataclass
from pathlib import Path
from textwrap import dedent
from urllib.parse import unquote

import pytest
import typer.main

import drgym
from drgym.cli import app

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
FOLDER_PAGES = [
    page for folder in ("envs", "training", "baselines") for page in sorted(ROOT.glob(f"{folder}/*.md"))
]
"""Only their links are checked."""
FENCE = re.compile(
    r"(?P<marker><!-- not run\b[^>]*-->\s*\n)?^ *```(?P<language>\w*)[^\n]*\n(?P<code>.*?)^ *``` *$",
    re.DOTALL | re.MULTILINE,
)


@dataclass(frozen=True)
class Block:
    code: str
    """Padded, so that an error gives the page's own line number."""
    is_run: bool


def blocks(page, language):
    text = page.read_text(encoding="utf-8")
    return [
        Block("\n" * text.count("\n", 0, found.start("code")) + dedent(found["code"]), not found["marker"])
        for found in FENCE.finditer(text)
        if found["language"] == language
    ]


def pages(language=None):
    chosen = [page for page in PAGES if blocks(page, language)] if language else PAGES + FOLDER_PAGES
    return pytest.mark.parametrize("page", chosen, ids=lambda page: page.relative_to(ROOT).as_posix())


def prose(page):
    return FENCE.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.strip().lower()).replace(" ", "-") for heading in headings}


@pages("python")
def test_python_blocks_run(page, monkeypatch, request):
    if "<!-- needs data -->" in page.read_text(encoding="utf-8"):
        monkeypatch.setenv("DRGYM_DATA", str(request.getfixturevalue("real_data").resolve()))
    # As in a reader's script, so that a page's classes and functions pickle as theirs would.
    module = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for block in blocks(page, "python"):
        code = compile(block.code, str(page), "exec")
        if block.is_run:
            exec(code, vars(module))
    if page.name == "tariffs.md":
        assert_the_table_is_the_studys(page, module.study)


def assert_the_table_is_the_studys(page, study):
    rows = {(row["tariff"], row["controller"]): row for row in study.rows}
    for tariff in {tariff for tariff, _ in rows}:
        nash, (_, peak, span, *others) = (
            rows[tariff, "nash"],
            re.search(rf"^\| ({tariff} \|.*) \|$", prose(page), re.M)[1].split(" | "),
        )
        shown = [float(each) for each in (*re.findall(r"[\d.]+", span), *others)]
        ends = [nash[key] for key in ("least_peak", "highest_peak") if key in nash]
        figures = [*ends, nash["exported"], nash["welfare_lost"], rows[tariff, "timer"]["peak"]]
        # Among equally cheap schedules, another release of the solver may choose another.
        assert [float(peak), *shown] == pytest.approx([nash["peak"], *figures], rel=0.05, abs=0.6), tariff


@pages("toml")
def test_scenarios_load(page):
    shutil.copytree(ROOT / "envs", ".", dirs_exist_ok=True)
    for block in blocks(page, "toml"):
        document = tomllib.loads(block.code)
        if block.is_run and document.keys() & {"market", "preset"}:
            drgym.load(document)


@pages()
def test_links_lead_somewhere(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    for link in re.findall(r"\]\(([^)\s]+)", text) + re.findall(r'(?:src|href)="([^"]+)"', text):
        if not re.match(r"\w+:", link):
            name, _, anchor = unquote(link).partition("#")
            target = page.parent / name if name else page
            assert target.exists(), link
            assert not anchor or target.suffix != ".md" or anchor in anchors(target), link


@pages("sh")
def test_commands_take_the_options_shown(page):
    commands = typer.main.get_command(app).commands
    for block in blocks(page, "sh"):
        for line in re.findall(r"(?:^|/)drgym (\w.*)", block.code.replace("\\\n", " "), re.MULTILINE):
            name, *arguments = shlex.split(line, comments=True)
            commands[name].make_context(name, arguments)  # Parses them, and runs nothing.
