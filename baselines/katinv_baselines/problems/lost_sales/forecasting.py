"""The policies that forecast stock a lead time ahead from the whole pipeline."""

import math
from typing import Any

import numpy as np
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
_NEVER = 2.0


def _policy(problem: LostSales, threshold: float, myopic: bool, *description: Any) -> Baseline:
    if problem.load > MAX_LOAD:
        raise TooLargeError(
            f"this policy takes at most {MAX_LOAD} demands in a lead time, got {problem.load:,.0f}"
        )
    most_units = 2 * problem.shown_orders + problem.max_orders + 32
    header = [problem.stock_unit, problem.load, threshold, myopic]
    table = np.hstack([header, forecast.factors(most_units)])
    return Baseline(problem, forecast.plan, table, *description)


def _cost_ratio(problem: LostSales) -> float:
    lost_sale_rate = problem.lost_sale_cost * problem.demand_rate
    return problem.holding_cost / lost_sale_rate if lost_sale_rate else math.inf


def myopic(problem: LostSales) -> Baseline:
    """Proposition 4.1, recomputed each time its wait runs out.

    With no demand, each recomputation moves the order later by less, so it is placed at the first
    moment at which (4.11) says "now". That moment is found directly.
    """
    rule = "Order when the cost rate of lost sales a lead time ahead reaches the average (4.6)."
    return _policy(problem, _cost_ratio(problem), True, {}, rule)


def stockout_threshold(problem: LostSales, threshold: float | None = None) -> Baseline:
    """Order when the chance of no stock one lead time from now reaches `threshold`."""

    def cost(log_odds: float) -> float:
        policy = _policy(problem, special.expit(log_odds), False)
        return trial(policy, problem, 3.2e5 / max(problem.load / 20, 1.0) ** 2).cost

    def tune() -> dict[str, Any]:
        # A long pipeline fixes the order rate in advance, and so tolerates a higher risk.
        low = math.log(_cost_ratio(problem)) - 0.5
        high = special.logit(min(2.5 * math.sqrt(_cost_ratio(problem)), 0.999))
        high = min(high, max(low + 4.0, special.logit(min(4 * _cost_ratio(problem), 0.999))))
        with progress.task("Tuning stockout-threshold"):
            return {"threshold": special.expit(least_on_range(cost, low, high)[0]).item()}

    if threshold is None:
        worth = exact.worth_stocking(problem)
        threshold = cached_on_disk(problem, "threshold", tune)["threshold"] if worth else _NEVER
    threshold = checks.number("threshold", threshold, 1e-12, _NEVER)
    rule = f"Order when the chance of no stock a lead time ahead reaches {threshold:.4g}."
    return _policy(problem, threshold, False, {"threshold": threshold}, rule)
