"""Read one cell as a date, a time of day, or both."""

import datetime as dt
import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from drgym.data.names import listed, words
from drgym.errors import InputError

HOUR, DAY = 3600, 86400
NO_YEAR = 4
"""Stands in for the year of a date that has none. It is a leap year."""

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan january januar janvier janv enero ene gennaio gen januari janeiro",
            "feb february februar fevrier fevr fev febrero febbraio februari fevereiro",
            "mar march marz mrz mars marzo maart mrt marco",
            "apr april avril avr abril abr aprile",
            "may mai mayo maggio mag mei maio maj",
            "jun june juni juin junio giugno giu junho",
            "jul july juli juillet juil julio luglio lug julho",
            "aug august aout agosto ago augustus augusti",
            "sep sept september septembre septiembre settembre set setembro",
            "oct october oktober okt octobre octubre ottobre ott outubro out",
            "nov november novembre noviembre novembro",
            "dec december dezember dez decembre diciembre dic dicembre dezembro",
        ),
        start=1,
    )
    for name in names.split()
}
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|mo|di|mi|do|fr|sa|so|mittwoch|[a-z]{3,7}[td]ag"
    r"|(lun|mar|mercre|jeu|vendre|same|lune|marte|mercole|giove|vener)di|dimanche|sabato|domenica"
    r"|lunes|martes|miercoles|jueves|viernes|sabado|domingo|st|nd|rd|th|of|de|at|um|klo?|t|年|月|日"
)
_BESIDE_A_DATE = re.compile(
    r"lun|mar|mer|jeu|ven|sam|dim|mie|jue|vie|sab|dom|gio|seg|ter|qua|qui|sex|ma|wo|vr|za|zo|as?|om|alle"
)
"""Short weekdays and words for "at". They mean other things too, so they are dropped only by a whole date."""
_CLOCK = re.compile(
    r"""(?<![\d:])(?:
        (?P<hour>\d{1,2})(?P<twin>[ab])?[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?
      | (?P<bare>\d{1,2})(?=\s*[ap]\.?m\b)
    )\s*(?:(?P<half>[ap])\.?\s?m\b\.?)?\s*
    (?P<zone>z\b|\*|\(?[a-z]{1,3}[sdem]t\b\)?|\(?utc\)?|uhr)?\s*
    (?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?![\d/.-])
       (?:\s*(?:\([^)]*\)|\[[^\]]*\]|[a-z]{1,3}[sdem]t\b|utc\b))?)?""",
    re.VERBOSE,
)
_COMPACT = re.compile(
    r"((?:19|20)\d\d-?[01]\d-?[0-3]\d)[t :_]?([0-2]\d)([0-5]\d)?([0-5]\d)?(z|[+-][\d:]{2,5})?"
)
_DOTTED_CLOCK = re.compile(r"(?<=\d{4} )(\d\d?)\.(\d\d)(?:\.(\d\d))?$")
_BARE_HOUR = re.compile(r"(.*\d\D*) (\d\d?)(?:-(\d\d?))?(?: ?h| uhr)?")
_ELAPSED = re.compile(r"(\d{2,5}):([0-5]\d)(?::([0-5]\d))?")
_RANGE = re.compile(r"\s+(?:-|to|bis)\s+|\s*[–—~]\s*|(?<=[\dZ])/(?=\d{4}-\d\d-\d\dT)")
_DATE_DASH_TIME = re.compile(r"[^:]{6,}\s[-–—]\s\d\d?:[\d:]+( ?[ap]m)?", re.IGNORECASE)
_TIGHT_RANGE = re.compile(r"(?<=:\d\d)-(?=\d\d?:\d\d$)")


class WrittenDate(NamedTuple):
    """Numbers as written, with the orders (such as "dmy") that their spelling allows."""

    numbers: tuple[int, ...]
    orders: tuple[str, ...]

    def read(self, order: str) -> dt.date | None:
        """The date, with `order` settling what the spelling leaves open."""
        own = self.orders[0] if len(self.orders) == 1 else order
        if len(self.numbers) == 2:
            own = own.replace("y", "")
        parts = dict(zip(own, self.numbers, strict=True))
        year = parts.get("y", NO_YEAR)
        if "y" in parts and year < 100:
            year += 2000 if year < 70 else 1900
        try:
            return dt.date(year, parts["m"], parts["d"])
        except ValueError:
            return None

    def readings(self, order: str | None = None) -> list[dt.date]:
        """Every date that a user may mean by this."""
        orders = ["dmy"] if "mdy" not in self.orders else [order] if order else ["dmy", "mdy"]
        return list({day for each in orders if (day := self.read(each))})


class Stamp(NamedTuple):
    date: WrittenDate | None
    seconds: int | None = None
    utc_offset: int | None = None
    repeat: int = 0
    """-1 or 1 if marked as the earlier or later pass through the hour that autumn repeats."""
    early: bool = False
    """Its time falls short of a minute by less than a second, and is rounded up."""


@lru_cache(maxsize=4096)
def _date(text: str) -> WrittenDate | None:
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text):
        return WrittenDate((int(text[:4]), int(text[4:6]), int(text[6:])), ("ymd",))
    tokens = [part for word in words(text) for part in re.findall(r"[0-9]+|[^0-9]+", word)]
    tokens = [token for token in tokens if not _FILLER.fullmatch(token)]
    for end in (0, -1):
        if len(tokens) > 3 and _BESIDE_A_DATE.fullmatch(tokens[end]):
            del tokens[end]
    named = [place for place, token in enumerate(tokens) if token in _MONTHS]
    if len(tokens) == 3:
        # Some exports pad a year of two digits to four. The years 0000 and 0001 stand for no date.
        tokens = [re.sub(r"^00(?=[1-6][0-9]$)", "20", token) for token in tokens]
    digits = [token for token in tokens if re.fullmatch(r"[0-9]{1,2}|[12][0-9]{3}", token)]
    if len(tokens) not in (2, 3) or len(named) > 1 or len(named) + len(digits) < len(tokens):
        return None
    numbers = tuple(_MONTHS.get(token) or int(token) for token in tokens)
    if len(tokens) == 2 and (max(numbers) > 31 or not (named or re.fullmatch(r"\d+([/-]\d+|\.\d+\.)", text))):
        return None
    if numbers[0] > 31:
        return WrittenDate(numbers, ("ymd",))
    if named:
        return WrittenDate(numbers, ("mdy",) if named[0] == 0 else ("dmy",))
    # No country writes the month first with dots.
    return WrittenDate(numbers, ("dmy", "ymd") if "." in text else ("dmy", "mdy"))


def _with_colons(text: str) -> str:
    """A time written as in 20240115T0930, "15.01.2024 9.30" or "2024-01-15 09-10", with colons."""
    if ":" not in text and (bare := _BARE_HOUR.fullmatch(text)):
        date = _date(bare[1])
        # Where the clocks change, an hour may run from 01 to 03, or from 02 to 02.
        if date and len(date.numbers) == 3 and (int(bare[3] or bare[2]) - int(bare[2])) % 24 <= 2:
            return f"{bare[1]} {bare[2]}:00"
    if compact := _COMPACT.fullmatch(text):
        day, hour, minute, second, zone = compact.groups()
        return f"{day} {hour}:{minute or '00'}:{second or '00'}{zone or ''}"
    if ":" in text:
        return text
    return _DOTTED_CLOCK.sub(lambda found: ":".join(filter(None, found.groups())), text)


def parse_stamp(cell: str) -> Stamp | None:
    """None if the cell is neither a date nor a time."""
    if len(cell) > 96:
        return None
    text = _with_colons(" ".join(cell.lower().split()))
    if elapsed := _ELAPSED.fullmatch(text):
        # A spreadsheet's times count on past 24:00.
        return Stamp(None, int(elapsed[1]) * HOUR + int(elapsed[2]) * 60 + int(elapsed[3] or 0))
    clock = _CLOCK.search(text)
    if clock is None:
        date = _date(text)
        return Stamp(date) if date else None
    rest = f"{text[: clock.start()]} {text[clock.end() :]}".strip(" ,")
    if _FILLER.fullmatch(rest.rstrip(".")) and rest[0] in "tk":
        rest = ""  # As in "T09:30" and "kl. 09:30".
    date = _date(rest) if rest else None
    hours, minutes = int(clock["hour"] or clock["bare"]), int(clock["minute"] or 0)
    if (rest and date is None) or hours > 24 or minutes > 59:
        return None
    if clock["half"] and hours <= 12:
        hours = hours % 12 + 12 * (clock["half"] == "p")
    second = round(float((clock["second"] or "0").replace(",", ".")))
    seconds = hours * HOUR + minutes * 60 + second
    zone = (clock["zone"] or "").strip("()")
    offset = 0 if zone in ("z", "utc", "gmt") else None
    if clock["sign"]:
        offset = int(clock["sign"] + "1") * (int(clock["hours"]) * HOUR + int(clock["minutes"] or 0) * 60)
    later = clock["twin"] == "b" or zone in ("dst", "*")
    summer = zone.endswith("dt") or zone in ("bst", "cest", "eest", "west")
    return Stamp(date, seconds, offset, 1 if later else -1 if summer else 0, early=second == 60)


def split_ranges(cells: list[str]) -> list[list[str]]:
    """Each cell as [start] or [start, end]."""
    # "00:00-05:00" is a range or a UTC offset, but a column has at most two offsets.
    tails = {cell[-5:] for cell in cells[:200] if _TIGHT_RANGE.search(cell)}
    pattern = _TIGHT_RANGE if len(tails) > 2 else _RANGE
    return [[cell] if _DATE_DASH_TIME.fullmatch(cell) else pattern.split(cell, maxsplit=1) for cell in cells]


def is_stamp(cell: str) -> bool:
    return bool(parse_stamp(cell)) or all(map(parse_stamp, _RANGE.split(cell, maxsplit=1)))


def settle_order(dates: Collection[WrittenDate], asked: str | None) -> str:
    """The one order of day and month that fits all of a file's dates."""
    if asked:
        return asked
    open_dates = [date for date in dates if len(date.orders) > 1]
    if not any("mdy" in date.orders for date in open_dates):
        return "dmy"
    only = {
        order: [date for date in open_dates if date.read(order) and not date.read(other)]
        for order, other in (("dmy", "mdy"), ("mdy", "dmy"))
    }
    if only["dmy"] and only["mdy"]:
        raise InputError(
            f"dates are written both day first and month first ({_shown(only['dmy'][0], only['mdy'][0])}); "
            "write them one way"
        )
    unsettled = [date for date in open_dates if date.read("dmy") != date.read("mdy")]
    if unsettled and not (only["dmy"] or only["mdy"]):
        raise InputError(
            f"the date {_shown(min(unsettled))} is ambiguous, and no other date shows whether the day or "
            'the month comes first; set date_order = "dmy" or "mdy"'
        )
    return "mdy" if only["mdy"] else "dmy"


def _shown(*dates: WrittenDate) -> str:
    return listed("/".join(f"{number:02}" for number in date.numbers) for date in dates)


def parse_day(text: str, option: str, order: str | None) -> dt.date:
    """A day that the user asks for. Without a year it falls in `NO_YEAR`."""
    written = _date(text.strip().lower())
    if written and re.fullmatch(r"\d\d?-\d\d?", text.strip()):
        order = "mdy"
    days = written.readings(order) if written else []
    if len(days) != 1:
        fault = "is ambiguous" if days else "is not a date"
        raise InputError(f"{option}: '{text}' {fault}; write it as 2024-06-28, or 06-28 for a typical year")
    return days[0]


def parse_clock(text: str, option: str) -> int:
    """Seconds after midnight."""
    stamp = parse_stamp(f"{text}:00" if text.isdigit() else text)
    if stamp is None or stamp.date or stamp.seconds is None or stamp.seconds > DAY:
        raise InputError(f"{option}: '{text}' is not a time of day; write it as \"17:30\"")
    return stamp.seconds


def show_clock(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}" + (f":{rest:02}" if rest else "")


def show_day(day: dt.date) -> str:
    return day.isoformat()[5 if day.year == NO_YEAR else 0 :]
