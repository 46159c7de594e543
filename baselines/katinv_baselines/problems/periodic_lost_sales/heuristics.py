"""The usual heuristics for periodic lost sales."""

import math
from functools import cache
from typing import Any

import numpy as np

from katinv_baselines.catalogue.baseline import Baseline
from katinv_baselines.catalogue.memory import remembered
from katinv_baselines.problems.periodic_lost_sales import orders
from katinv_baselines.problems.periodic_lost_sales.orders import (
    MAX_ORDER,
    OWN,
    STOCK_UNIT,
    encode_orders,
)
from katinv_baselines.solvers.tuning import least_whole, trial
from katinv_gym import TooLargeError, checks
from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels import allocating, inlined, kernel
from katinv_gym.problems.periodic_lost_sales import PeriodicLostSales
from katinv_gym.reporting import progress

_TUNING_STEPS = 2e6
_MOST_MYOPIC_WORK = 50_000  # Multiplications a step.


@inlined
def _orders(width: int, table: Floats, obs: Singles, actions: Singles) -> None:
    unit, level, cap = table[STOCK_UNIT], table[OWN], table[OWN + 1]
    most = min(cap, table[MAX_ORDER])
    entries, chosen = obs.flat, actions.flat  # Strides that the compiler knows, to vectorise.
    for lane in range(len(obs)):
        position: Any = 0.0
        for k in range(width):
            position += entries[lane * width + k]
        chosen[lane] = min(max(level - np.rint(position * unit), 0.0), most)


@kernel
def _order_up_to(table: Floats, obs: Singles, actions: Singles) -> None:
    width = obs.shape[1]
    if width == 2:  # As constants, so that the compiler unrolls the sum.
        _orders(2, table, obs, actions)
    elif width == 3:
        _orders(3, table, obs, actions)
    elif width == 4:
        _orders(4, table, obs, actions)
    else:
        _orders(width, table, obs, actions)
    encode_orders(actions, table)


def capped(problem: PeriodicLostSales, level: float, cap: float, *description: Any) -> Baseline:
    table = [*orders.header(problem), level, cap]
    return Baseline(problem, _order_up_to, table, *description)


def _cost(problem: PeriodicLostSales, level: float, cap: float) -> float:
    return trial(capped(problem, level, cap), problem, _TUNING_STEPS).cost


def _best_level(problem: PeriodicLostSales, cap: float) -> int:
    start = orders.fractile(problem, problem.lead_time + 1)
    return least_whole(
        lambda level: _cost(problem, level, cap), start, 0, math.isqrt(start) // 2 + 1
    )


def base_stock(problem: PeriodicLostSales, level: int | None = None) -> Baseline:
    def tune() -> dict[str, Any]:
        with progress.task("Tuning base-stock"):
            return {"level": _best_level(problem, math.inf)}

    if level is None:
        level = remembered(problem, "base-stock", tune)["level"]
    level = checks.integer("level", level)
    rule = f"Order up to an inventory position of {level}."
    return capped(problem, level, math.inf, {"level": level}, rule)


def capped_base_stock(
    problem: PeriodicLostSales, level: int | None = None, cap: int | None = None
) -> Baseline:
    given = {"level": level, "cap": cap}
    params = {name: checks.integer(name, x) for name, x in given.items() if x is not None}

    @cache
    def level_for(tried: int) -> int:
        return params["level"] if "level" in params else _best_level(problem, tried)

    def tune() -> dict[str, Any]:
        with progress.task("Tuning capped-base-stock"):
            best = params.get("cap")
            if best is None:
                start, stride = math.ceil(problem.mean_demand), int(problem.mean_demand / 20) + 1
                best = least_whole(lambda c: _cost(problem, level_for(c), c), start, 0, stride)
            return {"level": level_for(best), "cap": best}

    if len(params) < 2:
        params = remembered(problem, f"capped-{level}-{cap}", tune)
    rule = "Order up to an inventory position of {level}, but at most {cap} in a period."
    return capped(problem, params["level"], params["cap"], params, rule.format(**params))


def constant_order(problem: PeriodicLostSales, quantity: int | None = None) -> Baseline:
    def cost(tried: int) -> float:  # From the mean up, stock grows without end.
        return _cost(problem, math.inf, tried) if tried < problem.mean_demand else math.inf

    def tune() -> dict[str, Any]:
        best = least_whole(cost, math.ceil(problem.mean_demand) - 1)
        return {"quantity": min(best, problem.order_cap)}

    if quantity is None:
        quantity = remembered(problem, "constant-order", tune)["quantity"]
    quantity = checks.integer("quantity", quantity, 0, problem.order_cap)
    rule = f"Order {quantity} every period."
    return capped(problem, math.inf, quantity, {"quantity": quantity}, rule)


@allocating
def _myopic_order(table: Floats, obs: Singles, actions: Singles) -> None:
    lead_time, ratio, most = int(table[OWN]), table[OWN + 1], int(table[OWN + 2])
    pmf, cdf = table[OWN + 3 :][: most + 1], table[OWN + 4 + most :]
    chances, following = np.empty(most + 1), np.empty(most + 1)
    for lane in range(len(obs)):
        position = 0
        for k in range(obs.shape[1]):
            position += max(round(obs[lane, k] * table[STOCK_UNIT]), 0)
        order = 0
        if position < most:  # From there up, the stock covers enough demand without an order.
            low = high = max(round(obs[lane, 0] * table[STOCK_UNIT]), 0)
            chances[high] = 1.0
            for due in range(1, lead_time + 1):  # Meet a period's demand; then an order arrives.
                arriving = round(obs[lane, due] * table[STOCK_UNIT]) if due < lead_time else 0
                arriving = max(arriving, 0)
                ahead = following[arriving : arriving + high + 1]
                ahead[:] = 0.0
                for stock in range(low, high + 1):
                    for left in range(1, stock + 1):
                        ahead[left] += chances[stock] * pmf[stock - left]
                ahead[0] = 1.0 - ahead.sum()
                low, high, chances, following = arriving, high + arriving, following, chances
            while high + order < 2 * most:
                covered = 0.0
                for stock in range(low, high + 1):
                    covered += chances[stock] * cdf[stock + order]
                if covered >= ratio:
                    break
                order += 1
        actions[lane, 0] = min(order, table[MAX_ORDER])
    encode_orders(actions, table)


def myopic(problem: PeriodicLostSales) -> Baseline:
    """The order that minimises the expected cost of the period in which it arrives."""
    most = orders.fractile(problem, problem.lead_time + 1)
    if (work := (problem.lead_time + 3) * most**2 // 6) > _MOST_MYOPIC_WORK:
        raise TooLargeError(
            f"each step would take about {work:,} operations; the limit is {_MOST_MYOPIC_WORK:,}"
        )
    pmf = np.append(problem.pmf, np.zeros(2 * most + 1))[: 2 * most + 1]
    own = [problem.lead_time, orders.critical_ratio(problem), most]
    table = np.hstack([orders.header(problem), own, pmf[: most + 1], np.cumsum(pmf)])
    rule = "Order what covers the demand of the period of arrival with chance p / (p + h)."
    return Baseline(problem, _myopic_order, table, {}, rule)
