"""Turn the `{file = ...}` references of a scenario into numbers."""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from drgym.data.agents import AgentOptions, read_columns
from drgym.data.cells.sheet import Sheet
from drgym.data.frames import is_frame
from drgym.data.opening.formats import describe, open_sheet
from drgym.data.options import DaysOptions, FileOptions
from drgym.data.results import Days, TimeSeries
from drgym.data.series.reading import read_days, read_series
from drgym.errors import InputError

DOWNLOADS = "DRGYM_DATA"
"""The environment variable that names a second folder to look in, for files not beside the scenario."""


def resolve_series(spec: Mapping[str, Any], folder: Path, slot_minutes: float | None) -> TimeSeries:
    """The series that `{file, column, day, ...}` names, in slots of `slot_minutes` if that is given."""
    options = _series_options(spec, slot_minutes)
    return read_series(_path(spec, folder), **options)


def resolve_days(spec: Mapping[str, Any], folder: Path, slot_minutes: float | None) -> Days:
    """As `resolve_series`, for every day from `first_day` to `last_day`."""
    options = _series_options(spec, slot_minutes)
    return read_days(_path(spec, folder), **options)


def resolve_table(
    table: Mapping[str, Any],
    folder: Path,
    fields: Sequence[str],
    text: Sequence[str] = ("name",),
    notes: list[str] | None = None,
) -> dict[str, Any]:
    """An agent table's inline keys, joined by the columns of its file that give one of `fields`.

    Fields in `text` are read as text and the others as numbers. `notes` receives what was left out.
    """
    options = AgentOptions.of({key: table[key] for key in AgentOptions.model_fields if key in table})
    inline = {key: value for key, value in table.items() if key not in ("file", *AgentOptions.model_fields)}
    wanted = [*(source.column for source in options.columns.values()), *fields]
    with open_table(table, folder, wanted) as sheet:
        columns, remarks = read_columns(sheet, fields, options, inline, text)
    if notes is not None:
        notes.extend(remarks)
    return inline | columns


@contextmanager
def open_table(spec: Mapping[str, Any], folder: Path, wanted: Sequence[str]) -> Iterator[Sheet]:
    """The rows of the table that `spec` names. Keys that are not in `FileOptions` are left to the caller."""
    options = FileOptions.of({key: spec[key] for key in FileOptions.model_fields if key in spec})
    with open_sheet(_path(spec, folder), wanted, options) as sheet:
        yield sheet.where(options.where)


def source_name(spec: Mapping[str, Any]) -> str:
    """What notes call the file or pandas object of a reference."""
    return Path(describe(spec["file"])).name


def _path(spec: Mapping[str, Any], folder: Path) -> Any:
    name = spec.get("file")
    if is_frame(name):
        return name
    if not isinstance(name, str | os.PathLike) or not name:
        raise InputError('file: give the path of a data file, as in { file = "load.csv" }')
    path = folder / os.path.expanduser(name)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    portable = str(name).replace("\\", "/")  # A scenario written on Windows should load anywhere.
    downloads = os.environ.get(DOWNLOADS)
    places = [path, folder / portable, *([Path(downloads, portable)] if downloads else [])]
    # Path.exists raises for odd names.
    return next(filter(os.path.exists, places), folder / portable if portable != str(name) else path)


def _series_options(spec: Mapping[str, Any], slot_minutes: float | None) -> dict[str, Any]:
    options = {key: value for key, value in spec.items() if key != "file"}
    step = DaysOptions.of(options).step_minutes
    if slot_minutes is None:
        return options
    if step is not None and not math.isclose(step, slot_minutes):
        raise InputError(
            f"step_minutes: is {step:g}, but this scenario's slots last {slot_minutes:g} minutes; leave it "
            "out, or use file_step_minutes to say how long the file's rows last"
        )
    return options | {"step_minutes": slot_minutes}
