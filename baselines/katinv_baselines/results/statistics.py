"""95% intervals from independent replications of a simulation."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from katinv_gym import Rollout
from katinv_gym.checks import Floats


class Estimate(NamedTuple):
    """A value with the ends of its 95% interval."""

    value: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        """Return half the length of the interval."""
        return (self.high - self.low) / 2


def around(value: float, half_width: float) -> Estimate:
    """Return the estimate `value` ± `half_width`."""
    return Estimate(float(value), float(value - half_width), float(value + half_width))


def ratio(above: Floats, below: Floats) -> Estimate:
    """Estimate Σ above / Σ below, from one pair of totals for each replication.

    The interval is Student's, by the delta method. The ratio is 0 if `below` adds up to 0.
    """
    count, total = len(above), below.sum()
    if total == 0:
        return Estimate(0.0, 0.0, 0.0)
    value = float(above.sum() / total)
    error = np.std(above - value * below, ddof=1) * math.sqrt(count) / abs(total)
    return around(value, special.stdtrit(count - 1, 0.975) * error)


def lag_one_correlation(values: Floats) -> float:
    """Return the correlation of each value with the next, or 0 if all are equal."""
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred)) if centred.any() else 0.0


def scored_cost(run: Rollout) -> Floats:
    """Return each replication's total of the costs that a score counts."""
    return np.sum([run[part] for part in run.problem.scored_parts], axis=0)
