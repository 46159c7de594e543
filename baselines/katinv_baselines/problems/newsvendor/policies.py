"""Levels from the sample's mean and standard deviation, with and without the thesis's bias."""

import math
from functools import lru_cache

from katinv_baselines.catalogue.baseline import Baseline
from katinv_baselines.problems.newsvendor import counts
from katinv_baselines.problems.newsvendor.closed_forms import Gamma, Model, Normal
from katinv_baselines.problems.newsvendor.numerical import LocationScale
from katinv_gym import checks
from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels import action_of_amount, kernel
from katinv_gym.problems.newsvendor import Newsvendor

_UNIT, _LOWEST, _USUAL_SPAN, _FULL_SPAN, _MEAN_FACTOR, _STD_FACTOR = range(6)


@kernel
def _level(table: Floats, obs: Singles, actions: Singles) -> None:
    size = obs.shape[1]
    for lane in range(len(obs)):
        mean = squares = 0.0
        for k in range(size):
            mean += obs[lane, k]
        mean /= size
        for k in range(size):
            squares += (obs[lane, k] - mean) ** 2
        spread = math.sqrt(squares / max(size - 1, 1))
        level = table[_UNIT] * (table[_MEAN_FACTOR] * mean + table[_STD_FACTOR] * spread)
        above = level - table[_LOWEST]
        actions[lane, 0] = action_of_amount(above, table[_USUAL_SPAN], table[_FULL_SPAN])


@lru_cache(maxsize=2)
def _model(problem: Newsvendor) -> Model:
    if isinstance(problem.demand, str):
        return Normal(problem) if problem.demand == "normal" else Gamma(problem)
    return LocationScale(problem)


def base_cost(problem: Newsvendor) -> float:
    """Cμ + D, averaged over the hidden mean."""
    mean = sum(problem.drawn_ranges[0]) / 2
    return problem.costs.per_unit * mean * problem.lead_time + problem.costs.fixed


def _expected_cost(problem: Newsvendor, mismatch: float) -> float:
    """The cost is linear in μ and σ, so their means over the hidden ranges stand for them."""
    spread = math.prod(sum(ends) / 2 for ends in problem.drawn_ranges)
    return (problem.costs.overage + problem.costs.underage) * spread * mismatch + base_cost(problem)


def known_parameter_cost(problem: Newsvendor) -> float:
    if problem.is_discrete:
        slope = problem.costs.overage + problem.costs.underage
        return slope * counts.known_mismatch(problem) + base_cost(problem)
    return _expected_cost(problem, _model(problem).known_mismatch())


def _policy(problem: Newsvendor, bias: float, rule: tuple[float, float]) -> Baseline:
    params = {"bias": float(bias), "mean_factor": float(rule[0]), "std_factor": float(rule[1])}
    words = f"Stock {rule[0]:.4g} × the mean of the last {problem.sample_size} demands"
    words += f" {rule[1]:+.4g} × their standard deviation." if rule[1] else "."
    exact = _model(problem).performance(rule)
    figures = (_expected_cost(problem, exact[0]), exact[1]) if exact else ()
    return Baseline(problem, _level, [*problem.units, *rule], params, words, *figures)


def plug_in(problem: Newsvendor) -> Baseline:
    """(1.11): the estimates stand for the parameters."""
    return biased(problem, 1.0)


def biased(problem: Newsvendor, bias: float | None = None) -> Baseline:
    """The estimate of scale times the bias ω: the best one of (1.12) or (1.13) by default.

    With discrete demand the best bias depends on the hidden mean, so it is that of normal demand.
    """
    if problem.is_discrete:
        if bias is None:
            known_spread = math.sqrt(1 + problem.lead_time / problem.sample_size)
            bias = known_spread if problem.demand == "poisson" else Normal(problem).best()[0]
        return counts.fitted(problem, checks.number("bias", bias))
    if bias is None:
        return _policy(problem, *_model(problem).best())
    return _policy(problem, bias, _model(problem).rule(checks.number("bias", bias)))
