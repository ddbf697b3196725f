"""Read an EnergyPlus weather (EPW) file, whose columns are fixed by the format and not named in it."""

import re

from drgym.data.cells.sheet import Sheet
from drgym.errors import InputError

_DRY_BULB = "Dry bulb [°C]"
# Position, name, and the code from which on a value stands for "missing".
_FIELDS = (
    (6, _DRY_BULB, 99.9),
    (7, "Dew point [°C]", 99.9),
    (8, "Relative humidity [%]", 999),
    (9, "Pressure [Pa]", 999999),
    (13, "Global horizontal radiation [W/m²]", 9999),
    (14, "Direct normal radiation [W/m²]", 9999),
    (15, "Diffuse horizontal radiation [W/m²]", 9999),
    (20, "Wind direction [°]", 999),
    (21, "Wind speed [m/s]", 999),
)
_ALIASES = {
    **dict.fromkeys(("", "temperature", "drybulbtemperature", "drybulbtemp", "tempair"), _DRY_BULB),
    "dewpointtemperature": "Dew point [°C]",
    "ghi": "Global horizontal radiation [W/m²]",
    "dni": "Direct normal radiation [W/m²]",
    "dhi": "Diffuse horizontal radiation [W/m²]",
}


def is_weather(text: str) -> bool:
    head = text[:20_000].lstrip().upper()
    return head.startswith("LOCATION,") and "\nDATA PERIODS," in head


def read_weather(text: str) -> Sheet:
    lines = dict(enumerate(text.split("\n"), start=1))
    rows = {line: content.split(",") for line, content in lines.items() if re.match(r"\s*\d+\s*,", content)}
    if not rows:
        raise InputError("has an EPW header but no records; download it again")
    header = ["Year", "Month", "Day", "Hour ending"]
    columns = [[_field(cells, place) for cells in rows.values()] for place in range(4)]
    per_hour = re.search(r"\nDATA PERIODS,\s*\d+,\s*(\d+)", text, re.IGNORECASE)
    if per_hour and int(per_hour[1]) > 1:
        header.append("Interval")
        columns.append([str(row % int(per_hour[1]) + 1) for row in range(len(rows))])
    for place, name, code in _FIELDS:
        header.append(name)
        columns.append([_unless_missing(_field(cells, place), code) for cells in rows.values()])
    typical = _mixes_years(columns[0], columns[1])
    first = min(rows)
    others = [
        line for line, content in lines.items() if line > first and line not in rows and content.strip()
    ]
    left_out = {"not a record": others} if others else {}
    return Sheet(
        header, columns, list(rows), separator=",", typical_year=typical, aliases=_ALIASES, left_out=left_out
    )


def _mixes_years(years: list[str], months: list[str]) -> bool:
    """A typical year takes its months from different years. Actual weather changes year only in January."""
    return any(
        year != before and (int(year) != int(before) + 1 or month.lstrip("0") != "1")
        for before, year, month in zip(years, years[1:], months[1:], strict=False)
    )


def _field(cells: list[str], place: int) -> str:
    return cells[place].strip() if place < len(cells) else ""


def _unless_missing(cell: str, code: float) -> str:
    try:
        return "missing" if float(cell) >= code else cell
    except ValueError:
        return cell
