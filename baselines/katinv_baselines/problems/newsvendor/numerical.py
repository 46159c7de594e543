"""Solves (1.12) and (1.13) for any location-scale family, by quasi-Monte Carlo over samples."""

import math
from functools import cached_property

import numpy as np
from scipy import special

from katinv_baselines.problems.newsvendor.closed_forms import Rule
from katinv_gym.checks import Floats
from katinv_gym.demand import Lattice
from katinv_gym.problems.newsvendor import Newsvendor

_SAMPLE_VALUES = 2**22


class LocationScale:
    """The `Model` of a frozen distribution, in daily standard deviations from the mean.

    The level is L·x̄ + (kω - L·a)·s, where k and a are the quantile of L days' demand and the
    mean of one day's, for the family's standard member: the one with loc 0 and scale 1.
    """

    def __init__(self, problem: Newsvendor) -> None:
        self._problem, self._days = problem, problem.lead_time
        given = problem.demand
        shapes = {name: value for name, value in given.kwds.items() if name not in ("loc", "scale")}
        self._standard = given.dist(*given.args[: given.dist.numargs], **shapes)
        self._mean, self._spread = float(self._standard.mean()), float(self._standard.std())
        self._offset = self._days * self._mean / self._spread

    def _one_day(self, value: Floats) -> Floats:
        """Return the distribution function of one day's standardised demand at `value`."""
        return self._standard.cdf(self._mean + self._spread * value)

    @cached_property
    def _ahead(self) -> Lattice:
        """The distribution of a lead time's demand."""
        low, high = (self._standard.ppf([1e-11, 1 - 1e-11]) - self._mean) / self._spread
        low, high = max(low, -2000.0), min(high, 2000.0)
        step = max((high - low) / 2**19, 2e-4 * math.sqrt(self._days))
        return Lattice.from_cdf(self._one_day, low, high, step).times(self._days)

    @cached_property
    def _samples(self) -> tuple[Floats, Floats]:
        """The values of L·x̄ and s in many samples."""
        from scipy.stats import qmc

        size = self._problem.sample_size
        points = qmc.Sobol(size, seed=0).random_base2(
            max(int(math.log2(_SAMPLE_VALUES / size)), 14)
        )
        # Through a table, because some families take milliseconds for one quantile.
        scores = np.linspace(-6.0, 6.0, 4001)
        table = (self._standard.ppf(special.ndtr(scores)) - self._mean) / self._spread
        draws = np.interp(special.ndtri(points, out=points), scores, table)
        return self._days * draws.mean(axis=1), draws.std(axis=1, ddof=1)

    def _k(self, quantile: float) -> float:
        """Return a quantile of the standard member's lead-time demand, in daily deviations."""
        return self._ahead.quantile(quantile) + self._offset

    def rule(self, bias: float) -> Rule:
        """Return the rule with this bias on the standard deviation."""
        return Rule(self._days, self._k(self._problem.quantile) * bias - self._offset)

    def _std_factor(self, quantile: float) -> float:
        """Solve for the best factor on the standard deviation, at this quantile."""
        from scipy import optimize

        centres, spreads = self._samples
        weights = None if self._problem.objective == "service" else spreads

        def excess(factor: float) -> float:
            return (
                np.average(self._ahead.cdf(centres + factor * spreads), weights=weights) - quantile
            )

        reach = 2 * abs(self._ahead.quantile(quantile)) + self._days
        while excess(-reach) > 0 or excess(reach) < 0:
            reach *= 4
        return optimize.brentq(excess, -reach, reach, xtol=1e-7)

    def best(self) -> tuple[float, Rule]:
        """Return the bias that the problem's objective calls for, and its rule."""
        quantile = self._problem.quantile
        factor = self._std_factor(quantile)
        if abs(self._k(quantile)) > 0.01:
            return (factor + self._offset) / self._k(quantile), Rule(self._days, factor)
        # No bias moves the level where k is zero. Report the limit for a symmetric family.
        sides = (0.98 * quantile, 1 - 0.98 * (1 - quantile))
        factors, ks = np.diff([(self._std_factor(q), self._k(q)) for q in sides], axis=0)[0]
        return factors / ks, Rule(self._days, factor)

    def performance(self, rule: Rule) -> None:
        """Return None, because there is no closed form."""
        return

    def known_mismatch(self) -> float:
        """Return the least mismatch when the parameters are known."""
        ratio = self._problem.costs.ratio
        level = self._ahead.quantile(ratio)
        return float(self._ahead.leftover(level)) - ratio * level
