"""Finds the times that cut a gap's distribution into pieces on which its density is smooth."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from katinv_gym.checks import Floats

if TYPE_CHECKING:  # scipy.stats is slow to import.
    from scipy.stats.distributions import rv_frozen

NODES, WEIGHTS = np.polynomial.legendre.leggauss(6)
_TAIL = np.geomspace(1e-14, 0.02, 14)
SHARES = np.hstack([_TAIL, np.linspace(0.05, 0.95, 19), 1 - _TAIL[::-1]])
_MASS_ERROR = 1e-8
_MOST_KNOTS = 4000


def gauss_times(starts: Floats, ends: Floats) -> Floats:
    """Return Gauss's nodes, in one row for each piece of time."""
    return starts[:, None] + (ends - starts)[:, None] * (NODES + 1) / 2


def _is_rough(gaps: rv_frozen, starts: Floats, ends: Floats) -> NDArray[np.bool_]:
    """Return whether quadrature of the density misses the mass of each piece."""
    rough = np.zeros(len(starts), bool)
    # A jump in the very middle leaves the whole piece's mass right, so try a part of it too.
    for stops in (ends, starts + 0.618 * (ends - starts)):
        with np.errstate(all="ignore"):
            summed = gaps.pdf(gauss_times(starts, stops)) @ WEIGHTS * (stops - starts) / 2
            masses = gaps.cdf(stops) - gaps.cdf(starts)
        rough |= np.abs(summed - masses) > _MASS_ERROR
    return rough


def find_knots(gaps: rv_frozen, quantiles: Floats) -> Floats:
    """Return the quantiles, and the places between them where the density jumps or bends."""
    knots = np.unique(quantiles)
    narrowest = 1e-9 * gaps.mean()
    starts, ends = knots[:-1], knots[1:]
    while len(starts) and len(knots) < _MOST_KNOTS:
        split = _is_rough(gaps, starts, ends) & (ends - starts > narrowest)
        starts, ends = starts[split], ends[split]
        middles = (starts + ends) / 2
        knots = np.union1d(knots, middles)
        starts, ends = np.append(starts, middles), np.append(middles, ends)

    # Closing in on a jump leaves a trail of knots that are not needed.
    for turn in range(12):
        tried = np.arange(1 + turn % 2, len(knots) - 1, 2)
        tried = tried[~np.isin(knots[tried], quantiles)]
        needed = _is_rough(gaps, knots[tried - 1], knots[tried + 1])
        knots = np.delete(knots, tried[~needed])
    return knots


def hazard_never_falls(gaps: rv_frozen, knots: Floats) -> bool:
    """Return whether the gaps are IFR.

    It is checked at a thousand quantiles, and inside each piece, which finds stretches of no mass.
    """
    inside = gauss_times(knots[:-1], knots[1:]).ravel()
    times = np.union1d(inside, gaps.ppf(np.linspace(0.0005, 0.9995, 1000)))
    with np.errstate(all="ignore"):
        survivals = gaps.logsf(times)
        hazards = gaps.logpdf(times) - survivals
    hazards = hazards[np.isfinite(survivals) & (hazards < np.inf)]
    return bool((hazards >= np.maximum.accumulate(hazards) - 1e-6).all())
