"""One period's demand as a table, whether it was given by name, by scipy or as probabilities."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy import special

from katinv_gym.checks import Floats, InputError, TooLargeError
from katinv_gym.demand.lattice import Lattice, check_size

MAX_VALUES = 2**21
MAX_VALUES_IN_ALL = 25_000_000  # In the tables of one problem. Each takes up to 80 bytes.
# A tail is cut where it holds at most this share of the mean. Env and solvers use the same cut.
TAIL_SHARE = 1e-6
_SCORES = np.linspace(-7.0, 7.0, 8193)


@dataclass(frozen=True, eq=False)
class Law:
    """A distribution of demand in which `masses[k]` is spread evenly from `lows[k]` to `highs[k]`.

    For whole units the two ends are the same point.
    """

    masses: Floats
    lows: Floats
    highs: Floats

    @cached_property
    def mean(self) -> float:
        """The mean demand."""
        return float(self.masses @ (self.lows + self.highs) / 2)

    @cached_property
    def spread(self) -> float:
        """The standard deviation of demand."""
        middles, widths = (self.lows + self.highs) / 2, self.highs - self.lows
        return math.sqrt(self.masses @ ((middles - self.mean) ** 2 + widths**2 / 12))

    def quantile(self, share: float) -> float:
        """Return the least end of a piece up to which this share of the mass lies."""
        piece = int(np.searchsorted(np.cumsum(self.masses), share))
        return float(self.highs[min(piece, len(self.highs) - 1)])

    def _shortage(self, levels: Floats) -> Floats:
        """E(D - level)+, summed from the top down so that the tail keeps its digits."""
        piece = np.searchsorted(self.highs, levels, side="right")
        above = np.append(np.cumsum(self.masses[::-1])[::-1], [0.0, 0.0])
        moments = self.masses * (self.lows + self.highs) / 2
        above_moment = np.append(np.cumsum(moments[::-1])[::-1], [0.0, 0.0])
        own = piece.clip(max=len(self.masses) - 1)
        low, high = np.maximum(self.lows[own], levels), self.highs[own]
        widths = high - self.lows[own]
        share = np.where(widths > 0, (high - low) / np.where(widths > 0, widths, 1.0), 1.0)
        within = self.masses[own] * share * ((low + high) / 2 - levels) * (piece == own)
        return within + above_moment[piece + 1] - levels * above[piece + 1]

    def lattice(self, step: float) -> Lattice:
        """Put the distribution on a grid with this spacing, keeping its mean."""
        held = np.flatnonzero(self.masses > 1e-18)
        first, last = math.floor(self.lows[held[0]] / step), math.ceil(self.highs[held[-1]] / step)
        check_size(last - first)
        survivals = -np.diff(self._shortage(np.arange(first, last + 2) * step)) / step
        survivals = np.minimum.accumulate(survivals.clip(0.0, 1.0))
        return Lattice(step, first, -np.diff(survivals, prepend=1.0))


def counts(pmf: Floats) -> Law:
    """Return the distribution with these probabilities of 0, 1, 2, ... units."""
    values = np.arange(len(pmf), dtype=float)
    return Law(pmf, values, values)


def _poisson(mean: float) -> Floats:
    """Return the Poisson probabilities of 0, 1, 2, ... units, cut where they are negligible."""
    values = np.arange(math.ceil(mean + 9 * math.sqrt(mean) + 16))
    masses = np.exp(special.xlogy(values, mean) - mean - special.gammaln(values + 1))
    return masses / masses.sum()


def _geometric(mean: float) -> Floats:
    """Return the geometric probabilities of 0, 1, 2, ... units, cut where they are negligible."""
    decay = math.log1p(1 / mean)
    masses = np.exp(-decay * np.arange(math.ceil(38 / decay) + 1))
    return masses / masses.sum()


def _too_heavy() -> TooLargeError:
    """Return the error for a distribution whose tail is too long to tabulate."""
    return TooLargeError(
        f"demand's tail is too long: past the limit of {MAX_VALUES:,} values, or a chance of "
        f"1e-12, it holds more than {TAIL_SHARE:g} of the mean"
    )


def _of_discrete(frozen: Any) -> Law:
    """Tabulate a frozen discrete distribution. What lies beyond the last value is put on it."""
    mean, size = float(frozen.mean()), 64
    while True:
        masses = np.nan_to_num(frozen.pmf(np.arange(size)))
        masses[-1] += max(1 - masses.sum(), 0.0) if masses[-1] or masses.sum() < 0.5 else 0.0
        lost = abs(1 - masses @ np.arange(size) / mean)
        if lost < 1e-11 or size >= MAX_VALUES or (lost < 1e-9 and masses[-2] < 1e-18):
            break
        size *= 2
    if lost > TAIL_SHARE:
        raise _too_heavy()
    return counts(np.trim_zeros(masses, "b") / masses.sum())


def _of_continuous(frozen: Any, mean: float | None) -> Law:
    """Tabulate a continuous scipy distribution. Refuse it if the table misses its `mean`."""
    shares = special.ndtr(_SCORES)
    middle = len(shares) // 2
    edges = np.append(frozen.ppf(shares[:middle]), frozen.isf(shares[middle::-1]))
    edges = np.maximum.accumulate(edges.clip(0.0))
    masses = np.diff(shares[: middle + 1])
    masses = np.append(masses, masses[::-1])
    law = Law(masses / masses.sum(), edges[:-1], edges[1:])
    # A distribution with gaps loses a little more to the table than its tail does.
    beyond = (edges[-1] - edges[-2]) / (_SCORES[1] - _SCORES[0]) * shares[0]
    if mean is not None and (beyond > TAIL_SHARE * mean or abs(law.mean / mean - 1) > 2e-3):
        raise _too_heavy()
    return law


def _negative_binomial(mean: float, cv: float) -> Law:
    """Return the negative binomial with this mean and cv, or Poisson at the least possible cv."""
    from scipy import stats

    excess = cv * cv * mean - 1  # The variance over the mean, less 1.
    if excess < -1e-9:
        raise InputError(
            f"negative-binomial demand with mean {mean:g} needs a cv of at least "
            f"{mean**-0.5:.4g}, which is Poisson's; got {cv:g}"
        )
    if excess < 1e-7:
        return counts(_poisson(mean))
    return _of_discrete(stats.nbinom(mean / excess, 1 / (1 + excess)))


def least_cv(mean: float) -> float:
    """Return the least coefficient of variation that demand in whole units with this mean has."""
    fraction = mean % 1
    return math.sqrt(fraction * (1 - fraction)) / mean


def _two_moment(mean: float, cv: float) -> Law:
    """Match any mean and variance in whole units, by the fit of Adan, van Eenige and Resing.

    From steady to lumpy it mixes two binomials, is Poisson, mixes two negative binomials, or mixes
    two geometric distributions.
    """
    from scipy import stats

    if cv < least_cv(mean) * (1 - 1e-9):
        raise InputError(
            f"demand in whole units with mean {mean:g} has a cv of at least {least_cv(mean):.4g}; "
            f"got {cv:g}"
        )
    excess = cv * cv - 1 / mean  # It is 0 for Poisson demand, and 1 for geometric.
    if abs(excess) < 1e-7:
        return counts(_poisson(mean))
    if excess < -1 + 1e-7:
        return counts(np.array([1 - mean, mean]).clip(0.0))
    k = math.floor(1 / abs(excess))
    if excess < 0:
        root = math.sqrt(max(-excess * k * (1 + k) - k, 0.0))
        weight = (1 + excess * (1 + k) + root) / (1 + excess)
        chance = min(mean / (k + 1 - weight), 1.0)
        mixed = [stats.binom(trials, chance) for trials in (k, k + 1)]
    elif excess < 1:
        root = math.sqrt(max((1 + k) * (1 - excess * k), 0.0))
        weight = ((1 + k) * excess - root) / (1 + excess)
        chance = (k + 1 - weight) / (k + 1 - weight + mean)
        mixed = [stats.nbinom(successes, chance) for successes in (k, k + 1)]
    else:
        root = math.sqrt(excess * excess - 1)
        weight = 1 / (1 + excess + root)
        mixed = [stats.nbinom(1, 2 / (2 + mean * (1 + excess + r))) for r in (root, -root)]
    first, second = (_of_discrete(one).masses for one in mixed)
    masses = np.zeros(max(len(first), len(second)))
    masses[: len(first)] += weight * first
    masses[: len(second)] += (1 - weight) * second
    return counts(np.trim_zeros(masses.clip(0.0), "b"))


def least_values(name: str, mean: float, cv: float | None) -> float:
    """Return a lower bound on the length of a named family's table, without building it."""
    if name == "geometric":
        return 38 * mean
    if name in ("negative-binomial", "two-moment"):  # The tail's scale is variance / mean.
        return max(mean, 10 * (cv or 0.0) ** 2 * mean)
    return mean if name == "poisson" else len(_SCORES) - 1


@lru_cache(maxsize=64)
def named(name: str, mean: float, cv: float | None) -> Law:
    """Return the distribution of a named family, such as Poisson, with this mean and `cv`."""
    if name in ("poisson", "geometric"):
        if mean * (38 if name == "geometric" else 1.1) > MAX_VALUES:
            raise _too_heavy()
        return counts(_poisson(mean) if name == "poisson" else _geometric(mean))
    assert cv is not None
    if name == "negative-binomial":
        return _negative_binomial(mean, cv)
    if name == "two-moment":
        return _two_moment(mean, cv)
    from scipy import stats

    if name == "normal":  # Clipped at zero.
        return _of_continuous(stats.norm(mean, mean * cv), None)
    return _of_continuous(stats.gamma(cv**-2, scale=mean * cv * cv), None)


@lru_cache(maxsize=64)
def own(given: Any) -> Law:
    """Return the table of a frozen distribution, or of the probabilities of 0, 1, 2, ... units."""
    if isinstance(given, tuple):
        return counts(np.array(given) / math.fsum(given))
    if hasattr(given, "pmf"):
        return _of_discrete(given)
    return _of_continuous(given, float(given.mean()))
