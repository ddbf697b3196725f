"""The paths of the surprises: as a fan, and as a table of what foresight would be worth."""

from collections.abc import Mapping, Sequence

import numpy as np

from drgym.arrays import Array
from drgym.exhibits import Band, Cell, Chart, Curve, Figure, Percent, Table
from drgym.markets.outcome import Outcome
from drgym.markets.thermostat_shaping.rules.surprises import Tree

MOST_PATHS_SHOWN = 16


def fan_figures(outcomes: Mapping[str, Outcome], hours: float) -> list[Figure]:
    """`outcomes` are by their labels."""
    caption = (
        "The line is the expectation, and the shades hold all paths and the middle half by probability. "
        f"Up to {MOST_PATHS_SHOWN} paths are also drawn one by one. They part only at a surprise."
    )
    loads, prices = [], []
    for label, outcome in outcomes.items():
        odds, details = outcome.details["probability"], outcome.details
        loads.append(_fan(label, "Total load", details["path_quantity"].sum(axis=0), odds, hours))
        prices.append(_fan(label, "Real-time price", details["path_price"], odds, hours))
    return [
        Figure("load_paths", "Total load on each path", loads, caption, shares_scale=True),
        Figure("price_paths", "Price on each path", prices, shares_scale=True),
    ]


def _fan(label: str, what: str, values: Array, odds: Array, hours: float) -> Chart:
    """`values` is [path, slot]. Each slot is drawn as a level from its start to its end."""
    x, y = hours * np.arange(values.shape[1] + 1.0).repeat(2)[1:-1], values.repeat(2, axis=1)
    low, high = np.quantile(y, [0.25, 0.75], axis=0, weights=odds, method="inverted_cdf")
    bands = [Band("", x, y.min(axis=0), y.max(axis=0), label), Band("", x, low, high, label)]
    paths = [Curve("", x, each, "faint", label) for each in y] if len(y) <= MOST_PATHS_SHOWN else []
    return Chart(label, "Hour", what, [*paths, Curve("expected", x, odds @ y, group=label)], bands)


def path_table(tree: Tree, nash: Outcome, foreseen: Sequence[Outcome] | None) -> Table:
    """`foreseen` has each path's own Nash, if they were all found."""
    odds, peaks = nash.details["probability"], nash.details["path_quantity"].sum(axis=0).max(axis=1)
    shown = np.sort(np.argsort(-odds, kind="stable")[:MOST_PATHS_SHOWN])
    columns = ["Path", "Outcomes", "Probability", "Peak", "Payoff"]
    by_path: list[Array] = [peaks, nash.details["path_payoff"].sum(axis=0)]
    if foreseen is None:
        caption = "The worth of perfect foresight is not shown; market.value_of_foresight() computes it."
    else:
        columns += ["Peak with foresight", "Payoff with foresight"]
        by_path += [np.array([each.summary["peak"] for each in foreseen])]
        by_path += [np.array([each.payoff.sum() for each in foreseen])]
        worth = float(odds @ (by_path[3] - by_path[1]))
        welfare = float(odds @ [each.welfare for each in foreseen]) - nash.welfare
        share = f" ({worth / nash.payments:.2%} of payments)" if nash.payments else ""
        caption = (
            "With perfect foresight, all households know the path from the start and play its Nash. That "
            f"would be worth {worth:.4g} to them{share}, and {welfare:.4g} in welfare."
        )
    if len(shown) < len(odds):
        caption += f" The {len(shown)} likeliest of {len(odds):,} paths are listed."
    rows: list[list[Cell]] = [
        [str(path), tree.label(path), Percent(odds[path]), *(float(each[path]) for each in by_path)]
        for path in shown
    ]
    rows.append(["Expected", "", Percent(1.0), *(float(odds @ each) for each in by_path)])
    return Table("The Nash outcome on each path", columns, rows, f"Payoffs are all households'. {caption}")
