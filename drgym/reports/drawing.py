"""Draw a `Figure` with Matplotlib, without touching pyplot's global state."""

import io
import math
import textwrap
import warnings
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter

from drgym.exhibits import Chart, Curve, Figure
from drgym.reports.cells import NAMES

# Okabe and Ito's colours, which readers with colour blindness can tell apart, then Tableau's.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F7F7F", "#8C564B", "#9467BD")
FIXED_COLOURS = dict(zip(("learned", "nash", "competitive", "cartel"), PALETTE, strict=False)) | {
    "feedback nash": "#E69F00",
    "feedback_nash": "#E69F00",
    "mpc": "#222222",
    "untrained": "#7F7F7F",
}
LINE_STYLES: dict[str, dict[str, Any]] = {
    "line": {},
    "dashed": {"linestyle": "--"},
    "dotted": {"linestyle": ":"},
    "faint": {"linewidth": 0.7, "alpha": 0.55},
    "steps": {"drawstyle": "steps-post"},
    "points": {"linestyle": "none", "marker": "o", "markersize": 4},
}
MOST_BARS = 200
LONG_TICK = 1e4
STYLE: Any = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "drgym",
}


def draw(figure: Figure, file_format: str) -> bytes:
    """The figure as "png" or "svg"."""
    columns = min(2, len(figure.charts))
    rows = math.ceil(len(figure.charts) / columns)
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        # Users' names may be in scripts that Matplotlib's font lacks; in SVG the browser's fonts apply.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        canvas = Canvas(figsize=(10 if columns == 2 else 7, 3.2 * rows), layout="constrained")
        for index, chart in enumerate(figure.charts, start=1):
            _draw_chart(canvas.add_subplot(rows, columns, index), chart)
        pairs = zip(canvas.axes, figure.charts, strict=True)
        stacks = [axes for axes, chart in pairs if figure.shares_scale or _is_stacked(chart)]
        if len({axes.get_ylabel() for axes in stacks}) == 1:
            # Stacks of one quantity are there to be compared by eye.
            limits = [axes.get_ylim() for axes in stacks]
            for axes in stacks[1:]:
                axes.sharey(stacks[0])
            stacks[0].set_ylim(np.min(limits), np.max(limits))
        for axes in canvas.axes:
            _make_room_for_legend(axes)
        if file_format == "png":
            # An SVG stands under its heading in a page, but a PNG stands alone.
            canvas.suptitle(textwrap.fill(_text(figure.title), 80), x=0.01, ha="left", fontweight="bold")
        image = io.BytesIO()
        canvas.savefig(
            image, format=file_format, dpi=110, metadata={"Date": None} if file_format == "svg" else {}
        )
    return image.getvalue()


def _draw_chart(axes: Axes, chart: Chart) -> None:
    colours = _colours(chart)
    for band in chart.bands:
        x, low, high = np.broadcast_arrays(_floats(band.x), _floats(band.low), _floats(band.high))
        colour = colours.get(band.group or "", "#888888")
        axes.fill_between(x, low, high, color=colour, alpha=0.15, linewidth=0, label=_text(band.label))
    bars = [curve for curve in chart.curves if curve.style == "bars"]
    above: Any = 0.0
    below: Any = 0.0
    for curve in chart.curves:
        x, y = _floats(curve.x), _floats(curve.y)
        look: dict[str, Any] = {
            "color": colours[_group(curve)],
            "label": _text(NAMES.get(curve.label, curve.label)),
        }
        if curve.style == "bars" and len(x) <= MOST_BARS:
            width = 0.8 * (np.diff(np.unique(x)).min() if len(x) > 1 else 1.0) / len(bars)
            place = next(index for index, other in enumerate(bars) if other is curve)
            axes.bar(x + (place - (len(bars) - 1) / 2) * width, y, width, **look)
            axes.locator_params(axis="x", integer=True)
        elif curve.style == "area":
            # What is negative, such as a battery's discharge, stacks downwards.
            rise, fall = np.maximum(y, 0), np.minimum(y, 0)
            axes.fill_between(x, above, above + rise, alpha=0.7, linewidth=0, **look)
            axes.fill_between(x, below, below + fall, alpha=0.7, linewidth=0, color=look["color"])
            above, below = above + rise, below + fall
        else:
            look |= {"linewidth": 1.5} | LINE_STYLES.get(curve.style, {})
            axes.plot(x, y, **look)
    axes.set(
        title=textwrap.fill(_text(chart.title), 64), xlabel=_text(chart.x_label), ylabel=_text(chart.y_label)
    )
    if chart.log_x:
        axes.set_xscale("log")
    elif axes.get_xlim()[1] >= LONG_TICK:
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
    # Within one decade a logarithmic axis has no round tick, and bars that differ little look far apart.
    if chart.log_y and (decades := _decades(chart)) >= 1:
        axes.set_yscale("log", nonpositive="clip" if bars else "mask")
        if decades < 2:
            axes.yaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
            axes.yaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.2)
    entries = len(axes.get_legend_handles_labels()[1])
    if entries:
        axes.legend(fontsize=8, framealpha=0.7, edgecolor="none", ncols=math.ceil(entries / 6))


def _decades(chart: Chart) -> float:
    values = np.concatenate([_floats(curve.y) for curve in chart.curves] or [[]])
    positive = values[values > 0]
    return float(np.ptp(np.log10(positive))) if positive.size else 0.0


def _is_stacked(chart: Chart) -> bool:
    return any(curve.style == "area" for curve in chart.curves)


def _make_room_for_legend(axes: Axes) -> None:
    """Raise the top of a chart in which even the legend's best place hides a curve or a bar."""
    legend = axes.get_legend()
    if legend is None:
        return
    axes.autoscale_view()
    box = legend.get_window_extent()
    paths = (line.get_transform().transform_path(line.get_path()) for line in axes.lines)
    hides_a_bar = any(bar.get_window_extent().overlaps(box) for bar in axes.patches)
    if hides_a_bar or any(path.intersects_bbox(box, filled=False) for path in paths):
        share = min(box.height / axes.bbox.height, 0.5)
        axes.set_ylim(top=(axes.transAxes - axes.transData).transform((0, 1 / (1 - share)))[1])


def _group(curve: Curve) -> str:
    return curve.group or curve.label


def _colours(chart: Chart) -> dict[str, str]:
    """The equilibria keep their colours from chart to chart."""
    groups = list(dict.fromkeys(map(_group, chart.curves)))
    colours = {group: FIXED_COLOURS[group.lower()] for group in groups if group.lower() in FIXED_COLOURS}
    free = [colour for colour in PALETTE if colour not in colours.values()]
    others = [group for group in groups if group not in colours]
    return colours | {group: free[index % len(free)] for index, group in enumerate(others)}


def _floats(values: Any) -> Any:
    array = np.atleast_1d(np.asarray(values, dtype=float))
    return np.where(np.isfinite(array), array, np.nan)


def _text(label: str) -> str:
    """Keep a dollar sign from starting mathematics, and control characters out of the SVG."""
    return "".join(letter if letter.isprintable() else " " for letter in label).replace("$", r"\$")
