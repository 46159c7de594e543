"""What each column is for: time, demand, or a label. Where that is in doubt, this stops."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from katinv_gym.checks import InputError
from katinv_gym.reading import cells, dates, names
from katinv_gym.reading.options import Options
from katinv_gym.reading.sheet import Sheet

_CLOCK = re.compile(r"\d\d?:\d\d.*")
_PERIOD_PARTS = (("year", "month", "day"), ("year", "week"), ("year", "month"), ("year", "quarter"))


@dataclass
class Layout:
    """Columns by index. `time` holds dates; `counter` counts periods where there are none."""

    time: list[int] = field(default_factory=list)
    template: str = "{}"  # Makes one date of the `time` cells.
    counter: int | None = None
    values: list[int] = field(default_factory=list)
    asked: bool = False  # Whether the user chose `values`.
    quantity: int | None = None  # In continuous time: the units of each row.
    by: int | None = None
    labels: list[int] = field(default_factory=list)  # Others that may tell products apart.


def counted(text: str) -> float | None:
    """The number of a period that is written as 3, "Week 3", "d_3" or "March"."""
    key = names.key(text)
    if found := names.COUNTED.fullmatch(key):
        return int(found[2])
    number = cells.number(text, ".")
    return dates.month_number(key.rstrip(".")) if number is None else number


def _holds_dates(sheet: Sheet, column: int) -> bool:
    sample = sheet.sample(column)[:200]
    if sheet.kinds[column] == "date" or not sample:
        return bool(sample)
    unit = names.unit_of_time(sheet.header[column])
    if unit is None:  # Without a name to go by, only the plainest compact dates.
        compact = r"(19|20)\d{6}(\d{4}|\d{6})?"
        if column == 0 and len(set(sample)) >= 4 and len(sheet.header) > 1:
            compact += r"|(19|20)\d{4}"
        if not all(re.fullmatch(compact, text) for text in sample):
            return False
    return all(len(text) >= 6 and dates.is_date(text, unit == "week") for text in sample)


def _find_time(sheet: Sheet, layout: Layout, chosen: list[int], free: list[int]) -> None:
    units = {names.unit_of_time(sheet.header[c]): c for c in reversed(free)}
    dated = [c for c in chosen if _holds_dates(sheet, c)]
    dated += [c for c in free if c not in chosen and _holds_dates(sheet, c)]
    if dated:
        layout.time = dated[:1]
        first = sheet.sample(dated[0])[0]
        clocks = [c for c in free if _CLOCK.fullmatch(next(iter(sheet.sample(c)), ""))]
        clocks = [c for c in clocks if c in chosen or c == dated[0] + 1 or c in units.values()]
        if ":" not in first and clocks:
            layout.time, layout.template = [dated[0], clocks[0]], "{} {}"
        elif ":" not in first and "hour" in units and units["hour"] not in chosen:
            layout.time, layout.template = [dated[0], units["hour"]], "{} {}:00"
        return
    units = {unit: c for unit, c in units.items() if unit and c not in chosen}
    numbered = {u: c for u, c in units.items() if None not in map(counted, sheet.sample(c))}
    for parts in _PERIOD_PARTS:
        finer = {"day", "hour"} & (set(units) - set(parts))
        if set(parts) <= set(numbered) and not finer:
            layout.time = [numbered[part] for part in parts]
            marks = {"week": "{}-W{}", "quarter": "{}-Q{}", "month": "{}-M{}", "day": "{}-{}-{}"}
            layout.template = marks[parts[-1]]
            return
    counters = list(numbered.values())
    for column in set(free) - set(units.values()) - set(chosen):
        sample = sheet.sample(column)
        spelt = all(len(text) > 3 or text.isalpha() for text in sample)  # "P1" may be a product.
        if sheet.kinds[column] == "text" and spelt and None not in map(counted, sample):
            counters.append(column)
    if counters:
        layout.counter = max(counters, key=lambda column: len(set(sheet.sample(column))))
    elif unread := [c for c in units.values() if re.search(r"\d", "".join(sheet.sample(c)))]:
        sheet.doubts.append(
            f"{sheet.name}: column {sheet.title(unread[0])} is not read as dates, so the rows are "
            "taken in the file's order, the oldest first"
        )


def _is_code(sheet: Sheet, layout: Layout, column: int) -> bool:
    """A column such as "store" is a code in a long file, and a class of demand in a wide one."""
    key, sample = sheet.key(column), sheet.sample(column)
    if not names.GROUP.fullmatch(key):
        return bool(names.CODE.fullmatch(key))
    if len(sample) < 2:
        return False
    times = layout.time or ([] if layout.counter is None else [layout.counter])
    moments = [tuple(row.cell(c) for c in times) for row in sheet.head]
    repeated = bool(times) and len(set(moments)) < len(moments)
    in_runs = sum(a != b for a, b in pairwise(sample)) < len(sample) / 4
    cycle = len(set(sample))
    in_turn = len(sample) >= 3 * cycle and sample[cycle:] == sample[:-cycle]
    beside_quantity = any(names.QUANTITY.fullmatch(sheet.key(c)) for c in range(len(sheet.header)))
    return repeated or in_runs or in_turn or beside_quantity


def _looks_counted(sheet: Sheet, column: int) -> bool:
    """Whether a column of numbers holds years or a running count, whatever its name."""
    sample = sheet.sample(column)
    if len(sample) < 8 or not all(text.isdecimal() and len(text) < 16 for text in sample):
        return False
    steps = {int(later) - int(earlier) for earlier, later in pairwise(sample)}
    years = all(1950 <= int(text) <= 2100 for text in sample)
    return steps in ({1}, {-1}) or (years and (steps <= {0, 1} or steps <= {0, -1}))


def _candidates(sheet: Sheet, layout: Layout, free: list[int]) -> list[int]:
    """The columns of numbers that may be demand. The others are left out, or become labels."""
    kept: list[int] = []
    left_out: list[int] = []
    for column in free:
        key = sheet.key(column)
        if sheet.kinds[column] == "missing" and key:
            sheet.doubts.append(
                f"{sheet.name}: column {sheet.title(column)} is empty, and was left out"
            )
        unnamed = column == 0 and not key and any(sheet.header)
        plainly_not = unnamed or names.ROW_NUMBER.fullmatch(key) or names.unit_of_time(key)
        if sheet.kinds[column] != "number" or plainly_not or column in layout.labels:
            continue
        (left_out if names.NO_DEMAND.fullmatch(key) else kept).append(column)
    if counters := [c for c in kept if len(kept) > 1 and _looks_counted(sheet, c)]:
        left_out, kept = left_out + counters, [c for c in kept if c not in counters]
    if left_out:
        sheet.doubts.append(
            f"{sheet.name}: {sheet.titles(left_out)} left out as no demand; --columns chooses"
        )
    return kept


def _demand_columns(sheet: Sheet, layout: Layout, options: Options, free: list[int]) -> list[int]:
    kept = _candidates(sheet, layout, free)
    numbers = [c for c in range(len(sheet.header)) if sheet.kinds[c] == "number"]
    # An empty or spoilt column of quantities is no reason to count rows.
    kept = kept or [c for c in free if names.QUANTITY.fullmatch(sheet.key(c))][:1]
    if not kept and options.period is None:
        if len(sheet.header) == 1 and numbers and not layout.time:
            layout.counter = None
            return numbers
        advice = "--period day counts its rows" if layout.time else "--columns chooses one"
        raise InputError(f"{sheet.name} has no column of numbers that looks like demand: {advice}")
    plain = [c for c in kept if names.QUANTITY.fullmatch(sheet.key(c))]
    if len(kept) > 1 and (plain or layout.by is not None):
        raise InputError(
            f"{sheet.name}: any of {sheet.titles(kept)} may be the demand: choose with --columns"
        )
    return kept


def _choose_for_continuous(
    sheet: Sheet, layout: Layout, options: Options, chosen: list[int], free: list[int]
) -> None:
    if layout.quantity is None:
        quantities = [c for c in free if names.QUANTITY.fullmatch(sheet.key(c))]
        quantities = [c for c in quantities if sheet.kinds[c] == "number" and c not in chosen]
        if quantities and len(sheet.header) > 1:
            layout.quantity = quantities[0]
    free = [c for c in free if c != layout.quantity]
    others = chosen or _candidates(sheet, layout, free)
    if not layout.time and not chosen:
        timing = [
            c for c in free if names.unit_of_time(sheet.header[c]) in ("period", "date", "day")
        ]
        others = [c for c in timing if sheet.kinds[c] == "number"] + others
    found = layout.time[:1] + [c for c in others if c not in layout.time]
    found += [c for c in free if sheet.kinds[c] == "date" and not chosen and c not in found]
    if not found and layout.counter is not None:
        found = [layout.counter]
    if len(found) != 1:
        listed = f", from {sheet.titles(found)}" if found else ""
        raise InputError(
            f"{sheet.name}: choose one column of timestamps or gaps, with one row a demand"
            f"{listed} (--columns), and give any column of units with --quantity"
        )
    layout.counter, layout.values = None, [] if layout.time else found


def assign(sheet: Sheet, options: Options) -> Layout:
    layout = Layout(by=None if options.by is None else sheet.find(options.by))
    chosen = [sheet.find(name) for name in options.wanted]
    if options.quantity is not None:
        layout.quantity = sheet.find(options.quantity)
    taken = {layout.by, layout.quantity}
    free = [column for column in range(len(sheet.header)) if column not in taken]
    filtered = {sheet.find(name) for name in options.where or ()}

    # In continuous time, a chosen column of numbers is the time, whatever else the file has.
    _find_time(sheet, layout, chosen, chosen if options.continuous and chosen else free)
    free = [c for c in free if c not in (*layout.time, *filtered)]
    for column in (c for c in free if c != layout.counter and c not in chosen):
        if sheet.kinds[column] == "text" or _is_code(sheet, layout, column):
            layout.labels.append(column)
    if options.continuous:
        _choose_for_continuous(sheet, layout, options, chosen, free)
        return layout

    layout.values = [column for column in chosen if column not in layout.time]
    if layout.quantity is not None and layout.quantity not in layout.values:
        layout.values.append(layout.quantity)
    layout.quantity, layout.asked = None, bool(layout.values)
    if not layout.values:
        layout.values = _demand_columns(sheet, layout, options, free)
    if layout.by is not None and len(layout.values) > 1:
        raise InputError(f"--by takes one column of demand, got {sheet.titles(layout.values)}")
    return layout
