"""Closed forms for the bias, cost and service with normal and gamma demand (sections 1.4, 1.5).

The mismatch of a level y is E(y - X)+ - M·E(y - X), in daily standard deviations, so that the cost
(1.1) is A·σ·mismatch + C·μ·L + D.
"""

import math
from typing import NamedTuple, Protocol

from scipy import special

from katinv_gym.problems.newsvendor import Newsvendor


class Rule(NamedTuple):
    """The level is `mean_factor` × the sample's mean + `std_factor` × its standard deviation."""

    mean_factor: float
    std_factor: float


class Performance(NamedTuple):
    """What a rule achieves: its mismatch, and its chance of covering demand."""

    mismatch: float
    service: float


class Model(Protocol):
    """The mathematics of the thesis's rules for one family of demand."""

    def rule(self, bias: float) -> Rule:
        """Return the rule whose estimate of scale is multiplied by `bias`."""

    def best(self) -> tuple[float, Rule]:
        """Return the bias that the problem's objective calls for, and its rule."""

    def performance(self, rule: Rule) -> Performance | None:
        """Return a rule's mismatch and service level, or None if there is no closed form."""

    def known_mismatch(self) -> float:
        """Return the least mismatch when the parameters are known."""


class Normal:
    """The `Model` of normal demand."""

    def __init__(self, problem: Newsvendor) -> None:
        self._n, self._days = problem.sample_size, problem.lead_time
        self._ratio, self._quantile = problem.costs.ratio, problem.quantile
        self._for_service = problem.objective == "service"

    def rule(self, bias: float) -> Rule:
        """Return the rule with this bias on the standard deviation."""
        return Rule(self._days, bias * special.ndtri(self._quantile) * math.sqrt(self._days))

    def best(self) -> tuple[float, Rule]:
        """Return the best bias and its rule, by (1.16), or by Lemma 1.5 for a service level."""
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

    def performance(self, rule: Rule) -> Performance:
        """Return a rule's exact mismatch cost and service (Lemma 1.4, section 1.5, Proof 1.5)."""
        n, days = self._n, self._days
        safety = rule.std_factor / math.sqrt(days)  # kω.
        scaled = n * safety / math.sqrt((n - 1) * (n + days))
        mismatch = math.sqrt((n + days) / (2 * math.pi * n)) * (1 + scaled**2 / n) ** ((1 - n) / 2)
        mean_spread = math.sqrt(2 / (n - 1)) * special.poch((n - 1) / 2, 0.5)
        mismatch += mean_spread * safety * (special.stdtr(n, scaled) - self._ratio)
        service = special.stdtr(n - 1, safety / math.sqrt(1 + days / n))
        return Performance(mismatch * math.sqrt(days), service)

    def known_mismatch(self) -> float:
        """Return the least mismatch when the parameters are known."""
        return math.sqrt(self._days / (2 * math.pi)) * math.exp(
            -(special.ndtri(self._ratio) ** 2) / 2
        )


class Gamma:
    """The `Model` of gamma demand, whose total over k days has k times a day's shape."""

    def __init__(self, problem: Newsvendor) -> None:
        self._shape, self._ratio = problem.shape, problem.costs.ratio
        self._ahead, self._seen = (
            k * problem.shape for k in (problem.lead_time, problem.sample_size)
        )
        self._quantile, self._for_service = problem.quantile, problem.objective == "service"
        self._k = max(special.gammaincinv(self._ahead, self._quantile), 1e-300)

    def rule(self, bias: float) -> Rule:
        """Return the rule with this bias on the mean."""
        return Rule(self._k * bias / self._shape, 0.0)

    def best(self) -> tuple[float, Rule]:
        """Return the best bias and its rule, by (1.18), or by (1.20) for a service level."""
        other = self._seen + (not self._for_service)
        share = special.betaincinv(self._ahead, other, self._quantile)
        rest = max(special.betaincinv(other, self._ahead, 1 - self._quantile), 1e-100)
        bias = self._seen * share / (self._k * rest)
        return bias, self.rule(bias)

    def performance(self, rule: Rule) -> Performance:
        """Return a rule's exact mismatch cost and service (Lemma 1.7, and after (1.20))."""
        ahead, seen, level = self._ahead, self._seen, rule.mean_factor * self._shape
        share = level / (level + seen)
        mismatch = level * (special.betainc(ahead, seen + 1, share) - self._ratio)
        mismatch -= ahead * (special.betainc(ahead + 1, seen, share) - self._ratio)
        return Performance(mismatch / math.sqrt(self._shape), special.betainc(ahead, seen, share))

    def known_mismatch(self) -> float:
        """Return the least mismatch when the scale is known."""
        level = special.gammaincinv(self._ahead, self._ratio)
        below = special.gammainc(self._ahead + 1, level)
        return self._ahead * (self._ratio - below) / math.sqrt(self._shape)
