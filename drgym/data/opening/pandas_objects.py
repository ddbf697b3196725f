"""Take a pandas Series or DataFrame as a table, without importing pandas."""

import datetime as dt
from typing import Any

from drgym.data.cells.numbers import Exact
from drgym.data.cells.sheet import Sheet, check_table_size


def read_frame(frame: Any) -> Sheet:
    """The index becomes the first columns, unless it only numbers the rows. Lines count rows from 1."""
    if frame.ndim == 1:
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    check_table_size(*frame.shape)
    named = [(_title(name), frame.iloc[:, place]) for place, name in enumerate(frame.columns)]
    for level in reversed(range(frame.index.nlevels)):
        index = frame.index.get_level_values(level)
        if index.name is not None:
            named.insert(0, (_title(index.name), index))
        elif index.dtype.kind not in "iuf":
            times = hasattr(index, "day_of_year") or isinstance(next(iter(index), None), dt.date | dt.time)
            title = "time" if times else "name"
            named.insert(0, ("index" if title in frame.columns else title, index))
    columns = [
        ["" if absent else _cell(value) for value, absent in zip(cells.tolist(), cells.isna(), strict=True)]
        for _, cells in named
    ]
    return Sheet([name for name, _ in named], columns, list(range(1, len(frame) + 1)), separator=",")


def _title(name: object) -> str:
    return " ".join(map(str, name)).strip() if isinstance(name, tuple) else str(name)


def _cell(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(value)
    if isinstance(value, dt.timedelta):
        return str(dt.timedelta(seconds=round(value.total_seconds())))
    # A pandas Period stands for the moment at which it starts.
    return str(getattr(value, "start_time", value)).strip()
