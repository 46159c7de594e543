"""The distribution of lead times: the named families, or a frozen one as a table."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats, InputError
from katinv_gym.demand import distributions
from katinv_gym.problems.random_lead_time.kernel import DEEPEST

FAMILIES = ("exponential", "uniform", "pareto", "fixed")  # In the kernel's order.
_DEPTHS = np.linspace(0.0, DEEPEST, 8193)
_SURVIVALS = np.exp(-(_DEPTHS**2))
_MOST_LOST = 2e-3  # Of the mean, by the table.


def checked(name: str, value: Any) -> Any:
    """Return a checked distribution of lead times, from a name, a frozen one, or its JSON."""
    if isinstance(value, Mapping):
        value = distributions.from_json(name, value)
    if isinstance(value, str):
        return checks.choice(name, value, FAMILIES)
    if not distributions.is_frozen(value):
        raise InputError(f"{name} must be one of {', '.join(FAMILIES)} or a frozen distribution")
    mean = value.mean()
    if np.ndim(mean) or not np.isfinite(mean):
        raise InputError(f"{name} needs valid parameters and one finite mean; its mean is {mean}")
    if (lowest := value.support()[0]) < 0:
        raise InputError(f"{name} cannot be negative, and this one starts at {lowest:g}")
    return value


def _named_times(family: str, mean: float) -> Floats:
    """Return a named family's lead times that are exceeded with each chance in `_SURVIVALS`."""
    if family == "exponential":
        return mean * _DEPTHS**2
    if family == "uniform":
        return 2 * mean * (1 - _SURVIVALS)
    if family == "pareto":
        return 2 * mean * (_SURVIVALS ** (-1 / 3) - 1)
    return np.full(len(_DEPTHS), mean)


def _frozen_times(frozen: Any) -> Floats:
    """Return a scipy distribution's lead times that are exceeded with each of `_SURVIVALS`."""
    with np.errstate(all="ignore"):
        times = frozen.isf(_SURVIVALS)
    times[0] = frozen.support()[0]
    times[~np.isfinite(times)] = 0.0  # Some of scipy's quantiles give up deep in the tail.
    return np.maximum.accumulate(times)


class LeadTimes:
    """A distribution of lead times, as the table of quantiles `times` that the kernel reads."""

    def __init__(self, given: Any, mean: float) -> None:
        self.mean = mean
        self.times = _named_times(given, mean) if isinstance(given, str) else _frozen_times(given)
        if not isinstance(given, str):
            kept = self._cells[0] @ self._cells[1] / mean
            if abs(kept - 1) > _MOST_LOST:
                raise InputError(
                    f"lead_time_distribution has too heavy a tail to simulate: {abs(kept - 1):.1%} "
                    f"of its mean is in lead times that are too rare to draw"
                )
            self.times = self.times / kept  # Exact costs depend on the mean alone.
            del self._cells

    @cached_property
    def _cells(self) -> tuple[Floats, Floats]:
        """The middle and the chance of each interval between two tabulated lead times."""
        return (self.times[1:] + self.times[:-1]) / 2, -np.diff(_SURVIVALS)

    @property
    def longest(self) -> float:
        """The longest lead time that can be drawn."""
        return float(self.times[-1])

    def time_beyond(self, ages: Any) -> Any:
        """Return E(L - age)+, the expected part of a lead time L that lies beyond each age.

        Times the demand rate, it is the mean number of units on order that are older than that.
        """
        middles, chances = self._cells
        return np.maximum(middles - np.asarray(ages)[..., None], 0.0) @ chances

    def remaining(self, ages: Floats, rng: np.random.Generator) -> Floats:
        """Draw a remaining lead time for a unit of each age."""
        depths = np.interp(ages, self.times, _DEPTHS, left=0.0)
        deeper = np.sqrt(depths**2 + rng.exponential(size=ages.shape))
        return np.maximum(np.interp(deeper, _DEPTHS, self.times) - ages, 0.0)

    def in_progress(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """Draw the whole lead times of units that are on order at a given moment.

        Long lead times are more likely than among all units, in proportion to their length.
        """
        middles, chances = self._cells
        return rng.choice(middles, shape, p=middles * chances / (middles @ chances))
