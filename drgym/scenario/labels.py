"""Match pandas objects to agents by their labels, without importing pandas.

A *naming* lists one label for each agent, in the agents' order: their ids, or users' own names.
"""

import reprlib
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from drgym.data.frames import is_frame
from drgym.errors import InputError

Naming = Sequence[str]
BY_PLACE = "give its values as a list in the agents' order"


def agent_ids(noun: str, count: int) -> list[str]:
    return [f"{noun}_{index}" for index in range(count)]


def own_names(names: Sequence[Any] | np.ndarray, ids: Naming) -> list[str]:
    """Users' names as a naming. An agent whose name is blank goes by its id."""
    return [str(name).strip() or agent for name, agent in zip(names, ids, strict=True)]


def by_label(values: Any, namings: Sequence[Naming], field: str) -> Any:
    """A Series or DataFrame as an array or list with agents on axis 0. Anything else is returned as it is.

    A DataFrame may have the agents as its columns. A default index stands for their order.
    """
    if not is_frame(values):
        return values
    if values.ndim == 2:
        in_rows, in_columns = (_shared(_texts(axis), namings) for axis in (values.index, values.columns))
        if in_columns > in_rows:
            values = values.T
    if _is_range(values.index):
        return _plain(values)
    return _plain(values.iloc[_order(_texts(values.index), namings, field)])


def is_labelled(values: Any) -> bool:
    """Whether this is a Series or DataFrame whose index does more than count its rows."""
    return is_frame(values) and not _counts_rows(values.index)


def _is_range(index: Any) -> bool:
    return hasattr(index, "step") and _counts_rows(index)


def _counts_rows(index: Any) -> bool:
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def _texts(index: Any) -> list[str]:
    return [] if _is_range(index) else [str(label).strip() for label in index]


def _shared(labels: Sequence[str], namings: Sequence[Naming]) -> int:
    return max((len(set(labels).intersection(naming)) for naming in namings), default=0)


def _plain(values: Any) -> Any:
    array = values.to_numpy()
    return np.ascontiguousarray(array) if array.dtype.kind in "iuf" else array.tolist()


def _order(labels: Sequence[str], namings: Sequence[Naming], field: str) -> list[int]:
    """Each agent's place among `labels`."""
    places = {label: place for place, label in enumerate(labels)}
    if len(places) < len(labels):
        repeated = Counter(labels).most_common(1)[0][0]
        raise InputError(f"{field}: has the label '{repeated}' more than once; give each agent one entry")
    fitting = [naming for naming in namings if len(naming) == len(places) and places.keys() == set(naming)]
    orders = {tuple(places[label] for label in naming) for naming in fitting}
    if len(orders) > 1:
        raise InputError(f"{field}: its labels name the agents in two different orders; {BY_PLACE}")
    if orders:
        return list(orders.pop())
    if list(labels) == _numbers(len(labels)):
        return list(range(len(labels)))
    nearest = max(namings, key=lambda naming: _shared(labels, [naming]))
    raise InputError(
        f"{field}: {_mismatch(labels, nearest)}; label it {reprlib.repr(list(nearest))}, or {BY_PLACE}"
    )


def _numbers(count: int) -> list[str]:
    return list(map(str, range(count)))


def _mismatch(labels: Sequence[str], naming: Naming) -> str:
    known, given = set(naming), set(labels)
    for label in labels:
        if label not in known:
            return f"has the label '{label}', which is no agent's"
    for name in naming:
        if name not in given:
            return f"has no entry for '{name}'"
    return f"cannot tell apart the agents called '{Counter(naming).most_common(1)[0][0]}'"


class Roster:
    """The namings that a scenario has given so far. The first list or Series that it gives sets the order."""

    def __init__(self, noun: str = "agent") -> None:
        self.noun = noun
        self.clear()

    def clear(self) -> None:
        self.found_names: Naming | None = None
        """The text labels of a Series, where nothing before it had named the agents."""
        self._namings: list[Naming] = []
        self._count: int | None = None
        """The number of agents, once something has put them in an order."""

    def with_rows_by_id(self, table: dict[str, Any]) -> dict[str, Any]:
        """The table, with its `file` in the order of the ids if that is a pandas object labelled by them."""
        file: Any = table.get("file")
        if not is_frame(file):
            return table
        labels, ids = _texts(file.index), agent_ids(self.noun, len(file))
        if set(labels) != set(ids):
            return table
        return table | {"file": file.iloc[_order(labels, [ids], "file")]}

    def aligned(self, table: dict[str, Any], file: Any = None) -> dict[str, Any]:
        """A table of columns with each Series in the agents' order. `file` gave some of the other columns."""
        series = {key: value for key, value in table.items() if is_frame(value) and value.ndim == 1}
        for key, value in table.items():
            if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
                self._count = len(value)
                if key == "name":
                    self._add_names(value)
        if is_frame(file) and len(file) == self._count:  # Its index is of no use if rows were left out.
            self._namings.append(_texts(file.index) or _numbers(len(file)))
        for each in series.values():
            if _is_range(each.index):
                self._count = len(each)
                self._namings.append(_numbers(len(each)))
        aligned = dict(table)
        if "name" in series:
            names = self.ordered(series.pop("name"), "name")
            aligned["name"] = [str(name) if isinstance(name, np.integer) else name for name in names]
            self._add_names(aligned["name"])
        return aligned | {key: self.ordered(value, key) for key, value in series.items()}

    def ordered(self, series: Any, field: str) -> Any:
        """One Series' values in the agents' order. Its labels become theirs if they have none yet."""
        labels = _texts(series.index)
        ids = agent_ids(self.noun, len(series) if self._count is None else self._count)
        if set(labels) == set(ids):
            self._namings.append(ids)
        elif labels and self._may_rename(labels, ids):
            self._namings.insert(0, labels)
            if all(isinstance(label, str) for label in series.index):
                self.found_names = labels
        self._count = len(ids)
        return by_label(series, [*self._namings, ids], field)

    def is_about_agents(self, value: Any, count: int) -> bool:
        """Whether this is a pandas object with the name or id of any agent as the text of a label."""
        if not is_frame(value) or value.index.dtype.kind != "O":
            return False
        return _shared(_texts(value.index), [*self._namings, agent_ids(self.noun, count)]) > 0

    def _add_names(self, names: Sequence[Any] | np.ndarray) -> None:
        self._namings.insert(0, own_names(names, agent_ids(self.noun, len(names))))

    def _may_rename(self, labels: Sequence[str], ids: Naming) -> bool:
        numbers = _numbers(len(ids))
        if any(naming != numbers for naming in self._namings):
            return False
        # Beside columns that are already in order, these would be mistaken ids or shuffled rows.
        return self._count is None or not _shared(labels, [ids, numbers])
