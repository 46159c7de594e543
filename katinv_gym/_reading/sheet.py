"""From a file's bytes to a header and rows of text."""

import codecs
import csv
import io
import re
import reprlib
import warnings
from collections import Counter
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from katinv_gym._core.checks import InputError, TooLargeError
from katinv_gym._core.files import PathLike
from katinv_gym._core.history import DemandWarning
from katinv_gym._reading import cells

MAX_BYTES = 20 * 2**20
_SAMPLE_ROWS = 200
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ONE_COLUMN = "\x1f"
_SPOILT_VALUE = re.compile(r"^[-+]?(\d|#|inf)|(^|\s)\d+([.,]\d+)?$", re.I)
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totaal|totale|toplam):?", re.I)


class Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


@dataclass(frozen=True)
class Sheet:
    name: str
    delimiter: str
    header: list[str]
    kinds: list[str]  # Of each column: "number", "date", "text" or "missing".
    rows: list[Row]

    def title(self, column: int) -> str:
        return reprlib.repr(self.header[column]) if self.header[column] else str(column + 1)

    def error(self, row: Row, column: int, cause: str) -> InputError:
        return InputError(f"{self.name}, row {row.line}, column {self.title(column)}: {cause}")


def _text(path: Path, encoding: str | None) -> str:
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(content) > MAX_BYTES:
        raise TooLargeError(f"{path} is larger than the limit of 20 MiB: keep the columns you need")
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise InputError(f"{path} is a workbook or an archive: save it as CSV")
    encoding = encoding or next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if encoding is None and (zeros := content.count(0)) > len(content) / 4:
        encoding = "utf-16-le" if content[1::2].count(0) > zeros / 2 else "utf-16-be"
    # Digits are the same in every code page, so a wrong guess can spoil only a column's name.
    for tried in [encoding] if encoding else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(tried).lstrip("\ufeff").rstrip("\0")
        except UnicodeError:
            continue
        except LookupError:
            raise InputError(f"unknown encoding {tried!r}: try utf-8 or cp1252") from None
        if "\0" not in text:
            return text
    raise InputError(
        f"{path} is not {encoding or 'plain'} text: save it as CSV, or give --encoding"
    )


def _rows(text: str, delimiter: str, name: str, limit: int | None = None) -> list[Row]:
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=delimiter, skipinitialspace=True)
    rows = (Row(reader.line_num, [cells.cleaned(cell) for cell in found]) for found in reader)
    try:
        return list(islice((r for r in rows if r.filled and not _is_comment(r)), limit))
    except csv.Error as error:
        raise InputError(f"{name}, row {reader.line_num}: {error}; is a quote left open?") from None


def _is_comment(row: Row) -> bool:
    first = row.cells[0]
    return first.startswith("#") and not first.endswith(("!", "?", "#", "N/A")) and row.filled == 1


def _usual_width(rows: list[Row]) -> int:
    return Counter(len(row.cells) for row in reversed(rows)).most_common(1)[0][0] if rows else 1


def _delimiter(text: str, name: str, decimal: str | None) -> str:
    if declared := re.match(r'"?sep=(.)"?\s', text):
        return declared[1]
    for delimiter in "\t;|":
        if _usual_width(_rows(text, delimiter, name, _SAMPLE_ROWS)) > 1:
            return delimiter
    # The commas of a lone column may be in its numbers or dates. Then its header has none.
    lines = [row.cells[0] for row in _rows(text, _ONE_COLUMN, name, _SAMPLE_ROWS)]
    leading = next((k for k, line in enumerate(lines) if cells.kind(line) != "text"), len(lines))
    values = [cells.kind(line) != "text" for line in lines[leading:]]
    headed = "," not in lines[leading - 1] if leading else decimal == ","
    return _ONE_COLUMN if headed and values and sum(values) > 0.9 * len(values) else ","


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


def _header_index(rows: list[Row], kinds: list[str]) -> tuple[int | None, int]:
    """Which row is the header, if any, and which is the first of the data."""
    typed = [column for column, kind in enumerate(kinds) if kind in ("number", "date")]
    header = None
    for index, row in enumerate(rows[:50]):
        texts = [row.cell(c) for c in typed if cells.kind(row.cell(c)) == "text"]
        values = sum(cells.kind(row.cell(c)) == kinds[c] for c in typed)
        dated = any(kinds[c] == "date" == cells.kind(row.cell(c)) for c in typed)
        after_header = header is not None and rows[header].filled >= len(typed)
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


def read_sheet(path: PathLike, encoding: str | None = None, decimal: str | None = None) -> Sheet:
    name, text = str(path), _text(Path(path), encoding)
    delimiter = _delimiter(text, name, decimal) if text.strip() else ","
    rows = [r for r in _rows(text, delimiter, name) if not r.cells[0].startswith("sep=")]
    if not rows:
        raise InputError(f"{name} is empty")
    kinds = _column_kinds(rows, max(len(row.cells) for row in rows[:_SAMPLE_ROWS]))
    at, first = _header_index(rows, kinds)
    header = [""] * len(kinds) if at is None else [rows[at].cell(c) for c in range(len(kinds))]
    body = [row for row in rows[first:] if at is None or row.cells != rows[at].cells]
    if body and any(map(_TOTAL.fullmatch, body[-1].cells)):
        warnings.warn(f"{name}, row {body.pop().line}: left out as a total", DemandWarning, 2)
    if not body or not {"number", "date"} & set(kinds):
        raise InputError(f"{name} has no column of numbers or dates")
    width = _usual_width(body) if at is None else len(rows[at].cells)
    for row in body:
        if any(row.cells[width:]):
            raise InputError(
                f"{name}, row {row.line}, column {width + 1}: more cells than the {width} columns; "
                "put quotes around a value that holds the separator"
            )
    if width == 1:
        _warn_of_doubtful_rows(name, rows, at, body)
    return Sheet(name, delimiter, header[:width], kinds[:width], body)


def _warn_of_doubtful_rows(name: str, rows: list[Row], header: int | None, body: list[Row]) -> None:
    """In a lone column, an empty row may be an empty cell, and a header a spoilt value."""
    first = body[0].line if header is None else rows[header].line + 1
    if (empty := body[-1].line + 1 - first - len(body)) > 0:
        warnings.warn(f"{name}: {empty} empty rows were left out, not taken as 0", DemandWarning, 2)
    if header and rows[header - 1].line == rows[header].line - 1:
        taken = f"{reprlib.repr(rows[header].cells[0])} was taken as the header, under a title"
        warnings.warn(f"{name}, row {rows[header].line}: {taken}", DemandWarning, 2)
