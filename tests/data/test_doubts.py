"""Invented files whose values or times are not what they seem. Each is read rightly, or gets a note."""

import datetime as dt

import pytest

from drgym.data import read_series
from drgym.data.references import resolve_table
from drgym.data.sessions import read_sessions
from drgym.errors import InputError

DAY, HOURS = "2024-03-14", list(range(24))
MIDNIGHT = dt.datetime(2024, 3, 14)
LOG = "plug_in;plug_out;energy"


def rows(spell, first=-24, last=48):
    """A row for each hour, whose value is the hours since the midnight that begins `DAY`."""
    return [f"{spell(MIDNIGHT + dt.timedelta(hours=hour))},{hour}" for hour in range(first, last)]


def notes(read):
    return " ".join(read.notes)


def sessions(save, lines, **keys):
    return read_sessions({"file": "data.csv", "max_power": 11, **keys}, save(lines).parent, 24)


@pytest.mark.parametrize("place", ["comment", "footer"])
@pytest.mark.parametrize(
    ("remark", "advice"),
    [
        ("Units: time in UTC", "file_timezone"),
        ("Note: times are hour ending", 'stamps = "end"'),
        ("Note: values in kWh", "energy_to_power"),
    ],
)
def test_comments_and_footers_are_heeded_as_titles_are(save, place, remark, advice):
    table = ["time,load", *(f"{DAY} {n // 2}:{n % 2 * 3}0,1" for n in range(48))]
    lines = [f"# {remark}", *table] if place == "comment" else [*table, "", remark]
    assert advice in notes(read_series(save(lines)))


def test_a_remark_on_utc_is_not_about_a_local_column(save):
    lines = ["# time in UTC", "time,local_time,load", *rows(lambda at: f"{at - dt.timedelta(hours=1)},{at}")]
    assert "UTC" not in notes(read_series(save(lines), day=DAY))


@pytest.mark.parametrize("header", ["Stop time", "Sluttid", "Ora fine", "Hasta", "Eindtijd", "Hora final"])
def test_ends_of_intervals_in_other_words(save, header):
    lines = [f"{header},load", *rows(lambda at: at + dt.timedelta(hours=1), last=40)]
    assert read_series(save(lines), day=DAY).values.tolist() == HOURS


def test_times_that_begin_one_step_after_midnight_are_noted(save):
    file = save(["time,load", *rows(lambda at: at + dt.timedelta(hours=1), last=40)])
    assert 'stamps = "end"' in notes(read_series(file, day=DAY))
    assert read_series(file, day=DAY, stamps="end").values.tolist() == HOURS
    assert "stamps" not in notes(read_series(save(["time,load", *rows(str)]), day=DAY))


@pytest.mark.parametrize("short", [0.004, 1])
def test_a_midnight_that_has_drifted_does_not_make_the_times_ends(save, short):
    lines = ["time,load", *rows(str, -16, -10), *rows(lambda at: at - dt.timedelta(seconds=short), -10)]
    assert read_series(save(lines), day=DAY).values.tolist() == HOURS


@pytest.mark.parametrize("clock", ["%H:%M", "%H"])
@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("marked", "begins"), [("start", 6), ("start", 4), ("end", -3)])
def test_a_gas_day_or_trading_day_runs_through_midnight(save, marked, begins, order, clock):
    def spell(at):
        return f"{(at - dt.timedelta(hours=begins)).date()},{at.strftime(clock)}"

    file = save(["date,hour,load", *rows(spell, begins - 21, begins + 48)[::order]])
    assert "set file_dates" in notes(read_series(file, day=DAY))
    assert read_series(file, day=DAY, file_dates=marked).values.tolist() == HOURS


@pytest.mark.parametrize("code", [-999, -99.9, 9999])
def test_a_code_for_no_value_is_noted(save, code):
    file = save(["hour,load", *(f"{hour},{code if hour == 5 else hour}" for hour in HOURS)])
    assert f"{code} on line 7" in notes(read_series(file))
    assert read_series(file, missing=code, fill="interpolate").values.tolist() == HOURS


def test_nines_among_like_values_are_not_noted(save):
    assert "missing" not in notes(read_series(save(["load", "900", "999", "950", "980"])))


def test_a_running_total_is_noted(save):
    assert "running total" in notes(read_series(save(["time,Meter reading", *rows(str)]), day=DAY))
    lines = ["hour,kWh", *(f"{hour},{hour % 12}" for hour in HOURS)]
    assert "running total" not in notes(read_series(save(lines)))


@pytest.mark.parametrize("name", ["{0}-{1}", "{0:02} – {1:02} h", "kWh {0:02}:00", "{0:02}:00 (kW)"])
def test_hours_across_the_top(save, name):
    header = ",".join(["Date", *(name.format(hour, hour + 1) for hour in HOURS)])
    lines = [header, "2024-03-13" + ",1" * 24, ",".join(map(str, [DAY, *HOURS]))]
    assert read_series(save(lines), day=DAY).values.tolist() == HOURS


@pytest.mark.parametrize("quote", ["", '"'])
def test_the_part_of_a_nem12_day_that_has_no_data_is_a_gap(save, quote):
    values = ",".join(str(0 if hour in (4, 5) else hour) for hour in HOURS)
    records = [
        "100,NEM12,202403150000,A,B",
        "200,0000000001,E1,1,E1,N1,M1,kWh,60,",
        f"300,20240314,{values},V",
    ]
    records += ["400,1,4,A,,", "400,5,6,N,,", "400,7,24,A,,", "900"]
    file = save([",".join(quote + cell + quote for cell in record.split(",")) for record in records])
    with pytest.raises(InputError, match="gap at 2024-03-14 04:00"):
        read_series(file)
    assert read_series(file, fill="interpolate").values.tolist() == HOURS


def test_ignoring_a_column_that_is_not_there_is_noted(save):
    assert "no effect on 'flag'" in notes(read_series(save(["load", "1", "2"]), ignore="flag"))


@pytest.mark.parametrize(
    "stamp", ["jeu. 13 juin 2024 {}", "mar, 11 jun 2024 {}", "wo 12-06-2024 {}", "13/06/2024 à {}", "{}"]
)
def test_short_weekdays_and_no_date_at_all(save, stamp):
    read = sessions(save, [LOG, f"{stamp.format('08:15')};{stamp.format('16:30')};12"], date_order="dmy")
    assert (read.arrival.tolist(), read.departure.tolist()) == ([8.25], [16.5])


def test_a_log_without_dates_runs_past_midnight(save):
    read = sessions(save, [LOG, "18:00;06:30;12", "10:00;13:45;7"])
    assert (read.arrival.tolist(), read.departure.tolist()) == ([18, 10], [6.5, 13.75])


def test_whole_hours_in_a_log_are_not_minutes(save):
    read = sessions(save, ["plug_in;plug_in_time;plug_out_time;energy", f"{DAY};8;16;1", f"{DAY};22;6;1"])
    assert (read.arrival.tolist(), read.departure.tolist()) == ([8, 22], [16, 6])


@pytest.mark.parametrize(("zone", "noted"), [("EDT", True), ("PST", False), ("PDT", False)])
def test_a_log_that_names_several_zones_is_noted(save, zone, noted):
    read = sessions(save, [LOG, f"{DAY} 08:00 PDT;{DAY} 16:00 {zone};12"])
    assert ("several zones" in notes(read)) == noted


@pytest.mark.parametrize("stay", ["3 hours and 45 minutes", "3:45 h", "3 h 45"])
def test_more_spellings_of_a_duration(save, stay):
    assert sessions(save, ["plug_in;duration;energy", f"{DAY} 10:00;{stay};7"]).departure.tolist() == [13.75]


def test_a_scale_on_durations_that_have_a_unit_is_noted(save):
    columns = {"duration": {"column": "stay", "scale": 1 / 60}}
    read = sessions(save, ["plug_in;stay;energy", f"{DAY} 10:00;240 min;0.1"], columns=columns)
    assert "have a unit" in notes(read)


@pytest.mark.parametrize(
    ("lines", "line"),
    [
        (["Total,9", "A,1", "B,2", "C,4"], 2),
        (["A,1", "B,2", "Subtotal,3", "C,4"], 4),
        (["A,1", "B,2", "C,4", ",7"], 5),
        (["A,1", "B,2", "C,4", "Yhteensä,7"], 5),
        (["A,1", "B,2", "C,4", "Allerton,8"], None),
    ],
)
def test_an_agent_that_may_be_a_total_is_noted(save, lines, line):
    found = []
    resolve_table({"file": "data.csv"}, save(["name,linear", *lines]).parent, ["name", "linear"], notes=found)
    assert found == ([f"taken for an agent, but may be a total: 1 (line {line})"] if line else [])
