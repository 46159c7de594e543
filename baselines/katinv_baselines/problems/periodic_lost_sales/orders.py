"""What the periodic policies share: the start of their tables, and fractiles of demand."""

import numpy as np

from katinv_gym.checks import Floats, Singles
from katinv_gym.demand import Lattice
from katinv_gym.kernels import action_of_amount, inlined
from katinv_gym.problems.periodic_lost_sales import PeriodicLostSales

STOCK_UNIT, MAX_ORDER, USUAL_ORDER, CONTINUOUS, OWN = range(5)


def header(problem: PeriodicLostSales) -> list[float]:
    return [problem.stock_unit, problem.order_cap, problem.amounts[0], problem.continuous]


@inlined
def encode_orders(orders: Singles, table: Floats) -> None:
    """Turn orders into actions, in place. A discrete action is its order already."""
    if table[CONTINUOUS] > 0.0:
        for lane in range(len(orders)):
            orders[lane, 0] = action_of_amount(
                orders[lane, 0], table[USUAL_ORDER], table[MAX_ORDER]
            )


def critical_ratio(problem: PeriodicLostSales) -> float:
    return problem.lost_sale_cost / (problem.lost_sale_cost + problem.holding_cost)


def fractile(problem: PeriodicLostSales, periods: int, cover: float | None = None) -> int:
    """The least stock that covers `periods` periods' demand with chance `cover`, or p / (p + h)."""
    cover = critical_ratio(problem) if cover is None else cover
    if cover == 0:
        return 0
    total = Lattice(1.0, 0, problem.pmf).times(periods)
    return total.first + int(np.searchsorted(np.cumsum(total.masses), cover))


def period_costs(problem: PeriodicLostSales, most: int) -> Floats:
    """A period's expected cost with 0 to `most` units on hand."""
    demand, stock = Lattice(1.0, 0, problem.pmf), np.arange(most + 1.0)
    holding = problem.holding_cost * demand.leftover(stock)
    return holding + problem.lost_sale_cost * demand.shortage(stock)
