"""The relaxed problem, in which allocations may be negative: its levels and its exact cost.

It is no policy of the env. But its total stock and total backlog are those of any policy that
orders up to its levels and holds nothing back, so it is simulated from such a policy's totals.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from katinv_gym import Rollout, TooLargeError
from katinv_gym._core.checks import Floats
from katinv_gym._core.lattice import MAX_POINTS, Lattice, convolve
from katinv_gym._problems.multi_class.problem import MultiClass


class Solution(NamedTuple):
    levels: Floats  # One for each period that orders; one in all if the horizon is infinite.
    cost: float  # As a score counts it, per period.


def shortage_weights(problem: MultiClass) -> Floats:
    """Each period's split of the shortage: (2.5), which by (2.15) is also (2.10)."""
    inverses = 1 / problem.cost_table[:, 2:]
    return inverses / inverses.sum(axis=1, keepdims=True)


def cost_totals(run: Rollout) -> Floats:
    return run["holding_cost"] + run["purchase_cost"] + run["_relaxed_backlog_cost"]


def backorder_totals(run: Rollout) -> Floats:
    problem: Any = run.problem
    return np.outer(run["backorders"].sum(axis=1), shortage_weights(problem)[0])


def _pooled_costs(problem: MultiClass) -> Floats:
    """p_t of section 2.3.1, or zero where backlog is not charged."""
    return (problem.objective == "cost") / (1 / problem.cost_table[:, 2:]).sum(axis=1)


def _period_cost(net: Floats, chances: Floats, holding: float, backlog: float) -> float:
    return float(chances @ (holding * net.clip(0.0) + backlog * net.clip(max=0.0) ** 2))


def _slope(demand: Lattice, level: Any, holding: float, backlog: float) -> Any:
    """G'(S) of Appendix B.2."""
    return holding * demand.cdf(level) - 2 * backlog * demand.shortage(level)


def _stationary(problem: MultiClass) -> Solution:
    (holding, purchase), backlog = problem.cost_table[0, :2], _pooled_costs(problem)[0]
    demand = problem.total_demand(0, problem.lead_time + 1)
    if problem.objective == "service":
        level = problem.service_levels[0, 0]
    else:
        points = np.append(demand.points[0] - demand.step, demand.points)
        level = np.interp(0.0, _slope(demand, points, holding, backlog), points)
    cost = _period_cost(level - demand.points, demand.masses, holding, backlog)
    return Solution(np.array([level]), cost + purchase * problem.mean_demands.sum())


def _recursion_levels(problem: MultiClass) -> Floats:
    """The critical numbers of (2.6), from the derivative of the value function on a grid."""
    lead_time, step = problem.lead_time, problem.grid_step
    holding, purchase, backlog = *problem.cost_table[:, :2].T, _pooled_costs(problem)
    periods = problem.periods - lead_time - 1
    covered = [problem.total_demand(t + 1, lead_time + 1) for t in range(periods)]
    # A slope depends only on slopes at lower levels, and the next period's is -c up to its level.
    # So the grid need not start below zero or end above the highest level.
    top = max(demand.points[-1] for demand in covered)
    while True:
        if (size := math.ceil(top / step) + 2) * periods > 20 * MAX_POINTS:
            raise TooLargeError(
                f"(2.6) would need {size:,} grid points in each of {periods} periods"
            )
        levels, first, gain = np.empty(periods), 0, np.zeros(size)  # gain: f'(I) + c.
        for t in reversed(range(periods)):
            h, p, later = holding[t + lead_time + 1], backlog[t + lead_time + 1], t + 1 < periods
            saving = purchase[t] - (purchase[t + 1] if later else 0.0)
            # Below all demand the slope is at most saving - 2p(mean - y) plus the next gain.
            floor = min(math.floor((covered[t].mean - max(saving, 0) / (2 * p)) / step) - 1, first)
            if size - floor > MAX_POINTS:
                raise TooLargeError(
                    "unit_cost is too far above backlog_costs for the grid of (2.6)"
                )
            demand, grid = problem.total_demand(t + 1, 1), np.arange(floor, size) * step
            padded = np.append(np.zeros(first - floor + demand.first), gain)
            slope = saving + _slope(covered[t], grid, h, p)
            slope += convolve(padded, demand.masses)[: len(grid)]
            if slope[-1] < 0:
                break
            levels[t] = np.interp(0.0, np.maximum.accumulate(slope), grid)
            first = min(math.floor(levels[t] / step), 0)
            gain = slope.clip(0.0)[first - floor :]
        else:
            return levels
        top *= 2  # Buying ahead pays.


def _at_least(position: Lattice, level: float) -> Lattice:
    """max(position, level), with the level's mass shared by the two points beside it."""
    below, share = divmod(level / position.step, 1.0)
    cut = int(below) + 1 - position.first
    if cut <= 0:
        return position
    raised, kept = position.masses[:cut].sum(), np.append(position.masses[cut:], 0.0)
    kept[0] += share * raised
    return Lattice(position.step, int(below), np.append((1 - share) * raised, kept))


def _minus(position: Lattice, demand: Lattice) -> Lattice:
    return position.plus(
        Lattice(demand.step, 1 - demand.first - len(demand.masses), demand.masses[::-1])
    )


def _finite_cost(problem: MultiClass, levels: Floats) -> float:
    """Follow the distribution of the inventory position through the horizon."""
    lead_time, step = problem.lead_time, problem.grid_step
    holding, purchase, backlog = *problem.cost_table[:, :2].T, _pooled_costs(problem)
    total, delivered = 0.0, np.cumsum(problem.first_deliveries)
    for t in range(lead_time + 1):
        demand = problem.total_demand(0, t + 1)
        total += _period_cost(delivered[t] - demand.points, demand.masses, holding[t], backlog[t])
    position = _at_least(Lattice(step, math.floor(delivered[-1] / step), np.ones(1)), delivered[-1])
    for t, level in enumerate(levels):
        before = _minus(position, problem.total_demand(t, 1))
        position, due = _at_least(before, level), t + lead_time + 1
        net = _minus(position, problem.total_demand(t + 1, lead_time + 1))
        total += purchase[t] * (position.mean - before.mean)
        total += _period_cost(net.points, net.masses, holding[due], backlog[due])
    return total / problem.periods


@lru_cache(maxsize=4)
def solve(problem: MultiClass) -> Solution:
    if not problem.finite_horizon:
        return _stationary(problem)
    if problem.objective == "service":
        levels = problem.service_levels[0, problem.lead_time + 1 :]
    else:
        levels = _recursion_levels(problem)
    return Solution(levels, _finite_cost(problem, levels))
