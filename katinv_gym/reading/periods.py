"""A sales as demand by period, with a column for each class."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from katinv_gym.checks import Floats, InputError, TooLargeError
from katinv_gym.demand.history import MAX_VALUES
from katinv_gym.reading import cells, dates, names, timeline
from katinv_gym.reading.layout import Layout
from katinv_gym.reading.options import Options
from katinv_gym.reading.scan import Sales
from katinv_gym.reading.sheet import Sheet
from katinv_gym.reading.timeline import Reading

_UNITS = {"week": 7 * dates.DAY, "day": dates.DAY, "hour": dates.HOUR, "minute": 60 * dates.SECOND}
_TOO_COARSE = {
    "week": ("hour", "day", "month"),
    "month": ("hour", "day", "week"),
    "quarter": ("hour", "day", "week", "month"),
}


@dataclass
class Series:
    values: Floats
    period: str = "a row"
    span: str = ""
    doubts: list[str] = field(default_factory=list)


def span_of(times: Any, with_clock: bool) -> str:
    ends = np.array([times.min(), times.max()]).astype("datetime64[us]")
    return " to ".join(np.datetime_as_string(ends, "m" if with_clock else "D")).replace("T", " ")


def _length(count: float, unit: str) -> str:
    if count != 1:
        return f"{count:g} {unit}s"
    return "an hour" if unit == "hour" else f"a {unit}"


def class_order(class_names: list[str]) -> list[int]:
    """By their names, so that the rows' order does not matter. Numbers in a name go by size."""

    def pieces(at: int) -> list[Any]:
        found = re.split(r"(\d+)", names.key(class_names[at]))
        return [int(piece) if k % 2 else piece for k, piece in enumerate(found)]

    return sorted(range(len(class_names)), key=pieces)


@dataclass
class Periods:
    sheet: Sheet
    layout: Layout
    options: Options
    sales: Sales

    @property
    def class_names(self) -> list[str]:
        return [self.sales.class_names[at] for at in class_order(self.sales.class_names)]

    @property
    def _named_products(self) -> list[int]:
        return [c for c in self.sales.products if names.is_product(self.sheet.header[c])]

    def _grid(self, places: Any, count: int) -> tuple[Floats, Any]:
        """The sums by period and class, and the number of rows in each."""
        entries, classes = self.sales.entries, max(len(self.sales.class_names), 1)
        if count * classes * entries.values.shape[1] > MAX_VALUES:
            raise TooLargeError(
                f"{self.sheet.name} spans {count:,} periods, which gives more than the limit of "
                f"{MAX_VALUES:,} values: check its first and last dates, or give a longer --period"
            )
        order = class_order(self.sales.class_names) or [0]
        slots = places * classes + np.argsort(order)[entries.classes]
        sums = [np.bincount(slots, column, count * classes) for column in entries.values.T]
        rows = np.bincount(slots, minlength=count * classes).reshape(count, classes)
        return np.column_stack(sums).reshape(count, -1).clip(0.0), rows

    def _ways_forward(self, can_add_up: bool) -> str:
        ways = []
        if self.sales.varying:
            sheet, name = self.sheet, self.sheet.header[self.sales.varying[0]] or "COLUMN"
            ways.append(
                f"{sheet.titles(self.sales.varying)} may tell products apart: keep one with "
                f"--where {name}=VALUE, or make each a class with --by {name}"
            )
        if can_add_up:
            ways.append("--period adds rows up")
        return "; ".join(ways) or "give one row a period, one column a class"

    def _refuse_repeats(self, keys: Any, column: int, what: str) -> None:
        entries = self.sales.entries
        order = np.lexsort((entries.lines, entries.classes, keys))
        same = (np.diff(keys[order]) == 0) & (np.diff(entries.classes[order]) == 0)
        if same.any():
            first = entries.lines[order[1:][same]].argmin()
            earlier, line = entries.lines[order[np.flatnonzero(same)[first] :][:2]]
            cause = f"row {earlier} has the same {what}: {self._ways_forward(what == 'date')}"
            raise self.sheet.error(line, column, cause)

    def _one_row_each(self, keys: Any) -> Floats:
        """For keys that sort the rows, and that no class has twice."""
        _, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
        values, rows = self._grid(places, len(firsts))
        if rows.all() or self.options.empty == "zero":
            return values
        if self.options.empty == "skip" and rows.all(axis=1).any():
            return values[rows.all(axis=1)]
        period, lacking = np.argwhere(rows == 0)[0]
        raise self.sheet.error(
            self.sales.entries.lines[firsts[period]],
            self.layout.by or 0,
            f"{self.class_names[lacking]!r} has no row for this period: --period or --empty zero "
            "takes that as 0, and --empty skip leaves the period out",
        )

    def _missing(self, keys: Any, ticks: Any, step: float) -> list[str]:
        long = np.diff(ticks) > 1.5 * step
        if not long.any():
            return []
        line = self.sales.entries.lines[np.argmax(keys == np.unique(keys)[long.argmax() + 1])]
        return [
            f"{self.sheet.name}: periods are missing in {long.sum()} place(s), first before row "
            f"{line}; they are not taken as 0 unless you give --period"
        ]

    # With dates

    def _ticks(self, local: Any, keys: Any) -> tuple[Any, float, str]:
        """The different times in some unit, a period's length in that unit, and in words."""
        times, wall = np.unique(keys), np.unique(local)
        if len(times) < 2:
            return times, 1.0, "a row"
        if timeline.is_monthly(wall) and len(wall) == len(times):
            months = timeline.months_of(wall)
            step = np.diff(months).min()
            return months, step, {3: "a quarter", 12: "a year"}.get(step, _length(step, "month"))
        days = np.unique(wall // dates.DAY) * dates.DAY
        if len(days) == len(times):  # At whatever time of day each was taken.
            times = days
        steps = np.diff(times)
        step = np.median(steps) if steps.min() < np.median(steps) / 4 else steps.min()
        if len(days) < len(times) and np.mean(steps % step == 0) < 0.9:
            cause = "these are times of orders, not even periods: add them up with --period day"
            raise self.sheet.error(self.sales.entries.lines[0], self.layout.time[0], cause)
        unit = next((unit for unit, size in _UNITS.items() if step % size == 0), "minute")
        return times, step, _length(step / _UNITS[unit], unit)

    def _as_they_stand(self, reading: Reading) -> Series:
        keys = reading.times - self.sales.entries.offsets
        self._refuse_repeats(keys, self.layout.time[0], "date")
        ticks, step, length = self._ticks(reading.times, keys)
        if reading.grain == "week":
            step, length = _UNITS["week"], "a week"
        doubts = self._missing(keys, ticks, step)
        if self._named_products:
            doubts += self.sales.pooling(self.sheet)
        return Series(self._one_row_each(keys), length, doubts=doubts)

    def _added_up(self, reading: Reading, period: str) -> Series:
        times = reading.times
        too_fine = period in _TOO_COARSE.get(reading.grain, ())
        if too_fine or (period == "hour" and not self.sales.has_clock):
            cause = f"a row is a {reading.grain}, which cannot be put in one {period} (--period)"
            raise self.sheet.error(self.sales.entries.lines[0], self.layout.time[0], cause)

        def numbered(times: Any) -> Any:
            if period == "month":
                return timeline.months_of(times)
            monday = 4 * dates.DAY if period == "week" else 0  # 1970 began on a Thursday.
            return (times - monday) // _UNITS[period]

        places = numbered(times)
        values, _ = self._grid(places - places.min(), int(np.ptp(places)) + 1)
        doubts = self.sales.pooling(self.sheet)
        outside = numbered(np.array([times.min() - dates.DAY, times.max() + dates.DAY]))
        days = np.diff(np.unique(times))
        daily = reading.grain == "day" and len(days) and np.median(days) == dates.DAY
        if daily and period in ("week", "month") and np.isin(outside, places).any():
            doubts.append(
                f"{self.sheet.name}: its days cover only a part of the first or last {period}"
            )
        return Series(values, _length(1, period), doubts=doubts)

    def dated(self, reading: Reading) -> Series:
        period = self.options.period
        series = self._as_they_stand(reading) if period is None else self._added_up(reading, period)
        by_clock = self.sales.has_clock and period in (None, "hour")
        series.span = span_of(reading.times, by_clock)
        if reading.grain == dates.YEARLESS:
            series.span = re.sub(r"\d{4}-", "", series.span)
        return series

    # Without dates

    def _in_file_order(self) -> Any:
        classes = self.sales.entries.classes
        order = np.argsort(classes, kind="stable")
        places = np.empty(len(order), np.int64)
        places[order] = np.arange(len(order)) - np.searchsorted(classes[order], classes[order])
        return places

    def _counter_keys(self, column: int, unit: str | None) -> Any:
        """What sorts the rows by their period's number, or None to keep the file's order."""
        entries = self.sales.entries
        numbers = entries.times[:, 0]
        if np.isnan(numbers).any():
            return None
        repeats = len(np.unique(np.column_stack([numbers, entries.classes]), axis=0)) < len(numbers)
        if repeats and self.sales.products and not self.options.period:
            self._refuse_repeats(numbers, column, "period")
        if repeats and not self.options.period:  # Such as weeks over several years.
            keys = np.empty(len(numbers))
            for rows in (entries.classes == k for k in np.unique(entries.classes)):
                running = timeline.counted_on(numbers[rows], unit)
                if running is None or not np.diff(running).all():
                    return None
                keys[rows] = running
            return keys
        different = timeline.in_first_order(numbers)
        running, ascending = timeline.counted_on(different, unit), np.sort(different)
        if running is not None:
            return running[np.argsort(different)][np.searchsorted(ascending, numbers)]
        if np.ptp(np.diff(ascending)) == 0:
            return numbers
        raise self.sheet.error(
            entries.lines[0],
            column,
            "the periods' numbers are out of order, and some are missing: sort the rows",
        )

    def undated(self) -> Series:
        column, period, keys = self.layout.counter, self.options.period, None
        unit = None if column is None else _counter_unit(self.sheet, column)
        if period is not None and (column is None or unit not in (period, "period")):
            raise InputError(f"{self.sheet.name}: --period {period} needs a column of dates")
        if column is not None:
            keys = self._counter_keys(column, unit)
        if keys is None and period is not None:
            raise InputError(f"{self.sheet.name}: --period {period} needs a number in every row")
        if keys is None:
            if named := self._named_products:
                line = self.sales.entries.lines[0]
                raise self.sheet.error(line, named[0], self._ways_forward(False))
            return Series(
                self._one_row_each(self._in_file_order()), doubts=self.sales.pooling(self.sheet)
            )
        numbers = self.sales.entries.times[:, 0]
        series = Series(np.zeros(0), _length(1, unit) if unit in (*_UNITS, "month") else "a row")
        series.span = f"{unit or 'period'} {numbers[keys.argmin()]:g} to {numbers[keys.argmax()]:g}"
        if period is not None:
            series.values, _ = self._grid((keys - keys.min()).astype(int), int(np.ptp(keys)) + 1)
            series.period, series.doubts = _length(1, period), self.sales.pooling(self.sheet)
        else:
            ticks = np.unique(keys)
            series.values = self._one_row_each(keys)
            series.doubts = self._missing(keys, ticks, np.diff(ticks).min(initial=np.inf))
            if self._named_products:
                series.doubts += self.sales.pooling(self.sheet)
        return series


def _counter_unit(sheet: Sheet, column: int) -> str | None:
    first = names.key(next(iter(sheet.sample(column)), ""))
    if found := names.COUNTED.fullmatch(first):
        short = {"d": "day", "w": "week", "k": "week", "m": "month", "q": "quarter", "h": "hour"}
        return short.get(found[1][0], "period")
    return "month" if cells.kind(first) == "text" else names.unit_of_time(sheet.header[column])
