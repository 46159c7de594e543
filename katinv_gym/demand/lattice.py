"""Distributions on an even grid, for sums of random variables that have no closed form."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym.checks import Floats, TooLargeError

MAX_POINTS = 2**23
_NEGLIGIBLE = 1e-14
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def convolve(first: Floats, second: Floats) -> Any:
    """Convolve two arrays, by the fast Fourier transform if both are long."""
    size = len(first) + len(second) - 1
    if min(len(first), len(second)) < 64:
        return np.convolve(first, second)
    padded = 1 << (size - 1).bit_length()
    return np.fft.irfft(np.fft.rfft(first, padded) * np.fft.rfft(second, padded), padded)[:size]


def check_size(points: float) -> None:
    """Refuse a grid with more points than the limit."""
    if points > MAX_POINTS:
        raise TooLargeError(
            f"this distribution needs a grid of {points:,.0f} points; the limit is {MAX_POINTS:,}"
        )


@dataclass(frozen=True, eq=False)
class Lattice:
    """A distribution with the probability `masses[k]` at the point `(first + k) * step`.

    Mass beyond the last point may be missing.
    """

    step: float
    first: int
    masses: Floats

    @classmethod
    def from_cdf(cls, cdf: Callable[[Any], Any], low: float, high: float, step: float) -> Self:
        """Put a distribution on a grid from `low` to `high`, keeping its mean.

        Each value's mass goes to the two points beside it.
        """
        check_size((high - low) / step)
        first, last = math.floor(low / step), math.ceil(high / step)
        cells = np.arange(first, last + 1)[:, None]
        # A density may be infinite, or a whole distribution narrow, in the first cells.
        fine = np.linspace(0.0, 1.0, 4097) ** 2
        with np.errstate(over="ignore"):  # A steep cdf may overflow on its way to 1.
            averages = cdf((cells + (_NODES + 1) / 2) * step) @ _WEIGHTS / 2
            averages[:2] = np.trapezoid(cdf((cells[:2] + fine) * step), fine, axis=1)
        return cls(step, first, np.diff(averages, prepend=0.0))

    @cached_property
    def points(self) -> Any:
        """The values at which the masses lie."""
        return (self.first + np.arange(len(self.masses))) * self.step

    @cached_property
    def mean(self) -> float:
        """The mean of the masses."""
        return float(self.points @ self.masses)

    def plus(self, other: "Lattice", up_to: float = math.inf) -> "Lattice":
        """Return the sum of this and an independent variable, kept up to the value `up_to`."""
        check_size(len(self.masses) + len(other.masses))
        masses, first = convolve(self.masses, other.masses), self.first + other.first
        if up_to < math.inf:
            masses = masses[: max(math.ceil(up_to / self.step) + 2 - first, 1)]
        kept = np.flatnonzero(masses > _NEGLIGIBLE * masses.max())
        if len(kept) == 0:
            return Lattice(self.step, first, np.zeros(1))
        return Lattice(self.step, first + int(kept[0]), masses[kept[0] : kept[-1] + 1].clip(0.0))

    def times(self, count: int, up_to: float = math.inf) -> "Lattice":
        """Return the sum of `count` independent copies, kept up to the value `up_to`."""
        if count <= 1:
            return self if count else Lattice(self.step, 0, np.ones(1))
        half = self.times(count // 2, up_to)
        double = half.plus(half, up_to)
        return double.plus(self, up_to) if count % 2 else double

    @cached_property
    def _cumulative(self) -> tuple[Floats, Floats]:
        """The edges half a step from each point, and the mass below each edge."""
        edges = (self.first - 0.5 + np.arange(len(self.masses) + 1)) * self.step
        return edges, np.concatenate([[0.0], np.cumsum(self.masses)])

    @cached_property
    def _leftovers(self) -> Floats:
        """The expected stock left after demand, for a level at each point of the grid."""
        return np.cumsum(self._cumulative[1][:-1]) * self.step

    def cdf(self, level: ArrayLike) -> Any:
        """Return P(X ≤ level), with each mass spread evenly around its point."""
        return np.interp(np.asarray(level), *self._cumulative)

    def quantile(self, share: float) -> float:
        """Return the level below which this share of the mass lies."""
        return float(np.interp(share, *self._cumulative[::-1]))

    def leftover(self, level: Any) -> Any:
        """Return E(level - X)+, the stock expected to be left."""
        beyond = np.maximum(level - self.points[-1], 0.0) * self._cumulative[1][-1]
        return np.interp(level, self.points, self._leftovers) + beyond

    def shortage(self, level: Any) -> Any:
        """Return E(X - level)+, the demand expected to be unmet."""
        return np.maximum(self.leftover(level) + self.mean - level, 0.0)

    def level_with_shortage(self, shortage: float) -> float:
        """Return the level, which may be negative, at which E(X - level)+ is `shortage`."""
        if shortage >= self.mean - self.points[0]:
            return self.mean - shortage
        tails = np.cumsum(self.masses[::-1])[:-1]
        shortages = np.concatenate([[0.0], np.cumsum(tails) * self.step])
        return float(np.interp(shortage, shortages, self.points[::-1]))
