"""The paths of a scenario's surprises, which plays and callers name by their numbers."""

import numpy as np

from drgym.errors import InputError


def find_path(path: object, count: int | None) -> int:
    """`count` is the number of paths, or None in a scenario without surprises."""
    if count is None:
        raise InputError(f"path: is {path!r}, but this scenario has no [[surprises]]; remove it")
    if isinstance(path, bool) or not isinstance(path, int | np.integer) or not 0 <= path < count:
        raise InputError(f"path: is {path!r}; give a whole number from 0 to {count - 1}")
    return int(path)
