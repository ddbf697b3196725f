"""Read a time series, or every day of one, from a user's file."""

import datetime as dt
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from drgym.data.cells.headings import says_end
from drgym.data.cells.stamps import NO_YEAR
from drgym.data.frames import has_time_index, is_frame
from drgym.data.opening.formats import describe, open_sheet
from drgym.data.options import DaysOptions, SeriesOptions
from drgym.data.results import Days, TimeSeries
from drgym.data.series.source import NO_DATES, Source
from drgym.data.text import naming
from drgym.errors import InputError

_COMMON_YEAR, _LEAP_YEAR = 2001, 2000


def read_series(
    path: Any, column: str | None = None, day: str | dt.date | None = None, **options: Any
) -> TimeSeries:
    """Read one day of one column.

    Args:
        path: A CSV, xlsx or EPW file, which may be in a .gz or .zip archive; or a pandas Series or
            DataFrame.
        column: The column's header. It may be left out if only one column holds numbers.
        day: Such as "2024-01-15". It may be left out if the file has one day or no dates. A pandas
            object is then read from its first row to its last.
        **options: Any other field of `SeriesOptions`, such as `step_minutes` or `scale`.

    Returns:
        The mean over each interval, the step, and notes on what had to be assumed.

    Raises:
        InputError: If the data cannot be read for certain. The message names the option that settles it.

    Example:
        >>> import pandas as pd
        >>> times = pd.date_range("2024-01-15 17:00", periods=4, freq="30min")
        >>> read_series(pd.Series([1.0, 3.0, 5.0, 7.0], times), step_minutes=60).values.tolist()
        [2.0, 6.0]
    """
    with naming(describe(path)):
        chosen = SeriesOptions.of({"column": column, "day": day, **options})
    with _open_source(path, chosen) as source:
        if is_frame(path) and not chosen.model_fields_set & {"day", "days", "start", "end"}:
            series = source.whole()
        else:
            series = source.cut(source.chosen_day())
        return replace(series, notes=series.notes + source.account())


def read_days(path: Any, column: str | None = None, **options: Any) -> Days:
    """Read every complete day of one column, parsing the file once.

    Args:
        path: A file or a pandas object, as in `read_series`.
        column: The column's header. It may be left out if only one column holds numbers.
        **options: `first_day` and `last_day`, and the options of `read_series` other than `day`.

    Returns:
        The complete days by date, and the reason why each other day is left out. The days of a typical
        year are dated in 2001, or in 2000 if they include 29 February.

    Raises:
        InputError: If the data cannot be read for certain, or no day is complete.

    Example:
        >>> import pandas as pd
        >>> days = read_days(pd.Series(range(60)), file_start="2024-01-15", file_step_minutes=60)
        >>> [str(day) for day in days.series], [str(day) for day in days.skipped]
        (['2024-01-15', '2024-01-16'], ['2024-01-17'])
    """
    with naming(describe(path)):
        chosen = DaysOptions.of({"column": column, **options})
    with _open_source(path, chosen) as source:
        if chosen.day is not None:
            raise InputError("day: many days are read here; set first_day and last_day instead")
        days = Days({}, {}, source.typical)
        for label, day in _span(source, chosen).items():
            try:
                days.series[label] = source.cut(day)
            except InputError as error:
                days.skipped[label] = str(error)
        if not days.series:
            raise InputError(f"no day is complete; {next(iter(days.skipped.values()))}")
        account = source.account()
        noted = {day: replace(series, notes=series.notes + account) for day, series in days.series.items()}
        return replace(days, series=noted)


@contextmanager
def _open_source(path: Any, options: SeriesOptions) -> Iterator[Source]:
    wanted = [name for name in (options.column, options.time_column) if name]
    with open_sheet(path, wanted, options) as sheet:
        if has_time_index(path) and not options.time_column:
            # A time index outranks any column, and marks the start of an interval as it does in pandas.
            stamps = options.stamps or ("end" if says_end(sheet.header[0]) else "start")
            options = options.model_copy(update={"time_column": "column 1", "stamps": stamps})
        yield Source(sheet, options)


def _span(source: Source, options: DaysOptions) -> dict[dt.date, dt.date]:
    """The days asked for, each with its date in the file."""
    if not source.dates:
        raise InputError(NO_DATES)
    leap = any((day.month, day.day) == (2, 29) for day in source.dates)

    def label(day: dt.date) -> dt.date:
        if not (source.typical or day.year == NO_YEAR):
            return day
        if not leap and (day.month, day.day) == (2, 29):
            day = day.replace(day=28)
        common = _LEAP_YEAR if leap else _COMMON_YEAR
        return day.replace(year=common if source.typical else source.dates[0].year)

    held = {label(day): day for day in source.dates}
    first = label(source.find_day(options.first_day, "first_day")) if options.first_day else min(held)
    last = label(source.find_day(options.last_day, "last_day")) if options.last_day else max(held)
    if not any(first <= day <= last for day in held):
        raise InputError(f"first_day and last_day: no day lies from {first} to {last}; {source.coverage()}")
    # Days beyond the file are reported too, within reason.
    low, high = (
        max(first.toordinal(), min(held).toordinal() - 366),
        min(last.toordinal(), max(held).toordinal() + 366),
    )
    return {day: held.get(day, day) for day in map(dt.date.fromordinal, range(low, high + 1))}
