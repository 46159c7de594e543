"""The relaxed problem over a finite horizon: the recursion (2.6).

An order in period t raises the position to y, which meets the demand of the next L + 1 periods.
With d the next period's demand and S_t the level,

    H_t(y) = (c_t - c_(t+1))·y + G_t(y) + E φ_(t+1)(y - d),
    φ_t(y) = H_t(max(y, S_t)) - H_t(S_t).

φ_t is kept as a broken line whose corners are placed where it bends, whatever the periods' sizes.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from katinv_baselines.problems.multi_class.grids import Grids, Level, PeriodCost, Plan
from katinv_gym import TooLargeError
from katinv_gym.checks import Floats
from katinv_gym.demand import Lattice

_MOST_CORNERS = 4000


class _Excess(NamedTuple):
    """φ(y) = Σ bends·(y - corners)+: what a position above the level costs."""

    corners: Floats
    bends: Floats

    def mean_after(self, demand: Lattice, level: Level) -> Level:
        """Return E φ(level - demand)."""
        return demand.leftover(np.subtract.outer(level, self.corners)) @ self.bends


@dataclass(frozen=True)
class _Stage:
    """H_t: the cost of raising the position to a level, in this period and all later ones."""

    saving: float
    cost: PeriodCost
    next_demand: Lattice
    later: _Excess

    def __call__(self, level: Level) -> Level:
        later = self.later.mean_after(self.next_demand, level)
        return self.saving * level + self.cost(level) + later

    def slope(self, level: float) -> float:
        """Return the derivative, at a level, of the cost of this period and all later ones."""
        later = self.next_demand.cdf(level - self.later.corners) @ self.later.bends
        return self.saving + self.cost.slope(level) + later

    def best_level(self, floor: float) -> float:
        """Return the level at which the cost of this period and all later ones is least.

        If it never pays to order, that is `floor`, which is below every position.
        """
        from scipy import optimize

        if self.slope(floor) >= 0:
            return floor
        demand = self.cost.demand
        low, high = demand.points[0] - demand.step, demand.points[-1] + demand.step
        while self.slope(low) > 0:
            low -= high - low
        while self.slope(high) < 0:  # Buying ahead pays.
            high += high - low
        return optimize.brentq(self.slope, low, high, xtol=1e-4 * demand.step, maxiter=500)


def _broken_line(
    function: Callable[[Floats], Floats], low: float, high: float, share: float, floor: float
) -> _Excess:
    """Approximate a convex function, less its value at `low`, by chords.

    The error is within `share` of that difference plus `floor`.
    """
    if high <= low:
        return _Excess(np.zeros(0), np.zeros(0))
    corners = np.linspace(low, high, 3)
    values = function(corners)
    unsure = np.arange(2)
    while len(unsure):
        if len(corners) > _MOST_CORNERS:
            raise TooLargeError(f"(2.6) would need more than {_MOST_CORNERS:,} points a period")
        middles = (corners[unsure] + corners[unsure + 1]) / 2
        found = function(middles)
        error = (values[unsure] + values[unsure + 1]) / 2 - found
        allowed = share * (floor + np.abs(found - values[0])) + 1e-13 * np.abs(found)
        wide = error > allowed
        corners = np.insert(corners, unsure[wide] + 1, middles[wide])
        values = np.insert(values, unsure[wide] + 1, found[wide])
        halves = unsure[wide] + np.arange(wide.sum())
        unsure = np.column_stack([halves, halves + 1]).ravel()
    return _Excess(corners[:-1], np.diff(np.diff(values) / np.diff(corners), prepend=0.0))


def _ceilings(grids: Grids, costs: list[PeriodCost], savings: Floats, floor: float) -> Floats:
    """Return a level for each period that the best one cannot exceed.

    It is the one that is best for the period by itself, unless buying ahead pays.
    """
    problem, ceilings = grids.problem, []
    nothing_later = _Excess(np.zeros(0), np.zeros(0))
    for t, (cost, saving) in enumerate(zip(costs, savings, strict=True)):
        if saving + cost.holding > 1e-6 * cost.holding:
            ceilings.append(_Stage(saving, cost, cost.demand, nothing_later).best_level(floor))
        else:
            spread = problem.spread_of(t + 1, problem.periods - t - 1)
            ceilings.append(
                problem.mean_demands[t + 1 :].sum() + (12 + problem.tail_reach) * spread
            )
    return np.array(ceilings)


def solve_finite(grids: Grids, buy_ahead: bool = False) -> Plan:
    """Return the best levels over a finite horizon, and their cost.

    A service problem's levels are those of (2.12). With `buy_ahead`, they are raised wherever a
    later rise in the unit cost makes that cheaper.
    """
    problem, lead_time = grids.problem, grids.problem.lead_time
    count = problem.periods - lead_time - 1
    costs = [grids.period_cost(t + lead_time + 1, t + 1, lead_time + 1) for t in range(count)]
    purchase = np.append(problem.cost_table[:count, 1], 0.0)
    savings = -np.diff(purchase)
    delivered = np.cumsum(problem.first_deliveries)
    next_demands = [grids.demand(t, 1) for t in range(count + 1)]
    floor = min(delivered[-1], 0.0) - sum(
        demand.points[-1] + demand.step for demand in next_demands
    )
    lowest = np.full(count, floor)
    if problem.objective == "service":
        allowed = zip(costs, problem.allowed_backorders[lead_time + 1 :], strict=True)
        lowest = np.array([cost.demand.level_with_shortage(most) for cost, most in allowed])
    optimises = problem.objective == "cost" or buy_ahead
    levels = np.maximum(lowest, _ceilings(grids, costs, savings, floor)) if optimises else lowest

    highest, reach = delivered[-1], []  # The highest position that each order can find.
    for t in range(count):
        highest -= next_demands[t].points[0]
        reach.append(highest)
        highest = max(highest, levels[t])

    total, excess = 0.0, _Excess(np.zeros(0), np.zeros(0))
    for t in reversed(range(count)):
        stage = _Stage(savings[t], costs[t], next_demands[t + 1], excess)
        if optimises:
            levels[t] = max(stage.best_level(floor), lowest[t])
        total += stage(levels[t]) + purchase[t + 1] * next_demands[t + 1].mean
        usual = costs[t](levels[t]) + 1e-6 * problem.cost_scale
        excess = _broken_line(stage, levels[t], reach[t], 0.25 / grids.points**2, usual)
    total += excess.mean_after(next_demands[0], delivered[-1])
    total -= purchase[0] * (delivered[-1] - next_demands[0].mean)
    # No order reaches the first L + 1 periods.
    total += math.fsum(grids.period_cost(t, 0, t + 1)(delivered[t]) for t in range(lead_time + 1))
    return Plan(levels, float(total) / problem.periods)
