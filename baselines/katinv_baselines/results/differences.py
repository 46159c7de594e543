"""Is one agent better than another? Their difference over a suite, with 95% intervals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from katinv_baselines.results.scores import Score
from katinv_baselines.results.statistics import Estimate
from katinv_gym import InputError

Scores = Mapping[str, Mapping[int, Score]]


@dataclass(frozen=True)
class Difference:
    """The first agent's cost over the second's, less 1. `mean` is over the pooled problems.

    The intervals hold both the simulation's error and the spread over training seeds. With one
    seed there is no such spread, and they speak of those two policies only.
    """

    by_problem: dict[str, Estimate]
    mean: Estimate | None


def refuse_unlike(first: Scores, second: Scores, names: tuple[str, str]) -> None:
    if odd := sorted(set(first) ^ set(second)):
        owner, other = names if odd[0] in first else names[::-1]
        raise InputError(f"{owner} has a score of {odd[0]}, and {other} has none")
    for problem in first:
        one, another = (next(iter(scores[problem].values())) for scores in (first, second))
        # A later release may have more keywords, at their defaults.
        shared = (set(one.params) & set(another.params)) - {"horizon"}
        changed = sorted(name for name in shared if one.params[name] != another.params[name])
        if changed or one.env != another.env:
            raise InputError(
                f"{problem} is not the same problem for {names[0]} and {names[1]}: "
                f"{', '.join(changed) or 'the env'} differs"
            )


def _paired(one: Score, other: Score) -> Estimate:
    """Exact if the two were scored together. Otherwise through a baseline that both met."""
    own, rival = one[one.policy], other[other.policy]
    if one.results == other.results:
        return own.versus[other.policy]
    mine = {result.policy for result in one if result.params is not None}
    shared = [r.policy for r in other if r.policy in mine and r.params == one[r.policy].params]
    pairs = [(own.versus[name], rival.versus[name]) for name in shared]
    if not pairs or one.gap_unit != "fraction":
        costs = (Estimate(r.cost - 1, r.ci_low - 1, r.ci_high - 1) for r in (own, rival))
        pairs = [(next(costs), next(costs))]
    above, below = min(pairs, key=lambda pair: pair[0].half_width + pair[1].half_width)
    value = (1 + above.value) / (1 + below.value) - 1
    # The two errors are added, which holds however they are correlated.
    half = (above.half_width + abs(1 + value) * below.half_width) / abs(1 + below.value)
    return Estimate(value, value - half, value + half)


def _over_seeds(one: list[Score], other: list[Score]) -> tuple[float, float, float, float]:
    """The difference, the simulation's half-width, and Welch's variance with its Σ v² / (n - 1)."""
    count = max(len(one), len(other))
    pairs = [_paired(one[k % len(one)], other[k % len(other)]) for k in range(count)]
    variances = []
    for scores in (one, other):
        if len(scores) > 1:
            costs = np.array([_paired(score, scores[0]).value for score in scores])
            variances.append((costs.var(ddof=1) / len(costs), len(costs) - 1))
    value, half = np.mean([(pair.value, pair.half_width) for pair in pairs], axis=0)
    return value, half, sum(v for v, _ in variances), sum(v * v / n for v, n in variances)


def _interval(value: float, simulated: float, variance: float, squares: float) -> Estimate:
    seeds = special.stdtrit(variance**2 / squares, 0.975) * math.sqrt(variance) if squares else 0.0
    half = math.hypot(simulated, seeds)
    return Estimate(float(value), float(value - half), float(value + half))


def mean_over_seeds(by_problem: Sequence[Sequence[Estimate]]) -> Estimate:
    """The mean of the problems' mean gaps, with the simulation's error and that of the seeds."""
    parts = []
    for gaps in by_problem:
        values, degrees = np.array([gap.value for gap in gaps]), len(gaps) - 1
        variance = values.var(ddof=1) / len(gaps) if degrees else 0.0
        half = np.mean([gap.half_width for gap in gaps])
        parts.append((values.mean(), half, variance, variance**2 / max(degrees, 1)))
    return _mean(parts)


def _mean(parts: Sequence[Sequence[Any]]) -> Estimate:
    """Problems may share their demand, so the simulation's errors are added, not their squares."""
    return _interval(*np.sum(parts, axis=0) / float(len(parts)) ** np.array([1, 1, 2, 4]))


def difference(first: Scores, second: Scores, pooled: list[str]) -> Difference:
    refuse_unlike(first, second, ("the first agent", "the second"))
    sizeable = [p for p in first if all(s.gap_unit != "cost" for s in first[p].values())]
    parts = {p: _over_seeds(list(first[p].values()), list(second[p].values())) for p in sizeable}
    mean = _mean([parts[problem] for problem in pooled]) if pooled else None
    return Difference({problem: _interval(*part) for problem, part in parts.items()}, mean)
