"""The distribution of total demand. Normal demand, which is clipped at zero, has closed forms."""

from functools import lru_cache, reduce

import numpy as np
from scipy import special

from katinv_gym.checks import Floats
from katinv_gym.demand.lattice import Lattice
from katinv_gym.demand.laws import Law

_REACH = 8.0  # Standard deviations.


def _normal_leftover(score: Floats) -> Floats:
    """Return E[max(score - Z, 0)] for a standard normal Z."""
    return score * special.ndtr(score) + np.exp(-0.5 * score * score) / np.sqrt(2 * np.pi)


def clipped_means(means: Floats, cv: Floats) -> Floats:
    """Return the means of normal demand after it is clipped at zero."""
    return means * cv * _normal_leftover(1 / cv)


def before_clipping(means: Floats, cv: Floats) -> tuple[Floats, Floats]:
    """Return the `means` and `cv` that give clipped demand these moments, or the nearest ones."""
    unclipped = np.geomspace(1e-3, 10.0, 4000)
    score, first = 1 / unclipped, _normal_leftover(1 / unclipped)
    clipped = np.sqrt((score * first + special.ndtr(score)) / first**2 - 1)
    found = np.interp(cv, clipped, unclipped)
    return means / clipped_means(np.ones_like(found), found), found


def _one_class(mean: float, spread: float, step: float) -> Lattice:
    """Return one class's normal demand on a grid, with negative values counted as zero."""
    first = int(max(mean - _REACH * spread, 0.0) / step)
    points = np.arange(first, int((mean + _REACH * spread) / step) + 3) * step
    # The mean of the cdf over each cell, from the upper tail so that it ends at exactly 1.
    averages = 1.0 + np.diff(spread * _normal_leftover((mean - points) / spread)) / step
    return Lattice(step, first, np.diff(averages, prepend=0.0).clip(0.0))


@lru_cache(maxsize=256)
def normal_total(means: tuple[float, ...], cv: tuple[float, ...], step: float) -> Lattice:
    """Return the sum of independent normal demands, each clipped at zero, on a grid."""
    classes = (_one_class(mean, mean * v, step) for mean, v in zip(means, cv, strict=True))
    return reduce(Lattice.plus, classes)


@lru_cache(maxsize=64)
def total_of(laws: tuple[Law, ...], step: float) -> Lattice:
    """Return the sum of independent demands with these distributions, on a grid."""
    return reduce(Lattice.plus, (law.lattice(step) for law in laws))


@lru_cache(maxsize=16)
def repeated(one: Lattice, count: int) -> Lattice:
    """Return the sum of `count` independent copies of a demand."""
    return one.times(count)
