"""The relaxed problem, in which allocations may be negative: its levels and its exact cost.

It is no policy of the env. But its total stock and total backlog are those of any policy that
orders up to its levels and holds nothing back, so it is simulated from such a policy's totals.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from katinv_baselines.problems.multi_class.grids import Grids, PeriodCost, Plan
from katinv_baselines.problems.multi_class.recursion import solve_finite
from katinv_gym import Rollout, TooLargeError
from katinv_gym.checks import Floats
from katinv_gym.problems.multi_class import MultiClass

# Grids are halved until the cost moves by less than this share.
_ERROR = 1e-4
_MOST_HALVINGS = 6


class Solution(NamedTuple):
    """The relaxed problem's levels, their cost, and the most by which that cost is too high."""

    levels: Floats  # One for each period that orders; one in all if the horizon is infinite.
    cost: float  # As a score counts it, per period.
    error: float  # Grids spread demand and cut across convex costs, so they only overstate.

    @property
    def bound(self) -> float:
        """The cost less its error, which no policy can beat."""
        return max(self.cost - self.error, 0.0)


def shortage_weights(problem: MultiClass) -> Floats:
    """Return each class's share of a shortage, by period, in inverse ratio to its backlog cost.

    This is (2.5), which by (2.15) is also (2.10).
    """
    inverses = 1 / problem.cost_table[:, 2:]
    return inverses / inverses.sum(axis=1, keepdims=True)


def cost_totals(run: Rollout) -> Floats:
    """Return each replication's cost, had its shortages been split in the cheapest way."""
    return run["holding_cost"] + run["purchase_cost"] + run["_relaxed_backlog_cost"]


def backorder_totals(problem: MultiClass, run: Rollout) -> Floats:
    """Return each replication's backorders by class, had they been split as the targets are."""
    return np.outer(run["backorders"].sum(axis=1), shortage_weights(problem)[0])


@lru_cache(maxsize=4)
def _steady_cost(problem: MultiClass, points: float) -> PeriodCost:
    """Return a period's cost as a function of the level, for demand that does not change."""
    return Grids(problem, points).period_cost(0, 0, problem.lead_time + 1)


def _purchases(problem: MultiClass) -> float:
    """Return the cost of buying the mean demand."""
    return problem.cost_table[0, 1] * problem.mean_demands.sum()


def _solve_stationary(grids: Grids) -> Plan:
    """Return the best constant level and its cost, for targets or for backlog costs.

    The level solves (2.14), E(D - S)+ = Σ α_j·μ_j, or Appendix B.2's G'(S) = 0.
    """
    problem = grids.problem
    cost = _steady_cost(problem, grids.points)
    if problem.objective == "service":
        level = cost.demand.level_with_shortage(problem.allowed_backorders[0])
    else:
        points = np.append(cost.demand.points[0] - cost.demand.step, cost.demand.points)
        level = np.interp(0.0, cost.slope(points), points)
    return Plan(np.array([level]), float(cost(level) + _purchases(problem)))


def _bound_at(problem: MultiClass, backorders: float) -> tuple[float, float]:
    """Return a service problem's least cost at these mean total backorders, and its slope."""
    cost = _steady_cost(problem, 2 * _first_points(problem))
    level = cost.demand.level_with_shortage(backorders)
    covered = min(float(cost.demand.cdf(level)), 1 - 1e-12)
    return float(cost(level) + _purchases(problem)), -cost.holding * covered / (1 - covered)


def bound_change(problem: MultiClass, run: Rollout, heuristic: Rollout) -> Floats:
    """Return how much higher the bound is at a run's backorders than at the targets, by lane.

    The heuristic's total backorders are known to be the targets', so its run on the same demand
    takes out the noise.
    """
    extra = (run["backorders"] - heuristic["backorders"]).sum(axis=1)
    mean_extra, allowed = extra.sum() / run["elapsed"].sum(), problem.allowed_backorders[0]
    reached = max(allowed + mean_extra, run["backorders"].sum() / run["elapsed"].sum() / 2, 0.0)
    least, slope = _bound_at(problem, reached)
    change = least - _bound_at(problem, allowed)[0]
    return change * run["elapsed"] + slope * (extra - mean_extra * run["elapsed"])


def _first_points(problem: MultiClass) -> float:
    """Return the points in a standard deviation on the coarsest grid."""
    # Each of the terms in a sum of demands adds a little variance on the grid.
    terms = problem.classes * (problem.lead_time + 1)
    points = max(10 * terms**0.5, 30 if problem.finite_horizon else 500)
    return min(points, 2**18 / max(problem.tail_reach, 1.0))  # A long tail takes many points.


@lru_cache(maxsize=4)
def solve(problem: MultiClass) -> Solution:
    """Solve the relaxed problem, on grids that are halved until its cost settles."""
    solver = solve_finite if problem.finite_horizon else _solve_stationary
    points = _first_points(problem)
    coarse = solver(Grids(problem, points)).cost
    for _ in range(_MOST_HALVINGS):
        points *= 2
        levels, cost = solver(Grids(problem, points))
        # What is left of an error that falls with the step, or with its square, is at most this.
        change = abs(cost - coarse)
        if change <= _ERROR * max(cost, 1e-9 * problem.cost_scale):
            return Solution(levels, cost, 2 * change)
        coarse = cost
    raise TooLargeError("the relaxed problem's cost does not settle on the finest grids")
