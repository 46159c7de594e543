"""A sales as the times between single demands, for continuous time."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from katinv_gym.checks import TooLargeError
from katinv_gym.demand.history import MAX_VALUES, gaps_from_timestamps
from katinv_gym.reading import dates
from katinv_gym.reading.layout import Layout
from katinv_gym.reading.options import Options
from katinv_gym.reading.periods import Series, span_of
from katinv_gym.reading.scan import Sales
from katinv_gym.reading.sheet import Sheet
from katinv_gym.reading.timeline import Reading


@dataclass
class Events:
    sheet: Sheet
    layout: Layout
    options: Options
    sales: Sales

    def _units(self, doubts: list[str]) -> Any:
        """How many demands each row stands for."""
        sheet, entries, column = self.sheet, self.sales.entries, self.layout.quantity
        ones = np.ones(len(entries.lines), np.int64)
        if column is None or (units := entries.values[:, -1]).tolist() == ones.tolist():
            return ones
        if self.options.quantity is None:
            at = int(np.argmax(units != 1))
            cause = (
                f"{units[at]:g} units, and a row counts as one demand unless you give "
                f"--quantity {sheet.header[column]}"
            )
            error = sheet.error(entries.lines[at], column, cause)
            if not self.options.wanted:
                raise error
            doubts.append(str(error))
            return ones
        if (parts := units % 1 != 0).any():
            cause = f"{units[parts][0]:g} is no whole number of units"
            raise sheet.error(entries.lines[parts][0], column, cause)
        if units.sum() > MAX_VALUES:
            raise TooLargeError(
                f"{sheet.name} has {units.sum():,.0f} demands, and the limit is {MAX_VALUES:,}"
            )
        return units.astype(np.int64)

    def _series(self, times: Any, are_gaps: bool, span: str) -> Series:
        doubts = self.sales.pooling(self.sheet)
        units = self._units(doubts)
        if are_gaps:  # A row of no units passes its gap on to the next.
            starts = np.cumsum(units) - units
            gaps: Any = np.bincount(starts, times, units.sum() + 1)[:-1]
        else:
            gaps = gaps_from_timestamps(np.repeat(times, units))
        return Series(gaps, f"{units.sum():,} demands", span, doubts)

    def dated(self, reading: Reading) -> Series:
        if self.options.kind == "gaps":
            line = self.sales.entries.lines[0]
            raise self.sheet.error(line, self.layout.time[0], "these are dates, not gaps")
        moments = (reading.times - self.sales.entries.offsets).astype("datetime64[us]")
        span = span_of(reading.times, self.sales.has_clock)
        if reading.grain == dates.YEARLESS:
            span = re.sub(r"\d{4}-", "", span)
        return self._series(moments, False, span)

    def undated(self) -> Series:
        column, kind = self.layout.values[0], self.options.kind
        if kind == "times" and not re.search("gap|inter", self.sheet.key(column)):
            cause = "numbers may be either: give --times timestamps or --times gaps"
            raise self.sheet.error(self.sales.entries.lines[0], column, cause)
        return self._series(self.sales.entries.values[:, 0], kind != "timestamps", "")
