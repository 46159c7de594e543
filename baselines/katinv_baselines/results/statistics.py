"""95% intervals from independent replications."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from katinv_gym import Rollout
from katinv_gym.checks import Floats

RESAMPLES = 10_000


class Estimate(NamedTuple):
    """A value with the ends of its 95% interval."""

    value: float
    low: float
    high: float

    @property
    def half_width(self) -> float:
        return (self.high - self.low) / 2


def ratio(above: Floats, below: Floats) -> Estimate:
    """Σ above / Σ below, with Student's interval by the delta method. 0 if there is no below."""
    count, total = len(above), below.sum()
    if total == 0:
        return Estimate(0.0, 0.0, 0.0)
    value = float(above.sum() / total)
    error = np.std(above - value * below, ddof=1) * math.sqrt(count) / abs(total)
    half = float(special.stdtrit(count - 1, 0.975) * error)
    return Estimate(value, value - half, value + half)


def lag_one_correlation(values: Floats) -> float:
    centred = values - values.mean()
    return float(centred[1:] @ centred[:-1] / (centred @ centred)) if centred.any() else 0.0


def scored_cost(run: Rollout) -> Floats:
    return np.sum([run[part] for part in run.problem.scored_parts], axis=0)


def middle_mean(gaps: Any) -> Any:
    """The interquartile mean along the last axis: without the lowest and the highest quarter."""
    cut = gaps.shape[-1] // 4
    return np.sort(gaps)[..., cut : gaps.shape[-1] - cut].mean(axis=-1)


def bootstrap(statistic: Callable[[Any], Any], by_problem: list[list[Estimate]]) -> Estimate:
    """A statistic of all values, with an interval from resampling those of each problem."""
    rng = np.random.default_rng(0)
    gaps = [np.array([gap.value for gap in own]) for own in by_problem]
    resampled = np.hstack([rng.choice(one, (RESAMPLES, len(one))) for one in gaps])
    low, high = np.quantile(statistic(resampled), [0.025, 0.975]).tolist()
    return Estimate(float(statistic(np.hstack(gaps))), low, high)
