"""Open any table, telling its format by content and not by name."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from drgym.data.cells.sheet import Sheet
from drgym.data.frames import is_frame
from drgym.data.names import listed
from drgym.data.opening.archives import ZIP, unpack
from drgym.data.opening.delimited import read_delimited
from drgym.data.opening.nem12 import is_nem12, read_nem12
from drgym.data.opening.pandas_objects import read_frame
from drgym.data.opening.weather import is_weather, read_weather
from drgym.data.opening.workbook import read_workbook
from drgym.data.options import FileOptions
from drgym.data.text import decode, looks_garbled, naming, read_bytes
from drgym.errors import InputError


def describe(file: Any) -> str:
    """What messages call a path or a pandas object."""
    return f"the {type(file).__name__}" if is_frame(file) else str(file)


@contextmanager
def open_sheet(file: Any, wanted: Sequence[str], options: FileOptions) -> Iterator[Sheet]:
    """The table in a file or a pandas object. `wanted` are names that its header should hold.

    An error raised while it is open names the file, and says what was assumed in finding the table.
    """
    if not (is_frame(file) or isinstance(file, str | os.PathLike)):
        raise InputError(f"give a file's path or a pandas Series or DataFrame, not {type(file).__name__}")
    content = None if is_frame(file) else read_bytes(Path(file))
    with naming(describe(file)):
        sheet = read_frame(file) if content is None else _parse(content, wanted, options)
        if not sheet.lines:
            raise InputError("has no rows")
        if unknown := [name for name in options.ignore if not sheet.places([name])]:
            note = f"ignore has no effect on {listed(unknown)}, as no column has such a name"
            sheet = replace(sheet, notes=(*sheet.notes, note))
        try:
            yield replace(sheet, decimal=options.decimal)
        except InputError as error:
            raise InputError(". Note: ".join([str(error), *sheet.all_notes()])) from None


def _parse(content: bytes, wanted: Sequence[str], options: FileOptions) -> Sheet:
    content = unpack(content, options.member)
    if content.startswith(ZIP):
        return read_workbook(content, wanted, options)
    if options.sheet is not None:
        raise InputError("sheet: this file is not a workbook; leave the key out")
    text = decode(content, options.encoding, [*wanted, *options.where, *options.where.values()])
    if is_weather(text):
        sheet = read_weather(text)
    elif is_nem12(text):
        sheet = read_nem12(text)
    else:
        sheet = read_delimited(text, wanted, options)
    if options.encoding or text.isascii() or not looks_garbled(text, content):
        return sheet
    note = 'some text looks garbled; set encoding = "shift_jis", "gbk", "cp1251" or whichever the file uses'
    return replace(sheet, garbled=True, notes=(*sheet.notes, note))
