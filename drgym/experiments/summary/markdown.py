"""Tables as Markdown, in which users' labels stay text."""

import html
import re
from collections.abc import Sequence

from drgym.exhibits import Cell, Table
from drgym.reports.cells import format_cell


def markdown_page(title: str, blocks: Sequence[Table | str]) -> str:
    """A string is a paragraph, and each table gets a heading."""
    parts = [f"# {_escaped(title)}"]
    for block in blocks:
        parts += (
            [_escaped(block)]
            if isinstance(block, str)
            else [f"## {_escaped(block.title)}", markdown_table(block)]
        )
    return "\n\n".join(parts) + "\n"


def markdown_table(table: Table) -> str:
    """With its caption, but not its title."""
    lines = [_row(table.columns), "|" + " --- |" * len(table.columns), *map(_row, table.rows)]
    return "\n".join(lines) + (f"\n\n{_escaped(table.caption)}" if table.caption else "")


def one_line(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _row(cells: Sequence[Cell]) -> str:
    return f"| {' | '.join(_escaped(format_cell(cell)) for cell in cells)} |"


def _escaped(text: str) -> str:
    """One line that starts no markup. An underscore within a word, and brackets round numbers, start none."""
    markup = r"[\\`*|#~$]|\[(?![-\d])|(?<=\])[(\[]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\."
    return html.escape(re.sub(markup, r"\\\g<0>", one_line(text)), quote=False)
