"""What the words of a header say about its column."""

import re

from drgym.data.names import squeeze, without_units, words

_TIME_WORDS = re.compile(
    r"(date|(?<!real)time|stamp|datum|zeit|fecha|epoch)(utc|gmt|local|start|end|serial|m?s)?$"
    r"|^(day|start|end|from|to)$|hourending|^(日付|年月日|日期|日時|受渡日)$"
)
_ABOUT_TIME = re.compile(
    r"(?<!up)date|time|stamp|datum|dato|zeit|tijd|fecha|epoch|period|interval|daylight"
    r"|\b(hour|heure|hora|quarter|doy|day(?! ahead)|start|begin|end|from|to|ts|tz|dst|utc|gmt|mtu|offset)\b"
)
_END = re.compile(
    r"\b(end|ending|ends|ended|stop|to|until|till?|tot|bis|ende|fine?|fim|hasta|koniec|he)\b"
    r"|(interval|period|hour)end|^end[td]|\b(eind|slut|loppu)|(hora|fecha|data) final|終了|结束"
)
_INTERVALS_END = re.compile(r"(hour|interval|period)s? ending|\bend of (each |the )?(half )?(hour|interval)")
_UTC = re.compile(r"(\b(utc|gmt|zulu)|(?<!m)(utc|gmt)\b)")
_OFF_UTC = re.compile(r"(utc|gmt)[\s_]*([+−-]\s*0?[1-9]|offset)", re.IGNORECASE)
_ENERGY = re.compile(r"\b([kmgt] ?)?w ?h\b|[kmg]wh|watt ?(hours?|stunden?|heures?)|\b[kmg]j\b")
_PRICE = re.compile(r"\b(price|preis|prix|cost|tariff|lmp|eur|usd|gbp|aud|dkk|nok|sek|cents?)\b")
_PER_ENERGY = re.compile(r"(/|per)[\s_]*[kmg]?wh|wh\s*/\s*h\b|[$€£¥]", re.IGNORECASE)
_POWER = re.compile(r"\b([kmg] ?)?(w|va)\b(?! h\b)|watts?\b(?! hour)|power|leistung|puissance")


def _spaced(name: str) -> str:
    return " ".join(words(name))


def names_a_time(name: str) -> bool:
    """Whether the header is enough to take a column of plain numbers for times."""
    return _TIME_WORDS.search(without_units(name)) is not None


def mentions_time(name: str) -> bool:
    """A looser test than `names_a_time`, for ranking columns and for naming them in notes."""
    return names_a_time(name) or _ABOUT_TIME.search(_spaced(name)) is not None


def says_end(name: str) -> bool:
    return _END.search(_spaced(name)) is not None


def says_intervals_end(text: str) -> bool:
    """A stricter test than `says_end`, for titles, in which "to" and "end" mostly bound the whole file."""
    return _INTERVALS_END.search(_spaced(text)) is not None


def says_utc(name: str) -> bool:
    return _UTC.search(_spaced(name)) is not None and not _OFF_UTC.search(name)


def says_local(name: str) -> bool:
    return re.search("local|lokal|ortszeit", squeeze(name)) is not None


def says_power(name: str) -> bool:
    return _POWER.search(_spaced(name)) is not None


def says_energy(name: str, *, by_unit: bool = False) -> bool:
    """Whether this names an amount of energy, which a price per kWh does not. `by_unit` asks for a unit."""
    text = _spaced(name)
    if _PRICE.search(text) or _PER_ENERGY.search(name):
        return False
    by_word = not by_unit and re.search(r"\benerg(y|ie|ia)\b", text) and not says_power(name)
    return bool(by_word or _ENERGY.search(text))
