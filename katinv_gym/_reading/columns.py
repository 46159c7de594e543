"""From a sheet's columns to demand. Where a file is ambiguous, this stops and says how."""

import re
import reprlib
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from katinv_gym._core import checks
from katinv_gym._core.checks import Floats, InputError
from katinv_gym._core.files import PathLike
from katinv_gym._core.history import DemandWarning, gaps_from_timestamps
from katinv_gym._reading import cells
from katinv_gym._reading.sheet import Row, Sheet, read_sheet

KINDS = ("quantities", "times", "timestamps", "gaps")
_COUNTERS = re.compile(r"date|datum|day|week|month|year|period|time|t|id|index|row|#|unnamed: 0")


def read_demand(
    path: PathLike,
    columns: str | int | Sequence[str | int] | None = None,
    *,
    kind: str = "quantities",
    empty: str = "error",
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
) -> Floats:
    """A demand history from a CSV or TSV file of up to 20 MiB, for `recorded_demand`.

    Args:
        path: the file.
        columns: names in any letter case, or positions from 1. The default is every column of
            numbers that is not a row counter.
        kind: "quantities" by period, which gives one column a class. For the continuous-time envs,
            "timestamps" or "gaps", or "times" to tell from the file; these give the gaps.
        empty: what an empty cell is: an "error", a row to "skip", or "zero".
        decimal: "." or ",", for a file that does not show which it uses.
        day_first: whether 01/02/2024 is the first of February, likewise.
        encoding: for a file whose column names are not in Unicode or Windows-1252.
    """
    checks.choice("kind", kind, KINDS)
    checks.choice("empty", empty, ("error", "skip", "zero"))
    if decimal is not None:
        checks.choice("decimal", decimal, (".", ","))
    reader = Reader(read_sheet(path, encoding, decimal), empty, decimal, day_first)
    wanted = [columns] if isinstance(columns, str | int) else columns
    return reader.quantities(wanted) if kind == "quantities" else reader.gaps(wanted, kind)


def _key(name: object) -> str:
    return " ".join(cells.cleaned(str(name)).casefold().replace("_", " ").split())


@dataclass(frozen=True)
class Reader:
    sheet: Sheet
    empty: str = "error"
    decimal: str | None = None
    day_first: bool | None = None

    def _find(self, wanted: str | int) -> int:
        sheet, key = self.sheet, _key(wanted)
        found = [c for c, name in enumerate(sheet.header) if _key(name) == key and key]
        if len(found) > 1:
            raise InputError(f"{sheet.name} has {len(found)} columns {wanted!r}: give a position")
        by_position = key.isdecimal() and 1 <= int(key) <= len(sheet.header)
        if by_position and (isinstance(wanted, int) or not found):
            return int(key) - 1
        if not found:
            names = [name or str(c + 1) for c, name in enumerate(sheet.header)]
            raise InputError(f"{sheet.name}: {checks.unknown('column', wanted, names)}")
        return found[0]

    def _chosen(self, wanted: Sequence[str | int] | None, kinds: tuple[str, ...]) -> list[int]:
        if wanted:
            return [self._find(name) for name in wanted]
        sheet = self.sheet
        found = [c for c, kind in enumerate(sheet.kinds) if kind in kinds]
        if not found:
            raise InputError(f"{sheet.name} has no column of {' or '.join(k + 's' for k in kinds)}")

        for column, name in enumerate(sheet.header):
            if name and sheet.kinds[column] == "missing":
                message = f"{sheet.name}: column {sheet.title(column)} is empty, and was left out"
                warnings.warn(message, DemandWarning, stacklevel=2)

        def counts_rows(column: int) -> bool:
            name = _key(sheet.header[column])
            unnamed = column == 0 and not name and any(sheet.header)
            timing = "date" in kinds and name in ("time", "t", "date", "datum", "day")
            return (
                sheet.kinds[column] == "number"
                and not timing
                and (unnamed or bool(_COUNTERS.fullmatch(name)))
            )

        return [column for column in found if not counts_rows(column)] or found

    def _complete(self, rows: list[Row], columns: list[int], zero_allowed: bool) -> list[Row]:
        kept = []
        for row in rows:
            gap = next((c for c in columns if cells.is_missing(row.cell(c))), None)
            if gap is None or (self.empty == "zero" and zero_allowed):
                kept.append(row)
            elif self.empty != "skip":
                shown = f"holds {row.cell(gap)!r}" if row.cell(gap) else "is empty"
                mend = "--empty skip" + " or --empty zero" * zero_allowed
                raise self.sheet.error(row, gap, f"the cell {shown}: fill it, or give {mend}")
        if not kept:
            raise InputError(f"{self.sheet.name}: every row has an empty cell")
        return kept

    def _decimal_elsewhere(self) -> str | None:
        """The mark that the file's unambiguous numbers show, if they agree."""
        columns = [c for c, kind in enumerate(self.sheet.kinds) if kind == "number"]
        texts = {row.cell(c) for row in self.sheet.rows[:1000] for c in columns}
        possible = ([m for m in ".," if cells.number(text, m) is not None] for text in texts)
        shown = {marks[0] for marks in possible if len(marks) == 1}
        return shown.pop() if len(shown) == 1 else None

    def _numbers(self, rows: list[Row], column: int) -> list[float]:
        texts = ["0" if cells.is_missing(row.cell(column)) else row.cell(column) for row in rows]
        read: dict[str, Any] = {
            mark: [cells.number(text, mark) for text in texts] for mark in self.decimal or ".,"
        }
        mark = min(read, key=lambda mark: read[mark].count(None))
        if None in read[mark]:
            at = read[mark].index(None)
            cause = f"{reprlib.repr(texts[at])} is not a number"
            if cells.kind(texts[at]) == "number":
                cause += f" with the decimal mark {mark!r}"
            raise self.sheet.error(rows[at], column, cause)
        if len(read) == 2 and None not in read[","] + read["."] and read["."] != read[","]:
            at = next(k for k, value in enumerate(read["."]) if value != read[","][k])
            # Commas between cells go with decimal points, unless 987 stands beside 1.234.
            usual = self.sheet.delimiter == "," and (
                "," in texts[at] or all("." in text for text in texts)
            )
            if not (mark := self._decimal_elsewhere() or "." * usual):
                both = f"{read['.'][at]:g} or {read[','][at]:g}"
                cause = f"{texts[at]!r} may be {both}: give --decimal . or --decimal ,"
                raise self.sheet.error(rows[at], column, cause)
        for row, value in zip(rows, read[mark], strict=True):
            if value < 0:
                raise self.sheet.error(row, column, f"{value:g} is negative, and demand cannot be")
        return read[mark]

    def _readings(self, rows: list[Row], columns: list[int]) -> list[Any]:
        """The dates under each convention that fits them all. A second column holds the time."""
        texts = [" ".join(row.cell(column) for column in columns) for row in rows]
        conventions = (False, True) if self.day_first is None else (self.day_first,)
        read: list[Any] = [[cells.date(text, first) for text in texts] for first in conventions]
        best = min(read, key=lambda dates: dates.count(None))
        if None in best:
            at = best.index(None)
            cause = f"{reprlib.repr(texts[at])} is not a date like the others"
            raise self.sheet.error(rows[at], columns[0], cause)
        for row, moment in zip(rows, best, strict=True):
            if (moment.tzinfo is None) != (best[0].tzinfo is None):
                raise self.sheet.error(row, columns[0], "only some of the dates have a time zone")
        whole = [best] + [dates for dates in read if None not in dates and dates != best]
        return [np.array([cells.in_utc(d) for d in dates], "datetime64[us]") for dates in whole]

    def _ambiguous_date(self, rows: list[Row], column: int, readings: list[Any]) -> InputError:
        row = rows[int((readings[0] != readings[1]).argmax())]
        cause = f"{row.cell(column)!r} may have the day or the month first: give --dates dmy or mdy"
        return self.sheet.error(row, column, cause)

    def _in_time_order(self) -> list[Row]:
        rows, kinds = self.sheet.rows, self.sheet.kinds
        if "date" not in kinds or len(rows) < 2:
            return rows
        column = kinds.index("date")
        readings = self._readings(rows, [column])
        steady = [d for d in readings if len(set(np.sign(np.diff(d).astype(int)))) == 1]
        if not steady and (np.argsort(readings[0]) != np.argsort(readings[-1])).any():
            raise self._ambiguous_date(rows, column, readings)
        dates = min(steady or readings, key=lambda d: np.abs(np.diff(d)).max())
        order = np.argsort(dates, kind="stable")
        steps = np.diff(dates[order]) / np.timedelta64(1, "D")
        if not steps.all():
            earlier, row = (rows[k] for k in order[steps.argmin() :][:2])
            cause = (
                f"row {earlier.line} has the same date: give one row a period, one column a class"
            )
            raise self.sheet.error(row, column, cause)
        if (long := steps > 1.5 * np.median(steps)).any():
            warnings.warn(
                f"{self.sheet.name}: periods are missing in {long.sum()} place(s), first before "
                f"row {rows[order[long.argmax() + 1]].line}; they are not taken as 0",
                DemandWarning,
                stacklevel=2,
            )
        return [rows[k] for k in order]

    def quantities(self, wanted: Sequence[str | int] | None) -> Floats:
        columns = self._chosen(wanted, ("number",))
        rows = self._complete(self._in_time_order(), columns, zero_allowed=True)
        return np.column_stack([self._numbers(rows, column) for column in columns])

    def gaps(self, wanted: Sequence[str | int] | None, kind: str) -> Floats:
        sheet, columns = self.sheet, self._chosen(wanted, ("number", "date"))
        column, dated = columns[0], sheet.kinds[columns[0]] == "date"
        if not wanted and dated and re.fullmatch(r"\d\d?:\d\d.*", sheet.rows[0].cell(column + 1)):
            columns.insert(1, column + 1)
        with_clock = dated and len(columns) == 2 and sheet.kinds[columns[1]] == "text"
        if len(columns) > 1 and not with_clock:
            raise InputError(
                f"{sheet.name}: choose one column of timestamps or gaps, with one row a demand, "
                f"from {', '.join(map(sheet.title, columns[:8]))} (--columns)"
            )
        rows = self._complete(sheet.rows, columns, zero_allowed=False)
        if dated or all(_is_compact_date(row.cell(column)) for row in rows):
            if kind == "gaps":
                raise sheet.error(rows[0], column, "these are dates, not gaps")
            if len(readings := self._readings(rows, columns)) > 1:
                raise self._ambiguous_date(rows, column, readings)
            return gaps_from_timestamps(readings[0])
        if kind == "times" and not re.search("gap|inter", _key(sheet.header[column])):
            cause = "numbers may be either: give --times timestamps or --times gaps"
            raise sheet.error(rows[0], column, cause)
        values = self._numbers(rows, column)
        return gaps_from_timestamps(values) if kind == "timestamps" else np.array(values)


def _is_compact_date(text: str) -> bool:
    return bool(re.fullmatch(r"(19|20)\d{6}", text)) and isinstance(
        cells.date(text, False), datetime
    )
