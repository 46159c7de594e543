"""The policies that forecast stock a lead time ahead from the whole pipeline."""

import math
from typing import Any

from scipy import special

from katinv_baselines.catalogue.baseline import Baseline
from katinv_baselines.catalogue.disk_cache import cached_on_disk
from katinv_baselines.problems.lost_sales import exact, forecast
from katinv_baselines.solvers.tuning import least_on_range, trial
from katinv_gym import TooLargeError, checks
from katinv_gym.problems.lost_sales import LostSales
from katinv_gym.reporting import progress

# The forecast multiplies exp(load) by exp(-load), and both must stay well within range.
MAX_LOAD = 300
_NEVER = 2.0  # A threshold that no chance reaches.


def _policy(
    problem: LostSales,
    threshold: float,
    myopic: bool,
    params: dict[str, Any] | None = None,
    rule: str = "",
) -> Baseline:
    """Return the baseline that orders by a forecast of stockouts, with this threshold."""
    if problem.load > MAX_LOAD:
        raise TooLargeError(
            f"this policy takes at most {MAX_LOAD} demands in a lead time, got {problem.load:,.0f}"
        )
    parameters = forecast.parameters_for(problem, threshold, myopic)
    return Baseline(problem, forecast.plan, parameters, params, rule)


def _cost_ratio(problem: LostSales) -> float:
    """Return h / (πλ): the cost of holding a unit for a mean gap, over that of a lost sale."""
    lost_sale_rate = problem.lost_sale_cost * problem.demand_rate
    return problem.holding_cost / lost_sale_rate if lost_sale_rate else math.inf


def myopic(problem: LostSales) -> Baseline:
    """Return the policy that orders once lost sales a lead time ahead cost the average rate.

    This is Proposition 4.1's policy, worked out again whenever its wait runs out.

    With no demand, each new wait is shorter than the last, so the order is placed at the first
    moment at which (4.11) says "now". That moment is found directly.
    """
    rule = "Order when the cost rate of lost sales a lead time ahead reaches the average (4.6)."
    return _policy(problem, _cost_ratio(problem), True, {}, rule)


def _best_threshold(problem: LostSales) -> dict[str, Any]:
    """Tune the stockout threshold by simulation, and return it under the key `threshold`."""

    def cost(log_odds: float) -> float:
        policy = _policy(problem, special.expit(log_odds), False)
        return trial(policy, problem, 3.2e5 / max(problem.load / 20, 1.0) ** 2).cost

    # A long pipeline fixes the order rate in advance, and so tolerates a higher risk.
    ratio = _cost_ratio(problem)
    low = math.log(ratio) - 0.5
    high = special.logit(min(2.5 * math.sqrt(ratio), 0.999))
    high = min(high, max(low + 4.0, special.logit(min(4 * ratio, 0.999))))
    with progress.task("Tuning stockout-threshold"):
        return {"threshold": special.expit(least_on_range(cost, low, high)[0]).item()}


def stockout_threshold(problem: LostSales, threshold: float | None = None) -> Baseline:
    """Return the policy that orders when the chance of no stock a lead time ahead is too high.

    Args:
        problem: the problem.
        threshold: the chance at which to order. By default it is tuned by simulation.
    """
    if threshold is None and not exact.worth_stocking(problem):
        threshold = _NEVER
    if threshold is None:
        tuned = cached_on_disk(problem, "threshold", lambda: _best_threshold(problem))
        threshold = tuned["threshold"]
    threshold = checks.number("threshold", threshold, 1e-12, _NEVER)
    rule = f"Order when the chance of no stock a lead time ahead reaches {threshold:.4g}."
    return _policy(problem, threshold, False, {"threshold": threshold}, rule)
