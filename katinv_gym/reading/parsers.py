"""One column's cells as numbers or dates, a chunk at a time, in every reading that still fits."""

import contextlib
import reprlib
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from katinv_gym.checks import Floats, InputError
from katinv_gym.reading import cells, dates, names
from katinv_gym.reading.options import Options
from katinv_gym.reading.sheet import Sheet

MARKS = ".,"
UNREAD = np.iinfo(np.int64).min


class _Cell(NamedTuple):
    line: int
    text: str


def _factored(texts: Sequence[str]) -> tuple[list[str], Any]:
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    return list(places), np.fromiter(map(places.__getitem__, texts), np.intp, len(texts))


def distinct(texts: Sequence[str]) -> tuple[list[str], Any]:
    """The different texts, cleaned, and each row's place among them."""
    found, codes = _factored(texts)
    return list(map(cells.cleaned, found)), codes


class _Readings:
    """Counts, for each reading, the cells that it cannot make sense of."""

    def __init__(self, sheet: Sheet, column: int, count: int, allowed: Sequence[int]) -> None:
        self._sheet, self.column, self._allowed = sheet, column, allowed
        self._failures, self._first = np.zeros(count, int), [_Cell(0, "")] * count

    @property
    def fitting(self) -> list[int]:
        return [reading for reading in self._allowed if not self._failures[reading]]

    def _note(self, failed: Any, texts: Sequence[str], lines: Any) -> None:
        for reading in self.fitting:
            if failed[:, reading].any():
                at = int(failed[:, reading].argmax())
                self._first[reading] = _Cell(int(lines[at]), cells.cleaned(texts[at]))
        self._failures += failed.sum(axis=0)
        if not self.fitting:
            best = min(self._allowed, key=self._failures.__getitem__)
            line, text = self._first[best]
            raise self._sheet.error(line, self.column, self._cause(text, best))

    def _cause(self, text: str, reading: int) -> str:
        raise NotImplementedError


class Numbers(_Readings):
    """With a decimal point, and with a decimal comma."""

    def __init__(self, sheet: Sheet, column: int, options: Options) -> None:
        super().__init__(sheet, column, 2, [MARKS.index(m) for m in options.decimal or MARKS])
        self._ambiguous: _Cell | None = None
        self._all_dotted = True

    def read(self, texts: Sequence[str], lines: Any) -> Floats:
        """A column for each mark. An empty cell is NaN, and one that a mark cannot read is 0."""
        found, codes = distinct(texts)
        missing = np.array(list(map(cells.is_missing, found)))
        values = np.array([[cells.number(text, mark) for mark in MARKS] for text in found], float)
        failed = np.isnan(values) & ~missing[:, None]
        self._note(failed[codes], texts, lines)
        self._all_dotted &= all("." in text for text in found)
        differing = (values[:, 0] != values[:, 1]) & ~np.isnan(values).any(axis=1)
        if differing.any() and self._ambiguous is None:
            at = int(differing[codes].argmax())
            self._ambiguous = _Cell(int(lines[at]), found[codes[at]])
        values[failed] = 0.0
        return values[codes]

    def _cause(self, text: str, reading: int) -> str:
        mark = f" with the decimal mark {MARKS[reading]!r}" if cells.kind(text) == "number" else ""
        return f"{reprlib.repr(text)} is not a number{mark}"

    def _mark_elsewhere(self) -> str | None:
        """The mark that the file's unambiguous numbers show, if they agree."""
        sheet = self._sheet
        columns = [c for c, kind in enumerate(sheet.kinds) if kind == "number"]
        texts = {row.cell(c) for row in sheet.head for c in columns}
        possible = ([m for m in MARKS if cells.number(text, m) is not None] for text in texts)
        shown = {marks[0] for marks in possible if len(marks) == 1}
        return shown.pop() if len(shown) == 1 else None

    def settled(self) -> int:
        """The reading, once every row has been seen."""
        if len(self.fitting) == 1 or self._ambiguous is None:
            return self.fitting[0]
        line, text = self._ambiguous
        if mark := self._mark_elsewhere():
            return MARKS.index(mark)
        # Commas between cells go with decimal points, unless 987 stands beside 1.234.
        if self._sheet.delimiter == "," and ("," in text or self._all_dotted):
            return MARKS.index(".")
        both = " or ".join(f"{cells.number(text, mark):g}" for mark in MARKS)
        cause = f"{text!r} may be {both}: give --decimal . or --decimal ,"
        raise self._sheet.error(line, self.column, cause)


def _plain_iso(texts: Sequence[str]) -> Any:
    """Numpy reads the usual form far more quickly. None if any cell has another."""
    if not set(map(len, texts)) <= {10, 16, 19} or {t[4] + t[7] for t in texts} != {"--"}:
        return None
    try:
        with warnings.catch_warnings(action="error"):  # It warns of a time zone.
            return np.array(texts, "datetime64[us]").astype(np.int64)
    except (ValueError, Warning):
        return None


class Dates(_Readings):
    """In each of `dates.CONVENTIONS`."""

    def __init__(self, sheet: Sheet, column: int, options: Options) -> None:
        given = {None: dates.CONVENTIONS, True: [dates.DAY_FIRST], False: [dates.MONTH_FIRST]}
        super().__init__(sheet, column, 3, given[options.day_first])
        self._weeks = names.unit_of_time(sheet.header[column]) == "week"
        self._zoned: bool | None = None
        self.grains: list[set[str]] = [set() for _ in dates.CONVENTIONS]
        self.ambiguous = _Cell(0, "")

    def _cause(self, text: str, reading: int) -> str:
        return f"{reprlib.repr(text)} is not a date like the others"

    def _in_halves(self, texts: Sequence[str]) -> Any:
        """The usual form, a day and a clock time, has far fewer different halves than wholes."""
        days, _, clocks = zip(*(text.rpartition(" ") for text in texts), strict=True)
        (days_found, day_codes), (clocks_found, clock_codes) = distinct(days), _factored(clocks)
        with contextlib.suppress(dates.ZoneError):
            read = list(map(dates.read_clock, clocks_found))
            if None not in read and ":" not in "".join(days_found):
                readings = [dates.read_day(day.rstrip(","), self._weeks) for day in days_found]
                return self._times(readings, day_codes, read, clock_codes)
        return None

    def _as_wholes(self, texts: Sequence[str], lines: Any) -> Any:
        found, codes = distinct(texts)
        places: dict[Any, int] = {}
        day_codes, clocks = [], []
        for code, text in enumerate(found):
            try:
                days, clock = dates.read(text, self._weeks)
            except dates.ZoneError as error:
                raise self.error(int(lines[np.argmax(codes == code)]), str(error)) from None
            day_codes.append(places.setdefault(days, len(places)))
            clocks.append(clock or dates.Clock(0, None))
        return self._times(list(places), np.array(day_codes)[codes], clocks, codes)

    def _times(self, readings: list[Any], day_codes: Any, clocks: list[Any], codes: Any) -> Any:
        """A row for each text: its time in each convention, and its offset from UTC."""
        for days in readings:
            for grains, day in zip(self.grains, days, strict=True):
                grains.update([day.grain] if day else [])
        starts = np.array([[day.time if day else UNREAD for day in days] for days in readings])
        starts = starts[day_codes]
        of_day = np.array([clock.time for clock in clocks])[codes]
        offsets = np.array([UNREAD if clock.offset is None else clock.offset for clock in clocks])
        times = np.where(starts == UNREAD, UNREAD, starts + of_day[:, None])
        return np.column_stack([times, offsets[codes]])

    def read(self, texts: Sequence[str], lines: Any) -> tuple[Any, Any]:
        """Local times, with a column for each convention; and offsets from UTC."""
        plain = _plain_iso(texts)
        if plain is None:
            parsed = self._in_halves(texts)
            if parsed is None:
                parsed = self._as_wholes(texts, lines)
        else:
            parsed = np.column_stack([plain, plain, plain, np.full(len(plain), UNREAD)])
            for grains in self.grains:
                grains.add("day")
        times, zoned = parsed[:, :3], parsed[:, 3] != UNREAD
        self._note(times == UNREAD, texts, lines)
        self._zoned = bool(zoned[0]) if self._zoned is None else self._zoned
        if (odd := zoned != self._zoned).any():
            raise self.error(int(lines[odd.argmax()]), "only some of the dates have a time zone")
        differing = np.ptp(times[:, self.fitting], axis=1) > 0
        if differing.any() and not self.ambiguous.line:
            at = int(differing.argmax())
            self.ambiguous = _Cell(int(lines[at]), cells.cleaned(texts[at]))
        return times, np.where(zoned, parsed[:, 3], 0)

    def error(self, line: int, cause: str) -> InputError:
        return self._sheet.error(line, self.column, cause)
