"""The same three days, written in many ways, read the same."""

import datetime as dt
import io
import random
import zipfile

import numpy as np
import openpyxl
import pytest

from drgym.data import read_days, read_series
from drgym.data.opening import archives
from drgym.errors import InputError

HOUR = dt.timedelta(hours=1)
ROWS = [(dt.datetime(2024, 1, 14) + n * HOUR, 1000.25 + 7 * n) for n in range(72)]
EXPECTED = [value for _, value in ROWS[24:48]]
CLEAN = ["time,load", *(f"{time:%Y-%m-%d %H:%M},{value}" for time, value in ROWS)]


def check(path, column="load", **options):
    series = read_series(path, column, "2024-01-15", **options)
    assert (series.values.tolist(), series.step_minutes) == (EXPECTED, 60)


def excel(time):
    return (time - dt.datetime(1899, 12, 30)) / dt.timedelta(days=1)


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%dT%H:%M:%S.000+01:00",
        "%Y-%m-%d %H:%M:%S-0500",
        "%Y-%m-%d %H:%M-05:00",
        "%Y-%m-%dT%H",
        "%Y/%m/%d %H:%M:%S",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y %H.%M",
        "%d-%b-%y %H:%M",
        "%d%b%Y %H:%M",
        '"%A, %B %dth, %Y %I %p"',
        "%a %b %d %H:%M:%S EST %Y",
        "%d janvier %Y %Hh%M",
        "%Y年%m月%d日 %H:%M",
        "%Y%m%d%H%M",
        "%Y%m%d:%H%M",
        "%Y%m%d%H",
        "%m/%d  %H:%M:%S",
    ],
)
def test_date_spellings(save, spelling):
    check(save(["time,load", *(f"{time.strftime(spelling)},{value}" for time, value in ROWS)]))


LAYOUTS = {
    "Date,Time": lambda t: f"{t:%d/%m/%Y,%H:%M}",
    "Time,Date": lambda t: f"{t:%I:%M %p,%Y%m%d}",
    "Year,Month,Day,Hour,Minute": lambda t: f"{t:%Y,%m,%d,%H,0}",
    "YEAR,MO,DY,HR": lambda t: f"{t:%Y,%m,%d},{t.hour + 1}",
    "OPR_DT,OPR_HR": lambda t: f"{t:%Y-%m-%d},{t.hour + 1}",
    "Date,HE": lambda t: f"{t:%Y-%m-%d},HE{t.hour + 1:02}",
    "Day,Period": lambda t: f"{t:%Y-%m-%d},{t.hour + 1}",
    "Date,Hour": lambda t: f"{t:%Y-%m-%d},{t.hour}",
    "Day,Time": lambda t: f"{t:%Y-%m-%d},{t.hour}",
    "DATE,TIME": lambda t: f"{t:%Y-%m-%d,%H%M}",
    "Hour Ending": lambda t: f"{t + HOUR}",
    "Stamp": lambda t: f"{t:%m/%d/%Y} {t.hour + 1:02}:00",
    "MTU": lambda t: f"{t:%d.%m.%Y %H:%M} - {t + HOUR:%d.%m.%Y %H:%M} (CET/CEST)",
    "Date,Interval": lambda t: f"{t:%Y-%m-%d,%H:%M}-{t + HOUR:%H:%M}",
    "End,Start": lambda t: f"{t + HOUR},{t}",
    "TYPE,DATE,START TIME,END TIME": lambda t: f"Electric usage,{t:%Y-%m-%d,%H:00,%H:59}",
    "datetime_beginning_utc,datetime_beginning_ept": lambda t: f"{t + 5 * HOUR},{t}",
    "PublishTime,StartTime": lambda t: f"{t + 30 * HOUR},{t}",
    "Date": lambda t: f"{excel(t):.5f}",
    "Datum,Zeit": lambda t: f"{int(excel(t))},{t:%H:%M}",
    "timestamp": lambda t: f"{t.replace(tzinfo=dt.UTC).timestamp():.0f}",
    ",when": lambda t: f"{t.toordinal() * 24 + t.hour},{t}",
}


@pytest.mark.parametrize("header", LAYOUTS)
def test_time_layouts_in_any_row_order(save, header):
    rows = [f"{LAYOUTS[header](time)},{value}" for time, value in ROWS]
    check(save([f"{header},load", *rows]))
    random.Random(0).shuffle(rows)
    check(save([f"{header},load", *rows]))


@pytest.mark.parametrize(
    ("separator", "number"),
    [
        (",", '"{},{}.{}"'),
        (",", '"{}{},{}"'),
        (";", "{}.{},{}"),
        (";", "{}\u202f{},{}"),
        (";", "{}'{}.{}"),
        ("\t", "{}{},{} MW"),
        ("|", " +{}{}.{} "),
        ("   ", "{}{}.{}"),
    ],
)
def test_separators_and_marks(save, separator, number):
    cells = ((time, f"{value:,}".replace(",", ".").split(".")) for time, value in ROWS)
    check(save([f"time{separator}load", *(f"{t}{separator}{number.format(*parts)}" for t, parts in cells)]))


@pytest.mark.parametrize(
    "lines",
    [
        ["sep=,", *CLEAN],
        [*CLEAN, "9999-12-31 24:00,0"],
        ["Load report; 2024", "Exported:,2024-02-01", "", *CLEAN, "", "Total,99999", "Source: us, 2024"],
        ["latitude,longitude,elevation", "52.5,13.4,38", "", *CLEAN],
        ["# a comment, 12", "# time,load", *CLEAN[1:]],
        [CLEAN[0], ",MW", *CLEAN[1:]],
        [*CLEAN[:30], "", ",", CLEAN[0], *CLEAN[30:]],
        [f",{line},," for line in CLEAN],
        [" TIME , Load (MW) ", *CLEAN[1:]],
        [*CLEAN, *CLEAN[20:40]],
    ],
)
@pytest.mark.parametrize("column", ["load", None])
def test_titles_footers_and_blanks(save, lines, column):
    check(save(lines), column)


def test_midnight_written_as_the_last_row_of_its_day(save):
    check(save(["date,time,load", *(f"{t:%F},{t + HOUR:%R},{value}" for t, value in ROWS)]))


def test_large_values_under_a_timely_header_are_not_dates(save):
    check(save(["Real Time Demand,date,hour,load", *(f"45000.5,{t:%F,%H},{value}" for t, value in ROWS)]))


def test_no_header(save):
    check(save(CLEAN[1:]), None)


def test_a_header_in_another_code_page(save):
    check(save(["time,Нагрузка", *CLEAN[1:]], encoding="cp1251"), "Нагрузка")


@pytest.mark.parametrize("label", ["HE{}", "{}", "{:02}:00"])
def test_a_row_a_day(save, label):
    header = ",".join(["Date", *(label.format(hour) for hour in range(1, 25))])
    rows = [",".join([f"{ROWS[n][0]:%F}", *(str(v) for _, v in ROWS[n : n + 24])]) for n in (0, 24, 48)]
    check(save([header, *rows]), None)


def test_quarter_hours_numbered_within_the_hour(save):
    rows = [f"{t:%m/%d/%Y},{t.hour + 1},{n},{v + n - 2.5}" for t, v in ROWS for n in (1, 2, 3, 4)]
    check(save(["Delivery Date,Delivery Hour,Delivery Interval,load", *rows]), step_minutes=60)


def test_a_column_with_a_longer_step_than_its_file(save):
    check(save([*CLEAN, *(f"{time + HOUR / 2}," for time, _ in ROWS)]))


def test_utc_becomes_local(save):
    path = save(["time,load", *(f"{time + 5 * HOUR}Z,{value}" for time, value in ROWS)])
    check(path, timezone="America/New_York")


def book(**pages):
    made = openpyxl.Workbook()
    made.remove(made.active)
    for title, rows in pages.items():
        page = made.create_sheet(title)
        for row in rows:
            page.append(row)
    made.save(content := io.BytesIO())
    return content.getvalue()


def test_workbooks_are_known_by_content(save):
    together = [["Report"], [], ["time", "load"], *ROWS]
    apart = [["date", "time", "load"], *([t.date(), t.time(), v] for t, v in ROWS)]
    check(save(book(Notes=[["Version", 2]], Data=together), name="misnamed.csv"))
    both = save(book(North=together, South=apart), name="two.xlsx")
    check(both, sheet="south")
    with pytest.raises(InputError, match="set sheet to one of 'North', 'South'"):
        check(both)


def test_numbers_stored_in_a_workbook_are_never_ambiguous(save):
    path = save(book(Data=[["load"], [1.234], ["2,5"]]))
    assert read_series(path).values.tolist() == [1.234, 2.5]


def test_damaged_and_oversized_workbooks(save, monkeypatch):
    with pytest.raises(InputError, match="not a readable workbook"):
        read_series(save(book(Data=ROWS)[:900]))
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 200_000)
    monkeypatch.setattr(archives, "MAX_FILE_BYTES", 100_000)
    with pytest.raises(InputError, match="unpacks to 200,000 bytes"):
        read_series(save(content.getvalue()))


@pytest.fixture
def weather(save):
    days = ((1999, 6, 30), (1987, 7, 1), (1987, 7, 2))
    rows = [f"{y},{m},{d},{h},60,?9,{h if d != 2 else 99.9},5" for y, m, d in days for h in range(1, 25)]
    return save(["LOCATION,Town", "DATA PERIODS,1,1,Data,Sunday,6/30,7/2", *rows], name="town.epw")


@pytest.mark.parametrize("day", ["07-01", "1 July", "Jul 1st", "2030-07-01", dt.date(2024, 7, 1)])
def test_weather(weather, day):
    np.testing.assert_allclose(read_series(weather, day=day, convert="C_to_F").values, 32 + 1.8 * np.r_[1:25])


def test_a_typical_year_runs_on_across_its_months(weather):
    assert read_series(weather, "Dry Bulb Temperature", "06-30", days=2).values.size == 48
    days = read_days(weather)
    assert list(days.series) == [dt.date(2001, 6, 30), dt.date(2001, 7, 1)]
    assert "missing" in days.skipped[dt.date(2001, 7, 2)]


@pytest.mark.parametrize(
    "lines",
    [
        ["1.5", "2", "-3"],
        ["1.5,2,-3"],
        ["load", "1,5", "2,0", "−3,0"],
        ["Deficit for Monday", "load", "1.5", "2", "(3)", "", "End of report"],
        ["slot,load", "2,2", "1,1.5", "3,-3"],
        ["hour,load", "17,1.5", "18,2", "19,-3"],
        ["time,load", "23:00,1.5", "00:00,2", "01:00,-3"],
    ],
)
def test_files_without_dates(save, lines):
    assert read_series(save(lines)).values.tolist() == [1.5, 2, -3]


def test_weather_of_one_actual_year_answers_for_that_year_alone(save):
    days = ((2019, 12, 31), (2020, 1, 1))
    rows = [f"{y},{m},{d},{h},60,?9,{d},5" for y, m, d in days for h in range(1, 25)]
    path = save(["LOCATION,Town,,,TMY3", "DATA PERIODS,1,1,Data,Sunday,12/31,1/1", *rows])
    assert [read_series(path, day=day).values[0] for day in ("2019-12-31", "12-31", "1 Jan")] == [31, 31, 1]
    with pytest.raises(InputError, match=r"no rows for 2024-01-01.*2019-12-31 to 2020-01-01"):
        read_series(path, day="2024-01-01")
    found = read_days(path)
    assert (list(found.series), found.typical) == ([dt.date(*day) for day in days], False)


@pytest.mark.parametrize("year", [1900, 1904])
@pytest.mark.parametrize("date_format", ["yyyy-mm-dd", "General"])
def test_hour_24_in_either_calendar_of_a_workbook(save, year, date_format):
    made = openpyxl.Workbook()
    made.epoch = dt.datetime(1904, 1, 1) if year == 1904 else made.epoch
    made.active.append(["date", "time", "load"])
    for time, value in ROWS:
        made.active.append([(time - made.epoch).days, (time.hour + 1) / 24, value])
        date_cell, time_cell, _ = made.active[made.active.max_row]
        date_cell.number_format, time_cell.number_format = date_format, "h:mm"
    made.save(content := io.BytesIO())
    check(save(content.getvalue()))


@pytest.mark.parametrize("encoding", ["cp932", "gbk"])
def test_a_code_page_is_found_from_the_column_asked_for_or_else_named(save, encoding):
    path = save(
        ["日期,需要,供給" if encoding == "gbk" else "日時,需要,供給", *(f"{row},1" for row in CLEAN[1:])],
        encoding=encoding,
    )
    check(path, "需要")
    with pytest.raises(InputError, match="set encoding"):
        check(path, None)
