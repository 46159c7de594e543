"""The relaxed problem's costs on grids, each as fine as its own periods' demand calls for."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from katinv_gym.checks import Floats
from katinv_gym.demand import Lattice
from katinv_gym.problems.multi_class import MultiClass

Level = TypeVar("Level", float, Floats)  # One level, or an array of them.


class Plan(NamedTuple):
    """A level for each period that orders, and their cost a period."""

    levels: Floats
    cost: float


@dataclass(frozen=True, eq=False)
class PeriodCost:
    """The expected cost of a period, for a position y that has to meet the demand D.

    It is G(y) = h·E(y - D)+ + p·E((D - y)+)². With linear costs the last term is p·E(D - y)+.
    """

    demand: Lattice
    holding: float
    backlog: float
    linear: bool

    @cached_property
    def _from_each_point(self) -> tuple[Floats, Floats, Floats]:
        """P(D ≥ x), E(D - x)+ and E((D - x)+)² at each point x, summed from the top down."""
        step = self.demand.step
        chance = np.cumsum(self.demand.masses[::-1])
        first = step * np.append(0.0, np.cumsum(chance[:-1]))
        second = step * np.append(0.0, np.cumsum(first[:-1] + first[1:]))
        return chance[::-1], first[::-1], second[::-1]

    def __call__(self, level: Level) -> Level:
        holding = self.holding * self.demand.leftover(level)
        if self.linear:
            return holding + self.backlog * self.demand.shortage(level)
        points = self.demand.points
        above = np.searchsorted(points, level).clip(max=len(points) - 1)
        below = np.maximum(points[above] - level, 0.0)
        chance, first, second = (moment[above] for moment in self._from_each_point)
        squared = second + 2 * below * first + below * below * chance
        return holding + self.backlog * squared

    def slope(self, level: Level) -> Level:
        """Return the derivative of a period's cost at the level y.

        With quadratic backlog costs it is h·P(D ≤ y) - 2p·E(D - y)+, as in Appendix B.2.
        """
        covered = self.demand.cdf(level)
        pressure = 1 - covered if self.linear else 2 * self.demand.shortage(level)
        return self.holding * covered - self.backlog * pressure


@dataclass(frozen=True, eq=False)
class Grids:
    """Grids of demand, each with at least `points` points in a standard deviation."""

    problem: MultiClass
    points: float

    def demand(self, first: int, count: int) -> Lattice:
        """Return the distribution of `count` periods' total demand, from the period `first`."""
        # A power of two, so that periods of like size share their work.
        step = 2.0 ** math.floor(math.log2(self.problem.spread_of(first, count) / self.points))
        return self.problem.total_demand(first, count, step)

    def period_cost(self, period: int, first: int, count: int) -> PeriodCost:
        """Return the cost in `period` of meeting `count` periods' demand from `first`."""
        holding, _, *backlog_costs = self.problem.cost_table[period]
        # p_t of section 2.3.1: the least cost of a shortage that may be split in any way.
        linear = self.problem.is_linear
        pooled = min(backlog_costs) if linear else 1 / (1 / np.array(backlog_costs)).sum()
        backlog = pooled if self.problem.objective == "cost" else 0.0
        return PeriodCost(self.demand(first, count), holding, backlog, linear)
