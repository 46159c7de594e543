"""Recorded demand: its checks, its earlier part, and tests of the models' assumptions."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym import checks
from katinv_gym.checks import Floats, InputError, TooLargeError

MAX_VALUES = 10_000_000
# A contradiction is plain when it is this many standard errors large, and large in itself.
PLAINLY = 3.5


class DemandWarning(UserWarning):
    """Recorded demand plainly contradicts the model that the baselines assume."""


def gaps_from_timestamps(timestamps: ArrayLike) -> Floats:
    """The times between demands. Dates give days; numbers keep their unit. Any order will do."""
    times = np.asarray(timestamps)
    if times.dtype.kind in "MO":
        times = times.astype("datetime64[us]")
        times = (times - times.ravel()[:1]) / np.timedelta64(1, "D")
    times = checks.array("timestamps", times, -1e18, 1e18)
    if times.size != len(np.atleast_1d(times)) or times.size < 2:
        raise InputError(f"timestamps must be one column of two or more, got shape {times.shape}")
    return np.diff(np.sort(times.ravel()))


def as_records(demand: Any, continuous_time: bool) -> Floats:
    """`demand` in the shape (records, classes)."""
    if isinstance(demand, str | bytes) or not hasattr(demand, "__len__"):
        raise InputError("recorded_demand must be an array; read_demand() reads one from a file")
    if (size := getattr(demand, "size", len(demand))) > MAX_VALUES:
        raise TooLargeError(f"recorded_demand has {size:,} values; the limit is {MAX_VALUES:,}")
    if continuous_time and getattr(getattr(demand, "dtype", None), "kind", "") == "M":
        demand = gaps_from_timestamps(demand)
    records = checks.array("recorded_demand", demand)
    if records.ndim > 2:
        raise InputError(f"recorded_demand must have one or two axes, got shape {records.shape}")
    return records.reshape(len(records), -1)


def earlier_part(whole: Floats, fit_fraction: Any) -> Floats:
    """The records to fit to: all of them if none are held back for it."""
    count = int(checks.number("fit_fraction", fit_fraction, 0.0, 0.95) * len(whole))
    return whole[:count] if count else whole


def fitted_mean(earlier: Floats, keyword: str) -> Floats:
    """Each column's mean, to set `keyword` from."""
    means = earlier.mean(axis=0)
    if not means.all():
        raise InputError(
            f"cannot fit {keyword}: the first {len(earlier)} records of column "
            f"{int(means.argmin()) + 1} are all zero. Set {keyword}, or change fit_fraction"
        )
    return means


def require_whole(records: Floats | None) -> None:
    if records is not None and (parts := records % 1).any():
        at = int(np.flatnonzero(parts)[0])
        raise InputError(
            f"this env counts whole units, and record {at // records.shape[1] + 1} of "
            f"recorded_demand is {records.flat[at]:g}: round the demand, or use a smaller unit"
        )


def variation(values: Floats) -> float:
    """The coefficient of variation."""
    return float(values.std(ddof=1) / values.mean()) if values.size > 1 and values.any() else 0.0


def poisson_doubts(gaps: Floats) -> list[str]:
    """Doubts about a Poisson process, from the times between its demands."""
    doubts, cv = common_doubts(gaps), variation(gaps)
    if abs(cv - 1.0) > max(0.15, PLAINLY / math.sqrt(len(gaps))):
        doubts.append(
            f"demand is not Poisson: the gaps' coefficient of variation is {cv:.2f}, not 1"
        )
    return doubts


def common_doubts(records: Floats, zeros_expected: bool = False) -> list[str]:
    """Doubts about any model of independent demand that is seldom zero."""
    doubts = []
    for column, values in enumerate(records.T, start=1):
        where = f" in column {column}" if records.shape[1] > 1 else ""
        if not zeros_expected and (zeros := np.mean(values == 0)) > 0.5:
            doubts.append(f"the records{where} are mostly zeros ({zeros:.0%}), unlike the model's")
        centred = values - values.mean()
        if not centred.any():
            continue
        lags = range(1, min(12, len(values) // 4) + 1)
        found = {lag: centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in lags}
        lag = max(found, key=lambda lag: abs(found[lag]), default=0)
        if lag and abs(found[lag]) > max(0.2, PLAINLY / math.sqrt(len(values))):
            doubts.append(
                f"the records{where} are not independent: autocorrelation {found[lag]:.2f} "
                f"at lag {lag}"
            )
    return doubts


def joint_doubts(records: Floats) -> list[str]:
    apart = records.var(axis=0).sum()
    ratio = records.sum(axis=1).var() / apart if apart else 1.0
    if abs(ratio - 1) <= max(0.3, PLAINLY * math.sqrt(2 / len(records))):
        return []
    return [
        f"the classes are not independent: total demand has {ratio:.1f} times the variance that "
        "the model gives it"
    ]
