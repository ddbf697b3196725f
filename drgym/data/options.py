"""The keys of a file reference, which are also the options of `read_series` and `drgym series`."""

import datetime as dt
import json
from collections.abc import Mapping
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from drgym.data.names import nearest
from drgym.errors import InputError
from drgym.limits import MAX_CELLS


def _text(value: object) -> object:
    """TOML has dates, times and numbers of its own; they mean what they would in quotes."""
    if isinstance(value, dt.datetime):
        if value.time() != dt.time():
            raise ValueError("give a date alone, and the time of day as start")
        return value.date().isoformat()
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    return str(value) if isinstance(value, Real) else value


def _moment(value: object) -> object:
    return value.isoformat() if isinstance(value, dt.datetime) else _text(value)


def _one_or_more(names: object) -> object:
    return [names] if isinstance(names, str | int) else names


def as_toml(value: object) -> str:
    """A value as a user would write it, so that advice can be copied whole."""
    if not isinstance(value, Mapping):
        return json.dumps(value, ensure_ascii=False)
    return "{ " + ", ".join(f"{key} = {as_toml(each)}" for key, each in value.items()) + " }"


Text = Annotated[str, BeforeValidator(_text)]
Finite = Annotated[float, Field(allow_inf_nan=False)]
Minutes = Annotated[float, Field(gt=0, le=527_040)]


class FileOptions(BaseModel):
    """How to read the cells of any table."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)

    encoding: str | None = None
    separator: Annotated[str, Field(pattern=r'^[^"\r\n]$')] | None = None
    decimal: Literal[".", ","] | None = None
    sheet: Text | None = None
    member: str | None = None
    header_line: Annotated[int, Field(ge=0, le=MAX_CELLS)] | None = None
    row_names: bool | None = None
    where: dict[str, Text] = Field(default_factory=dict)
    ignore: Annotated[list[Text], BeforeValidator(_one_or_more)] = Field(default_factory=list)

    @classmethod
    def of(cls, keys: Mapping[str, Any]) -> Self:
        """Check keys as a user wrote them. None stands for a key left out."""
        for key in keys:
            if key not in cls.model_fields:
                guess = nearest(str(key), ["file", *cls.model_fields])
                fix = f"did you mean '{guess}'?" if guess else f"choose from {', '.join(cls.model_fields)}"
                raise InputError(f"unknown key '{key}'; {fix}")
        try:
            return cls(**{key: value for key, value in keys.items() if value is not None})
        except ValidationError as error:
            first = error.errors()[0]
            reason = first["msg"].removeprefix("Value error, ").replace("Input should", "it should")
            raise InputError(f"{'.'.join(map(str, first['loc']))}: is {first['input']!r}; {reason}") from None

    def ignoring(self, *names: str) -> str:
        """The `ignore` key that leaves these columns out too."""
        return f"ignore = {as_toml([*self.ignore, *names])}"


class TimeOptions(FileOptions):
    """How to read a table's dates and times."""

    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_format: str | None = None
    timezone: str | None = None
    file_timezone: str | None = None


class SeriesOptions(TimeOptions):
    """The keys of a file reference, which `read_series` takes as arguments. docs/data.md describes each."""

    column: Text | None = None
    missing: Finite | None = None

    time_column: Text | None = None
    stamps: Literal["start", "end"] | None = None
    file_dates: Literal["start", "end"] | None = None
    file_start: Annotated[str, BeforeValidator(_moment)] | None = None
    file_step_minutes: Minutes | None = None

    day: Text | None = None
    days: Annotated[int, Field(ge=1, le=3660)] = 1
    start: Text | None = None
    end: Text | None = None

    fill: Literal["interpolate", "previous"] | None = None
    max_gap_minutes: Minutes = 180
    step_minutes: Minutes | None = None
    convert: Literal["C_to_F", "F_to_C", "energy_to_power"] | None = None
    scale: Finite = 1
    offset: Finite = 0

    def ignoring(self, *names: str) -> str:
        # One name needs no list, which is awkward to type on a command line.
        return (
            f"ignore = {as_toml(names[0])}"
            if len(names) == 1 and not self.ignore
            else super().ignoring(*names)
        )


class DaysOptions(SeriesOptions):
    """As `SeriesOptions`, for every day between two."""

    first_day: Text | None = None
    last_day: Text | None = None
