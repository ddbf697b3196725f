"""Following a refusal's advice gives the right values.

The last test fails if the reader has a refusal, or a piece of advice, that no case here follows.
"""

import ast
import datetime as dt
import gzip
import io
import json
import re
import shlex
import tomllib
import zipfile
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import openpyxl
import pytest
from typer.testing import CliRunner

import drgym.data
from drgym.cli import app
from drgym.data.references import resolve_days, resolve_series, resolve_table
from drgym.data.sessions import read_sessions
from drgym.data.text import read_text
from drgym.errors import InputError

RIGHT = [10.5 + hour for hour in range(24)]
ANY_VALUE = r'"[^"]*"|\{(?:[^{}]|\{[^}]*\})*\}|\[[^\]]*\]|\w+'


def day(row="2024-01-15 {h}:00,{v}", header="time,load", hours=range(24)):
    """`h` starts the hour and `e` ends it. `v` is the right value, and `c` has a decimal comma."""
    values = {hour: 10.5 + hour for hour in hours}
    rows = [row.format(h=h, e=h + 1, v=v, c=str(v).replace(".", ",")) for h, v in values.items()]
    return [header, *rows] if header else rows


def edited(lines, line, *new):
    return [*lines[: line - 1], *new, *lines[line:]]


def zipped(compression=zipfile.ZIP_STORED, **members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", compression) as archive:
        for name, lines in members.items():
            archive.writestr(name.replace("_", "."), lines if isinstance(lines, bytes) else "\n".join(lines))
    return content.getvalue()


def book(**pages):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for title, lines in pages.items():
        page = made.create_sheet(title)
        for line in lines:
            page.append(line.split(","))
    made.save(content := io.BytesIO())
    return content.getvalue()


def hidden(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(made := io.BytesIO(), "w") as copy:
        for name in archive.namelist():
            copy.writestr(name, archive.read(name).replace(b'state="visible"', b'state="hidden"'))
    return made.getvalue()


class Case(NamedTuple):
    """`keys` and `file` are refused with a message that `says` something, and `mend` follows its advice.

    A mend is keys to change (None removes one), new lines for the file, or the name of a key whose value
    is copied from the message. "decimal or" copies the second of the values offered.
    """

    says: str
    file: Any
    keys: dict
    mend: Any
    right: Any = None
    patch: tuple = ()


GOOD, BARE, NEXT_DAY = day(), day("{v}", "load"), day("2024-01-16 {h}:00,1", "")
COUNTED = day("{h},{v}", "hour,load")
TWO_COLUMNS = day("2024-01-15 {h}:00,1,{v}", "time,wind,load")
GAP = edited(GOOD, 7)
REGIONS = day("2024-01-15 {h}:00,N,a,{v}", "time,zone,kind,load") + [
    line for rest in ("N,b", "S,a") for line in day(f"2024-01-15 {{h}}:00,{rest},1", "")
]
IN_UTC = ["time,load", "2024-01-14 23:00,10.5", *(f"2024-01-15 {h}:00,{v}" for h, v in enumerate(RIGHT[1:]))]
WIDE = ["Date," + ",".join(f"H{hour}" for hour in range(1, 25)), "2024-11-03," + ",".join(map(str, RIGHT))]
EXTRA = [WIDE[0] + ",Extra", WIDE[1] + ",7", WIDE[1].replace("-03", "-04") + ","]
MONTHS = day("1,{h},{v}", "month,hour,load")
NUMBERED_DAYS = [*day("1,{h},1", "day,hour,load"), *day("3,{h},{v}", "")]
NEM12 = ["100,NEM12,202401170000,A,B", "200,0000000001,E1,1,E1,N1,M1,kWh,60,"]
EPW = ["LOCATION,Town", "DATA PERIODS,1,1,Data,Sunday,1/15,1/15"]
START = {"file_start": "2024-01-15"}
FIFTEENTH = {"day": "2024-01-15"}

OPENING = [
    Case("give the path", GOOD, {"file": None}, {"file": "data.csv"}),
    Case("check the path", GOOD, {"file": "date.csv"}, {"file": "data.csv"}),
    Case("name a file in it", GOOD, {"file": "."}, {"file": "data.csv"}),
    Case("save the data to a file", GOOD, {"file": "/dev/null"}, {"file": "data.csv"}),
    Case("keep only", GOOD + NEXT_DAY, {}, GOOD, patch=("text.MAX_FILE_BYTES", 600)),
    Case("keep only", gzip.compress(b" " * 700), {}, GOOD, patch=("opening.archives.MAX_FILE_BYTES", 600)),
    Case("keep only", TWO_COLUMNS, {}, GOOD, patch=("cells.sheet.MAX_CELLS", 60)),
    Case(
        "keep only",
        book(A=TWO_COLUMNS),
        {"sheet": "A"},
        book(A=GOOD),
        patch=("opening.workbook.MAX_CELLS", 80),
    ),
    *(
        Case("not text, but", start + b"\0", {}, GOOD)
        for start in (b"\xd0\xcf\x11\xe0", b"BZh91AY", b"\xfd7zXZ")
    ),
    *(Case("not text, but", start + b"\0", {}, GOOD) for start in (b"7z\xbc\xaf", b"PAR1\x15")),
    Case("save it as UTF-8", b"time\x01,load", {}, GOOD),
    Case("try utf-8", GOOD, {"encoding": "utf-9"}, {"encoding": "utf-8"}),
    Case(
        "check encoding",
        "\n".join(day(header="time,é")).encode("cp1252"),
        {"encoding": "utf-8"},
        {"encoding": "cp1252"},
    ),
    Case("download it again", zipped(a_csv=GOOD)[:99], {}, zipped(a_csv=GOOD)),
    Case("OpenDocument", zipped(content_xml=["<a/>"]), {}, book(A=GOOD)),
    Case("unpack it first", zipped(zipfile.ZIP_BZIP2, a_csv=GOOD), {}, GOOD),
    Case("unpack it first", zipped(a_zip=zipped(a_csv=GOOD)), {}, zipped(a_csv=GOOD)),
    Case("set member", zipped(a_csv=GAP, b_csv=GOOD), {}, {"member": "b.csv"}),
    Case("did you mean 'load.csv'", zipped(load_csv=GOOD), {"member": "laod.csv"}, {"member": "load.csv"}),
    Case("leave the key out", GOOD, {"member": "a.csv"}, {"member": None}),
    Case("leave the key out", GOOD, {"sheet": "A"}, {"sheet": None}),
    Case("set sheet", book(A=GAP, B=GOOD), {}, {"sheet": "B"}),
    Case("no visible sheet", hidden(book(A=GOOD)), {}, {"sheet": "A"}),
    Case("did you mean 'Data'", book(Data=GOOD), {"sheet": "Date"}, {"sheet": "Data"}),
    Case("save it again", zipped(**{"xl/a_xml": ["<"]}), {}, book(A=GOOD)),
    Case("HTML", ["<html>"], {}, GOOD),
    Case("close or remove", edited(GOOD, 5, '2024-01-15 3:00,"13.5'), {}, GOOD),
    Case("look for a quote", edited(GOOD, 5, '2024-01-15 3:00,"' + "x" * 200_000), {}, GOOD),
    Case("download it again", EPW, {}, EPW + day("2024,1,15,{e},60,?,{v}", "")),
    Case("NEM12", [*NEM12, "300,20240115,10.5"], {}, [*NEM12, f"300,20240115,{','.join(map(str, RIGHT))},A"]),
    Case("did you mean 'column'", TWO_COLUMNS, {"colum": "load"}, {"colum": None, "column": "load"}),
    Case("choose from", GOOD, {"xyz": "end"}, {"xyz": None}),
    Case(
        "give a date alone",
        GOOD,
        {"day": dt.datetime(2024, 1, 15, 6)},
        FIFTEENTH | {"start": "06:00"},
        RIGHT[6:],
    ),
    Case("leave it out", GOOD, {"step_minutes": 30}, {"step_minutes": None}),
]
TABLES = [
    Case("give the line", ["Report", "", *GOOD], {"header_line": 2}, {"header_line": 3}),
    Case("may number", day("1,1,{v}", "1,2,3"), {"column": "column 3"}, "header_line"),
    Case(
        "put quotes", edited(GOOD, 9, "2024-01-15 7:00,17,5"), {}, edited(GOOD, 9, '2024-01-15 7:00,"17.5"')
    ),
    Case("row_names", day("2024-01-15 {h}:00,1,{v}", "wind,load"), {"column": "load"}, "row_names"),
    Case(
        "different tables",
        [*GOOD, "", *day("2024-01-15 {h}:00,1,1", "time,load,a")],
        {"column": "load"},
        "header_line",
    ),
    Case("different tables", [*day("2024-01-15 {h}:00,1"), "", *GOOD], {}, "header_line or"),
    Case("another table", [*day("2024-01-14 {h}:00,1", "time,a"), "", *GOOD], FIFTEENTH, "header_line"),
    Case(
        "no header was found",
        day("2024-01-15 {h}:00,1,{v}", "2024-01-14,7,9"),
        {"column": "9"},
        {"header_line": 1},
    ),
    Case("did you mean 'load'", GOOD, {"column": "laod"}, {"column": "load"}),
    Case("set column", TWO_COLUMNS, {}, {"column": "load"}),
    Case(
        "name them 1, 2",
        [WIDE[0].replace("H", "V"), WIDE[1]],
        {},
        [WIDE[0].replace("H", ""), WIDE[1]],
    ),
    Case("whole name", day("{h},1,{v}", "hour,P (a),P (b)"), {"column": "P"}, {"column": "P (b)"}),
    Case("its place", day("{h},1,{v}", "hour,P,P"), {"column": "P"}, {"column": "column 3"}),
    Case("check column", day("{h},x,{v}", "hour,flag,load"), {"column": "flag"}, {"column": "load"}),
    Case("and decimal", day("{h};{c}", "hour;load"), {"decimal": "."}, {"decimal": ","}),
    Case("ambiguous", day("{h};{v}00", "hour;load"), {}, "decimal"),
    Case("ambiguous", day("{h}\t{c}00", "hour\tload"), {}, "decimal or"),
    Case("one way", edited(day("{h};{c}", "hour;load"), 3, "1;11.5"), {}, day("{h};{c}", "hour;load")),
    Case("mixes the units", edited(day("{v} kW", "load"), 3, "11500 W"), {}, day("{v} kW", "load")),
    Case("differ in 'zone'", REGIONS[:25] + REGIONS[49:], {}, "where"),
    Case("differ in 'kind'", REGIONS, {"where": {"zone": "N"}}, "where"),
    Case("choose from 'N', 'S'", REGIONS, {"where": {"zone": "X"}}, {"where": {"zone": "N", "kind": "a"}}),
]
TIMES = [
    Case("runs on through midnight", GOOD, {"file_dates": "start"}, {"file_dates": None}),
    Case("has no dates", COUNTED, {"file_dates": "start"}, {"file_dates": None}),
    Case("ambiguous", day("01/02/2024 {h}:00,{v}"), {"day": "2024-02-01"}, "date_order"),
    Case("ambiguous", day("01/02/2024 {h}:00,{v}"), {"day": "2024-01-02"}, "date_order or"),
    Case(
        "write them one way",
        [*day("15/01/2024 {h}:00,{v}"), "01/16/2024 0:00,1"],
        FIFTEENTH,
        day("15/01/2024 {h}:00,{v}"),
    ),
    Case("set date_order", day("24/01/15 {h}:00,{v}"), FIFTEENTH, {"date_order": "ymd"}),
    Case("no row has a readable", day("15/01/2024 {h}:00,{v}"), {"date_order": "mdy"}, {"date_order": "dmy"}),
    Case("set stamps", [*day("2024-01-15 {e}:00,{v}")[:-1], "2024-01-16 0:00,33.5"], FIFTEENTH, "stamps"),
    Case("name another", TWO_COLUMNS, {"column": "load", "time_column": "load"}, {"time_column": "time"}),
    Case(
        "holds no hours", day("-1,{h}:00,{v}", "hour,at,load"), {"time_column": "hour"}, {"time_column": "at"}
    ),
    Case(
        "tells the time",
        day("2024-01-15,{h},{v}", "date,n,load") + day("2024-01-16,{h},1", ""),
        FIFTEENTH | {"column": "load"},
        {"time_column": "n"},
    ),
    Case(
        "tells the time",
        [
            "date,hour,n,load",
            *(f"2024-01-15,{h},{n},{v + 2 * n - 3}" for h, v in enumerate(RIGHT) for n in (1, 2)),
        ],
        {"column": "load"},
        {"time_column": "n"},
    ),
    Case(
        "add one", day("2024-01-15,3", "date,load"), {}, day("2024-01-15,{h},3", "date,hour,load"), [3] * 24
    ),
    Case("add one", day("2024-01-15,{v}", "date,load"), {}, day("2024-01-15,{h},{v}", "date,hour,load")),
    Case(
        "rows' time",
        day("2024-01-15 0:00,2024-01-15 {h}:00,{v}", "time,b,load")
        + day("2024-01-15 1:00,2024-01-16 {h}:00,1", ""),
        FIFTEENTH,
        {"time_column": "b"},
    ),
    Case("strptime", day("2024-01-15 kello {h} EET,{v}"), FIFTEENTH, {"time_format": "%Y-%m-%d kello %H*"}),
    Case("does not tell the time", day("2024-01-15/lot {h}x,{v}", "batch,load"), {}, "ignore"),
    Case(
        "seems to hold dates",
        day("20240115{h:02}00,{v}", "n,load"),
        FIFTEENTH | {"column": "load"},
        "time_column",
    ),
    Case(
        "end it with",
        day("15.1.2024 {h}h x,{v}"),
        {"time_format": "%d.%m.%Y %Hh"},
        {"time_format": "%d.%m.%Y %Hh*"},
    ),
    Case(
        "add %p",
        ["time,load", *(f"2024-01-15 {dt.time(h):%I.%M %p},{v}" for h, v in enumerate(RIGHT))],
        {"time_format": "%F %H.%M*"},
        {"time_format": "%F %I.%M %p"},
    ),
    Case("no UTC offset", IN_UTC, {"timezone": "Europe/Oslo"}, "file_timezone"),
    Case("leave timezone out", GOOD, {"timezone": "Europe/Oslo"}, {"timezone": None}),
    Case("set timezone", IN_UTC, {"file_timezone": "UTC"}, {"timezone": "Europe/Oslo"}),
    Case(
        "such as Europe/London", IN_UTC, {"file_timezone": "UTC", "timezone": "Oslo"}, {"timezone": "UTC+1"}
    ),
    Case("leave the key out", COUNTED, {"timezone": "UTC"}, {"timezone": None}),
    Case(
        "a row lasts a day",
        ["date,load", "2024-01-15,3"],
        {"file_step_minutes": 60},
        {"file_step_minutes": None},
        [3] * 24,
    ),
    Case(
        "counts to 2",
        ["date,period,load", "2024-01-15,1,3", "2024-01-15,2,4"],
        {},
        {"file_step_minutes": 720},
        [3] * 12 + [4] * 12,
    ),
    Case("one time a day", ["time,load", "2024-01-15 12:00,3"], {}, {"file_step_minutes": 1440}, [3] * 24),
    Case(
        "make up a day",
        ["time,load", "2024-01-15 0:00,3", "2024-01-15 7:00,"],
        FIFTEENTH,
        {"file_step_minutes": 1440},
        [3] * 24,
    ),
    Case(
        "outside a day",
        day("2024-01-15,{e},{v}", "date,period,load"),
        {"file_step_minutes": 120},
        {"file_step_minutes": 60},
    ),
    Case("uneven rows", edited(GOOD, 5, "2024-01-15 3:20,13.5"), {}, "fill"),
    Case("delete the wrong one", [*GOOD, "2024-01-15 3:00,99"], {}, GOOD),
    Case("repeated hour", EXTRA, {"day": "2024-11-03"}, "ignore"),
    Case(
        "move that column",
        EXTRA,
        {"day": "2024-11-03"},
        [WIDE[0].replace("H2,", "H2,Extra,"), WIDE[1].replace(",11.5,", ",11.5,7,")],
        [10.5, 11.5, 7, *RIGHT[2:]],
    ),
]
UNDATED = [
    Case("no column of dates", COUNTED, FIFTEENTH, START),
    Case("span several days", COUNTED + day("{h},1", ""), {}, START | FIFTEENTH),
    Case("how long a row lasts", BARE, START, "file_step_minutes"),
    Case("dates of its own", GOOD, START, {"file_start": None}),
    Case("not a clear date", COUNTED, {"file_start": "01/02/2024"}, {"file_start": "2024-02-01 00:00"}),
    Case("the date alone", COUNTED, {"file_start": "2024-01-15 05:00"}, START),
    Case("sort them", [COUNTED[0], "24,1", *COUNTED[:0:-1]], START | FIFTEENTH, [*COUNTED, "24,1"]),
    Case("its month is 1", MONTHS, {"file_start": "2024-02-15"}, START),
    Case(
        "skip a number",
        NUMBERED_DAYS,
        {"file_start": "2024-01-13"} | FIFTEENTH,
        edited(NUMBERED_DAYS, 26, *day("2,{h},1", ""), NUMBERED_DAYS[25]),
    ),
    Case("correct it", edited(COUNTED, 9, "seven,17.5"), {}, COUNTED),
    Case("delete the line", edited(BARE, 5, "", "13.5"), {}, BARE),
]
SERIES = [
    Case("set day", GOOD + NEXT_DAY, {}, FIFTEENTH),
    Case("choose another day", GOOD, {"day": "2024-01-16"}, FIFTEENTH),
    Case("give the year", GOOD + day("2023-01-15 {h}:00,1", ""), {"day": "01-15"}, FIFTEENTH),
    Case("write it as", GOOD, {"day": "Monday"}, FIFTEENTH),
    Case("write it as", GOOD, {"start": "six"}, {"start": "06:00"}, RIGHT[6:]),
    Case("not within", COUNTED[:13], {"end": "18:00"}, {"end": "12:00"}, RIGHT[:12]),
    Case("set fill", GAP, {}, "fill"),
    Case("around the gap", GAP, {}, {"start": "06:00", "end": "24:00"}, RIGHT[6:]),
    Case("raise max_gap_minutes", GOOD[:5] + GOOD[9:], {"fill": "interpolate"}, {"max_gap_minutes": 240}),
    Case("correct the file", day("2024-01-15 {h}:00,") + NEXT_DAY, FIFTEENTH | {"fill": "previous"}, GOOD),
    Case("cut the data", GOOD, {"start": "05:30"}, {"start": "06:00"}, RIGHT[6:]),
    Case("smaller one", GOOD, {"scale": 1e308}, {"scale": 1}),
    Case("°F already", day(header="time,T (°F)"), {"convert": "C_to_F"}, {"convert": None}),
]
DAYS = [
    Case("first_day and last_day instead", GOOD, FIFTEENTH, {"day": None, "first_day": "2024-01-15"}),
    Case("no day lies", GOOD, {"first_day": "2024-02-01"}, {"first_day": "2024-01-15"}),
    Case("no day is complete", GAP, {}, "fill"),
    Case("no column of dates", COUNTED, {}, START),
]

PLANTS = ["name,linear,capacity", "A,1,10", "B,2,20"]
OWN_NAMES = ["name,price,Capacity limit", *PLANTS[1:]]
PRICE = {"columns": {"linear": "price"}}
AGENTS = [
    Case(
        "named after a key",
        ["name,price,size", *PLANTS[1:]],
        {},
        {"columns": {"linear": "price", "capacity": "size"}},
    ),
    Case(
        "if none does", ["name,a,b", *PLANTS[1:]], {"linear": 1}, "ignore", {"name": ["A", "B"], "linear": 1}
    ),
    Case("did you mean 'capacity'", OWN_NAMES, PRICE, "columns"),
    Case(
        "did you mean 'capacity'",
        ["name,price,Capacity limit", "A,.5,10", "B,1,20"],
        {"columns": {"linear": {"column": "price", "scale": 2}}},
        "columns",
    ),
    Case(
        "and otherwise", [f"{PLANTS[0]},exponents,x", "A,1,10,7,7", "B,2,20,7,7"], {"ignore": "x"}, "ignore"
    ),
    Case("remove one", PLANTS, {"linear": 5}, {"linear": None}),
    Case("or set ignore", [f"{PLANTS[0]},count", "A,1,10,1", "B,2,20,1"], {}, "ignore"),
    Case("take it out of columns", PLANTS, {"columns": {"count": "linear"}}, {"columns": None}),
    Case("several columns give", [f"{PLANTS[0]},linear", "A,1,10,7", "B,2,20,7"], {}, "columns"),
    Case(
        "did you mean 'linear'", PLANTS, {"columns": {"linaer": "linear"}}, {"columns": {"linear": "linear"}}
    ),
    Case("give each key its column", PLANTS, {"columns": ["linear"]}, {"columns": {"linear": "linear"}}),
    Case("write a number", edited(PLANTS, 3, "B,,20"), {}, PLANTS),
    Case("another table begins", [*PLANTS, "", "Lines", "line,x,r", "L1,7,1", "L2,8,1"], {}, "header_line"),
    Case(
        "code page", "name,linear\nズク,1".encode("cp932"), {}, "encoding", {"name": ["ズク"], "linear": [1]}
    ),
]

LOG = ["plug_in,plug_out,energy", "2024-06-11 08:00,2024-06-11 16:00,12"]
APART = ["plug_in,a,plug_out,energy", "2024-06-11 00:00,08:00,2024-06-11 16:00,12"]
LASTING = ["plug_in,duration,energy", "2024-06-11 08:00,480,12"]
IN_HOURS = {"columns": {"duration": {"column": "duration", "scale": 1 / 60}}}
SESSIONS = [
    Case("which column", ["a,b,energy", LOG[1]], {}, {"columns": {"plug_in": "a", "plug_out": "b"}}),
    Case("chargers' power", LOG, {"max_power": None}, {"max_power": 11}),
    Case("day: is missing", LOG, {"hours": 20}, {"day": "2024-06-11"}),
    Case("The log runs from 2024-06-11", LOG, {"day": "2024-06-12"}, {"day": "2024-06-11"}),
    Case("too_fast", LOG, {"max_power": 1}, "too_fast"),
    Case(
        "give columns.energy a scale",
        [LOG[0], f"{LOG[1]}000"],
        {},
        {"columns": {"energy": {"column": "energy", "scale": 0.001}}},
    ),
    Case("not to be read", [f"{LOG[0]},max_power", f"{LOG[1]},0.011"], {}, "ignore"),
    Case(
        "take one of them out",
        LOG,
        {"columns": {"duration": "plug_out", "plug_out": "plug_out"}},
        {"columns": {"plug_out": "plug_out"}},
    ),
    Case("has no effect", LOG, {"columns": {"plug_in": {"column": "plug_in", "scale": 2}}}, {"columns": {}}),
    Case("leave out day", [LOG[0], "8:00,16:00,12"], {"day": "2024-06-11"}, {"day": None}),
    Case(
        "times without dates",
        [f"Date,{LOG[0]}", "2024-06-11,8:00,16:00,12"],
        {},
        {"columns": {"plug_in": "Date", "plug_in_time": "plug_in"}},
    ),
    Case("plug_in_time", APART, {}, {"columns": {"plug_in_time": "a"}}),
    Case("strptime", [LOG[0], "2024-163 08:00,2024-163 16:00,12"], {}, {"time_format": "%Y-%j %H:%M"}),
    Case("the scale that", LASTING, {}, IN_HOURS),
    Case(
        "write them as 4:30",
        [LASTING[0], "2024-06-11 08:00,eight,12"],
        {},
        [LASTING[0], "2024-06-11 08:00,8:00,12"],
    ),
    Case("in the header", LASTING, {}, ["plug_in,duration (min),energy", LASTING[1]]),
    Case(
        "no UTC offset",
        [LOG[0], "2024-06-11 06:00,2024-06-11 14:00,12"],
        {"timezone": "Europe/Oslo"},
        "file_timezone",
    ),
    Case(
        "different time zones",
        [LOG[0], "2024-06-11 08:00+02,2024-06-11 14:00Z,12"],
        {},
        {"timezone": "Europe/Oslo"},
    ),
    Case(
        "times are in UTC",
        [LOG[0], "2024-06-10 22:30Z,2024-06-10 23:30Z,9"],
        {"day": "2024-06-11"},
        {"timezone": "Europe/Oslo"},
        [9, 0.5, 1.5],
    ),
]
FROM_PYTHON = [Case("give a file's path", GOOD, {"file": 42}, {"file": "data.csv"})]
TEXT = [Case("unpack it", gzip.compress(b"a = 1"), {}, b"a = 1")]


def series(keys, folder):
    return resolve_series(keys, folder, 60).values.tolist()


def days(keys, folder):
    return [value for each in resolve_days(keys, folder, 60).series.values() for value in each.values]


def agents(keys, folder):
    table = resolve_table(keys, folder, ["count", "name", "linear", "capacity", "exponent"])
    return {key: value.tolist() if hasattr(value, "tolist") else value for key, value in table.items()}


def sessions(keys, folder):
    hours = keys.pop("hours", 24)
    read = read_sessions(keys, folder, hours)
    return [*read.energy, *read.arrival, *read.departure]


def from_python(keys, folder):
    return drgym.data.read_series(
        keys["file"] if keys["file"] == 42 else folder / keys["file"]
    ).values.tolist()


def text(keys, folder):
    return read_text(folder / keys["file"])


USUAL = {
    from_python: ({}, RIGHT),
    text: ({}, "a = 1"),
    series: ({}, RIGHT),
    days: ({}, RIGHT),
    agents: ({}, {"name": ["A", "B"], "linear": [1, 2], "capacity": [10, 20]}),
    sessions: ({"max_power": 11}, [12, 8, 16]),
}
OF_SERIES = OPENING + TABLES + TIMES + UNDATED + SERIES
BY_READER = {
    series: OF_SERIES,
    days: DAYS,
    agents: AGENTS,
    sessions: SESSIONS,
    from_python: FROM_PYTHON,
    text: TEXT,
}
CASES = [(read, case) for read, cases in BY_READER.items() for case in cases]


def attempt(read, case, save, file, changes):
    keys = {"file": "data.csv", **USUAL[read][0], **case.keys, **changes}
    name, limit = case.patch or ("text.MAX_FILE_BYTES", drgym.limits.MAX_FILE_BYTES)
    with mock.patch(f"drgym.data.{name}", limit):
        return read({key: value for key, value in keys.items() if value is not None}, save(file).parent)


def refusal(read, case, save):
    with pytest.raises(InputError, match=re.escape(case.says)) as raised:
        attempt(read, case, save, case.file, {})
    return raised.value


def copied(mend, message):
    key, _, second = mend.partition(" ")
    offered = re.search(rf"\b{key} = ({ANY_VALUE})(?:.*? or (?:{key} = )?({ANY_VALUE}))?", message)
    return tomllib.loads(f"{key} = {offered[2 if second else 1]}")


@pytest.mark.parametrize(("read", "case"), CASES, ids=[case.says for _, case in CASES])
def test_following_the_advice_gives_the_right_values(read, case, save):
    message = str(refusal(read, case, save))
    mend = copied(case.mend, message) if isinstance(case.mend, str) else case.mend
    file, changes = (case.file, mend) if isinstance(mend, dict) else (mend, {})
    # A key that the case adds must be one that the message names.
    assert not changes or any(key in message or key in {"file", *case.keys} for key in changes)
    assert attempt(read, case, save, file, changes) == (case.right or USUAL[read][1])


@pytest.mark.parametrize(
    "case",
    [case for case in OF_SERIES if isinstance(case.mend, str) and " " not in case.mend],
    ids=lambda c: c.says,
)
def test_the_command_advises_flags_that_work(case, save):
    arguments = ["series", str(save(case.file)), "--json"]
    for key, value in case.keys.items():
        pairs = {f"{key}.{name}": each for name, each in value.items()} if key == "where" else {key: value}
        arguments += [word for name, each in pairs.items() for word in ("--set", f"{name}={each}")]
    message = str(CliRunner().invoke(app, arguments).exception)
    flag = re.search(
        rf"--set '{case.mend}[^']*'|--set {case.mend}\S*\w|--{case.mend.replace('_', '-')} \S+", message
    )
    assert json.loads(CliRunner().invoke(app, arguments + shlex.split(flag[0])).stdout)["values"] == RIGHT


ADVICE = re.compile(
    r"(^|[;,] |\b(or|so|otherwise) )"
    r"(add|check|choose|correct|delete|give|keep|leave|name|raise|save|set|take|unpack|use|write) [a-z{]"
)
NO_ADVICE = ("has no attribute", "has no rows", "cannot be read: ", "not a usable path")
"""Refusals that only state a fact."""
IN_NOTES = (
    "if it does, set time_column",
    "set convert",
    "if not, set file_step_minutes",
    "to date them",
    "if they do, set timezone",
    "suggests that times are in UTC",
    'set stamps = "end"',
    "each keeps its own clock",
    "leave start out",
    "add (mm:ss)",
    "set file_dates",
    "set missing",
)
"""Advice in the notes on a file that is read, which the next test follows, or those of logs and doubts."""


@pytest.mark.parametrize(
    ("says", "lines", "keys", "mend"),
    [
        (
            IN_NOTES[0],
            ["time,b,load", *(f"{23 - h}:00,{h}:00,{v}" for h, v in enumerate(RIGHT))],
            {},
            {"time_column": "b"},
        ),
        (
            IN_NOTES[1],
            ["time,kWh", *(f"{n // 2}:{n % 2 * 3}0,{RIGHT[n // 2] / 2}" for n in range(48))],
            {},
            "convert",
        ),
        (
            IN_NOTES[2],
            ["load", *(str(value) for value in RIGHT for _ in "ab")],
            {},
            {"file_step_minutes": 30},
        ),
        (IN_NOTES[3], [*day("1,{h},1", "month,hour,load"), *MONTHS[1:]], {}, START | {"day": "2024-01-16"}),
        (
            IN_NOTES[4],
            ["load", *["1"] * (9 * 24 - 1), *BARE[1:], "1"],
            {"file_start": "2024-03-23", "file_step_minutes": 60, "day": "2024-04-01"},
            {"timezone": "Europe/Oslo"},
        ),
        (
            IN_NOTES[5],
            ["All times are in UTC", *IN_UTC, "2024-01-15 23:00,1"],
            FIFTEENTH,
            {"file_timezone": "UTC", "timezone": "Europe/Oslo"},
        ),
        (
            IN_NOTES[6],
            ["Values for the hour ending", GOOD[0], "2024-01-15 0:00,1", *day("2024-01-15 {e}:00,{v}", "")],
            FIFTEENTH,
            {"stamps": "end"},
        ),
    ],
)
def test_following_a_note_gives_the_right_values(save, says, lines, keys, mend):
    keys = {"file": save(lines), **keys}
    first = resolve_series(keys, Path(), 60)
    assert says in " ".join(first.notes)
    assert first.values.tolist() != RIGHT
    assert (
        series(keys | (copied(mend, " ".join(first.notes)) if mend == "convert" else mend), Path()) == RIGHT
    )


def places_raised(error):
    """The file and line of each `raise` that led to an error."""
    while error:
        trace = error.__traceback__
        while trace and trace.tb_next:
            trace = trace.tb_next
        yield (Path(trace.tb_frame.f_code.co_filename), trace.tb_lineno) if trace else None
        error = error.__context__


def test_no_refusal_or_advice_is_without_a_case(save):
    errors = [refusal(read, case, save) for read, case in CASES]
    raised, said = {place for error in errors for place in places_raised(error)}, " ".join(map(str, errors))
    missing = []
    for path in Path(drgym.data.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Raise) and node.exc and (path, node.lineno) not in raised:
                code = ast.unparse(node)
                # A validator's error reaches the user through pydantic, so it is known by its words below.
                if "ValueError" not in code and not any(fact in code for fact in NO_ADVICE):
                    missing.append(f"{path.name}:{node.lineno}")
            elif isinstance(node, ast.Constant) and node not in docstrings and ADVICE.search(str(node.value)):
                followed = node.value in said or any(part in node.value for part in IN_NOTES)
                missing += [] if followed else [f"{path.name}:{node.lineno}: {node.value}"]
    assert not missing, "\n".join(missing)
