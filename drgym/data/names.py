"""Match the names that users type to the headers that publishers write."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from drgym.errors import InputError

_BRACKETS = re.compile(r"\[[^\]]*\]|\([^)]*\)|\{[^}]*\}")
_UNIT = re.compile(r"[\s_,/]+(?:in )?(?:[kmg]wh?|°\s?[cf]|deg_?[cf]|h|hrs?|hours)\s*$", re.IGNORECASE)


def words(name: str) -> list[str]:
    """Lower-case words without accents; `startTime` is two."""
    return re.findall(r"[^\W_]+", _fold(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)))


def squeeze(name: str) -> str:
    """A name without case, accents, spaces or punctuation."""
    return "".join(words(name))


def without_units(name: str) -> str:
    return squeeze(_UNIT.sub("", _BRACKETS.sub(" ", name)))


def _before_units(name: str) -> str:
    return squeeze(re.split(r"[\[(]", name)[0])


def _fold(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def matches(wanted: str, header: Sequence[str]) -> list[int]:
    """The columns that fit a name, under the strictest rule that any column passes."""
    key = squeeze(wanted)
    rules: list[Callable[[str], bool]] = [
        lambda name: name == wanted.strip(),
        lambda name: squeeze(name) == key,
        lambda name: without_units(name) == key,
        lambda name: _before_units(name) == key,
    ]
    for rule in rules if key else rules[:1]:
        if found := [index for index, name in enumerate(header) if rule(name)]:
            return found
    return []


def named_or_numbered(wanted: str, header: Sequence[str]) -> list[int]:
    """As `matches`, and "column 3" names the third."""
    found = matches(wanted, header)
    numbered = re.fullmatch(r"column ?([1-9][0-9]{0,5})", wanted.strip().lower())
    if not found and numbered and int(numbered[1]) <= len(header):
        return [int(numbered[1]) - 1]
    return found


def unmistakable(index: int, header: Sequence[str]) -> str:
    """What a user can call a column: its header, or its place if the header is shared or very long."""
    name = header[index]
    return name if len(name) <= 80 and matches(name, header) == [index] else f"column {index + 1}"


def find_column(wanted: str, header: Sequence[str], option: str) -> int:
    """The column that `wanted` names, for the key `option`."""
    found = named_or_numbered(wanted, header)
    if not found:
        raise InputError(f"{option}: there is no column '{wanted}'; {advise(wanted, header)}")
    if len(found) > 1:
        names = [header[index] for index in found]
        places = " or ".join(f"'column {index + 1}'" for index in found[:4])
        fix = "give the whole name" if len(set(names)) == len(names) else f"give its place, as {places}"
        raise InputError(f"{option}: '{wanted}' fits several columns ({listed(names)}); {fix}")
    return found[0]


def nearest(word: str, choices: Iterable[str], cutoff: float = 0.6) -> str | None:
    by_key = {without_units(choice): choice for choice in choices}
    close = difflib.get_close_matches(without_units(word), by_key, n=1, cutoff=cutoff)
    return by_key[close[0]] if close else None


def advise(word: str, choices: Sequence[str]) -> str:
    """What to do about an unknown name: a guess, if there is one, and the choices."""
    holding = [choice for choice in choices if squeeze(word) in squeeze(choice)]
    guess = holding[0] if len(holding) == 1 else nearest(word, choices)
    return (f"did you mean '{guess}'? " if guess else "") + f"choose from {listed(choices)}"


def listed(names: Iterable[str], most: int = 24) -> str:
    quoted = [repr(name[:80]) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" if len(quoted) > most else "")
