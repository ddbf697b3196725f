"""Read a sheet of an .xlsx workbook."""

import datetime as dt
import io
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from drgym.data.cells.numbers import Exact
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import show_clock
from drgym.data.names import advise, listed, matches, squeeze
from drgym.data.options import FileOptions
from drgym.data.tables.finding import find_table
from drgym.data.tables.rows import Row
from drgym.errors import InputError
from drgym.limits import MAX_CELLS


def read_workbook(content: bytes, wanted: Sequence[str], options: FileOptions) -> Sheet:
    try:
        import openpyxl

        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions, which do not bear on values.
            warnings.simplefilter("ignore", UserWarning)
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheet = _choose({page.title: page for page in book.worksheets}, wanted, options)
            return replace(sheet, days_from_1904=book.epoch.year == 1904)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in the zip, XML or cell layer, each its own way.
        raise InputError(f"is not a readable workbook ({error}); save it again as .xlsx or CSV") from None


def _choose(pages: dict[str, Any], wanted: Sequence[str], options: FileOptions) -> Sheet:
    """The sheet asked for, or else the only one that holds the wanted columns."""
    if (sheet := options.sheet) is not None:
        titles = [sheet] if sheet in pages else [title for title in pages if squeeze(title) == squeeze(sheet)]
        if not titles:
            raise InputError(f"sheet: there is no sheet '{sheet}'; {advise(sheet, list(pages))}")
        return find_table(_rows(pages[titles[0]]), wanted, options)
    tables, faults = {}, []
    for title, page in pages.items():
        try:
            if page.sheet_state == "visible":
                tables[title] = find_table(_rows(page), wanted, options)
        except InputError as error:
            faults.append(f"sheet '{title}' {error}")
    if not tables:
        raise InputError("; ".join(faults) or "has no visible sheet; set sheet")
    fitting = [
        title for title, table in tables.items() if any(matches(name, table.header) for name in wanted)
    ]
    titles = fitting or list(tables)
    if len(titles) > 1:
        raise InputError(f"has several sheets of data; set sheet to one of {listed(titles)}")
    return tables[titles[0]]


def _rows(page: Any) -> Iterator[Row]:
    # Some writers declare a wrong size, which would cut the sheet short.
    page.reset_dimensions()
    count = 0
    for line, values in enumerate(page.iter_rows(values_only=True), start=1):
        count += len(values) + 1
        if count > MAX_CELLS:
            raise InputError(f"is past the limit of {MAX_CELLS:,} cells; keep only those you need")
        yield line, [_cell(value, page.parent.epoch) for value in values]


def _cell(value: object, epoch: dt.datetime) -> str:
    if isinstance(value, dt.datetime) and value.year <= epoch.year + 3:
        # A time from 24:00 on is stored as a date early in the calendar, which begins in 1900 or in 1904.
        # The calendar of 1900 has a 29 February that never was, so the days before it count one less.
        value = value - epoch - dt.timedelta(days=value < dt.datetime(1900, 3, 1))
    if isinstance(value, dt.timedelta):
        return show_clock(value.total_seconds())
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(value)
    return "" if value is None else str(value).strip()
