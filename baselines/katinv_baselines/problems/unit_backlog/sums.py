"""Gives the distribution of T_n, the sum of n ≥ 1 gaps between demands, up to the lead time."""

import math
from functools import lru_cache
from typing import Any, Protocol

import numpy as np
from scipy import special

from katinv_gym.checks import Floats
from katinv_gym.demand import Lattice
from katinv_gym.problems.unit_backlog import UnitBacklog

# Up to this cv, truncating a normal at zero moves less than a millionth of its mass.
_UNTRUNCATED_CV = 0.21
_MOST_SPLINE_LOAD = 50


class Sums(Protocol):
    """The distribution of the sum of any number of gaps."""

    def cdf(self, n: int, time: Floats) -> Floats:
        """Return the chance that the sum of n gaps is at most `time`."""

    def early(self, n: int, time: Floats) -> Floats:
        """Return E(time - T)+, where T is the sum of n gaps."""


class NormalSums:
    """Sums of normal gaps whose truncation at zero is too slight to matter."""

    def __init__(self, mean: float, spread: float) -> None:
        self._mean, self._spread = mean, spread

    def cdf(self, n: int, time: Floats) -> Floats:
        """Return the chance that the sum of n gaps is at most `time`."""
        return special.ndtr((time - n * self._mean) / (self._spread * math.sqrt(n))) * (time > 0)

    def early(self, n: int, time: Floats) -> Floats:
        """Return E(time - T)+, where T is the sum of n gaps."""
        spread = self._spread * math.sqrt(n)
        score = (time - n * self._mean) / spread
        density = np.exp(-0.5 * score * score) / math.sqrt(2 * math.pi)
        return spread * (score * special.ndtr(score) + density) * (time > 0)


class GammaSums:
    """Sums of gamma gaps, which are gamma too."""

    def __init__(self, shape: float, scale: float) -> None:
        self._shape, self._scale = shape, scale

    def cdf(self, n: int, time: Floats) -> Floats:
        """Return the chance that the sum of n gaps is at most `time`."""
        return special.gammainc(n * self._shape, time / self._scale)

    def early(self, n: int, time: Floats) -> Floats:
        """Return E(time - T)+, where T is the sum of n gaps."""
        below = special.gammainc(n * self._shape + 1, time / self._scale)
        return time * self.cdf(n, time) - n * self._shape * self._scale * below


@lru_cache(maxsize=1024)
def _irwin_hall(n: int, integrals: int) -> Any:
    """Return an integral of the density of a sum of n uniforms, as a stable B-spline."""
    from scipy.interpolate import BSpline

    return BSpline.basis_element(np.arange(n + 1)).antiderivative(integrals)


class UniformSums:
    """Sums of uniform gaps, which have the Irwin-Hall distribution."""

    def __init__(self, low: float, high: float) -> None:
        self._low, self._width = low, high - low

    def _integral(self, n: int, time: Floats, integrals: int) -> Floats:
        """Return the rescaled density of a sum of n gaps, integrated once or twice up to `time`."""
        scaled = (time - n * self._low) / self._width
        if scaled.max() <= 0:
            return np.zeros_like(scaled)
        whole = 1.0 if integrals == 1 else scaled - n / 2
        return np.where(scaled >= n, whole, _irwin_hall(n, integrals)(scaled.clip(0, n)))

    def cdf(self, n: int, time: Floats) -> Floats:
        """Return the chance that the sum of n gaps is at most `time`."""
        return self._integral(n, time, 1)

    def early(self, n: int, time: Floats) -> Floats:
        """Return E(time - T)+, where T is the sum of n gaps."""
        return self._width * self._integral(n, time, 2)


class LatticeSums:
    """Sums of any gaps by numerical convolution, whose error falls with the square of `step`."""

    def __init__(self, gaps: Any, lead_time: float, step: float) -> None:
        self._end = lead_time + 2 * step
        low = min(float(gaps.ppf(1e-14)), self._end)
        high = max(float(np.fmin(gaps.isf(1e-14), self._end)), low)
        self._one = Lattice.from_cdf(gaps.cdf, low, high, step)
        self._gaps = gaps
        self._sums: dict[int, Lattice] = {}

    def _sum(self, n: int) -> Lattice:
        """Return the distribution of the sum of n gaps, which is kept for later calls."""
        if n not in self._sums:
            if sum(len(kept.masses) for kept in self._sums.values()) > 10**7:
                self._sums.clear()
            before = self._sums.get(n - 1)
            one, end = self._one, self._end
            self._sums[n] = one.times(n, end) if before is None else before.plus(one, end)
        return self._sums[n]

    def cdf(self, n: int, time: Floats) -> Floats:
        """Return the chance that the sum of n gaps is at most `time`."""
        with np.errstate(over="ignore"):
            return self._gaps.cdf(time) if n == 1 else self._sum(n).cdf(time) * (time > 0)

    def early(self, n: int, time: Floats) -> Floats:
        """Return E(time - T)+, where T is the sum of n gaps."""
        return self._sum(n).leftover(time)


def closed_form(problem: UnitBacklog) -> Sums | None:
    """Return the sums of a problem's gaps in closed form, or None if we have none."""
    mean, cv = problem.mean_interdemand, problem.cv
    if mean is None or cv is None:
        return None
    if problem.interdemand == "normal" and cv <= _UNTRUNCATED_CV:
        return NormalSums(mean, mean * cv)
    if problem.interdemand in ("gamma", "exponential"):
        return GammaSums(cv**-2, mean * cv * cv)
    if problem.interdemand == "uniform" and problem.load <= _MOST_SPLINE_LOAD:
        return UniformSums(*problem.gaps.support())
    return None
