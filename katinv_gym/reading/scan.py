"""One pass over a sheet, which keeps a few numbers of each row, or only their sums by period."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from katinv_gym.checks import Floats, InputError, TooLargeError
from katinv_gym.demand.history import MAX_VALUES
from katinv_gym.reading import cells, dates, names
from katinv_gym.reading.layout import Layout, counted
from katinv_gym.reading.options import Options
from katinv_gym.reading.parsers import UNREAD, Dates, Numbers, distinct
from katinv_gym.reading.selection import Selection, label
from katinv_gym.reading.sheet import RawRow, Sheet

_MOST_CLASSES = 10_000
_MOST_LABELS = 500


class Entries(NamedTuple):
    lines: Any
    times: Any  # A column for each convention. Without dates, the period's number or nothing.
    offsets: Any  # From UTC.
    classes: Any
    values: Floats  # (rows, columns, decimal marks); the last axis goes once the mark is known.

    def taken(self, rows: Any) -> "Entries":
        return Entries(*(array[rows] for array in self))


def _joined(parts: list[Entries]) -> Entries:
    return Entries(*map(np.concatenate, zip(*parts, strict=True)))


def _added_up(entries: Entries) -> Entries:
    """One entry for each time and class, in the order in which they first came."""
    keys = np.column_stack([entries.times, entries.classes])
    order = np.lexsort(keys.T)
    starts = np.flatnonzero(np.append(True, (keys[order][1:] != keys[order][:-1]).any(axis=1)))
    summed = entries.taken(order[starts])._replace(
        values=np.add.reduceat(entries.values[order], starts)
    )
    return summed.taken(np.argsort(summed.lines))


@dataclass
class Sales:
    entries: Entries
    dates: Dates | None
    class_names: list[str]
    varying: list[int]  # Label columns with more than one value, the likeliest product first.
    products: list[int]  # Those of them that may well tell products apart.
    rows_kept: int
    rows_read: int
    has_clock: bool

    def pooling(self, sheet: Sheet) -> list[str]:
        """The doubt, if any, about taking all rows as one product."""
        if not self.products:
            return []
        name = sheet.header[self.products[0]] or "COLUMN"
        return [
            f"{sheet.name}: rows with different {sheet.titles(self.products)} are taken as one "
            f"product; --where {name}=VALUE keeps one"
        ]


class _Scan:
    def __init__(self, sheet: Sheet, layout: Layout, options: Options) -> None:
        self._sheet, self._layout, self._options = sheet, layout, options
        columns = [*layout.values, *([] if layout.quantity is None else [layout.quantity])]
        self.numbers = [Numbers(sheet, column, options) for column in columns]
        self.dates = Dates(sheet, layout.time[0], options) if layout.time else None
        self.classes: dict[str, tuple[int, str]] = {}
        self.labels: dict[int, set[str]] = {column: set() for column in layout.labels}
        self.has_clock = False

    def _refuse_empty(self, row: RawRow, column: int, zero_allowed: bool) -> None:
        if self._options.empty == "skip":
            return
        text = cells.cleaned(row[1][column])
        shown = f"holds {text!r}" if text else "is empty"
        mend = "--empty skip or --empty zero" if zero_allowed else "--empty skip"
        raise self._sheet.error(row[0], column, f"the cell {shown}: fill it, or give {mend}")

    def _with_keys(self, rows: list[RawRow]) -> list[RawRow]:
        """The rows whose time and class are filled in."""
        for column in (*self._layout.time, self._layout.by):
            if column is None:
                continue
            short = {text for _, found in rows if len(text := found[column].strip()) < 6}
            if empty := {text for text in short if cells.is_missing(cells.cleaned(text))}:
                if column == self._layout.by:
                    empty &= {""}  # "NA" may be a region.
                for row in (row for row in rows if row[1][column].strip() in empty):
                    self._refuse_empty(row, column, zero_allowed=False)
                rows = [row for row in rows if row[1][column].strip() not in empty]
        return rows

    def _values(self, rows: list[RawRow], lines: Any) -> tuple[Floats, Any]:
        """The numbers, and which rows to keep."""
        options = self._options
        kept: Any = np.ones(len(rows), bool)
        if not self.numbers:  # Each row is one unit.
            return np.ones((len(rows), 1, 2)), kept
        read = [one.read([row[1][one.column] for row in rows], lines) for one in self.numbers]
        values = np.stack(read, axis=1)
        empty = np.isnan(values[..., 0])
        if empty.any() and (options.empty != "zero" or options.continuous):
            at, which = np.argwhere(empty)[0]
            self._refuse_empty(rows[at], self.numbers[which].column, not options.continuous)
            kept = ~empty.any(axis=1)
        values[empty] = 0.0
        negative = (values < 0).any(axis=2) & kept[:, None]
        times = len(self._layout.values) if options.continuous else 0
        if negative[:, :times].any() or (negative.any() and options.negative == "error"):
            at, which = np.argwhere(negative)[0]
            mend = "--negative skip" if options.continuous else "--negative skip or --negative net"
            cause = f"{values[at, which].min():g} is negative, and demand cannot be"
            cause += f". If it is a return, give {mend}" if which >= times else ""
            raise self._sheet.error(rows[at][0], self.numbers[which].column, cause)
        if options.negative == "skip" and options.period:
            values[negative] = 0.0  # The row's other columns, and its date, still count.
        elif options.negative == "skip":
            kept &= ~negative.any(axis=1)
        return values, kept

    def _date_texts(self, rows: list[RawRow]) -> list[str]:
        columns = [[row[1][column] for row in rows] for column in self._layout.time]
        if len(columns) == 1:
            return columns[0]
        for at, column in enumerate(self._layout.time):
            found, codes = distinct(columns[at])
            if names.unit_of_time(self._sheet.header[column]) in ("month", "week", "quarter"):
                found = [f"{number:.0f}" if (number := counted(t)) else t for t in found]
            columns[at] = [found[code] for code in codes.tolist()]
        return list(map(self._layout.template.format, *columns))

    def _times(self, rows: list[RawRow], lines: Any) -> tuple[Any, Any]:
        nothing = np.zeros(len(rows), np.int64)
        if self.dates:
            times, offsets = self.dates.read(self._date_texts(rows), lines)
            self.has_clock |= bool((times[:, self.dates.fitting[0]] % dates.DAY).any())
            if self._options.period is None:
                return times, offsets
            # An hour that a clock change repeats is two hours. A day is the day as it is written.
            unit = dates.HOUR if self._options.period == "hour" else dates.DAY
            shift = offsets[:, None] if unit == dates.HOUR else 0
            return np.where(times == UNREAD, 0, times // unit * unit - shift), nothing
        if self._layout.counter is None:
            return np.zeros((len(rows), 0)), nothing
        found, codes = distinct([row[1][self._layout.counter] for row in rows])
        return np.array(list(map(counted, found)), float)[codes, None], nothing

    def _classes(self, rows: list[RawRow]) -> Any:
        if self._layout.by is None:
            return np.zeros(len(rows), np.int32)
        found, codes = distinct([row[1][self._layout.by] for row in rows])
        numbers = [self.classes.setdefault(label(t), (len(self.classes), t))[0] for t in found]
        if len(self.classes) > _MOST_CLASSES:
            raise TooLargeError(
                f"{self._sheet.name}: --by {self._sheet.title(self._layout.by)} gives more classes "
                f"than the limit of {_MOST_CLASSES:,}: keep fewer with --where"
            )
        return np.array(numbers, np.int32)[codes]

    def entries(self, rows: list[RawRow]) -> Entries | None:
        if not (rows := self._with_keys(rows)):
            return None
        for column, seen in self.labels.items():
            if len(seen) <= _MOST_LABELS:
                texts = list({row[1][column] for row in rows})[: 2 * _MOST_LABELS]
                seen.update(filter(None, map(label, texts)))
        lines = np.array([row[0] for row in rows])
        values, kept = self._values(rows, lines)
        return Entries(lines, *self._times(rows, lines), self._classes(rows), values).taken(kept)


def _varying(sheet: Sheet, labels: dict[int, set[str]], rows: int) -> tuple[list[int], list[int]]:
    varying, products = [], []
    for column in sorted(labels, key=lambda column: not names.is_product(sheet.header[column])):
        seen = labels[column]
        calendar = all(names.WEEKDAY.fullmatch(text) or dates.month_number(text) for text in seen)
        if len(seen) < 2 or calendar or names.unit_of_time(sheet.header[column]):
            continue
        varying.append(column)
        repeats = len(seen) <= min(rows / 2, _MOST_LABELS)
        aside = names.NO_DEMAND.fullmatch(sheet.key(column)) or "note" in sheet.key(column)
        if names.is_product(sheet.header[column]) or (repeats and not aside):
            products.append(column)
    return varying, products


def read_sales(sheet: Sheet, layout: Layout, options: Options) -> Sales:
    keys = [0, *layout.time, *(c for c in (layout.counter, layout.by) if c is not None)]
    keys += [c for c in layout.labels if names.is_product(sheet.header[c]) or not layout.time]
    selection, scan = Selection(sheet, options, keys), _Scan(sheet, layout, options)
    parts, kept, size = [], 0, 0
    for rows in selection.chunks():
        entries = scan.entries(rows)
        if entries is None or not len(entries.lines):
            continue
        kept += len(entries.lines)
        parts.append(_added_up(entries) if options.period else entries)
        size += parts[-1].values.size // 2
        if options.period and len(parts) > 8 and size > 2 * parts[0].values.size:
            parts = [_added_up(_joined(parts))]
            size = parts[0].values.size // 2
        if size > MAX_VALUES:
            raise TooLargeError(
                f"{sheet.name} gives more than the limit of {MAX_VALUES:,} values: keep fewer rows "
                "with --where, or add them up with --period"
            )
    if not parts:
        raise InputError(f"{sheet.name}: every row has an empty cell, or is left out")
    entries = _added_up(_joined(parts)) if options.period else _joined(parts)
    marks = [one.settled() for one in scan.numbers] or [0]
    entries = entries._replace(values=entries.values[:, np.arange(len(marks)), marks])
    class_names = [name for _, name in scan.classes.values()]
    about = (*_varying(sheet, scan.labels, kept), kept, selection.rows_read, scan.has_clock)
    return Sales(entries, scan.dates, class_names, *about)
