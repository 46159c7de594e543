"""Distributions of interdemand times: the named families, and a user's own."""

import math
from typing import Any

import numpy as np
from scipy import special

from katinv_gym.checks import Floats, InputError

FAMILIES = ("normal", "gamma", "weibull", "uniform", "exponential")
_MOST_NEGATIVE = 0.05


def weibull_shape(cv: float) -> float:
    """Return the shape of the Weibull distribution that has this coefficient of variation."""
    from scipy import optimize

    def excess(shape: float) -> float:
        spread = special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape)
        return spread - math.log1p(cv * cv)

    return float(optimize.brentq(excess, 0.05, 1e7, xtol=1e-13, rtol=1e-13))


def frozen(family: str, mean: float, cv: float) -> Any:
    """Return a named family's distribution of times, as a frozen scipy distribution.

    The normal is truncated at zero, and `mean` and `cv` are those before the truncation.
    """
    from scipy import stats

    if family == "normal":
        return stats.truncnorm(-1 / cv, math.inf, mean, mean * cv)
    if family == "weibull":
        shape = weibull_shape(cv)
        return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))
    if family == "uniform":
        half = math.sqrt(3) * cv * mean
        if half > mean * (1 + 1e-12):
            raise InputError(f"uniform interdemand times need a cv of at most 0.577, got {cv}")
        return stats.uniform(max(mean - half, 0.0), 2 * half)
    return stats.gamma(cv**-2, scale=mean * cv * cv)


def draw_normal(rng: np.random.Generator, shape: tuple[int, ...], mean: float, cv: float) -> Floats:
    """Draw from the normal distribution truncated at zero, with one random number a value."""
    scores = rng.standard_normal(shape)
    if scores.min() < -1 / cv:
        negative = scores < -1 / cv
        # Where such a score lies in its tail is uniform, so it can stand for a new draw.
        tail = special.ndtr(-1 / cv)
        scores[negative] = -special.ndtri(special.ndtr(scores[negative]) / tail * (1 - tail))
        scores[negative] = scores[negative].clip(-1 / cv)  # Against rounding.
    scores += 1 / cv
    scores *= mean * cv
    return scores


def never_negative(given: Any) -> Any:
    """Truncate a frozen distribution at zero, or refuse it if over 5% of it lies below."""
    if given.support()[0] >= 0:
        return given
    if (below := float(given.cdf(0.0))) > _MOST_NEGATIVE:
        raise InputError(
            f"interdemand times cannot be negative, and {below:.0%} of this distribution is: "
            f"up to {_MOST_NEGATIVE:.0%} is cut off"
        )
    from scipy import stats

    kept = 1 - below

    class Truncated(stats.rv_continuous):
        def _pdf(self, time: Floats) -> Floats:
            return given.pdf(time) / kept

        def _cdf(self, time: Floats) -> Floats:
            return (given.cdf(time) - below) / kept

        def _sf(self, time: Floats) -> Floats:
            return given.sf(time) / kept

        def _ppf(self, share: Floats) -> Floats:
            return np.maximum(given.ppf(below + kept * share), 0.0)

        def _isf(self, share: Floats) -> Floats:
            return np.maximum(given.isf(kept * share), 0.0)

        def _stats(self) -> tuple[float, float, None, None]:
            mean = (given.mean() - given.expect(lambda time: time, ub=0.0)) / kept
            square = (given.moment(2) - given.expect(np.square, ub=0.0)) / kept
            return mean, square - mean * mean, None, None

    return Truncated(a=0.0, b=given.support()[1])()
