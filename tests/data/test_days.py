"""Clock changes, gaps, windows and resampling."""

import datetime as dt
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drgym.data import read_days, read_series
from drgym.data.references import resolve_days, resolve_series
from drgym.data.series.resampling import resample
from drgym.errors import InputError

HOURLY = ["time,load", *(f"2024-01-{15 + n // 24} {n % 24:02}:00,{n}" for n in range(72))]
CHANGES = [
    ("Europe/London", "2024-03-31", 23),
    ("Europe/Berlin", "2024-10-27", 25),
    ("America/Chicago", "2024-03-10", 23),
    ("America/Chicago", "2024-11-03", 25),
    ("Australia/Sydney", "2024-04-07", 25),
]


@pytest.mark.parametrize(("zone", "day", "hours"), CHANGES)
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("form", ["local", "ending", "offset", "offset ending", "period", "utc"])
@pytest.mark.parametrize("direction", [1, -1])
def test_clock_changes(save, zone, day, hours, minutes, form, direction):
    midnight = dt.datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone))
    count, ending = hours * 60 // minutes, "ending" in form
    rows = []
    for n in range(count):
        utc = midnight.astimezone(dt.UTC) + dt.timedelta(minutes=minutes * (n + ending))
        local = utc.astimezone(ZoneInfo(zone))
        time = {"period": f"{day},{n + 1}", "utc": utc}.get(
            form, local if "offset" in form else f"{local:%F %R}"
        )
        rows.append(f"{time},{n}")
    path = save(["date,period,load" if form == "period" else "time,load", *rows[::direction]])
    options = {"stamps": "end" if ending else None, "timezone": zone if form == "utc" else None}
    series = read_series(path, "load", day, **options)
    assert (series.values.tolist(), series.step_minutes) == (list(range(count)), minutes)
    assert f"clock change: {hours} hours" in series.notes


def test_a_missing_hour_is_a_gap_on_any_other_day(save):
    with pytest.raises(InputError, match=r"gap at 2024-01-15 02:00.*fill"):
        read_series(save(HOURLY[:3] + HOURLY[4:]), day="2024-01-15")
    periods = ["date,settlement period,load", *(f"2024-01-15,{n},{n}" for n in range(1, 47))]
    with pytest.raises(InputError, match="gap at 2024-01-15 23:00"):
        read_series(save(periods))


def test_a_day_with_every_other_row_lost_is_not_a_coarser_day(save):
    days = read_days(save(HOURLY[:25] + HOURLY[25:49:2] + HOURLY[49:]))
    assert list(days.skipped) == [dt.date(2024, 1, 16)]


def test_filling(save):
    path = save([*HOURLY[:5], "2024-01-15 04:00,n/e", *HOURLY[7:]])
    assert read_series(path, day="2024-01-15", fill="interpolate").values.tolist() == list(range(24))
    assert read_series(path, day="2024-01-15", fill="previous").values[3:7].tolist() == [3, 3, 3, 6]
    assert read_series(path, day="2024-01-15", start="06:00").values.size == 18
    with pytest.raises(InputError, match="120 minutes, raise max_gap_minutes"):
        read_series(path, day="2024-01-15", fill="previous", max_gap_minutes=60)


def test_uneven_rows_are_averaged_on_request(save):
    path = save([*HOURLY, "2024-01-15 04:17,6"])
    with pytest.raises(InputError, match="04:17, off the file's step"):
        read_series(path, day="2024-01-15")
    assert read_series(path, day="2024-01-15", fill="interpolate").values[3:6].tolist() == [3, 5, 5]


def test_windows(save):
    folder = save(HOURLY).parent
    spec = {"file": "data.csv", "day": dt.date(2024, 1, 15), "start": dt.time(17, 30), "end": "19:30"}
    event = resolve_series(spec | {"scale": 2, "offset": 1}, folder, 1)
    assert event.values.tolist() == [35] * 30 + [37] * 60 + [39] * 30
    assert (event.times[0], event.times[-1]) == ("17:30", "19:29")
    night = resolve_series(spec | {"start": "22:00", "end": "2 am"}, folder, None)
    assert night.values.tolist() == [22, 23, 24, 25]


def test_days_between_two(save):
    folder = save(HOURLY).parent
    days = resolve_days(
        {"file": "data.csv", "first_day": "2024-01-16", "last_day": "2024-01-18"}, folder, 720
    )
    assert [day.values.tolist() for day in days.series.values()] == [
        pytest.approx([29.5, 41.5]),
        pytest.approx([53.5, 65.5]),
    ]
    assert "no rows for 2024-01-18" in days.skipped[dt.date(2024, 1, 18)]


def test_rows_without_times_are_slots_unless_told_otherwise(save):
    folder = save(["kWh", "1", "3"]).parent
    assert resolve_series({"file": "data.csv"}, folder, 15).values.tolist() == [1, 3]
    spec = {"file": "data.csv", "file_step_minutes": 30, "convert": "energy_to_power"}
    assert resolve_series(spec, folder, 60).values.tolist() == [4]
    with pytest.raises(InputError, match="file_step_minutes"):
        resolve_series({"file": "data.csv", "step_minutes": 30}, folder, 60)


@given(st.lists(st.integers(-1000, 1000), min_size=1, max_size=30), st.integers(1, 70))
def test_resampling_gives_time_weighted_means(values, slots):
    result = resample(np.array(values, float), np.full(len(values), 1800.0), 1800 * len(values) / slots)
    np.testing.assert_allclose(result, np.repeat(values, slots).reshape(slots, -1).mean(axis=1), atol=1e-4)


@pytest.mark.parametrize(("minutes", "most"), [(1, 9), (30, 3), (30, 20), (30, 59), (60, 40)])
@pytest.mark.parametrize("form", ["start", "end", "range", "late", "unix"])
def test_times_that_wander_by_seconds_are_snapped_with_a_note(save, minutes, most, form):
    count, step = 1440 // minutes, dt.timedelta(minutes=minutes)
    drift = np.random.default_rng(most).integers(0 if form == "late" else -most, most + 1, 2 * count + 1)
    first = dt.datetime(2024, 1, 15, tzinfo=dt.UTC)
    times = [first + n * step + dt.timedelta(seconds=int(off)) for n, off in enumerate(drift)]
    spelling = {"end": "{1:%F %T}", "range": "{0:%F %T} - {1:%F %T}", "unix": "{2:.0f}"}.get(
        form, "{0:%F %T}"
    )
    rows = [f"{spelling.format(*times[n : n + 2], times[n].timestamp())},{n}" for n in range(2 * count)]
    days = read_days(save(["time,load", *rows]), stamps="end" if form == "end" else None)
    assert [day.step_minutes for day in days.series.values()] == [minutes] * 2
    assert np.concatenate([day.values for day in days.series.values()]).tolist() == list(range(2 * count))
    assert sum("are moved to the nearest" in note for note in days.series[first.date()].notes) == 1


def test_a_step_that_is_no_whole_minute_is_not_taken_for_wandering(save):
    rows = [f"{dt.datetime(2024, 1, 15) + dt.timedelta(seconds=90 * n)},{n}" for n in range(960)]
    series = read_series(save(["time,load", *rows]))
    assert (series.step_minutes, series.values.tolist()) == (1.5, list(range(960)))
