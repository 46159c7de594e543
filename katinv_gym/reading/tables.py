"""Workbooks, and pandas and polars tables, as rows of text."""

import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from datetime import datetime, timedelta
from itertools import chain
from typing import Any, BinaryIO

from katinv_gym import checks
from katinv_gym.checks import InputError, TooLargeError
from katinv_gym.reading import names
from katinv_gym.reading.options import Column
from katinv_gym.reading.sheet import RawRow
from katinv_gym.reporting.progress import Advance

MAX_UNPACKED = 2**28


def _text(value: Any) -> str:
    """Written so that it can be read in one way only."""
    if value is None or str(value) in ("NaT", "<NA>"):
        return ""
    if isinstance(value, float):
        text = str(int(value)) if value.is_integer() else repr(float(value))
        return text + "0" if text[-4:-3] == "." and "e" not in text else text  # Not thousands.
    if isinstance(value, timedelta):
        return _text(value / timedelta(days=1))
    if hasattr(value, "start_time"):  # A pandas period.
        return str(value) if "/" not in str(value) else _text(value.start_time)
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return str(value)


def _chosen_sheet(name: str, book: Any, wanted: Column | None) -> Any:
    sheets = book.worksheets
    titles = [sheet.title for sheet in sheets]
    if wanted is None:
        visible = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        filled = [
            s for s in visible if any(any(row) for row in s.iter_rows(max_row=99, values_only=True))
        ]
        if len(filled) > 1:
            listed = ", ".join(repr(sheet.title) for sheet in filled[:12])
            raise InputError(f"{name} has several sheets: choose one of {listed} with --sheet")
        return (filled or sheets)[0]
    keys = list(map(names.key, titles))
    if names.key(wanted) in keys and not isinstance(wanted, int):
        return sheets[keys.index(names.key(wanted))]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise InputError(f"{name}: {checks.unknown('sheet', wanted, titles)}")


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(f"{name} is no readable .xlsx workbook ({error}): save it as CSV")


def workbook_rows(
    name: str, file: BinaryIO, wanted: Column | None, opened: ExitStack, advance: Advance
) -> Iterator[RawRow]:
    """A formula's cell holds what the spreadsheet last worked out."""
    import openpyxl

    try:
        unpacked = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
        if unpacked > MAX_UNPACKED:
            raise TooLargeError(f"{name} unpacks to more than the limit of 256 MiB: save it as CSV")
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        opened.callback(book.close)
        sheet = _chosen_sheet(name, book, wanted)
        sheet.reset_dimensions()  # Some programs write them wrongly.
        for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
            yield line, list(map(_text, values))
            advance(1)
    except InputError:
        raise
    except Exception as error:  # Whatever a damaged archive or its XML causes.
        raise _damaged(name, error) from None


def is_table(value: Any) -> bool:
    library = {kind.__module__.partition(".")[0] for kind in type(value).__mro__}
    is_index = not hasattr(value, "index") and hasattr(value, "to_series")
    tabular = hasattr(value, "to_frame") or hasattr(value, "columns")
    return (
        bool(library & {"pandas", "polars"}) and tabular and not (is_index and "pandas" in library)
    )


def is_series(table: Any) -> bool:
    return not hasattr(type(table), "columns")


def has_labelled_index(table: Any) -> bool:
    """Whether a pandas index says more than the rows' positions."""
    index: Any = getattr(table, "index", None)
    return hasattr(index, "names") and (any(index.names) or index.dtype.kind not in "iu")


def table_rows(table: Any) -> Iterator[RawRow]:
    """The header is row 0. A pandas index gives the first columns, unless it only counts rows."""
    if hasattr(table, "collect"):  # A lazy polars frame.
        table = table.collect()
    frame = table.to_frame() if is_series(table) else table
    if hasattr(frame, "iter_rows"):
        rows = frame.iter_rows()
    else:
        if has_labelled_index(frame):
            frame = frame.reset_index(allow_duplicates=True)
        rows = frame.itertuples(index=False, name=None)
    return ((line, list(map(_text, row))) for line, row in enumerate(chain([frame.columns], rows)))
