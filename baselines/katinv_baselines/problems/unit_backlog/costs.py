"""Computes C_i(τ) of sections 3.2 and 3.4: the cost of one unit that is ordered i demands ahead.

The order is placed τ after a demand, or at the next if that comes first. If the unit's own demand
comes Z after the order, C_i(τ) = h·E(Z - L)+ + p·E(L - Z)+.
"""

import math
from collections.abc import Callable
from functools import cache, cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from katinv_baselines.problems.unit_backlog import knots
from katinv_baselines.problems.unit_backlog.sums import LatticeSums, Sums, closed_form
from katinv_gym import TooLargeError
from katinv_gym.checks import Floats
from katinv_gym.problems.unit_backlog import UnitBacklog

# Grids are halved until a cost moves by less than this share.
ERROR = 2e-5
_CERTAIN = 1e-13
_MOST_HALVINGS = 8
_MOST_WORK = 3e8  # Values of E(L - Z)+ in one table.


class UnitCosts:
    """The costs of single units and of lots, at one fineness of the numerical grids.

    Args:
        problem: the problem.
        step: the grid's step for convolution, in units of time, or None with a closed form.
        panels: the number of even panels for quadrature.
        coarser: the costs that these refine. The coarsest are their own `coarser`.
    """

    def __init__(
        self,
        problem: UnitBacklog,
        step: float | None,
        panels: int,
        coarser: "UnitCosts | None" = None,
    ) -> None:
        self.problem, self._gaps = problem, problem.gaps
        self._step, self._panels = step, panels
        self.coarser = coarser or self
        self._lead_time = np.array([problem.lead_time])
        self.ratio = problem.holding_cost / (problem.holding_cost + problem.backlog_cost)
        self.quantiles: Floats = coarser.quantiles if coarser else self._gaps.ppf(knots.SHARES)
        self.knots: Floats = (
            coarser.knots if coarser else knots.find_knots(self._gaps, self.quantiles)
        )
        self.undelayed = cache(self._undelayed)

    @cached_property
    def _sums(self) -> Sums:
        """The distributions of sums of gaps between demands, in closed form or else on a grid."""
        closed = closed_form(self.problem)
        return closed or LatticeSums(self._gaps, self.problem.lead_time, self._step or 0.0)

    @cached_property
    def finer(self) -> "UnitCosts":
        """The same costs on grids that are twice as fine."""
        return UnitCosts(
            self.problem, self._step and self._step / 2, min(2 * self._panels, 256), self
        )

    @cached_property
    def increasing_failure_rate(self) -> bool:
        """Whether the gaps between demands are IFR, which the thesis's propositions need."""
        return knots.hazard_never_falls(self._gaps, self.knots)

    @cached_property
    def first_index(self) -> int:
        """The s of (3.4): the fewest demands ahead at which a unit is seldom enough late."""

        def too_early(n: int) -> bool:
            return self._sums.cdf(n, self._lead_time)[0] > self.ratio

        low, high = 0, max(math.ceil(self.problem.load), 1)
        while too_early(high):
            low, high = high, high + max(high // 4, 1)
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if too_early(middle) else (low, middle)
        return high

    def _from_earliness(self, early: float, mean_time: float) -> float:
        """Return the cost of a unit whose demand comes Z after its order, from E(L - Z)+ and EZ."""
        h, p = self.problem.holding_cost, self.problem.backlog_cost
        return max(float((h + p) * early + h * (mean_time - self.problem.lead_time)), 0.0)

    def _early(self, n: int, time: Floats) -> Floats:
        """Return the expected time that a unit which arrives at `time` waits for the nth demand."""
        return self._sums.early(n, time) if n > 0 else time - n * self.problem.mean_gap

    def _undelayed(self, i: int) -> float:
        """Return C_i(0), the cost of a unit that is ordered i demands ahead with no delay.

        It is also C_(i+1)(∞).
        """
        return self._from_earliness(self._early(i, self._lead_time)[0], i * self.problem.mean_gap)

    def _quadrature(
        self, delays: Floats, places: Floats
    ) -> tuple[NDArray[np.intp], Floats, Floats]:
        """Place nodes for a next demand that comes within a lead time of each delay's end.

        Returns each node's delay (as an index), the lead time left, and its chance. The panels
        follow `places`, which are ages of the gap, and the functions of the time left.
        """
        lead_time, gaps = self.problem.lead_time, self._gaps
        inner = places - delays[:, None]
        reach = inner.max(axis=1, keepdims=True).clip(0.0, lead_time)
        even = reach * np.linspace(0, 1, self._panels + 1)
        bends = np.broadcast_to(lead_time - self.knots, (len(delays), len(self.knots)))
        edges = np.sort(np.hstack([inner, even, bends]).clip(0.0, reach))
        owners, panels = np.nonzero(np.diff(edges))
        starts, ends, ages = edges[owners, panels], edges[owners, panels + 1], delays[owners]
        times = knots.gauss_times(starts, ends)
        densities = np.nan_to_num(gaps.pdf(ages[:, None] + times), posinf=0.0)
        chances = densities * knots.WEIGHTS + 1e-300
        chances *= ((gaps.sf(ages + starts) - gaps.sf(ages + ends)) / chances.sum(axis=1))[:, None]
        left = (lead_time - times).clip(0.0)
        return owners.repeat(len(knots.NODES)), left.ravel(), chances.ravel()

    def _mean_waits(self, delays: Floats) -> Floats:
        """Return E min(τ, X) for each delay τ, where X is a gap."""
        edges = np.unique(np.hstack([0.0, self.knots, delays]))
        survivals = self._gaps.sf(knots.gauss_times(edges[:-1], edges[1:]))
        running = np.append(0.0, np.cumsum(np.diff(edges) * (survivals @ knots.WEIGHTS) / 2))
        return running[np.searchsorted(edges, delays)]

    def _in_time(self, n: int) -> float:
        """Return Φ^n(L), the chance that n demands come within a lead time."""
        return self._sums.cdf(n, self._lead_time)[0] if n > 0 else 1.0

    def delayed(self, indices: range, delays: Floats) -> Floats:
        """Return C_i(τ), the cost of a unit that is ordered i demands ahead with a delay τ.

        There is a row for each i and a column for each finite delay.
        """
        h, p = self.problem.holding_cost, self.problem.backlog_cost
        owners, left, chances = self._quadrature(delays, self.knots)
        waited, came_first = self._mean_waits(delays), self._gaps.cdf(delays)
        table, work = np.empty((len(indices), len(delays))), 0
        for row, i in enumerate(indices):
            if self._in_time(i) > 1 - _CERTAIN:  # The unit is late whenever it is ordered.
                table[row] = self.undelayed(i) + p * waited
                continue
            if self._in_time(i - 1) < _CERTAIN:
                table[row] = self.undelayed(i) - h * waited
                continue
            work += len(left)
            if work > _MOST_WORK:
                raise TooLargeError("too many units of one order may be either early or late")
            early = came_first * self._early(i - 1, self._lead_time)[0]
            if len(left):
                early += np.bincount(owners, chances * self._early(i - 1, left), len(delays))
            ahead = i * self.problem.mean_gap - waited
            table[row] = (h + p) * early + h * (ahead - self.problem.lead_time)
        return table.clip(0.0)

    def trial_delays(self) -> Floats:
        """Return delays from 0 up that cover every scale of the gap, at order and at arrival."""
        ages = np.union1d(self.knots[:: len(self.knots) // 200 + 1], self.quantiles)
        ages = np.union1d(ages, self._gaps.ppf(np.linspace(0.01, 0.99, 50)))
        even = np.linspace(0, self._gaps.ppf(0.999), 96)
        delays = np.hstack([ages, ages - self.problem.lead_time, even]).clip(0.0)
        return np.unique(delays[delays < self.quantiles[-1]])

    def lot(self, point: int, quantity: int, delay: float) -> float:
        """Return the holding and backlog cost of all units of one order.

        It is the sum of C_i(delay) for i from point + 1 to point + quantity.
        """
        indices = range(point + 1, point + quantity + 1)
        if delay == 0 or delay >= self.quantiles[-1]:
            return math.fsum(self.undelayed(i - (delay > 0)) for i in indices)
        return float(self.delayed(indices, np.array([delay])).sum())

    def rate(self, point: int, quantity: int, delay: float) -> float:
        """Return the cost per unit of time by (3.15): (Σ C_i(τ) + K) / (Q·μ)."""
        total = self.lot(point, quantity, delay) + self.problem.fixed_cost
        return total / (quantity * self.problem.mean_gap)

    def lateness(self, point: int, quantity: int, delay: float) -> float:
        """Return the mean of Φ_τ^i(L) - h / (h + p) over a lot. Waiting pays while it is < 0."""
        survival = float(self._gaps.sf(delay))
        given_age = np.nan_to_num(self._gaps.isf(survival * knots.SHARES), nan=delay)
        _, left, chances = self._quadrature(np.array([delay]), np.append(given_age, self.knots))
        total = float(min(max(-point, 0), quantity))
        for i in range(max(point + 1, 1), point + quantity + 1):
            if len(left):
                in_time = self._sums.cdf(i - 1, left) if i > 1 else np.ones(len(left))
                total += float(chances @ in_time) / survival
        return total / quantity - self.ratio

    def agrees(self, rate: float, other: float) -> bool:
        """Return whether two costs per unit of time are equal within the numerical error."""
        return abs(rate - other) <= ERROR * max(rate, 1e-3 * self.problem.cost_scale)

    def settled(self, rate: Callable[["UnitCosts"], float]) -> tuple[float, "UnitCosts"]:
        """Refine the grids until a cost no longer moves, and return it with those grids."""
        costs, before = self, rate(self.coarser)
        for _ in range(_MOST_HALVINGS):
            found = rate(costs)
            if costs.agrees(found, before):
                return found, costs
            costs, before = costs.finer, found
        raise TooLargeError("the gaps' distribution is too rough for an exact cost")


def _convolved(problem: UnitBacklog) -> UnitCosts:
    """Return costs by convolution, on a grid that is fine enough near the best single unit."""
    quartiles = problem.gaps.ppf([0.25, 0.75])
    step = min(quartiles[1] - quartiles[0], problem.mean_gap, problem.lead_time or math.inf) / 32
    step = max(step, min(problem.lead_time, problem.gaps.isf(1e-14) - quartiles[0]) / 2**16)
    costs = UnitCosts(problem, step, 8)
    while True:  # A grid that gets too large raises an error.
        costs = costs.finer
        s = costs.first_index
        probes = [(s - 2, 1, 0.0), (s - 1, 1, 0.0), (s - 1, 1, quartiles[0] / 2)]
        pairs = [(costs.lot(*probe), costs.coarser.lot(*probe)) for probe in probes]
        if all(costs.agrees(new / problem.mean_gap, old / problem.mean_gap) for new, old in pairs):
            return costs


@lru_cache(maxsize=4)
def unit_costs(problem: UnitBacklog) -> UnitCosts:
    """Return the costs of a problem's units, in closed form where there is one."""
    return (
        _convolved(problem) if closed_form(problem) is None else UnitCosts(problem, None, 8).finer
    )
