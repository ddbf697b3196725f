"""How a table's cell reads, on a page and in a terminal."""

import math

import numpy as np

from drgym.exhibits import Cell, Percent

NAMES = {"nash": "Nash", "feedback_nash": "feedback Nash", "mpc": "MPC"}


class Score(float):
    """A share of payments. Scores span many orders of magnitude, so all are written with an exponent."""


def display_name(name: str) -> str:
    """The name of an outcome, policy or market, as it reads in a heading."""
    return NAMES.get(name, name.replace("_", " "))


def format_cell(cell: Cell) -> str:
    if cell is None:
        return "–"
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bool | np.bool_):
        return "yes" if cell else "no"
    if isinstance(cell, int | np.integer):
        return f"{cell:,}"
    if not math.isfinite(cell):
        return "–" if math.isnan(cell) else "unbounded"
    if isinstance(cell, Percent):
        return _percentage(100 * cell)
    if isinstance(cell, Score) and cell:
        return f"{cell:.2e}" if abs(cell) < 1 else format_cell(float(f"{cell:.3g}"))
    if cell and not 1e-2 <= abs(cell) < 1e9:
        return f"{cell:.2e}"
    return f"{cell:,.0f}" if abs(cell) >= 1e4 else f"{cell + 0.0:.5g}"


def _percentage(value: float) -> str:
    if 0 < abs(value) < 1e-3:
        return "<0.001%" if value > 0 else ">-0.001%"
    return f"{value:,.0f}%" if abs(value) >= 100 else f"{value + 0.0:.{2 if abs(value) < 1 else 3}g}%"
