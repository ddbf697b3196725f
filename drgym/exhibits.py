"""Figures, tables and claims as plain data. Markets describe them and `drgym.reports` draws them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from numpy.typing import ArrayLike

Cell = str | float | None


class Percent(float):
    """A share that tables show as a percentage. JSON and spreadsheets get the plain number."""


@dataclass(frozen=True)
class Curve:
    """One series. A chart's bars stand side by side and its areas stack.

    Curves of one `group` share a colour, and an empty label keeps a curve out of the legend.
    """

    label: str
    x: ArrayLike
    y: ArrayLike
    style: Literal["line", "dashed", "dotted", "faint", "steps", "points", "bars", "area"] = "line"
    group: str | None = None


@dataclass(frozen=True)
class Band:
    """A shaded range, such as a comfort band. It is grey, or the colour of a `group` of curves."""

    label: str
    x: ArrayLike
    low: ArrayLike
    high: ArrayLike
    group: str | None = None


@dataclass(frozen=True)
class Chart:
    """One pair of axes."""

    title: str
    x_label: str
    y_label: str
    curves: Sequence[Curve]
    bands: Sequence[Band] = ()
    log_x: bool = False
    log_y: bool = False


@dataclass(frozen=True)
class Figure:
    """Charts drawn together, two to a row. `name` is the stem of its file."""

    name: str
    title: str
    charts: Sequence[Chart]
    caption: str = ""
    shares_scale: bool = False


@dataclass(frozen=True)
class Table:
    """Programs read these labels, so they stay. `for_readers`, if given, is printed in this one's place."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    for_readers: "Table | None" = None

    def to_dict(self) -> dict[str, object]:
        return {"title": self.title, "columns": self.columns, "rows": self.rows, "caption": self.caption}


@dataclass(frozen=True)
class Claim:
    """A paper's statement in our words, what we measured, and the verdict computed from it."""

    source: str
    statement: str
    measured: str
    reproduced: bool


@dataclass(frozen=True)
class Reproduction:
    """What one market reproduces of one paper."""

    figures: Sequence[Figure]
    claims: Sequence[Claim]
    tables: Sequence[Table] = ()
