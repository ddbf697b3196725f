"""Recognise pandas objects, without importing pandas."""

from typing import Any


def is_frame(value: object) -> bool:
    """Whether this is a pandas Series or DataFrame."""
    return hasattr(value, "reset_index") and hasattr(value, "isna")


def has_time_index(value: Any) -> bool:
    return is_frame(value) and hasattr(value.index, "day_of_year")
