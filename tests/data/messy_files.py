"""Seeded files with known contents, spoilt in the ways that real downloads are."""

import datetime as dt
import random
from dataclasses import dataclass, field

HOUR = dt.timedelta(hours=1)
SPELLINGS = (
    "%Y-%m-%d %H:%M",
    "%Y-%m-%dT%H:%M:%S+01:00",
    "%d.%m.%Y %H:%M",
    "%m/%d/%Y %I:%M %p",
    "%a, %d %b %Y %H:%M:%S",
    "%A %d %B %Y %H:%M",
    "%H:%M %d %b %Y",
    "%a %b %d %Y %H:%M:%S GMT+0100 (CET)",
    "%Y/%m/%d %H:%M:%S",
)
TITLES = (["Export of the meter"], ["# comment, 12"], ["Exported", "2024-02-01"], ["Site", "North"], [""])
FOOTERS = (["Source: the utility"], ["Total", "99999"], ["# end"], ["Generated 2024-12-01 10:00"])
REMARKS = (["meter replaced", "see the log"], ["Subtotal", "", "77"], ["# checked"], ["n/a", "n/a"])
NAMES = ("Mill", "Dairy", "No. 7", "Max", "Café", "3M", "March", "Plant 2024", "May 5", "Works, north")


@dataclass
class Messy:
    """`under_header` counts the lines with any text under the header, and `doubtful` must be named."""

    text: str
    under_header: int
    doubtful: list[str]
    keys: dict = field(default_factory=dict)
    right: list = field(default_factory=list)


def _stamp(rng):
    spelling = rng.choice(SPELLINGS)
    return lambda moment: moment.strftime(spelling)


def _sparse(rng, cells):
    """Empty at random, in the first rows, or nowhere."""
    first, share = rng.choice([(0, 0), (1, 0), (rng.randrange(len(cells)), 0), (0, 0.3), (1, 0.7)])
    blank = rng.choice(["", "", "NA", "-"])
    return [blank if row < first or rng.random() < share else cell for row, cell in enumerate(cells)]


def _write(rng, columns, doubtful, *, remarks, shuffle=True):
    """The columns as a file's text, among titles, remarks, repeated headers, footers and another table."""
    header = list(columns)
    if shuffle and rng.random() < 0.5:
        rng.shuffle(header)
    body = [list(row) for row in zip(*(columns[name] for name in header), strict=True)]
    between = [[""], header, *(REMARKS if remarks else [["# checked"]])]
    for _ in range(rng.choice([0, 0, 1, 3])):
        body.insert(rng.randrange(len(body) + 1), rng.choice(between)[: len(header)])
    if rng.random() < 0.15:
        body.insert(0, [rng.choice(["-", "[kW]", "(h)"]) for _ in header])
    body += [footer[: len(header)] for footer in rng.sample(FOOTERS, rng.choice([0, 0, 1, 2]))]
    above = rng.sample(TITLES, rng.choice([0, 0, 1, 3]))
    if remarks and rng.random() < 0.2:
        other = [
            ["when", "wind"],
            *([f"2023-05-01 {hour:02}:00", "3"] for hour in range(rng.choice([2, 24]))),
        ]
        above, body = (above, [*body, [""], *other]) if rng.random() < 0.5 else ([*other, [""], *above], body)
    separator = rng.choice(",;\t|")
    lines = [
        separator.join(f'"{c}"' if separator in c else c for c in row) for row in [*above, header, *body]
    ]
    filled = [name for name in doubtful if set(columns[name]) - {"", "NA", "-"}]
    return Messy("\n".join(lines) + "\n", sum(map(any, body)), filled)


def _first_day(rng):
    """The 13th or later, so that the order of day and month shows, and clear of any clock change."""
    return dt.datetime(2024, rng.choice([1, 6, 8, 12]), rng.randint(13, 25))


def long_series(rng: random.Random) -> Messy:
    first, step, spell = _first_day(rng), HOUR / rng.choice([1, 1, 2]), _stamp(rng)
    times = [first + row * step for row in range(round(rng.randint(1, 3) * 24 * HOUR / step))]
    columns = rng.choice(
        [
            {rng.choice(["time", "Timestamp", "local_time", "Interval start"]): list(map(spell, times))},
            {"Date": [f"{time:%F}" for time in times], "Time": [f"{time:%R}" for time in times]},
            {name: [f"{time:%{code}}" for time in times] for name, code in CALENDAR.items()},
        ]
    )
    values = [rng.randrange(1, 10**5) / 4 for _ in times]
    columns["load"] = list(map(str, values))
    others = {
        "time_utc": [spell(time - 2 * HOUR) for time in times],
        "published": [spell(time + 30 * HOUR) for time in times],
        "sunrise": [spell(time.replace(hour=7, minute=time.day)) for time in times],
        "last service": _sparse(rng, [f"2023-02-{rng.randint(1, 28):02}" for _ in times]),
        "DST": ["N"] * len(times),
        "code": [f"{time:%Y%j%H%M}Q" for time in times],
    }
    doubtful = rng.sample(list(others), rng.choice([0, 1, 1, 2]))
    columns |= {name: others[name] for name in doubtful}
    if rng.random() < 0.5:
        columns["price"] = _sparse(rng, [str(rng.randrange(900) / 2) for _ in times])
    day = rng.choice(times).date()
    made = _write(rng, columns, doubtful, remarks=True)
    made.keys = {"column": "load", "day": day}
    made.right = [value for time, value in zip(times, values, strict=True) if time.date() == day]
    return made


CALENDAR = {"Year": "Y", "Month": "m", "Day": "d", "Hour": "H", "Minute": "M"}


def wide_series(rng: random.Random) -> Messy:
    """A row a day around 3 November 2024, when North America repeats the hour that ends at 02:00."""
    label = rng.choice(["H{}", "HE{:02}", "{}", "Hour {}", "{:02}:00"]).format
    dates = [dt.date(2024, 11, day) for day in range(rng.randint(1, 3), rng.randint(4, 6))]
    cells = {label(hour): [rng.randrange(1, 9999) / 2 for _ in dates] for hour in range(1, 25)}
    day = rng.choice([dt.date(2024, 11, 3), rng.choice(dates)])
    right = [column[dates.index(day)] for column in cells.values()]
    named = rng.choice(
        [label(2) + mark for mark in ("DST", "*", "b", " (2)", "X", " repeat")] + ["Extra", None]
    )
    items = [(name, list(map(str, column))) for name, column in cells.items()]
    if named:
        padding = rng.choice(["", "", "0", "NA"]) if len(dates) > 2 else ""
        place = 2 if named == "Extra" else rng.choice([2, 24])
        items.insert(place, (named, ["60.5" if date.day == 3 else padding for date in dates]))
        right[2:2] = [60.5] if day.day == 3 else []
    totals = rng.sample(["Total", "Peak"], rng.choice([0, 1]))
    columns = {
        "Date": list(map(str, dates)),
        **dict(items),
        **{name: ["9999"] * len(dates) for name in totals},
    }
    made = _write(rng, columns, totals, remarks=False, shuffle=False)
    made.doubtful += [named] if named and day.day != 3 and ":" not in named else []
    made.keys, made.right = {"day": day}, right
    return made


def agents(rng: random.Random) -> Messy:
    count, spell = rng.choice([2, 3, 5, 12, 30]), _stamp(rng)
    linear = [value / 4 for value in rng.sample(range(4, 900), count)]
    columns = {"linear": list(map(str, linear))}
    if rng.random() < 0.8:
        columns = {"name": [rng.choice(NAMES) for _ in linear], **columns}
    others = {
        "last audit": [f"2023-02-{rng.randint(1, 28):02}" for _ in linear],
        "joined": [spell(_first_day(rng)) for _ in linear],
        "rating (kW)": [str(rng.randrange(99)) for _ in linear],
        "opens": [f"{rng.randrange(24)}:30" for _ in linear],
        "owner": [rng.choice(NAMES) for _ in linear],
    }
    doubtful = rng.sample(list(others), rng.randint(0, 4))
    columns |= {name: _sparse(rng, others[name]) for name in doubtful}
    made = _write(rng, columns, doubtful, remarks=False)
    made.right = linear
    return made


def sessions(rng: random.Random) -> Messy:
    """The right result is each usable session's energy, arrival and departure."""
    count, first, spell = rng.choice([2, 4, 12, 40]), _first_day(rng), _stamp(rng)
    starts = [first + rng.randrange(1, 60) * HOUR / 4 for _ in range(count)]
    ends = [start + rng.randrange(8, 32) * HOUR / 4 for start in starts]
    energies = [value / 64 for value in rng.sample(range(65, 640, 2), count)]
    columns, names = {"kWh": list(map(str, energies))}, {"energy": "kWh"}
    for key, name, moments in (("plug_in", "Start", starts), ("plug_out", "End", ends)):
        if key == "plug_out" and rng.random() < 0.25:
            minutes = [(end - start).seconds // 60 for start, end in zip(starts, ends, strict=True)]
            spelling = rng.choice(["{0}", "{1}:{2:02}", "{1:02}:{2:02}:00", "{1}h {2}m"])
            columns["Minutes"] = [spelling.format(each, *divmod(each, 60)) for each in minutes]
            names["duration"] = "Minutes"
        elif rng.random() < 0.3:
            spelling = rng.choice(["%F", "%FT00:00:00", "%d %b %Y"])
            columns[f"{name} date"] = [moment.strftime(spelling) for moment in moments]
            columns[f"{name} time"] = [f"{moment:%R}" for moment in moments]
            names |= {key: f"{name} date", f"{key}_time": f"{name} time"}
        else:
            columns[name], names[key] = list(map(spell, moments)), name
    spoilt = {row for row in range(count) if rng.random() < (0.3 if row == 0 else 0.05)} - {count - 1}
    for row in spoilt:
        columns[rng.choice(list(columns))][row] = rng.choice(["", "NA", "pending"])
    others = {
        "full at": [spell(start + HOUR) for start in starts],
        "Peak (W)": ["7400"] * count,
        "MaxPower": ["11000"] * count,
        "id": [f"S-{row}" for row in range(count)],
    }
    doubtful = rng.sample(list(others), rng.randint(0, 3))
    columns |= {name: _sparse(rng, others[name]) for name in doubtful}
    made = _write(rng, columns, doubtful, remarks=True)
    made.keys = {"columns": names, "max_power": 11, "day": first.date()}
    hours = [[(moment - first) / HOUR for moment in moments] for moments in (starts, ends)]
    made.right = [each for row, each in enumerate(zip(energies, *hours, strict=True)) if row not in spoilt]
    return made
