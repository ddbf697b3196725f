"""Read users' files: time series, tables of agents, logs of sessions, and the text of scenarios and plays.

A data file passes through these stages:

1. `opening` unpacks it, decodes it and splits it into rows of cells.
2. `tables` finds the header and the rows. The result is a `cells.sheet.Sheet` of text cells.
3. `times` finds the columns that tell the time, and places each row in time.
4. `series` cuts days from one column, `agents` matches columns to a scenario's keys, and `sessions` turns
   the rows of a log into tasks.

`references` offers this to scenarios.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from drgym.data.options import SeriesOptions
    from drgym.data.results import Days, TimeSeries
    from drgym.data.series.reading import read_days, read_series

__all__ = ["Days", "SeriesOptions", "TimeSeries", "read_days", "read_series"]

_HOMES = {"Days": "results", "TimeSeries": "results", "SeriesOptions": "options"}


def __getattr__(name: str) -> Any:
    # Every scenario file is decoded by this package, and most never need the series reader.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES.get(name, 'series.reading')}"), name)
