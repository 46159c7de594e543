"""Which rows count: those that `--where` keeps, without totals."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import InputError
from katinv_gym.reading import cells, names
from katinv_gym.reading.options import Options
from katinv_gym.reading.parsers import distinct
from katinv_gym.reading.sheet import RawRow, Sheet

_CHUNK_CELLS = 10_000  # Few enough to stay in the processor's cache.
_MOST_SUGGESTED = 2000


def label(text: Any) -> str:
    """Equal for labels that differ in letter case or spacing, or as 7 and 7.0 do."""
    key = names.key(text)
    return key.removesuffix(".0") if key[:-2].isdecimal() else key


def _letters(text: str) -> str:
    return "".join(filter(str.isalnum, text))


class Selection:
    def __init__(self, sheet: Sheet, options: Options, may_say_total: list[int]) -> None:
        self._sheet, self.rows_read = sheet, 0
        self._wanted: dict[int, set[str]] = {}
        for name, given in (options.where or {}).items():
            values = given if isinstance(given, list | tuple | set | frozenset) else [given]
            self._wanted.setdefault(sheet.find(name), set()).update(map(label, values))
        self._seen: dict[int, set[str]] = {column: set() for column in self._wanted}
        self._may_say_total = sorted(set(may_say_total) - set(self._wanted))
        self._totals: list[int] = []
        self._first_line = self._last_line = 0

    def _matching(self, rows: list[RawRow], column: int) -> list[RawRow]:
        found, codes = distinct([row[1][column] for row in rows])
        labels, seen = list(map(label, found)), self._seen[column]
        seen.update(labels if len(seen) < _MOST_SUGGESTED else self._wanted[column] & set(labels))
        kept = np.array([text in self._wanted[column] for text in labels], bool)[codes]
        return [rows[at] for at in np.flatnonzero(kept).tolist()]

    def _without_totals(self, rows: list[RawRow], column: int) -> list[RawRow]:
        texts = {text for _, found in rows if not (text := found[column])[-1:].isdigit()}
        marks = {text for text in texts if names.TOTAL.fullmatch(cells.cleaned(text).casefold())}
        if not marks:
            return rows
        self._totals += [line for line, found in rows if found[column] in marks]
        return [row for row in rows if row[1][column] not in marks]

    def chunks(self) -> Iterator[list[RawRow]]:
        source = self._sheet.rows()
        while rows := list(islice(source, _CHUNK_CELLS // min(len(self._sheet.header), 50) + 1)):
            self.rows_read += len(rows)
            self._first_line, self._last_line = self._first_line or rows[0][0], rows[-1][0]
            for column in self._wanted:
                rows = self._matching(rows, column)
            for column in self._may_say_total:
                rows = self._without_totals(rows, column)
            if rows:
                yield rows
        self._report()

    def _report(self) -> None:
        sheet = self._sheet
        for column, wanted in self._wanted.items():
            if absent := sorted(wanted - self._seen[column]):
                hint = checks.unknown("value", absent[0], sorted(self._seen[column]) or ["none"])
                raise InputError(f"{sheet.name}: --where, in column {sheet.title(column)}: {hint}")
            bare = set(map(_letters, wanted))
            if alike := sorted(x for x in self._seen[column] - wanted if _letters(x) in bare):
                sheet.doubts.append(f"{sheet.name}: --where leaves out the rows of {alike[0]!r}")
        if self._totals:
            more = f", as were {len(self._totals) - 1:,} more" if len(self._totals) > 1 else ""
            sheet.doubts.append(f"{sheet.name}, row {min(self._totals)}: left out as a total{more}")
        first = self._first_line if sheet.header_line is None else sheet.header_line + 1
        empty = self._last_line + 1 - first - self.rows_read
        if len(sheet.header) == 1 and empty > 0:  # In a lone column it may be an empty cell.
            sheet.doubts.append(f"{sheet.name}: {empty} empty rows were left out, not taken as 0")
