"""Sections 1.4.1, 1.4.2 and 1.5: the bias, cost and service for normal and gamma demand.

A rule is the level `mean_factor`·x̄ + `std_factor`·s. A mismatch is E(y - X)+ - M·E(y - X), in
daily standard deviations, so that the cost (1.1) is A·σ·mismatch + C·μ·L + D.
"""

import math
from typing import Protocol

from scipy import special

from katinv_gym.problems.newsvendor import Newsvendor


class Model(Protocol):
    def rule(self, bias: float) -> tuple[float, float]: ...

    def best(self) -> tuple[float, tuple[float, float]]:
        """The bias that the problem's objective calls for, and its rule."""

    def performance(self, rule: tuple[float, float]) -> tuple[float, float] | None:
        """A rule's mismatch and service level, where they are exact."""

    def known_mismatch(self) -> float: ...


class Normal:
    def __init__(self, problem: Newsvendor) -> None:
        self._n, self._days = problem.sample_size, problem.lead_time
        self._ratio, self._quantile = problem.costs.ratio, problem.quantile
        self._for_service = problem.objective == "service"

    def rule(self, bias: float) -> tuple[float, float]:
        return self._days, bias * special.ndtri(self._quantile) * math.sqrt(self._days)

    def best(self) -> tuple[float, tuple[float, float]]:
        n, days = self._n, self._days
        if self._for_service:  # Lemma 1.5.
            freedom, factor = n - 1, math.sqrt(1 + days / n)
        else:  # (1.16), and section 1.5.
            freedom, factor = n, math.sqrt((n - 1) * (n + days)) / n
        if abs(self._quantile - 0.5) < 1e-6:  # Both quantiles vanish: the ratio of the densities.
            bias = factor * math.sqrt(freedom / 2) / special.poch(freedom / 2, 0.5)
        else:
            bias = factor * special.stdtrit(freedom, self._quantile) / special.ndtri(self._quantile)
        return bias, self.rule(bias)

    def performance(self, rule: tuple[float, float]) -> tuple[float, float]:
        """Lemma 1.4 with section 1.5's lead time, and the service level of Proof 1.5."""
        n, days = self._n, self._days
        safety = rule[1] / math.sqrt(days)  # kω.
        scaled = n * safety / math.sqrt((n - 1) * (n + days))
        mismatch = math.sqrt((n + days) / (2 * math.pi * n)) * (1 + scaled**2 / n) ** ((1 - n) / 2)
        mean_spread = math.sqrt(2 / (n - 1)) * special.poch((n - 1) / 2, 0.5)
        mismatch += mean_spread * safety * (special.stdtr(n, scaled) - self._ratio)
        return mismatch * math.sqrt(days), special.stdtr(n - 1, safety / math.sqrt(1 + days / n))

    def known_mismatch(self) -> float:
        return math.sqrt(self._days / (2 * math.pi)) * math.exp(
            -(special.ndtri(self._ratio) ** 2) / 2
        )


class Gamma:
    """The demand of L days has the shape L·r, and the sample's total the shape n·r."""

    def __init__(self, problem: Newsvendor) -> None:
        self._shape, self._ratio = problem.shape, problem.costs.ratio
        self._ahead, self._seen = (
            k * problem.shape for k in (problem.lead_time, problem.sample_size)
        )
        self._quantile, self._for_service = problem.quantile, problem.objective == "service"
        self._k = max(special.gammaincinv(self._ahead, self._quantile), 1e-300)

    def rule(self, bias: float) -> tuple[float, float]:
        return self._k * bias / self._shape, 0.0

    def best(self) -> tuple[float, tuple[float, float]]:
        """(1.18), or (1.20) for a service level."""
        other = self._seen + (not self._for_service)
        share = special.betaincinv(self._ahead, other, self._quantile)
        rest = max(special.betaincinv(other, self._ahead, 1 - self._quantile), 1e-100)
        bias = self._seen * share / (self._k * rest)
        return bias, self.rule(bias)

    def performance(self, rule: tuple[float, float]) -> tuple[float, float]:
        """Lemma 1.7, and the service level after (1.20)."""
        ahead, seen, level = self._ahead, self._seen, rule[0] * self._shape
        share = level / (level + seen)
        mismatch = level * (special.betainc(ahead, seen + 1, share) - self._ratio)
        mismatch -= ahead * (special.betainc(ahead + 1, seen, share) - self._ratio)
        return mismatch / math.sqrt(self._shape), special.betainc(ahead, seen, share)

    def known_mismatch(self) -> float:
        level = special.gammaincinv(self._ahead, self._ratio)
        below = special.gammainc(self._ahead + 1, level)
        return self._ahead * (self._ratio - below) / math.sqrt(self._shape)
