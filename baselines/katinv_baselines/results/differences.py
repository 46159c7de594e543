"""How much more one agent costs than another over a suite, with 95% intervals."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from katinv_baselines.results.report import remark
from katinv_baselines.results.scores import Score
from katinv_baselines.results.seeds import (
    mean_over_seeds,
    seed_margin,
    simulation_margin,
    values_of,
)
from katinv_baselines.results.statistics import Estimate, around
from katinv_gym import InputError
from katinv_gym.checks import Floats

__all__ = ["Difference", "difference", "mean_over_seeds", "refuse_unlike"]

Scores = Mapping[str, Mapping[int, Score]]


@dataclass(frozen=True)
class Difference:
    """One agent's mean cost over another's, less 1.

    The intervals hold both the simulation's error and the spread over training seeds. With one
    seed there is no such spread, and they apply to those two policies only.

    Attributes:
        by_problem: the difference on each problem whose costs are not about zero.
        mean: the mean of those on the pooled problems, or None if there are none.
        remarks: by problem, which agent missed a service target or has a drifting cost. A lower
            cost is then no sign of a better agent.
    """

    by_problem: dict[str, Estimate]
    mean: Estimate | None
    remarks: dict[str, str] = field(default_factory=dict)


class _CostRatio(NamedTuple):
    """The ratio of two agents' mean costs on one problem, with the sources of its error."""

    value: float
    simulation_margin: float
    # Each seed's cost, in the unit in which it moves the ratio (the delta method).
    numerators: Floats
    denominators: Floats


def refuse_unlike(first: Scores, second: Scores, names: tuple[str, str]) -> None:
    """Raise InputError unless the two agents, called `names`, were scored on the same problems."""
    if odd := sorted(set(first) ^ set(second)):
        owner, other = names if odd[0] in first else names[::-1]
        raise InputError(f"{owner} has a score of {odd[0]}, and {other} has none")
    for problem in first:
        one, *others = [*first[problem].values(), *second[problem].values()]
        for other_score in others:
            if changed := _unlike_in(one, other_score):
                raise InputError(
                    f"{problem} is not the same problem for {names[0]} and {names[1]}: "
                    f"{changed} differs"
                )


def _unlike_in(one: Score, other: Score) -> str:
    """Name what differs between two scores' problems, or return "" if nothing does."""
    if one.env != other.env:
        return "the env"
    # A later release may have more keywords, at their defaults.
    shared = (set(one.params) & set(other.params)) - {"horizon"}
    return ", ".join(sorted(name for name in shared if one.params[name] != other.params[name]))


def _are_alike(one: Any, other: Any) -> bool:
    """Return whether two values of parameters are equal, except for how machines round floats."""
    if isinstance(one, dict) and isinstance(other, dict):
        return one.keys() == other.keys() and all(_are_alike(one[key], other[key]) for key in one)
    if isinstance(one, list) and isinstance(other, list):
        return len(one) == len(other) and all(map(_are_alike, one, other))
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-9)
    return bool(one == other)


def _relative_costs(scores: Sequence[Score]) -> list[Estimate]:
    """Return each policy's cost in one common unit, chosen to give the narrowest intervals.

    The best unit is the cost of a baseline that all the scores have, since it met the same demand.
    """
    results = [score.result for score in scores]
    choices = [[result.cost_estimate for result in results]]
    if all(score.gap_unit == "fraction" for score in scores):
        baselines = [{r.policy: r.params for r in score if r.cost > 0} for score in scores]
        for name, params in baselines[0].items():
            is_shared = all(_are_alike(known.get(name), params) for known in baselines)
            if params is not None and is_shared:
                gaps = (result.versus[name] for result in results)
                choices.append([around(1 + gap.value, gap.half_width) for gap in gaps])
    return min(choices, key=lambda costs: simulation_margin(costs) / (_size(costs) or 1e-300))


def _size(costs: Sequence[Estimate]) -> float:
    """Return the absolute value of the costs' mean."""
    return abs(float(values_of(costs).mean()))


def _cost_ratio(first: list[Score], second: list[Score]) -> _CostRatio | None:
    """Divide the first agent's mean cost by the second's. Return None if that is about zero."""
    costs = _relative_costs(first + second)
    above, below = costs[: len(first)], costs[len(first) :]
    size = _size(below)
    if size <= 1e-12 * _size(above):
        return None
    # A negative cost is a profit. Dividing by its size keeps "more" meaning "costs more".
    excess = (values_of(above).mean() - values_of(below).mean()) / size
    scale = _size(above) / size
    # The two errors are added, which holds however they are correlated.
    margin = (simulation_margin(above) + scale * simulation_margin(below)) / size
    pairs = list(zip(first, second, strict=False))
    together = len(first) == len(second) and all(a.results == b.results for a, b in pairs)
    if together and first[0].gap_unit == "fraction":
        direct = np.array([a.result.versus[b.policy].half_width for a, b in pairs])
        margin = float(np.mean(direct * np.abs(values_of(below)))) / size
    return _CostRatio(1 + excess, margin, values_of(above) / size, scale * values_of(below) / size)


def _mean_difference(ratios: Sequence[_CostRatio]) -> Estimate:
    """Estimate the mean of the ratios, less 1."""
    count = len(ratios)
    value = sum(one.value for one in ratios) / count - 1
    simulation = sum(one.simulation_margin for one in ratios) / count
    # Each agent keeps its own degrees of freedom. Welch's joint number is too high under skew.
    first = seed_margin([one.numerators / count for one in ratios])
    second = seed_margin([one.denominators / count for one in ratios])
    return around(value, math.hypot(simulation, first, second))


def difference(
    first: Scores, second: Scores, pooled: Sequence[str], names: tuple[str, str]
) -> Difference:
    """Estimate how much more the first agent costs than the second, as a fraction.

    Args:
        first, second: each agent's scores, by problem and training seed.
        pooled: the problems to take the mean over.
        names: what to call the two agents in errors and remarks.
    """
    refuse_unlike(first, second, names)
    ratios, remarks = {}, {}
    for problem in first:
        sides = list(first[problem].values()), list(second[problem].values())
        if any(score.gap_unit == "cost" for side in sides for score in side):
            continue
        if found := _cost_ratio(*sides):
            ratios[problem] = found
        said = [remark([score.result for score in side]) for side in sides]
        named = [f"{name}: {words}" for name, words in zip(names, said, strict=True) if words]
        if named:
            remarks[problem] = "; ".join(named)
    by_problem = {problem: _mean_difference([one]) for problem, one in ratios.items()}
    has_mean = pooled and all(problem in ratios for problem in pooled)
    mean = _mean_difference([ratios[problem] for problem in pooled]) if has_mean else None
    return Difference(by_problem, mean, remarks)
