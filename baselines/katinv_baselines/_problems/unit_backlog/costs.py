"""C_i(τ) of sections 3.2 and 3.4: the cost of one unit that is ordered i demands ahead."""

import math
from functools import cache, cached_property, lru_cache

import numpy as np

from katinv_baselines._problems.unit_backlog.sums import LatticeSums, Sums, closed_form
from katinv_gym._core.checks import Floats
from katinv_gym._problems.unit_backlog.problem import UnitBacklog

# The convolution's grid is halved until the cost near the optimum moves by less than this share.
_CONVOLUTION_ERROR = 2e-5
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_TAIL = np.geomspace(1e-14, 0.02, 14)
_SHARES = np.hstack([_TAIL, np.linspace(0.05, 0.95, 19), 1 - _TAIL[::-1]])


class UnitCosts:
    def __init__(self, problem: UnitBacklog, sums: Sums) -> None:
        self.problem, self._sums, self._gaps = problem, sums, problem.gaps
        self._lead_time = np.array([problem.lead_time])
        self.ratio = problem.holding_cost / (problem.holding_cost + problem.backlog_cost)
        self.quantiles: Floats = self._gaps.ppf(_SHARES)
        self.undelayed = cache(self._undelayed)
        self._ahead = lru_cache(maxsize=64)(self._quadrature)

    @cached_property
    def increasing_failure_rate(self) -> bool:
        """Whether the hazard never falls, checked at a thousand quantiles out to 1e-14."""
        times = np.union1d(self.quantiles, self._gaps.ppf(np.linspace(0.001, 0.999, 999)))
        with np.errstate(all="ignore"):
            hazards = self._gaps.logpdf(times) - self._gaps.logsf(times)
        hazards = hazards[np.isfinite(hazards)]
        return bool((hazards >= np.maximum.accumulate(hazards) - 1e-6).all())

    @cached_property
    def first_index(self) -> int:
        """The s of (3.4)."""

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
        """The cost of a unit whose demand comes Z after its order, from E(L - Z)+ and E Z."""
        h, p = self.problem.holding_cost, self.problem.backlog_cost
        return max(float((h + p) * early + h * (mean_time - self.problem.lead_time)), 0.0)

    def _early(self, n: int, time: Floats) -> Floats:
        return self._sums.early(n, time) if n > 0 else time - n * self.problem.mean_gap

    def _undelayed(self, i: int) -> float:
        """C_i(0), which is also C_(i+1)(∞)."""
        return self._from_earliness(self._early(i, self._lead_time)[0], i * self.problem.mean_gap)

    def _quadrature(self, delay: float) -> tuple[Floats, Floats, float]:
        """The lead time left when the next demand comes within it, the chances, and P(X > τ)."""
        lead_time, gaps = self.problem.lead_time, self._gaps
        survival = float(gaps.sf(delay))
        # Panels follow both the gap's conditional distribution and the functions of the time left.
        inner = np.nan_to_num(gaps.isf(survival * _SHARES), nan=delay) - delay
        reach = min(lead_time, max(inner.max(), 0.0))
        edges = np.hstack([inner, np.linspace(0, reach, 17), lead_time - self.quantiles[::3]])
        edges = np.unique(edges.clip(0.0, reach))
        times = edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2
        chances = np.nan_to_num(gaps.pdf(delay + times), posinf=0.0) * _WEIGHTS + 1e-300
        chances *= (-np.diff(gaps.sf(delay + edges)) / chances.sum(axis=1))[:, None]
        return (lead_time - times).clip(0.0).ravel(), chances.ravel(), survival

    def _mean_wait(self, delay: float) -> float:
        """E min(τ, X)."""
        edges = np.unique(np.hstack([0.0, self.quantiles, delay]).clip(0.0, delay))
        times = edges[:-1, None] + np.diff(edges)[:, None] * (_NODES + 1) / 2
        return float(np.diff(edges) @ self._gaps.sf(times) @ _WEIGHTS / 2)

    def lot(self, point: int, quantity: int, delay: float) -> float:
        """The sum of C_i(delay) over the units of one order: i from point + 1 to point + Q."""
        indices = range(point + 1, point + quantity + 1)
        if delay == 0 or delay >= self.quantiles[-1]:
            return math.fsum(self.undelayed(i - (delay > 0)) for i in indices)
        left, chances, survival = self._ahead(delay)
        waited, total = self._mean_wait(delay), 0.0
        for i in indices:
            if i <= 0:
                total += self.undelayed(i) + self.problem.backlog_cost * waited
                continue
            early = (1 - survival) * self._early(i - 1, self._lead_time)[0]
            early += chances @ self._early(i - 1, left) if len(left) else 0.0
            total += self._from_earliness(early, i * self.problem.mean_gap - waited)
        return total

    def rate(self, point: int, quantity: int, delay: float) -> float:
        """(3.15), per unit of time."""
        total = self.lot(point, quantity, delay) + self.problem.fixed_cost
        return total / (quantity * self.problem.mean_gap)

    def lateness(self, point: int, quantity: int, delay: float) -> float:
        """The mean of Φ_τ^i(L) - h / (h + p) over a lot. Waiting pays while it is negative."""
        left, chances, survival = self._ahead(delay)
        total = float(min(max(-point, 0), quantity))
        for i in range(max(point + 1, 1), point + quantity + 1):
            if len(left):
                in_time = self._sums.cdf(i - 1, left) if i > 1 else np.ones(len(left))
                total += float(chances @ in_time) / survival
        return total / quantity - self.ratio


def numerical_costs(problem: UnitBacklog) -> UnitCosts:
    """Costs by numerical convolution, on a grid so fine that halving it changed next to nothing."""
    quartiles = problem.gaps.ppf([0.25, 0.75])
    step = min(quartiles[1] - quartiles[0], problem.mean_gap, problem.lead_time or math.inf) / 32
    step = max(step, min(problem.lead_time, problem.gaps.isf(1e-14) - quartiles[0]) / 2**16)
    costs = UnitCosts(problem, LatticeSums(problem.gaps, problem.lead_time, step))
    floor = 1e-3 * problem.cost_scale * problem.mean_gap
    while True:  # A grid that gets too large raises an error.
        coarse, step = costs, step / 2
        costs = UnitCosts(problem, LatticeSums(problem.gaps, problem.lead_time, step))
        s = costs.first_index
        probes = [(s - 2, 1, 0.0), (s - 1, 1, 0.0), (s - 1, 1, quartiles[0] / 2)]
        pairs = [(costs.lot(*probe), coarse.lot(*probe)) for probe in probes]
        if all(abs(new - old) <= _CONVOLUTION_ERROR * max(new, floor) for new, old in pairs):
            return costs


@lru_cache(maxsize=4)
def unit_costs(problem: UnitBacklog) -> UnitCosts:
    sums = closed_form(problem)
    return numerical_costs(problem) if sums is None else UnitCosts(problem, sums)
