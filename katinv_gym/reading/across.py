"""Sheets whose periods run across the columns, with one series a row."""

import dataclasses
from dataclasses import dataclass, field

from katinv_gym.checks import InputError, TooLargeError
from katinv_gym.demand.history import MAX_VALUES
from katinv_gym.reading import cells, dates, layout, names
from katinv_gym.reading.options import Options
from katinv_gym.reading.selection import Selection
from katinv_gym.reading.sheet import Row, Sheet


@dataclass
class Turned(Sheet):
    """A sheet turned round: a row a period. Errors name the cell as the user sees it."""

    periods: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    rows_read: int = 0

    def place(self, line: int, column: int) -> str:
        return f"row {self.lines[column]}, column {self.periods[line - 1]}"


def _is_period(name: str) -> bool:
    return bool(name) and (dates.is_date(name) or layout.counted(name) is not None)


def refuse_if_across(sheet: Sheet) -> None:
    """A wide file with a class in each column has a column of time, or names of other kinds."""
    numbers = [c for c, kind in enumerate(sheet.kinds) if kind == "number"]
    named = [sheet.header[c] for c in numbers if _is_period(sheet.header[c])]
    timed = "date" in sheet.kinds or any(map(names.unit_of_time, sheet.header))
    labelled = "text" in sheet.kinds or any(map(names.is_product, sheet.header))
    plain = all(cells.kind(name) != "number" and len(name) > 2 for name in named)
    if len(named) >= max(0.6 * len(numbers), 2) and not timed and (labelled or plain):
        raise InputError(
            f"{sheet.name}: the columns {named[0]!r} to {named[-1]!r} look like periods: give "
            "--across to read each row as a series (--where keeps one), or choose --columns"
        )


def _period_columns(sheet: Sheet, options: Options) -> list[int]:
    if options.wanted:
        return [sheet.find(name) for name in options.wanted]
    keys = [*(options.where or ()), *([] if options.by is None else [options.by])]
    taken = set(map(sheet.find, keys))
    free = [c for c in range(len(sheet.header)) if c not in taken]
    named = [c for c in free if _is_period(sheet.header[c])]
    numbers = [c for c in free if sheet.kinds[c] == "number"]
    if not named:
        patterns = (names.ROW_NUMBER, names.CODE, names.GROUP, names.NO_DEMAND, names.TOTAL)
        named = [c for c in numbers if not any(p.fullmatch(sheet.key(c)) for p in patterns)]
    if others := [c for c in numbers if c not in named and not names.is_product(sheet.header[c])]:
        sheet.doubts.append(f"{sheet.name}: {sheet.titles(others)} left out as no period")
    if not named:
        raise InputError(f"{sheet.name} has no columns of numbers for --across to take as periods")
    return named


def turned(sheet: Sheet, options: Options) -> tuple[Turned, Options]:
    """The kept rows as columns, and the options that are still to be applied to them."""
    periods = _period_columns(sheet, options)
    labels = [c for c in range(len(sheet.header)) if c not in periods]
    if options.by is not None:
        naming = [sheet.find(options.by)]
    else:
        naming = [
            c for c in labels if sheet.kinds[c] == "text" or names.is_product(sheet.header[c])
        ]
    selection, series = Selection(sheet, options, naming), []
    for rows in selection.chunks():
        series += rows
        if len(series) * len(periods) > MAX_VALUES:
            raise TooLargeError(
                f"{sheet.name} gives more than the limit of {MAX_VALUES:,} values: keep fewer rows "
                "with --where"
            )
    if not series:
        raise InputError(f"{sheet.name}: every row is left out")
    header = [" ".join(cells.cleaned(row[c]) for c in naming) or f"row {n}" for n, row in series]
    body = [
        Row(at, [sheet.header[c] or str(at), *(cells.cleaned(row[c]) for _, row in series)])
        for at, c in enumerate(periods, 1)
    ]
    dated = all(cells.kind(row.cells[0]) == "date" for row in body)
    kinds = ["date" if dated else "text", *["number"] * len(series)]
    result = Turned(
        sheet.name, sheet.delimiter, ["period", *header], kinds, body, doubts=sheet.doubts
    )
    result.periods, result.rows_read = list(map(sheet.title, periods)), selection.rows_read
    result.lines = [sheet.header_line or 1, *(line for line, _ in series)]
    columns = range(2, len(series) + 2)
    return result, dataclasses.replace(options, columns=columns, where=None, by=None, quantity=None)
