"""Invented files that were once misread or refused, and other forms of each kind."""

import datetime as dt
import io
import json
from pathlib import Path

import openpyxl
import pytest
from typer.testing import CliRunner

import drgym
from drgym.cli import app
from drgym.data import read_days, read_series
from drgym.data.sessions import read_sessions
from drgym.errors import InputError

FOLDER = Path(__file__).parent / "faults"
HOURS = list(range(24))
IN_AND_OUT = {"plug_in": "in", "plug_out": "out", "energy": "kWh"}


@pytest.mark.parametrize(
    ("name", "energy", "arrival", "departure"),
    [
        ("first_row", 41, [7, 9, 10, 11], [11, 12, 13, 14]),
        ("tuesday", 91, [9.25] * 7, [17.5] * 7),
        ("utc_header", 21, [8, 0.5], [16, 6]),
        ("midnight_date", 18.5, [8.25, 10], [16.5, 13.75]),
        ("js_stamp", 19, [8.25, 10], [16.5, 13.75]),
        ("year_00", 19, [8.25, 10], [16.5, 13.75]),
        ("duration_log", 19, [8.25, 10], [12.25, 13]),
    ],
)
def test_logs(name, energy, arrival, departure):
    cohorts = drgym.load(FOLDER / f"{name}.toml").scenario.cohorts
    assert (cohorts.energy.sum(), cohorts.arrival.tolist(), cohorts.departure.tolist()) == (
        energy,
        arrival,
        departure,
    )


@pytest.mark.parametrize(
    ("name", "agents", "note"),
    [
        ("utc_log", 2, "set timezone"),
        ("watts", 2, "'MaxPower' gives the sessions' powers, of up to 11000, in place of max_power = 11"),
        ("cost_hint", 2, "not read: 'start-up cost'"),
        ("first_customer", 4, "not read: 'last audit'"),
    ],
)
def test_notes(name, agents, note):
    market = drgym.load(FOLDER / f"{name}.toml")
    assert market.n_agents == agents
    assert note in " ".join(market.scenario.file_notes)


def test_the_first_customer_counts_in_the_price():
    assert drgym.solve(FOLDER / "first_customer.toml", "nash").price == pytest.approx(81.358, abs=5e-4)


@pytest.mark.parametrize(
    ("name", "keys", "count", "mean", "note"),
    [
        ("hour_word", {"day": "2024-04-01"}, 24, 111.5, "24 of 95 rows"),
        (
            "sunrise",
            {"column": "mean temperature", "day": "2024-02-14", "file_step_minutes": 1440},
            1,
            4.5,
            "sunrise",
        ),
        ("energy_hint", {}, 96, 0.5, "energy_to_power"),
        ("two_steps", {"column": "temperature", "header_line": 1}, 96, 15.9375, "line 99"),
        ("nem12", {"day": "2024-06-11"}, 48, 0.25, "NEM12"),
        ("extra_hour", {"day": "2024-11-03"}, 25, 12, "H2DST"),
        ("extra_hour", {"day": "2024-11-04"}, 24, 10, "H2DST"),
        ("local_column", {"column": "output", "day": "2024-06-10"}, 24, 11.5, "times from 'local_time'"),
        ("place_tables", {"column": "column 4", "day": "2024-03-14"}, 24, 211.5, "header_line = 27"),
    ],
)
def test_series(name, keys, count, mean, note):
    series = read_series(FOLDER / f"{name}.csv", **keys)
    assert (series.values.size, series.values.mean()) == (count, mean)
    assert note in " ".join(series.notes)


def test_dates_that_cannot_be_read_are_shown_and_then_show_their_gap():
    with pytest.raises(InputError, match=r"'20240716000000AD'.*time_format"):
        read_series(FOLDER / "zone_letters.csv", "column 2")
    with pytest.raises(InputError, match="gap at 2024-07-16 05:00"):
        read_series(FOLDER / "zone_letters.csv", "column 2", time_format="%Y%m%d%H%M%S*")


@pytest.mark.parametrize(
    "spelling",
    [
        "Thu 2024-10-17 {0:02}:00",
        "Thursday 17 Oct 2024 {0}:00",
        "{0:02}:00 17 Oct",
        "jeudi 17 octobre 2024 {0}h00",
        "Donnerstag 17.10.2024 um {0}:00 Uhr",
        "17.10.2024 kl. {0:02}",
        "17.10.2024 {0:02}-{1:02}",
        "2024-10-17 {0:02}-{1:02}",
        "2024-10-17 {0:02}:00:00 +0200 CEST",
        "2024-10-17T{0:02}:00+02:00[Europe/Paris]",
        "Thu Oct 17 2024 {0:02}:00:00 GMT+0200 (Central European Summer Time)",
        "10/17/0024 {0}:00",
        "2024-10-17 - {0:02}:00",
    ],
)
def test_other_spellings(save, spelling):
    path = save(["when,load", *(f"{spelling.format(hour, (hour + 1) % 24)},{hour}" for hour in HOURS)])
    assert read_series(path, "load", "10-17").values.tolist() == HOURS


@pytest.mark.parametrize(
    ("lines", "row", "hinted"),
    [
        (["time,kwh_used"], "{},1", True),
        (["time,importWh"], "{},1", True),
        (["time,Energy"], "{},1", True),
        (["time,kWh per half hour"], "{},1", True),
        (["time,value,unit"], "{},1,kWh", True),
        (["time,value", ",MWh"], "{},1", True),
        (["time,value"], "{},1 kWh", True),
        (["All values in kWh", "time,value"], "{},1", True),
        (["Energy report", "time,value"], "{},1", False),
        (["time,value,source"], "{},1,wind energy", False),
        (["time,Energy (kW)"], "{},1", False),
        (["time,price_eur_mwh"], "{},1", False),
        (["time,ct/kWh"], "{},1", False),
        (["time,gCO2 per kWh"], "{},1", False),
    ],
)
def test_energy_is_pointed_out_wherever_its_unit_stands(save, lines, row, hinted):
    path = save([*lines, *(row.format(f"{half // 2}:{half % 2 * 30:02}") for half in range(48))])
    assert ("energy_to_power" in str(read_series(path).notes)) == hinted


@pytest.mark.parametrize(
    ("third", "fourth"), [("Hour 3A", "Hour 3B"), ("Hour 3 (summer)", "Hour 3 (winter)"), ("Hour 3", "again")]
)
def test_the_repeated_hour_in_europe(save, third, fourth):
    header = ["Date", "Hour 1", "Hour 2", third, fourth, *(f"Hour {hour}" for hour in range(4, 25))]
    usual, long = [*HOURS[:3], "", *HOURS[3:]], range(25)
    rows = [header, ["2024-10-26", *usual], ["2024-10-27", *long], ["2024-10-28", *usual]]
    days = read_days(save([",".join(map(str, row)) for row in rows]))
    assert [day.values.tolist() for day in days.series.values()] == [HOURS, list(long), HOURS]


def workbook(rows, formats, year=1900):
    made = openpyxl.Workbook()
    made.epoch = dt.datetime(1904, 1, 1) if year == 1904 else made.epoch
    for row in rows:
        made.active.append(row)
    for column, number_format in formats.items():
        for cell in made.active[column][1:]:
            cell.number_format = number_format
    made.save(content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize("year", [1900, 1904])
@pytest.mark.parametrize("number_format", ["hh:mm", "[h]:mm"])
@pytest.mark.parametrize("first", [0, 1, 24, 24 * 58])
def test_a_time_filled_down_past_midnight(save, year, number_format, first):
    """The times start at 00:00 or end at 01:00, and may have run on for some days already."""
    rows = [[dt.date(2024, 1, 15 + hour // 24), (first + hour) / 24, hour] for hour in range(96)]
    days = read_days(save(workbook([["date", "time", "kW"], *rows], {"B": number_format}, year)))
    assert [day.values[0] for day in days.series.values()] == [0, 24, 48, 72]
    assert (min(days.series), days.skipped) == (dt.date(2024, 1, 15), {})


@pytest.mark.parametrize("date", [[], ["2024-01-15"]])
def test_times_to_which_pandas_gave_the_date_1900(save, date):
    rows = [
        ["date", "time", "kW"][-2 - len(date) :],
        *([*date, dt.datetime(1900, 1, 1, h), h] for h in HOURS),
    ]
    for content in (workbook(rows, {}), [",".join(map(str, row)) for row in rows]):
        series = read_series(save(content), day=next(iter(date), None))
        assert (series.values.tolist(), series.times[0]) == (HOURS, "00:00")


def stay(path, columns, **keys):
    read = read_sessions({"file": path, "columns": columns, "max_power": 11, **keys}, path.parent, 24)
    return [*read.arrival, *read.departure]


def test_a_workbook_with_date_cells_and_time_cells(save):
    day = dt.datetime(2024, 6, 11)
    rows = [["in", "at", "out", "until", "kWh"], [day, dt.time(8, 15), day, dt.time(16, 30), 12]]
    columns = IN_AND_OUT | {"plug_in_time": "at", "plug_out_time": "until"}
    assert stay(save(workbook(rows, {})), columns, day=day) == [8.25, 16.5]


@pytest.mark.parametrize(
    ("header", "row", "columns"),
    [
        ("in,Duration (h)", "2024-06-11 22:00,8.5", {}),
        ("in,length_s", "2024-06-11 22:00,30600", {"duration": "length_s"}),
        ("in,stay", "2024-06-11 22:00,0 days 08:30:00", {"duration": "stay"}),
        ("in,stay", "2024-06-11 22:00,17", {"duration": {"column": "stay", "scale": 0.5}}),
        *(
            ("in,duration", f'2024-06-11 22:00,"{spelt}"', {})
            for spelt in ("PT8H30M", "0.08:30:00", "00:08:30:00", "8h30", "8 Std. 30 Min.", "8,5 h", "8h:30m")
        ),
        ("in,duration (mm:ss)", "2024-06-11 22:00,510:00", {}),
        ("in,duration (hh:mm:ss)", "2024-06-11 22:00,8:30", {}),
        ("in,a,plug_out,b", "2024-06-11 10:00,PM,2024-06-12 6:30,a.m.", {}),
        ("in,out", "2024-06-11 22:00,06:30", {"plug_out": "out"}),
        ("in,from,to", "2024-06-11,2200,630", {"plug_in_time": "from", "plug_out_time": "to"}),
        (
            "in,from,to",
            "45454,22:00,6:30 AM",
            {"plug_in_time": "from", "plug_out": "in", "plug_out_time": "to"},
        ),
    ],
)
def test_an_end_without_a_date(save, header, row, columns):
    path = save([f"{header},kWh", f"{row},12"])
    assert stay(path, {"plug_in": "in", "energy": "kWh"} | columns, day="2024-06-11", start="12:00") == [
        10,
        18.5,
    ]


@pytest.mark.parametrize(
    ("header", "suffix", "keys"),
    [
        ("in,out", " GMT", {}),
        ("utcstart,utcstop", "", {}),
        ("StartGMT,StopGMT", "", {}),
        ("in,out", "", {"file_timezone": "UTC"}),
        ("in,out", "", {"file_timezone": "Atlantic/Reykjavik"}),
    ],
)
def test_a_log_in_utc(save, header, suffix, keys):
    path = save([f"{header},kWh", f"2024-06-11 06:00{suffix},2024-06-11 14:00{suffix},12"])
    columns = {"plug_in": "column 1", "plug_out": "column 2", "energy": "kWh"}
    assert stay(path, columns, timezone="Europe/Amsterdam", **keys) == [8, 16]


@pytest.mark.parametrize(
    ("header", "row", "note"),
    [
        ("Times are GMT\nin,out", "2024-06-11 08:00,2024-06-11 16:00", "'Times are GMT' suggests"),
        ("in,out,zone", "2024-06-11 08:00,2024-06-11 16:00,UTC", "'UTC' suggests"),
        ("in,out", "2024-06-11 08:00,2024-06-11 16:00+02:00", "only one of plug-in and plug-out"),
        ("in,out,max_power", "2024-06-11 08:00,2024-06-11 16:00,3.7kVA", "which get max_power: 2"),
        ("in,out", "2024-06-11 08:00,2024-06-11 16:00", "a session of its own: 1"),
        ("in,duration", "2024-06-11 08:00,15:00", "'15:00' are read as hours and minutes"),
    ],
)
def test_what_a_log_leaves_open_is_noted(save, header, row, note):
    path = save([f"{header},energy", *[f"{row},12"] * 2])
    columns = {"plug_in": "in"} | ({} if "duration" in header else {"plug_out": "out"})
    assert note in " ".join(
        read_sessions({"file": path, "columns": columns, "max_power": 11}, Path(), 24).notes
    )


def test_rows_in_different_zones_are_noted_and_then_put_on_one_clock(save):
    path = save(
        ["in,out,kWh", "2024-06-11 08:00+02,2024-06-11 16:00+02,1", "2024-06-11 08:00Z,2024-06-11 09:00Z,1"]
    )
    read = read_sessions({"file": path, "columns": IN_AND_OUT, "max_power": 11}, Path(), 24)
    assert "different time zones" in " ".join(read.notes)
    assert stay(path, IN_AND_OUT, timezone="Europe/Oslo") == [8, 10, 16, 11]


def test_a_date_alone_among_times_is_noted(save):
    path = save(["in,out,kWh", "2024-06-11 08:00,2024-06-11 16:00,1", "2024-06-11,2024-06-11 16:00,1"])
    read = read_sessions({"file": path, "columns": IN_AND_OUT, "max_power": 11}, Path(), 24)
    assert "dates without a time in 'in', taken as 00:00: 1" in read.notes


@pytest.mark.parametrize(
    ("header", "row", "note"),
    [
        ("date,time,half,load", "{t:%F,%I:%M,%p},{h}", "AM and PM are read from 'half'"),
        ("time,half,load", "{t:%F %R,%p},{h}", "times from 'time'"),
        ("time,wind,,time,load", "{later:%F %R},1,,{t:%F %R},{h}", "may tell the time: 'time'"),
        ("time1,load,time2,wind", "{t:%F %R},{h},{later:%F %R},1", "may tell the time: 'time2'"),
        ("date,Time,load", "{t:%F,%H}-{next:%H},{h}", "times from 'date', 'Time'"),
        ("time,load", "{unix}000000000,{h}", "times are in UTC"),
        ("time,load\n(UTC),kW", "{t:%F %R},{h}", "times are in UTC; set timezone"),
        ("time,load,unit", "{t:%F %R},{h},{unit}", "'unit' gives several units ('kW', 'W')"),
    ],
)
def test_what_stands_beside_the_times(save, header, row, note):
    def line(hour):
        time = dt.datetime(2024, 6, 13, tzinfo=dt.UTC) + dt.timedelta(hours=hour)
        later, unit = time + dt.timedelta(hours=3), "W" if hour > 30 else "kW"
        following, unix = time + dt.timedelta(hours=1), int(time.timestamp())
        return row.format(t=time, h=hour, later=later, next=following, unix=unix, unit=unit)

    series = read_series(save([header, *map(line, range(-24, 48))]), "load", "2024-06-13")
    assert series.values.tolist() == HOURS
    assert note in " ".join(series.notes)


@pytest.mark.parametrize(
    ("day", "hours", "note"),
    [
        ("2024-10-27", [1, 2, "3A", "3B", *range(4, 25)], "25 hours"),
        ("2024-11-03", [1, 2, "2 DST", *range(3, 25)], "25 hours"),
        ("2024-11-03", [1, 2, 25, *range(3, 25)], "taken for the repeated hour"),
        ("2024-11-03", range(1, 26), "hour 25 is taken to be the day's last"),
    ],
)
def test_the_repeated_hour_in_a_column_of_hours(save, day, hours, note):
    series = read_series(save(["date,hour,load", *(f"{day},{hour},{n}" for n, hour in enumerate(hours))]))
    assert series.values.tolist() == list(range(25))
    assert note in " ".join(series.notes)


@pytest.mark.parametrize("label", ["Hour {} kWh", "Interval {}", "HE{} (MW)", "Stunde {}"])
def test_hours_across_the_top(save, label):
    header = ",".join(["Date", *(label.format(hour + 1) for hour in HOURS)])
    assert read_series(save([header, ",".join(map(str, ["2024-06-13", *HOURS]))])).values.tolist() == HOURS


@pytest.mark.parametrize("again", ["02:00*", "02:00 DST", "02:00"])
def test_a_repeated_hour_that_other_days_pad_with_zero(save, again):
    header = ["Date", "01:00", "02:00", again, *(f"{hour:02}:00" for hour in range(3, 25))]
    rows = [[f"2024-11-0{day}", 0, 1, 60 * (day == 3), *HOURS[2:]] for day in (2, 3, 4)]
    days = read_days(save([",".join(map(str, row)) for row in [header, *rows]]))
    assert [day.values.tolist() for day in days.series.values()] == [HOURS, [0, 1, 60, *HOURS[2:]], HOURS]


def test_a_header_of_times_above_every_row(save):
    header = ",".join(["Date", *(f"{hour:02}:00" for hour in HOURS)])
    rows = [",".join(map(str, [f"2024-06-{day}", *HOURS])) for day in (13, 14)]
    assert len(read_days(save([header, rows[0], header, header, rows[1]])).series) == 2


def test_a_lone_mark_that_closes_a_file_is_no_gap(save):
    path = save(["PRICES;", *(f"2024;06;13;{hour + 1};{hour};" for hour in HOURS), "*"])
    assert read_series(path, "column 5").values.tolist() == HOURS


def test_a_local_clock_is_converted_through_its_repeated_hour(save):
    clocks = [*((26, hour) for hour in HOURS), *((27, hour) for hour in [0, 1, 2, *HOURS[2:]]), (28, 0)]
    rows = [f"2024-10-{day} {hour:02}:00,{row}" for row, (day, hour) in enumerate(clocks)]
    for ordered in (rows, rows[::-1]):
        series = read_series(
            save(["time,load", *ordered]), day="10-27", timezone="UTC", file_timezone="Europe/Oslo"
        )
        assert series.values.tolist() == list(range(26, 50))


def test_nem12_channels_of_different_steps(save):
    lines = ["100,NEM12,202406130000,A,B"]
    for suffix, minutes, value in (("E1", 30, "2"), ("B1", 15, "3")):
        lines += [f"200,0000000001,E1B1,1,{suffix},N1,M1,kWh,{minutes},"]
        lines += [f"300,20240611,{','.join([value] * (1440 // minutes))},V,,,,", "400,1,48,A,,"]
    with pytest.raises(InputError, match='"Suffix" = "E1"'):
        read_series(save(lines))
    series = read_series(save(lines), where={"Suffix": "B1"}, convert="energy_to_power")
    assert series.values.tolist() == [12] * 96
    assert "other NEM12 records: 2 (lines 4, 7)" in str(series.notes)


def test_the_notes_on_a_file_reach_every_command_that_reads_its_days(save):
    rows = [f"2024-01-{day} {hour}:00,{30 + hour}" for day in range(15, 20) for hour in HOURS]
    path = save(["time,load", *rows[:30], "yesterday,99", *rows[30:]])
    note = "120 of 121 rows are used. Left out: time missing or unreadable: 1 (line 32)"
    assert note in json.loads(CliRunner().invoke(app, ["days", str(path), "--json"]).stdout)["notes"]
    assert note in str(drgym.load("appliance_scheduling", {"days": {"file": str(path)}}).scenario.file_notes)


WASHER = {"kind": "deferrable", "max_power": 2, "target": 2, "weight": 1}
CAR = {"kind": "car", "max_power": 7, "sessions": [{"arrival": 18, "departure": 22, "energy": 5}]}


@pytest.mark.parametrize(
    ("appliance", "start", "note"),
    [
        (WASHER | {"window": [18, 22]}, 12, "The day starts at 12:00, so any appliances' windows are hours"),
        (CAR, 12, "The day starts at 12:00, so any cars' arrivals and departures are hours"),
        (WASHER | {"window": [18, 22]}, 0, None),
        (WASHER, 12, None),
    ],
)
@pytest.mark.parametrize("as_table", [False, True])
def test_hours_that_are_not_those_on_the_clock_are_noted(save, appliance, start, note, as_table):
    path = save(["time,load", *(f"{(start + hour) % 24}:00,1" for hour in HOURS)])
    home = {"base_load": {"file": str(path)}, "appliances": [appliance]}
    document = {"market": "thermostat_shaping", "supply": {"quadratic": 0.002, "linear": 0.2}}
    notes = drgym.load(
        document | {"households": home | {"count": 2} if as_table else [home]}
    ).scenario.file_notes
    assert note in notes[-1] if note else "day starts" not in " ".join(notes)


def test_series_that_start_at_different_times_are_noted(save):
    path = save(["time,load", *(f"2024-01-{day} {hour}:00,1" for day in (15, 16) for hour in HOURS)])
    midnight = {"file": str(path), "day": "2024-01-15"}
    home = {"base_load": midnight | {"start": "12:00", "end": "12:00"}}
    document = {
        "market": "thermostat_shaping",
        "supply": {"quadratic": 1, "linear": midnight},
        "households": [home],
    }
    assert (
        "different times (data.csv at 00:00, data.csv at 12:00)"
        in drgym.load(document).scenario.file_notes[-1]
    )
