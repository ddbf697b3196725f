"""One column of one file, parsed once, from which days are cut."""

import datetime as dt
import re

import numpy as np

from drgym.arrays import Array
from drgym.data.cells.account import Mask, account, sort_out
from drgym.data.cells.headings import says_energy, says_power
from drgym.data.cells.sheet import Sheet
from drgym.data.cells.stamps import DAY, HOUR, NO_YEAR, parse_clock, parse_day, show_clock, show_day
from drgym.data.options import SeriesOptions
from drgym.data.results import TimeSeries
from drgym.data.series.doubts import note_doubts
from drgym.data.series.grid import Calendar, Grid
from drgym.data.series.resampling import resample
from drgym.data.times.layout import find_layout, named_column, note_unread_times, only_column
from drgym.data.times.spellings import in_standard_form
from drgym.data.times.timeline import into_days, localise, read_timeline
from drgym.data.times.undated import count_rows, place_undated
from drgym.data.times.wide import lengthen
from drgym.errors import InputError
from drgym.limits import check_size

_MISSING_CODE = -9999
_OTHER_DAYS, _OUTSIDE_WINDOW = "on other days", "outside start and end"
_TO_POWER = 'set convert = "energy_to_power"'
NO_DATES = (
    "no column of dates was found; set time_column if there is one, and otherwise say when the first row "
    'starts, as in file_start = "2022-07-31 23:00"'
)


class Source:
    def __init__(self, sheet: Sheet, options: SeriesOptions) -> None:
        self.options = options
        self.start = parse_clock(options.start, "start") if options.start else None
        self.end = parse_clock(options.end, "end") if options.end else None
        sheet = sheet.where(options.where)
        sheet = sheet.with_columns(dict.fromkeys(sheet.places(options.ignore), [""] * len(sheet.lines)))
        timed = sheet.places([options.time_column]) if options.time_column else range(len(sheet.header))
        sheet = lengthen(in_standard_form(sheet, timed, options.time_format), options)
        column = named_column(sheet, options.column)
        layout = find_layout(sheet, options, column)
        if column is None:
            column = only_column(sheet, layout)
        self.sheet, self.column, self.name = sheet, column, sheet.header[column]
        values = sheet.numbers(column)
        values[values == (_MISSING_CODE if options.missing is None else options.missing)] = np.nan
        if np.isnan(values).all():
            example = "".join(f", only the likes of '{cell[:40]}'" for cell in sheet.sample(column, 1))
            raise InputError(f"column '{self.name}' holds no numbers{example}; check column and decimal")
        unread = note_unread_times(sheet, layout, options, column)
        line = read_timeline(sheet, layout.roles, options, values) if layout.roles else count_rows(sheet)
        if not line.dated:
            place_undated(line, sheet, layout, options, values)
        elif options.file_start:
            raise InputError(
                f"file_start: the file has dates of its own ({line.notes[0]}); leave the key out"
            )
        if options.timezone or options.file_timezone:
            localise(line, options)
        if line.dated and not line.counted:
            into_days(line)
        self.line = line
        self.notes = [*line.notes, *unread, *sheet.all_notes(), *note_doubts(sheet, column, values)]
        self.calendar = Calendar(sheet, column, values, line, layout, options)
        self.on_days_cut, self.in_grids, self.used = (np.zeros(values.size, bool) for _ in range(3))
        """Which rows have come how far, in all the series that have been cut."""
        self.energy = _energy_unit(sheet, column)
        self.dates = self.calendar.dates()
        self.typical = sheet.typical_year or _is_typical_year(self.dates)

    def find_day(self, text: str, option: str) -> dt.date:
        """The date in the file that `text` means. A typical year answers to any year."""
        day = parse_day(text, option, self.line.order)
        if day in self.dates or not (self.typical or day.year == NO_YEAR):
            return day
        fitting = [date for date in self.dates if (date.month, date.day) == (day.month, day.day)]
        if len(fitting) > 1:
            raise InputError(f"{option}: the file has '{text}' in several years; give the year")
        return fitting[0] if fitting else day

    def chosen_day(self) -> dt.date | None:
        if not self.line.dated:
            if self.options.day is not None or self.options.days > 1:
                raise InputError(f"day: {NO_DATES}")
            return None
        if self.options.day is not None:
            return self.find_day(self.options.day, "day")
        if len(self.dates) > 1:
            raise InputError(f"day: {self.coverage()}; set day to one of them")
        return self.dates[0]

    def coverage(self) -> str:
        first, last, count = self.dates[0], self.dates[-1], len(self.dates)
        if self.typical:
            return f"the file has {count} days of a typical year, written like {first:%m-%d}"
        if count == 1:
            return f"'{self.name}' has rows only for {show_day(first)}"
        return f"the file has {count} days from {show_day(first)} to {show_day(last)}"

    def _grids(self, day: dt.date | None, days: int) -> list[Grid]:
        average = self.options.fill is not None
        if day is None:
            return [self.calendar.grid(0, average=average)]
        overnight = self.end is not None and 0 < self.end <= (self.start or 0)
        grids = []
        for later in range(days + overnight):
            if later:
                day = self._next_day(day)
            if day.toordinal() not in self.calendar.rows:
                fix = "choose another day" + (", or set date_order" if self.line.order else "")
                raise InputError(f"day: there are no rows for {show_day(day)}; {self.coverage()}; {fix}")
            try:
                grids.append(self.calendar.grid(day.toordinal(), average=average))
            except InputError as error:
                raise InputError(f"{show_day(day)}: {error}") from None
        return grids

    def _next_day(self, day: dt.date) -> dt.date:
        following = dt.date.fromordinal(min(day.toordinal() + 1, dt.date.max.toordinal()))
        if not self.typical:
            return following
        following = self.find_day(f"{following:%m-%d}", "days")
        leap = (following.month, following.day) == (2, 29) and following not in self.dates
        return self._next_day(following) if leap else following

    def whole(self) -> TimeSeries:
        """Everything from the first row to the last."""
        if not self.dates:
            return self.cut(None)
        days = len(self.dates) if self.typical else (self.dates[-1] - self.dates[0]).days + 1
        return self.cut(self.dates[0], days)

    def cut(self, day: dt.date | None, whole_days: int = 0) -> TimeSeries:
        """The series that begins on `day`: windowed, filled, converted and resampled.

        With `whole_days` it spans that many days, less any time before the first row and after the last.
        """
        options, grids = self.options, self._grids(day, whole_days or self.options.days)
        notes = [*self.notes, *(note for grid in grids for note in grid.notes)]
        steps = np.concatenate([np.full(grid.values.size, grid.step) for grid in grids])
        clock = np.concatenate([grid.clock + DAY * place for place, grid in enumerate(grids)])
        begins, seconds = self._window(clock, steps, len(grids))
        kept = seconds > 0
        if whole_days:
            rows = np.flatnonzero(np.concatenate([grid.rows for grid in grids]) >= 0)
            kept[: rows[0]] = kept[rows[-1] + 1 :] = False
        values = self._without_gaps(grids, clock, steps, kept, day, notes)
        with np.errstate(over="ignore", invalid="ignore"):
            values = self._converted(values, steps, notes)[kept]
        if not np.isfinite(values).all():
            raise InputError("scale: makes the values too large to hold; use a smaller one")
        begins, seconds = begins[kept], seconds[kept]
        step = float(seconds[0] if np.ptp(seconds) == 0 else np.gcd.reduce(np.round(seconds).astype(int)))
        step = options.step_minutes * 60 if options.step_minutes else step
        if (seconds != step).any():
            notes.append(f"resampled from {steps[kept][0] / 60:g} to {step / 60:g} minutes")
            values = resample(values, seconds, step)
        check_size(slots=values.size, field="length")
        elapsed, edges = step * np.arange(values.size), np.cumsum(seconds) - seconds
        piece = np.searchsorted(edges, elapsed + 1e-6) - 1
        times = tuple(map(show_clock, ((begins[piece] + elapsed - edges[piece]) % DAY).tolist()))
        self._record(grids, kept)
        dated = day if day and day.year != NO_YEAR else None
        return TimeSeries(
            values, options.step_minutes or step / 60, self.name, dated, times, tuple(dict.fromkeys(notes))
        )

    def _record(self, grids: list[Grid], kept: Mask) -> None:
        first = 0
        for grid in grids:
            self.on_days_cut[self.calendar.rows[grid.day]] = True
            self.in_grids[list(grid.sources)] = True
            self.used[[row for row, slot in grid.sources.items() if kept[first + slot]]] = True
            first += grid.values.size

    def account(self) -> tuple[str, ...]:
        """A note that counts every row whose value is in none of the series cut, if there is such a row."""
        reasons = {
            "time missing or unreadable": np.isnan(self.line.day),
            "a further hour on a day without one": self.calendar.no_further_hour,
            _OTHER_DAYS: ~self.on_days_cut,
            "no value": np.isnan(self.calendar.values),
            "repeats another row": ~self.in_grids,
            _OUTSIDE_WINDOW: ~self.used,
        }
        used, left_out = sort_out(reasons, self.sheet.lines)
        # A table with its times across the top has many values on a line.
        what = "values are used" if self.sheet.lines[1:2] == self.sheet.lines[:1] else "rows are used"
        return (account(int(used.sum()), what, left_out, (_OTHER_DAYS, _OUTSIDE_WINDOW)),) if left_out else ()

    def _window(self, clock: Array, steps: Array, days: int) -> tuple[Array, Array]:
        """When each interval's part within the window begins, and how long it lasts."""
        if self.start is None and self.end is None:
            return clock, steps
        first, last = clock[0], clock[-1] + steps[-1]
        start = first if self.start is None else self.start
        end = last if self.end is None else (self.end or DAY) + DAY * (days - 1)
        if end <= start:
            end += DAY
        begins = np.maximum(clock, start)
        seconds = np.minimum(clock + steps, end) - begins
        if start < first or end > last or not (seconds > 0).any():
            raise InputError(
                f"start and end: the window {show_clock(start)} to {show_clock(end)} is not within the "
                f"data, which run from {show_clock(first)} to {show_clock(last)}"
            )
        return begins, seconds

    def _without_gaps(
        self,
        grids: list[Grid],
        clock: Array,
        steps: Array,
        kept: Mask,
        day: dt.date | None,
        notes: list[str],
    ) -> Array:
        values = np.concatenate([grid.values for grid in grids])
        empty = np.isnan(values)
        gaps = np.flatnonzero(empty & kept)
        if not gaps.size:
            return values
        runs = np.cumsum(~empty)
        longest = np.bincount(runs, steps * empty)[runs[gaps]].max() / 60
        if self.options.fill is None:
            fix = 'set fill = "interpolate" or "previous"'
        elif empty.all():
            fix = "nothing is there to fill it from, so correct the file"
        elif longest > self.options.max_gap_minutes:
            fix = f"to fill as much as {longest:g} minutes, raise max_gap_minutes"
        else:
            notes.append(f"{gaps.size} missing values are filled ({self.options.fill})")
            if self.options.fill == "previous":
                return np.asarray(values[~empty][np.maximum(runs - 1, 0)])
            middles = np.cumsum(steps) - steps / 2
            return np.asarray(np.interp(middles, middles[~empty], values[~empty]))
        row = np.concatenate([grid.rows for grid in grids])[gaps[0]]
        later, seconds = divmod(clock[gaps[0]], DAY) if day else (0, clock[gaps[0]])
        when = f"{show_day(day + dt.timedelta(later))} " if day else ""
        raise InputError(
            f"column '{self.name}' has a gap at {when}{show_clock(seconds)} ({self._cause(row)}; "
            f"{gaps.size} of {int(kept.sum())} values are missing); {fix}"
            + (", choose another day, or set start and end around the gap" if day else "")
        )

    def _cause(self, row: int) -> str:
        if row >= 0:
            cell = self.sheet.columns[self.column][row]
            return f"line {self.sheet.lines[row]} " + (f"holds '{cell[:40]}'" if cell else "is empty there")
        unread = np.isnan(self.line.day) & ~np.isnan(self.calendar.values)
        aside = f", and the time on line {self.sheet.lines[np.argmax(unread)]} cannot be read"
        return "no row has that time" + (aside if unread.any() else "")

    def _converted(self, values: Array, steps: Array, notes: list[str]) -> Array:
        convert = self.options.convert
        unit = re.search(r"(?:°|\bdeg ?|[\[(])([CF])\b", self.name)
        if unit and convert in ("C_to_F", "F_to_C") and convert[0] != unit[1]:
            raise InputError(f"convert: column '{self.name}' is in °{unit[1]} already; leave the key out")
        if convert == "C_to_F":
            values = values * 1.8 + 32
        elif convert == "F_to_C":
            values = (values - 32) / 1.8
        elif convert == "energy_to_power":
            values = values * (HOUR / steps)
        elif self.energy and (steps != HOUR).any():
            notes.append(f"'{self.energy[:80]}' suggests energy per interval; for power, {_TO_POWER}")
        return values * self.options.scale + self.options.offset


def _energy_unit(sheet: Sheet, column: int) -> str | None:
    """The text that says that a column holds energy: its header or unit, a column of units, or a remark."""
    own = [sheet.header[column], sheet.units.get(column, ""), *sheet.sample(column, 1)]
    beside = [cell for index in range(len(sheet.header)) for cell in sheet.sample(index, 1)]
    around = [] if any(map(says_power, own)) else [*beside, *sheet.remarks]
    found = [*filter(says_energy, own), *(text for text in around if says_energy(text, by_unit=True))]
    return found[0] if found else None


def _is_typical_year(dates: list[dt.date]) -> bool:
    """Dates without a year, or months drawn from different years to make up one."""
    years = {date.year for date in dates}
    once_each = len({(date.month, date.day) for date in dates}) == len(dates)
    return years == {NO_YEAR} or (len(years) > 2 and len(dates) >= 365 and once_each)
