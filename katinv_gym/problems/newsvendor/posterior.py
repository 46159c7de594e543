"""What a sample says of the hidden mean and coefficient of variation, given their ranges."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from katinv_gym.checks import Floats
from katinv_gym.problems.newsvendor.core import NewsvendorCore, successes_and_chance

LogLikelihood = Callable[[Floats, Floats], Floats]

_NEGLIGIBLE = 20.0  # In the log-likelihood.
_ZOOMS = 4


class Posterior(NamedTuple):
    """A grid for each of several samples, in arrays of the shape (samples, means, cvs)."""

    means: Floats
    cvs: Floats
    weights: Floats


def from_moments(problem: NewsvendorCore, mean: Any, spread: Any) -> LogLikelihood:
    """For the families in which the sample's mean and standard deviation tell all."""
    size = problem.sample_size

    def log_likelihood(means: Floats, cvs: Floats) -> Floats:
        if problem.demand == "gamma":
            return -size * problem.shape * (np.log(means) + mean / means) + 0 * cvs
        if problem.demand == "poisson":
            return size * (mean * np.log(means) - means) + 0 * cvs
        squares = (size - 1) * spread**2 + size * (mean - means) ** 2
        return -size * np.log(means * cvs) - squares / (2 * (means * cvs) ** 2)

    return log_likelihood


def count_chances(counts: Any, successes: Any, chance: Any) -> Any:
    """The negative binomial's log-probabilities."""
    ways = -special.betaln(successes, counts + 1) - np.log(successes + counts)
    return ways + successes * np.log(chance) + counts * np.log1p(-chance)


def from_sample(problem: NewsvendorCore, sample: Floats) -> LogLikelihood:
    if problem.demand in ("normal", "gamma", "poisson"):
        return from_moments(problem, sample.mean(), sample.std(ddof=1) if len(sample) > 1 else 0.0)

    def log_likelihood(means: Floats, cvs: Floats) -> Floats:
        means, spreads = means[..., None], (means * cvs)[..., None]
        if problem.is_discrete:
            return count_chances(np.rint(sample), *successes_and_chance(means, spreads**2)).sum(-1)
        centre, scale = problem.demand.mean(), problem.demand.std()
        densities = problem.demand.logpdf((sample - means) / spreads * scale + centre)
        return (densities - np.log(spreads)).sum(axis=-1)

    return log_likelihood


def posterior_grid(
    problem: NewsvendorCore,
    log_likelihood: LogLikelihood,
    count: int,
    places: Floats,
    shares: Floats,
) -> Posterior:
    """Nodes at `places` in (0, 1), which weigh `shares`, of a box that closes in on the mass.

    The box is in logarithms, so that it suits ranges of any width.
    """
    ranges = np.log(problem.drawn_ranges)
    boxes = [np.tile(ends, (count, 1)) for ends in ranges]
    used = [(places, shares) if np.ptp(ends) else (np.full(1, 0.5), np.ones(1)) for ends in ranges]
    for _ in range(_ZOOMS):
        nodes = [box[:, :1] + np.diff(box) * own for box, (own, _) in zip(boxes, used, strict=True)]
        means, cvs = np.broadcast_arrays(np.exp(nodes[0])[:, :, None], np.exp(nodes[1])[:, None, :])
        logs = np.nan_to_num(log_likelihood(means, cvs), nan=-1e300, neginf=-1e300, posinf=1e300)
        logs = logs - logs.max(axis=(1, 2), keepdims=True)
        for axis, box in enumerate(boxes):
            matters = logs.max(axis=2 - axis) > -_NEGLIGIBLE
            edges = np.hstack([box[:, :1], nodes[axis], box[:, 1:]])
            first, last = (
                matters.argmax(axis=1),
                matters.shape[1] + 1 - matters[:, ::-1].argmax(axis=1),
            )
            boxes[axis] = np.take_along_axis(edges, np.column_stack([first, last]), axis=1)
    weights = np.exp(logs) * np.outer(used[0][1], used[1][1]) * means * cvs  # Uniform in both.
    return Posterior(means, cvs, weights / weights.sum(axis=(1, 2), keepdims=True))
