"""Read an Australian meter's NEM12 file, in which the first cell of a line says what the line holds."""

import re

from drgym.data.cells.sheet import Sheet, check_table_size
from drgym.data.cells.stamps import DAY, show_clock
from drgym.errors import InputError

_HEADER = ["NMI", "Suffix", "Unit", "Date", "Time", "value"]


def is_nem12(text: str) -> bool:
    return re.match(r"\s*(100,NEM12,|200,\w{10},.*\n300,\d{8},)", text[:1000].replace('"', "")) is not None


def read_nem12(text: str) -> Sheet:
    """A row for each interval. A record 200 describes a channel, and each 300 under it holds one day."""
    rows: list[list[str]] = []
    lines, others, channel, seconds = [], [], [], 0
    for line, content in enumerate(text.split("\n"), start=1):
        cells = [cell.strip('" \t') for cell in content.split(",")]
        if cells[0] == "200" and cells[8:9] in (["5"], ["10"], ["15"], ["30"], ["60"]):
            channel, seconds = [cells[1], cells[4], cells[7]], 60 * int(cells[8])
        elif cells[0] in ("200", "300"):
            count = DAY // seconds if seconds else 0
            values, quality = cells[2 : 2 + count], "".join(cells[2 + count : 3 + count])
            if cells[0] == "200" or not count or not quality[:1].isalpha():
                raise InputError(f"line {line} is not a whole NEM12 record; download the file again")
            for place, value in enumerate(values):
                # The quality N marks a day for which the meter has no data.
                rows.append(
                    [*channel, cells[1], show_clock(place * seconds), "" if quality == "N" else value]
                )
            lines += [line] * count
            check_table_size(len(rows), len(_HEADER))
        elif cells[0] == "400" and cells[3:4] == ["N"] and rows and (cells[1] + cells[2]).isdecimal():
            # A record 400 gives the quality of a part of the day above it.
            for row in rows[-(DAY // seconds) :][int(cells[1] or 1) - 1 : int(cells[2] or 0)]:
                row[-1] = ""
        elif any(cells) and cells[0] not in ("100", "900"):
            others.append(line)
    return Sheet(
        _HEADER,
        [list(column) for column in zip(*rows, strict=True)],
        lines,
        separator=",",
        aliases={"": "value"},
        notes=("the file is in the NEM12 format, whose clock is Australian Eastern Standard Time all year",),
        left_out={"other NEM12 records": others} if others else {},
    )
