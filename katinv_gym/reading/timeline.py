"""The order of a file's rows in time, and how sure each reading of its dates is."""

from typing import Any, NamedTuple

import numpy as np

from katinv_gym.reading import dates
from katinv_gym.reading.parsers import Dates

_YEAR = 366 * dates.DAY
_ROWS_THAT_CONVINCE = 8  # So many dates are seldom in order by chance.
# The numbers after which each kind of count starts again.
_CYCLES = {
    "week": (52, 53),
    "month": (12,),
    "quarter": (4,),
    "day": (6, 7, 28, 29, 30, 31, 365, 366),
    "hour": (23, 24),
    None: (12, 13, 52, 53),
}


class Reading(NamedTuple):
    times: Any
    grain: str
    in_doubt: bool = False


def in_first_order(values: Any) -> Any:
    """The different values, as they first come."""
    return values[np.sort(np.unique(values, return_index=True)[1])]


def months_of(times: Any) -> Any:
    return times.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)


def is_monthly(times: Any) -> bool:
    """Whether sorted times are whole months apart, at the same place in the month or its end."""
    for shift in (0, dates.DAY):
        months = months_of(times + shift)
        starts = months.astype("datetime64[M]").astype("datetime64[us]").astype(np.int64)
        if len(times) > 1 and np.ptp(times + shift - starts) == 0:
            return True
    return False


def _is_regular(reading: Reading) -> bool:
    times = np.unique(reading.times)
    steps = np.diff(months_of(times) if is_monthly(times) else times)
    return len(times) >= 3 and np.ptp(steps) == 0 and not reading.in_doubt


def _is_steady(reading: Reading) -> bool:
    steps = np.diff(in_first_order(reading.times))
    steady = (steps > 0).all() or (steps < 0).all()
    return steady and len(steps) + 1 >= _ROWS_THAT_CONVINCE and not reading.in_doubt


def _with_years(times: Any) -> Reading:
    """Days with no year, which run on past New Year if they are in order."""
    steps = (np.diff(times) + _YEAR // 2) % _YEAR - _YEAR // 2
    if (steps >= 0).all() or (steps <= 0).all():
        return Reading(times[0] + np.append(0, np.cumsum(steps)), dates.YEARLESS)
    return Reading(times, dates.YEARLESS, in_doubt=np.ptp(times) > _YEAR // 2)


def readings(times: Any, column: Dates) -> list[Reading]:
    """The readings of the dates that the file leaves open, the likeliest first."""
    found: dict[int, Reading] = {}
    for convention in column.fitting:
        own, grains = times[:, convention], column.grains[convention]
        if not any(np.array_equal(own, times[:, other]) for other in found):
            grain = next(iter(grains)) if len(grains) == 1 else "day"
            found[convention] = _with_years(own) if grain == dates.YEARLESS else Reading(own, grain)
    spans = {convention: np.ptp(reading.times) for convention, reading in found.items()}
    if dates.YEAR_FIRST in found and {reading.grain for reading in found.values()} == {"day"}:
        # Days that are taken for years spread a file over decades.
        widest = max(4 * min(spans.values()), _YEAR - 2 * dates.DAY)
        found = {
            convention: found[convention] for convention in found if spans[convention] <= widest
        }
    left = list(found.values())
    for convinces in (_is_regular, _is_steady):
        if len(left) > 1:
            left = list(filter(convinces, left)) or left

    def longest_step(reading: Reading) -> tuple[int, bool]:
        return np.diff(np.unique(reading.times)).max(initial=0), reading.grain == dates.YEARLESS

    return sorted(left, key=longest_step)


def counted_on(numbers: Any, unit: str | None) -> Any:
    """Numbers of periods that go on counting where they start again, as weeks do; or None.

    Rows may be oldest or newest first.
    """
    for direction in (1, -1):
        ordered = numbers[::direction]
        steps = np.diff(ordered)
        before, after = ordered[:-1][steps < 0], ordered[1:][steps < 0]
        if np.isin(before, _CYCLES.get(unit, _CYCLES[None])).all() and (after <= 1).all():
            if len(before) and np.median(steps[steps >= 0] if (steps >= 0).any() else 0) > 4:
                continue  # Too sparse to tell a new start from disorder.
            running = ordered[0] + np.append(0, np.cumsum(np.where(steps < 0, 1, steps)))
            if direction == 1 and len(steps) and (steps < 0).sum() * 2 >= len(steps):
                continue  # 4, 1 or 12, 1 alone may as well be newest first.
            return running[::direction]
    return None
