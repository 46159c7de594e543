"""From a file or a table to a demand history. Where it is ambiguous, this stops and says how."""

import gc
import os
import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any, NamedTuple

import numpy as np

from katinv_gym.checks import Floats, InputError
from katinv_gym.demand.history import DemandHistory, DemandWarning
from katinv_gym.reading import across, dates, names, tables, text, timeline
from katinv_gym.reading.events import Events
from katinv_gym.reading.layout import Layout, assign
from katinv_gym.reading.options import PERIODS, Column, Options
from katinv_gym.reading.periods import Periods, Series, class_order
from katinv_gym.reading.scan import read_sales
from katinv_gym.reading.selection import label
from katinv_gym.reading.sheet import Sheet, make_sheet
from katinv_gym.reporting import progress

_LEAP_DAY = int(np.datetime64("2000-02-29", "us").astype(np.int64))


class History(NamedTuple):
    values: Floats
    summary: str  # One line on what was read.


def _open(source: Any, options: Options, opened: ExitStack) -> Sheet:
    if tables.is_table(source):
        return make_sheet("the table", ",", tables.table_rows(source), headed=True)
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"expected a file's path, or a pandas or polars table; got {type(source).__name__}"
        )
    name = str(source)
    try:
        file = opened.enter_context(open(source, "rb"))  # noqa: SIM115
        size = os.fstat(file.fileno()).st_size
        text.refuse_size(name, size)
        head = file.read(text.HEAD_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {name}: {error.strerror}") from None
    is_workbook = head.startswith(b"PK\x03\x04")
    advance = opened.enter_context(progress.task("Reading", None if is_workbook else size or None))
    if is_workbook:
        return make_sheet(
            name, ",", tables.workbook_rows(name, file, options.sheet, opened, advance)
        )
    if options.sheet is not None:
        raise InputError(f"{name} is no workbook, so it has no --sheet")
    return make_sheet(name, *text.text_rows(name, head, file, options, advance))


def _needs_the_year(reading: timeline.Reading, options: Options) -> bool:
    if reading.grain != dates.YEARLESS:
        return False
    counts_days = options.continuous or options.period in ("hour", "day")
    since_leap_day = (np.array([reading.times.min(), reading.times.max()]) - _LEAP_DAY) // dates.DAY
    passes_february = np.ptp(since_leap_day // 366) > 0
    return reading.in_doubt or options.period == "week" or (counts_days and passes_february)


def _series(builder: Periods | Events) -> Series:
    """What every reading of the dates that is left gives."""
    column, entries = builder.sales.dates, builder.sales.entries
    if column is None:
        return builder.undated()
    outcomes: list[Series | InputError] = []
    for reading in timeline.readings(entries.times, column):
        try:
            if _needs_the_year(reading, builder.options):
                raise column.error(entries.lines[0], "these days need their year, in four digits")
            outcomes.append(builder.dated(reading))
        except InputError as error:
            outcomes.append(error)
    first, results = outcomes[0], [one.values for one in outcomes if isinstance(one, Series)]
    if isinstance(first, InputError) and not results:
        raise first
    agree = len(results) == len(outcomes) and all(np.array_equal(x, results[0]) for x in results)
    if isinstance(first, Series) and agree:
        return first
    line, written = column.ambiguous
    cause = f"{written!r} may have the day or the month first: give --dates dmy or mdy"
    if dates.YEAR_FIRST in column.fitting:
        cause = (
            f"{written!r} may be read in several ways: write years in four digits, or give --dates"
        )
    raise column.error(line, cause)


def _without_total(sheet: Sheet, layout: Layout, values: Floats) -> Floats:
    """Leaves out a column that is the sum of the others, or is named as one."""
    if layout.asked or len(layout.values) < 2:
        return values
    for at, column in enumerate(layout.values):
        named = bool(names.TOTAL.search(sheet.key(column)) and "total" in sheet.key(column).split())
        named = named or bool(names.TOTAL.fullmatch(sheet.key(column)))
        if not (named or 3 <= len(layout.values) <= 200):
            continue
        others = np.delete(values, at, axis=1)
        is_sum = np.allclose(values[:, at], others.sum(axis=1), rtol=1e-4, atol=0.011)
        telling = others.all(axis=1).sum() >= 5
        if is_sum and (named or telling):
            sheet.doubts.append(f"{sheet.name}: column {sheet.title(column)} left out as a total")
            layout.values.remove(column)
            return others
        if named:
            raise InputError(
                f"{sheet.name}: column {sheet.title(column)} is named as a total, but is not the "
                "sum of the others: choose with --columns"
            )
    return values


def _added_by_name(values: Floats, series: list[str]) -> tuple[Floats, list[str]]:
    found = list({label(name): name for name in series}.values())
    found = [found[at] for at in class_order(found)]
    labels = np.array(list(map(label, series)))
    return np.column_stack([values[:, labels == label(name)].sum(axis=1) for name in found]), found


def _listed(found: list[str]) -> str:
    return ", ".join(found[:8]) + (f" and {len(found) - 8:,} more" if len(found) > 8 else "")


def read_history(source: Any, options: Options) -> History:
    """`read_demand`, with a summary."""
    asked = options
    with ExitStack() as opened:
        if gc.isenabled():  # Rows hold no cycles, and looking for some doubles the time.
            gc.disable()
            opened.callback(gc.enable)
        sheet = _open(source, options, opened)
        if options.across:
            sheet, options = across.turned(sheet, options)
        elif not (options.wanted or options.continuous):
            across.refuse_if_across(sheet)
        layout = assign(sheet, options)
        sales = read_sales(sheet, layout, options)
    builder = (Events if options.continuous else Periods)(sheet, layout, options, sales)
    series, classes = (
        _series(builder),
        [sales.class_names[k] for k in class_order(sales.class_names)],
    )
    values, rows = series.values, f"{sales.rows_kept:,} of {sales.rows_read:,} rows"
    if not options.continuous and layout.by is None:
        values = _without_total(sheet, layout, values)
    quantity = [] if options.quantity is None or layout.quantity is None else [layout.quantity]
    used = sheet.titles([*layout.time, *layout.values, *quantity])
    if isinstance(sheet, across.Turned):
        used, classes = f"{sheet.periods[0]} to {sheet.periods[-1]}", sheet.header[1:]
        rows = f"{len(classes):,} of {sheet.rows_read:,} rows"
        if asked.by is not None:
            values, classes = _added_by_name(values, classes)
    facts = [f"columns {used}", rows]
    if classes:
        facts.append(f"classes {_listed(classes)}")
    if options.continuous:
        facts += [series.span, f"total {series.period}"]
    else:
        facts += [f"{len(values):,} periods", f"a period is {series.period}", series.span]
        facts.append(f"total {values.sum():,.10g}")
    for doubt in (*sheet.doubts, *series.doubts):
        warnings.warn(doubt, DemandWarning, stacklevel=3)
    if not options.continuous:
        titles = classes or [sheet.header[column] for column in layout.values]
        period = next((p for p in PERIODS if series.period.endswith(p)), None)
        values = DemandHistory.of(values, period, titles)
    return History(values, f"read {sheet.name}: {'; '.join(filter(None, facts))}")


def read_demand(
    path: Any,
    columns: Column | Sequence[Column] | None = None,
    *,
    kind: str = "quantities",
    empty: str = "error",
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    where: Mapping[Any, Any] | None = None,
    by: Column | None = None,
    period: str | None = None,
    quantity: Column | None = None,
    negative: str = "error",
    across: bool = False,
    sheet: Column | None = None,
) -> Floats:
    """A demand history for `recorded_demand`.

    Args:
        path: a CSV or TSV file of up to 1 GiB, an .xlsx workbook, or a pandas or polars table.
        columns: names in any letter case, or positions from 1. The default is every column of
            numbers that looks like demand.
        kind: "quantities" by period, which gives one column a class. For the continuous-time envs,
            "timestamps" or "gaps", or "times" to tell from the file; these give the gaps.
        empty: what an empty cell is: an "error", a row to "skip", or "zero".
        decimal: "." or ",", for a file that does not show which it uses.
        day_first: whether 01/02/2024 is the first of February, likewise.
        encoding: for a file whose text is not in Unicode or Windows-1252.
        where: keep the rows with these values, as in {"sku": "anvil"}. A list allows several.
        by: one class for each value of this column, in the order of the values.
        period: add rows up by "hour", "day", "week" or "month". A period with no row is 0.
        quantity: in continuous time, the column that says how many demands a row stands for.
        negative: a return is an "error", a row to "skip", or "net" against its period, down to 0.
        across: periods run across the columns, with one series a row.
        sheet: a workbook's sheet, by name or by position from 1.
    """
    reading = {"empty": empty, "decimal": decimal, "day_first": day_first, "encoding": encoding}
    shape = {"where": where, "by": by, "period": period, "quantity": quantity, "across": across}
    given: dict[str, Any] = reading | shape | {"negative": negative, "sheet": sheet}
    return read_history(path, Options(columns=columns, kind=kind, **given)).values


def as_array(demand: Any, continuous_time: bool) -> Any:
    """What `recorded_demand` makes of a pandas or polars table. Anything else is left as it is."""
    if not tables.is_table(demand):
        return demand
    if tables.is_series(demand):
        values = np.asarray(demand)
        if values.dtype.kind in "iuf" and (
            continuous_time or not tables.has_labelled_index(demand)
        ):
            return values
        levels = len(demand.index.names) if tables.has_labelled_index(demand) else 0
        kind = "gaps" if values.dtype.kind == "m" else "timestamps"
        return read_demand(demand, levels + 1, kind=kind if continuous_time else "quantities")
    if continuous_time and np.asarray(demand).dtype.kind in "iuf" and demand.shape[1] == 1:
        return np.asarray(demand)
    return read_demand(demand, kind="times" if continuous_time else "quantities")
