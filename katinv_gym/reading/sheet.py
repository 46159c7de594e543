"""From rows of text to a header, the kind of each column, and the rows of data."""

import re
import reprlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, pairwise
from typing import NamedTuple

from katinv_gym import checks
from katinv_gym.checks import InputError
from katinv_gym.reading import cells, dates, names
from katinv_gym.reading.options import Column

RawRow = tuple[int, list[str]]

_HEAD_CELLS, _HEAD_ROWS, _SAMPLE_ROWS = 400_000, 1000, 200
_SPOILT_VALUE = re.compile(r"^[-+]?(\d|#|inf)|(^|\s)\d+([.,]\d+)?$", re.I)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


def cleaned_row(raw: RawRow) -> Row | None:
    """None for an empty row, a comment, or a declared separator."""
    row = Row(raw[0], [cells.cleaned(cell) for cell in raw[1]])
    first = row.cell(0)
    comment = first.startswith("#") and not first.endswith(("!", "?", "#", "N/A"))
    if not row.filled or (comment and row.filled == 1) or first.startswith("sep="):
        return None
    return row


@dataclass
class Sheet:
    """`head` has the first rows of data. `rows()` gives them all, once."""

    name: str
    delimiter: str
    header: list[str]
    kinds: list[str]  # Of each column: "number", "date", "text" or "missing".
    head: list[Row]
    rest: Iterator[RawRow] = field(default_factory=lambda: iter(()))
    header_line: int | None = None
    keeps_empty_rows: bool = False  # As a table does, where they are missing values.
    doubts: list[str] = field(default_factory=list)  # To be given as warnings.

    def title(self, column: int) -> str:
        return reprlib.repr(self.header[column]) if self.header[column] else str(column + 1)

    def titles(self, columns: list[int]) -> str:
        more = f" and {len(columns) - 8:,} more" if len(columns) > 8 else ""
        return ", ".join(map(self.title, columns[:8])) + more

    def key(self, column: int) -> str:
        return names.key(self.header[column])

    def place(self, line: int, column: int) -> str:
        return f"row {line}, column {self.title(column)}"

    def error(self, line: int, column: int, cause: str) -> InputError:
        return InputError(f"{self.name}, {self.place(line, column)}: {cause}")

    def sample(self, column: int) -> list[str]:
        """The first values of a column, without empty cells and totals."""
        texts = (row.cell(column) for row in self.head)
        return [t for t in texts if not (cells.is_missing(t) or names.TOTAL.fullmatch(t.lower()))]

    def find(self, wanted: Column) -> int:
        key = names.key(wanted)
        found = [c for c in range(len(self.header)) if key and self.key(c) == key]
        if len(found) > 1:
            raise InputError(f"{self.name} has {len(found)} columns {wanted!r}: give a position")
        by_position = key.isdecimal() and 1 <= int(key) <= len(self.header)
        if by_position and (isinstance(wanted, int) or not found):
            return int(key) - 1
        if not found:
            known = [name or str(c + 1) for c, name in enumerate(self.header)]
            raise InputError(f"{self.name}: {checks.unknown('column', wanted, known)}")
        return found[0]

    def rows(self) -> Iterator[RawRow]:
        """Each has one cell a column. Most cells are not cleaned, which would take too long."""
        width, first_name = len(self.header), self.header[0]
        for raw in chain(self.head, self.rest):
            found = raw[1]
            if len(found) == width and found[0][:1].isalnum() and found[0].strip() != first_name:
                yield raw
            elif self.keeps_empty_rows:
                yield raw[0], list(map(cells.cleaned, found))
            elif (row := cleaned_row(raw)) and row.cells[:width] != self.header:
                if any(row.cells[width:]):
                    raise InputError(
                        f"{self.name}, row {row.line}, column {width + 1}: more cells than the "
                        f"{width} columns; put quotes around a value that holds the separator"
                    )
                yield row.line, [row.cell(column) for column in range(width)]


def _column_kinds(rows: list[Row], width: int) -> list[str]:
    sample = rows[min(len(rows) // 3 + 1, len(rows) - 1) :][:_SAMPLE_ROWS]
    kinds = []
    for column in range(width):
        seen = (cells.kind(row.cell(column)) for row in sample)
        counts = Counter(kind for kind in seen if kind != "missing")
        # A series may have ended before the sample begins.
        counts = counts or Counter(cells.kind(r.cell(column)) for r in rows[1:50] if r.cell(column))
        kinds.append(max(counts, key=lambda k: (counts[k], k != "text"), default="missing"))
    return kinds


def _names_periods(row: Row, kinds: list[str]) -> bool:
    """Whether this is a header that looks like data: dates, or 1, 2, 3, over columns of numbers."""
    over = [row.cell(c) for c, kind in enumerate(kinds) if kind == "number"]
    long = [text for text in over if len(text) >= 6 or cells.kind(text) == "date"]
    if len(long) >= 2 and sum(map(dates.is_date, long)) >= max(0.6 * len(over), 2):
        return "date" not in kinds and len(set(long)) == len(long)
    counted = [int(text) for text in over if text.isdecimal() and len(text) < 6]
    steps = {later - earlier for earlier, later in pairwise(counted)}
    labelled = cells.kind(row.cell(0)) in ("text", "missing") and "date" not in kinds
    return labelled and len(counted) >= 3 and steps in ({1}, {-1})


def _header_index(rows: list[Row], kinds: list[str]) -> tuple[int | None, int]:
    """Which row is the header, if any, and which is the first of the data."""
    typed = [column for column, kind in enumerate(kinds) if kind in ("number", "date")]
    header = None
    for index, row in enumerate(rows[:50]):
        after_header = header is not None and rows[header].filled >= len(typed)
        if not after_header and index + 1 < len(rows) and _names_periods(row, kinds):
            return index, index + 1
        texts = [row.cell(c) for c in typed if cells.kind(row.cell(c)) == "text"]
        values = sum(cells.kind(row.cell(c)) == kinds[c] for c in typed)
        dated = any(kinds[c] == "date" == cells.kind(row.cell(c)) for c in typed)
        indexed = not row.cells[0] and len(row.cells) == 2  # As pandas writes one column.
        if row.filled == 1 < len(typed) and header is None and not (values - dated or indexed):
            following = rows[min(index + 1, len(rows) - 1)]
            if texts or all(cells.kind(following.cell(c)) == "text" for c in typed):
                continue  # A title.
        spoilt = after_header and (values > 0 or all(map(_SPOILT_VALUE.search, texts)))
        if not texts or dated or spoilt:
            return header, index
        if not (after_header and row.filled < rows[header or 0].filled - 1):
            header = index
    return header, min(len(rows), 50)


def _first_rows(raw_rows: Iterator[RawRow], keep_empty: bool) -> list[Row]:
    rows, size = [], 0
    for raw in raw_rows:
        if row := cleaned_row(raw) or (keep_empty and Row(*raw)):
            rows.append(row)
            size += len(row.cells)
        if len(rows) >= _HEAD_ROWS or (size > _HEAD_CELLS and len(rows) > 60):
            break
    return rows


def make_sheet(
    name: str, delimiter: str, raw_rows: Iterator[RawRow], headed: bool = False
) -> Sheet:
    """`headed` says that the first row is the header. Otherwise it is looked for."""
    rows = _first_rows(raw_rows, keep_empty=headed)
    if not rows:
        raise InputError(f"{name} is empty")
    kinds = _column_kinds(
        [r for r in rows if r.filled], max(len(row.cells) for row in rows[:_SAMPLE_ROWS])
    )
    at, first = (0, 1) if headed else _header_index(rows, kinds)
    body = [row for row in rows[first:] if at is None or headed or row.cells != rows[at].cells]
    if not body or not {"number", "date"} & set(kinds):
        raise InputError(f"{name} has no column of numbers or dates")
    if at is None:
        width = Counter(len(row.cells) for row in reversed(body)).most_common(1)[0][0]
        header = [""] * width
    else:
        header = rows[at].cells
    kinds = [*kinds, *["missing"] * len(header)][: len(header)]
    sheet = Sheet(name, delimiter, header, kinds, body, raw_rows, keeps_empty_rows=headed)
    if at is not None:
        sheet.header_line = rows[at].line
    if at and len(header) == 1 and rows[at - 1].line == rows[at].line - 1:
        # In a lone column, a spoilt value may pass for a header.
        taken = f"{reprlib.repr(header[0])} was taken as the header, under a title"
        sheet.doubts.append(f"{name}, row {rows[at].line}: {taken}")
    return sheet
