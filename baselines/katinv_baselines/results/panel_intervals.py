"""95% intervals from a backtest, in which items differ and all of them move together in time.

A ratio of totals is worked out again without each item in turn, and without each block of periods:
the jackknife. The two errors are added in squares. Noise that belongs to a single item and period
is in both, so the interval leans to the wide side. benchmarks/retail.py measures its coverage.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from katinv_baselines.results.statistics import Estimate, around
from katinv_gym.checks import Floats

_FEWEST_BLOCKS, _MOST_BLOCKS = 3, 12


class Totals(NamedTuple):
    """One figure of a backtest, added up for each item and for each block of periods."""

    by_item: Floats
    by_block: Floats

    def minus(self, other: "Totals") -> "Totals":
        """Return the difference between two figures."""
        return Totals(self.by_item - other.by_item, self.by_block - other.by_block)


def block_count(periods: int, memory: int) -> int:
    """Return into how many blocks to cut the periods, or 0 if they are too few.

    A block is at least `memory` periods long, and grows as the square root of their number, so
    that neighbouring blocks hardly depend on each other.
    """
    count = min(periods // memory, math.isqrt(periods), _MOST_BLOCKS)
    return count if count >= _FEWEST_BLOCKS else 0


def _jackknife_margin(above: Floats, below: Floats) -> float:
    """Return half the interval of Σ above / Σ below, if the groups are independent."""
    used = (above != 0) | (below != 0)
    above, below, count = above[used], below[used], int(used.sum())
    if count < 2:
        return 0.0
    value, rest = above.sum() / below.sum(), below.sum() - below
    # A group that holds the whole denominator cannot be left out, so its residual stands in.
    rest = np.where(rest > 1e-9 * below.sum(), rest, below.sum())
    squares = np.square((above - value * below) / rest)
    if not squares.any():
        return 0.0
    # Satterthwaite's degrees of freedom, which are few if a few groups make most of the error.
    unevenness = np.square(squares / squares.sum()).sum() - 1 / count
    degrees = min(count - 1, 2 / max(unevenness, 1e-12))
    return float(special.stdtrit(degrees, 0.975)) * math.sqrt(squares.sum() * (count - 1) / count)


def panel_ratio(above: Totals, below: Totals) -> Estimate:
    """Estimate Σ above / Σ below, with a symmetric interval. It is 0 if `below` adds up to 0."""
    if (total := below.by_item.sum()) == 0:
        return Estimate(0.0, 0.0, 0.0)
    margins = map(_jackknife_margin, above, below)
    return around(above.by_item.sum() / total, math.hypot(*margins))


def positive_ratio(above: Totals, below: Totals) -> Estimate:
    """Estimate a ratio of costs. These are skewed, so the interval is symmetric in logarithms."""
    plain = panel_ratio(above, below)
    if plain.value <= 0:
        return plain
    factor = math.exp(min(plain.half_width / plain.value, 20.0))
    return Estimate(plain.value, plain.value / factor, plain.value * factor)
