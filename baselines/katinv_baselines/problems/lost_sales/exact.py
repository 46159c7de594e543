"""Closed forms for LostSales."""

from collections.abc import Iterator
from itertools import count, islice, pairwise

import numpy as np

from katinv_gym.problems.lost_sales import LostSales


def _base_stock_costs(problem: LostSales) -> Iterator[float]:
    """Yield the costs of levels 0, 1, ..., by the stable recursion for Erlang's loss formula."""
    load, lost = problem.load, 1.0
    for level in count():
        on_hand = level - load * (1 - lost)
        yield problem.holding_cost * on_hand + problem.lost_sale_cost * problem.demand_rate * lost
        lost = load * lost / (level + 1 + load * lost)


def base_stock_cost(problem: LostSales, level: int) -> float:
    """Return the exact long-run cost of base-stock at `level`."""
    return next(islice(_base_stock_costs(problem), level, None))


def best_level(problem: LostSales) -> int:
    """Return the best base-stock level. The cost is convex, so its first rise ends the search."""
    costs = enumerate(pairwise(_base_stock_costs(problem)))
    return next(level for level, (cost, following) in costs if following >= cost)


def worth_stocking(problem: LostSales) -> bool:
    """Return whether any policy can beat never ordering.

    A unit waits a mean gap or more for its demand, so a sale must save more than that costs.
    """
    return problem.lost_sale_cost * problem.demand_rate > problem.holding_cost


def best_interval(problem: LostSales) -> float:
    """Return the best time between orders if max_orders never binds: stock is a D/M/1 queue."""
    root = 1 - np.geomspace(1e-6, 1 - 1e-6, 20_000)  # σ, which solves σ = exp(-λT(1 - σ)).
    busy = (1 - root) / -np.log(root)
    lost = problem.lost_sale_cost * problem.demand_rate * (1 - busy)
    return float(
        problem.mean_gap / busy[(problem.holding_cost * busy / (1 - root) + lost).argmin()]
    )
