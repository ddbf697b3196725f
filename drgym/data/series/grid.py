"""Lay one day's rows on a regular grid, through clock changes, duplicates and gaps."""

import datetime as dt
from bisect import bisect
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from drgym.arrays import Array
from drgym.data.cells.numbers import is_number
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import DAY, HOUR, show_clock
from drgym.data.names import listed, unmistakable
from drgym.data.options import SeriesOptions, as_toml
from drgym.data.series.clock_changes import changing_hours
from drgym.data.times.layout import Layout
from drgym.data.times.timeline import Timeline, commonest
from drgym.errors import InputError
from drgym.limits import check_size

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Grid:
    """A day's intervals in order. `values` is NaN at gaps, and `rows` is -1 where the file has no row."""

    day: int
    values: Array
    clock: Array
    rows: Rows
    step: float
    notes: list[str]
    sources: dict[int, int] = field(default_factory=dict)
    """The interval of each row whose value went into `values`."""


class Calendar:
    """A column of values, grouped by day."""

    def __init__(
        self, sheet: Sheet, column: int, values: Array, line: Timeline, layout: Layout, options: SeriesOptions
    ) -> None:
        self.sheet, self.column, self.values, self.line = sheet, column, values, line
        self.layout, self.options = layout, options
        self.no_further_hour = np.zeros(values.size, bool)
        for row in sheet.further:
            self.no_further_hour[row] = not changing_hours(int(np.nan_to_num(line.day[row])), forward=False)
        known = np.flatnonzero(~np.isnan(line.day) & ~self.no_further_hour)
        moves = np.sign(np.diff((line.day * DAY + line.clock)[known]))
        if moves.sum() < 0:
            known = known[::-1]
        self.shuffled = min((moves > 0).sum(), (moves < 0).sum()) > 0.2 * moves.size
        known = known[np.argsort(line.day[known], kind="stable")]
        days, firsts = np.unique(line.day[known], return_index=True)
        self.rows = dict(zip(map(int, days), np.split(known, firsts[1:]), strict=True))
        self._steps = {day: self._own_step(rows) or 0.0 for day, rows in self.rows.items()}
        self._usual_step = commonest(np.array(list(self._steps.values())))

    def _own_step(self, rows: Rows) -> float | None:
        clocks = self.line.clock[rows]
        step = commonest(np.diff(np.unique(clocks)))
        if self.line.duration is not None and (duration := commonest(self.line.duration[rows])):
            # Some meters end an interval on its last minute, as in 00:00 to 00:14.
            return step if step and 0 <= step - duration <= 60 else duration
        # A half-hourly column may share a file with quarter-hourly ones.
        filled = np.unique(clocks[~np.isnan(self.values[rows])])
        return commonest(np.diff(filled)) if filled.size >= 12 else step

    def step(self, day: int) -> float:
        """A file may change its step, but one day alone with a longer step has lost rows."""
        own = self._steps[day]
        shared = own in (self._steps.get(day - 1), self._steps.get(day + 1))
        trusted = own and (shared or self.line.duration is not None or own < (self._usual_step or 0))
        step = self.line.step or (own if trusted else self._usual_step)
        if step is None:
            raise InputError("one time a day does not show how long an interval is; set file_step_minutes")
        return step

    def grid(self, day: int, *, average: bool) -> Grid:
        """With `average`, rows at irregular times are averaged into the interval they fall in."""
        line, rows, step = self.line, self.rows[day], self.step(day)
        notes: list[str] = []
        starts = line.clock[rows] - line.ending * step
        origin, length = (0.0, float(DAY)) if line.dated else (starts.min(), np.ptp(starts) + step)
        offsets = line.utc_offset[rows]
        exact = not np.isnan(offsets).any()
        if exact and line.ending and offsets.all() and starts.min() == step == HOUR:
            # If the day's first interval ends as the clocks go forward, no row shows the earlier offset.
            exact = HOUR not in changing_hours(day, forward=True)
        moved = np.zeros(rows.size)
        if exact:
            moved = offsets[np.argmin(starts - offsets)] - offsets
            length += moved[np.argmax(starts - offsets)] * line.dated
        places = (starts + moved - origin) / step
        slots = np.floor(places + 1e-6).astype(np.intp)
        present = ~np.isnan(self.values[rows])
        phases = np.round(places - slots, 5)[present]
        irregular = bool(phases.size and np.ptp(phases) > 0)
        if irregular and not average:
            odd = rows[present][np.argmax(phases != np.median(phases))]
            raise InputError(
                f"line {self.sheet.lines[odd]} is at {show_clock(line.clock[odd])}, off the file's step of "
                f'{step / 60:g} minutes; correct it, or set fill = "interpolate" to average uneven rows'
            )
        if phases.any():
            notes.append(f"each time is taken to stand for the {step / 60:g}-minute interval it falls in")
            slots = slots + (line.ending & (places - slots > 1e-6))
        if abs(length / step - round(length / step)) > 1e-6:
            raise InputError(f"steps of {step / 60:g} minutes do not make up a day; set file_step_minutes")
        check_size(slots=round(length / step), field="length")
        clock = origin + step * np.arange(round(length / step))
        if exact and moved.any():
            first = np.argmin(np.where(moved != 0, places, np.inf))
            clock[slots[first] :] -= moved[first]
        elif line.dated and not exact and HOUR % step == 0 and not irregular:
            slots, clock = self._through_clock_change(day, slots, clock, step, notes)
        if line.dated and clock.size * step != DAY:
            notes.append(f"clock change: {clock.size * step / HOUR:g} hours")
        beyond = present & ((slots < 0) | (slots >= clock.size))
        if beyond.any():
            raise InputError(
                f"line {self.sheet.lines[rows[beyond][0]]} lies outside a day of {clock.size} intervals; "
                "correct it, or set file_step_minutes"
            )
        return self._place(
            rows, slots, Grid(day, clock * np.nan, clock, np.full(clock.size, -1), step, notes), irregular
        )

    def _through_clock_change(
        self, day: int, slots: Rows, clock: Array, step: float, notes: list[str]
    ) -> tuple[Rows, Array]:
        """Renumber the slots if the rows skip or repeat an hour on a day when clocks do."""
        rows, width, size = self.rows[day], round(HOUR / step), clock.size
        filled = slots[~np.isnan(self.values[rows])]
        if not filled.size or slots.min() < 0 or (slots.size == size and np.unique(filled).size == size):
            return slots, clock

        def hours(forward: bool) -> list[range]:
            starts = [round(start / step) for start in changing_hours(day, forward=forward)]
            # An interval that ends as the clocks change may be labelled by either clock.
            starts += [start - 1 for start in starts if self.line.ending and start]
            return [range(start, start + width) for start in starts]

        for hour in hours(forward=True):
            shorter = np.delete(clock, hour)
            if not np.isin(hour, filled).any():
                inside = np.isin(slots, hour)
                return np.where(inside, -1, slots - width * (slots >= hour.stop)), shorter
        if self.line.counted and filled.max() == size - width - 1 and (skipped := hours(forward=True)):
            return slots, np.delete(clock, self._likeliest(skipped, step))
        counts = np.bincount(slots, minlength=size)
        for hour in hours(forward=False):
            if (counts[hour] == 2).all() and (counts == 2).sum() == width:
                ranked = np.lexsort((self.line.repeat[rows], slots))
                second = np.zeros(slots.size, dtype=bool)
                second[ranked[1:]] = np.diff(slots[ranked]) == 0
                if self.shuffled and not self.line.repeat[rows].any():
                    notes.append("the two passes through the repeated hour are taken in the file's order")
                return slots + width * (second | (slots >= hour.stop)), np.insert(
                    clock, hour.stop, clock[hour]
                )
        if self.line.counted and filled.max() >= size and (repeated := hours(forward=False)):
            hour = self._likeliest(repeated, step)
            for each in repeated:
                # Some operators number the repeated hour 25, and list it where it falls.
                if np.array_equal(slots, np.insert(np.arange(size), each.stop, size + np.arange(width))):
                    notes.append("the highest numbers are taken for the repeated hour, as they stand there")
                    return np.arange(slots.size), np.insert(clock, each.stop, clock[each])
            if step == HOUR:
                notes.append("hour 25 is taken to be the day's last, and not the one that is repeated")
            return slots, np.insert(clock, hour.stop, clock[hour])
        return slots, clock

    @staticmethod
    def _likeliest(hours: list[range], step: float) -> range:
        """Numbered periods do not say which hour changed: half-hours are British, the rest continental."""
        return hours[0] if step == HOUR / 2 else hours[(len(hours) - 1) // 2]

    def _place(self, rows: Rows, slots: Rows, grid: Grid, average: bool) -> Grid:
        inside = (slots >= 0) & (slots < grid.values.size)
        grid.rows[slots[inside]] = rows[inside]
        kept = inside & ~np.isnan(self.values[rows])
        rows, slots = rows[kept], slots[kept]
        values = self.values[rows]
        moments, first, group = np.unique(
            self.line.clock[rows] if average else slots, return_index=True, return_inverse=True
        )
        clash = values != values[first][group]
        if clash.any():
            raise InputError(self._clash(rows[group == group[np.argmax(clash)]]))
        if moments.size < rows.size and self.line.step == DAY:
            raise InputError(self._clash(rows))
        grid.sources.update(zip(rows[first].tolist(), slots[first].tolist(), strict=True))
        counts = np.bincount(slots[first], minlength=grid.values.size)
        sums = np.bincount(slots[first], values[first], minlength=grid.values.size)
        np.divide(sums, counts, out=grid.values, where=counts > 0)
        return grid

    def _clash(self, rows: Rows) -> str:
        """Several values for one time: find what tells the rows apart."""
        sheet, options = self.sheet, self.options
        lines = sorted(sheet.lines[row] for row in rows)
        if further := [sheet.further[row] for row in rows.tolist() if row in sheet.further]:
            return (
                f"line {lines[0]} has a value under '{further[0]}', which may be the repeated hour; if so "
                "move that column to follow the hour it repeats, and otherwise set "
                + options.ignoring(further[0])
            )
        fault = f"lines {lines[0]} and {lines[1]} are duplicates: they give two values for one time"
        labels = {
            index: list(dict.fromkeys(column[row] for row in rows))
            for index, column in enumerate(sheet.columns)
            if index != self.column and index not in self.layout.roles.values()
        }
        differing = [index for index in labels if len(labels[index]) > 1]
        for index in sorted(differing, key=lambda index: is_number(labels[index][0])):
            name = unmistakable(index, sheet.header)
            differ = f"{fault}; they differ in '{name}' ({listed(labels[index], 8)})"
            if index not in self.layout.timelike and len(set(sheet.columns[index])) <= len(sheet.lines) / 2:
                chosen = options.where | {name: labels[index][0]}
                fix = f"set where = {as_toml({as_toml(key): value for key, value in chosen.items()})}"
                if self.line.step == DAY or is_number(labels[index][0]):
                    fix += ", or if that column tells the time, set time_column"
                return f"{differ}, so {fix}"
        headers = [sheet.header_line or 0, *sheet.joined]
        tables = sorted({headers[bisect(headers, line) - 1] for line in lines})
        if len(tables) > 1:
            return (
                f"{fault}, and lie in different tables; set header_line = {tables[0]} to read the first "
                f"alone, or header_line = {tables[1]} for the other"
            )
        if timelike := [sheet.header[index] for index in differing if index in self.layout.timelike]:
            return f"{fault}; they differ in {listed(timelike)}; if that is the rows' time, set time_column"
        if self.line.step == DAY:
            return f"{fault}, as no column gives the time of day; add one, or set time_column"
        several_days = "" if self.line.dated else "; if the rows span several days, set file_start"
        return f"{fault}; delete the wrong one{several_days}"

    def dates(self) -> list[dt.date]:
        return [dt.date.fromordinal(day) for day in self.rows if day > 0]
