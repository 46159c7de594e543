"""Policies that order up to a target for the units on order, which is a line in net stock."""

import math
from functools import cache
from typing import Any

import numpy as np
from scipy import special

from katinv_baselines.catalogue.baseline import Baseline
from katinv_baselines.catalogue.disk_cache import cached_on_disk
from katinv_baselines.solvers.tuning import least_whole, trial
from katinv_gym import checks
from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels import inlined, kernel
from katinv_gym.problems.random_lead_time import SEEN_NET, SEEN_ON_ORDER, RandomLeadTime
from katinv_gym.reporting import progress

STOCK_UNIT, LOAD, MAX_ORDER, OWN = range(4)
_TUNING_STEPS = 6e5
_MAX_LEVEL = 10**6


def header(problem: RandomLeadTime) -> list[float]:
    return [problem.stock_unit, problem.load, problem.max_order]


@inlined
def net_and_on_order(table: Floats, obs: Singles, lane: int) -> tuple[float, float]:
    unit = table[STOCK_UNIT]
    return np.rint(obs[lane, SEEN_NET] * unit), np.rint(
        obs[lane, SEEN_ON_ORDER] * unit + table[LOAD]
    )


@kernel
def _order_up_to(table: Floats, obs: Singles, actions: Singles) -> None:
    level, slope = table[OWN], table[OWN + 1]
    for lane in range(len(obs)):
        net, on_order = net_and_on_order(table, obs, lane)
        target = np.floor(level - slope * net + 0.5)
        actions[lane, 0] = min(max(target - on_order, 0.0), table[MAX_ORDER])


def _policy(problem: RandomLeadTime, level: float, slope: float, *description: Any) -> Baseline:
    return Baseline(problem, _order_up_to, [*header(problem), level, slope], *description)


def _covered(level: Any, load: float) -> Any:
    return np.where(level >= 0, special.pdtr(np.maximum(level, 0), load), 0.0)


def _best_level(problem: RandomLeadTime) -> int:
    levels = np.arange(math.ceil(problem.load + 12 * math.sqrt(problem.load) + 30))
    risk = problem.holding_cost / (problem.holding_cost + problem.backlog_cost)
    return int(np.argmax(special.pdtrc(levels, problem.load) <= risk))


def base_stock(problem: RandomLeadTime, level: int | None = None) -> Baseline:
    """The cost is h·E(S - N)+ + b·E(N - S)+, with N on order.

    N is Poisson with mean λm whatever the lead times' distribution, as in an M/G/∞ queue.
    """
    level = _best_level(problem) if level is None else checks.integer("level", level, 0, _MAX_LEVEL)
    load = problem.load
    held = level * _covered(level, load) - load * _covered(level - 1, load)
    cost = problem.holding_cost * held + problem.backlog_cost * max(held + load - level, 0.0)
    rule = f"Keep net stock plus the units on order at {level}: order one unit at each demand."
    return _policy(problem, level, 1.0, {"level": level}, rule, cost)


def generalized_base_stock(
    problem: RandomLeadTime, level: float | None = None, slope: float | None = None
) -> Baseline:
    """Order up to `level - slope × net stock` units on order. A slope of 1 is base-stock."""
    if level is not None:
        level = checks.number("level", level, -_MAX_LEVEL, _MAX_LEVEL)
    if slope is not None:
        slope = checks.number("slope", slope, 0.0, 1000.0)
    safety = _best_level(problem) - problem.load

    @cache
    def cost(tried_level: float, tried_slope: float) -> float:
        steps = _TUNING_STEPS / max(problem.load / 40, 1.0)
        return trial(_policy(problem, tried_level, tried_slope), problem, steps).cost

    def best_level(tried_slope: float) -> float:
        if level is not None:
            return level
        # A steeper line keeps net stock closer to its centre, and needs less safety stock.
        start = round(problem.load + math.sqrt(tried_slope) * safety)
        stride = math.ceil(problem.stock_unit / 4)
        return least_whole(lambda tried: cost(tried, tried_slope), start, -_MAX_LEVEL, stride)

    def slope_of(notch: int) -> float:
        return round(1.2 ** min(notch, 30), 2)

    def tune() -> dict[str, Any]:
        with progress.task("Tuning generalized-base-stock"):
            best = slope
            if best is None:
                notch = least_whole(lambda k: cost(best_level(slope_of(k)), slope_of(k)), 4, 0, 4)
                best = slope_of(notch)
            return {"level": best_level(best), "slope": best}

    params: dict[str, Any] = {"level": level, "slope": slope}
    if None in params.values():
        params = cached_on_disk(problem, f"generalized-{level}-{slope}", tune)
    rule = "Order up to {level:g} units on order, less {slope:g} for each unit of net stock."
    return _policy(problem, params["level"], params["slope"], params, rule.format(**params))
