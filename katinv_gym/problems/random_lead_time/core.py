"""The parameters of RandomLeadTime, its spaces and its chance."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats, TooLargeError
from katinv_gym.kernels.coding import OBSERVATION_LIMIT
from katinv_gym.model.problem import Problem
from katinv_gym.problems.random_lead_time import kernel, lead_times
from katinv_gym.problems.random_lead_time.instances import INSTANCES

MAX_LOAD = 1000
_OVERFLOW_CHANCE = 1e-18


@dataclass(frozen=True, eq=False, kw_only=True)
class RandomLeadTimeCore(Problem):
    demand_rate: float = 10.0
    lead_time_distribution: Any = "exponential"
    mean_lead_time: float = 2.0
    holding_cost: float = 1.0
    backlog_cost: float = 9.0
    max_order: int = 6
    initial_stock: int = 0

    env_id = "katinv/RandomLeadTime-v0"
    summary = "Random lead times: Poisson demand, backlog, orders that cross"
    instances = INSTANCES
    continuous_time = True
    start_kernel = kernel.start
    step_kernel = kernel.step
    parts = ("holding_cost", "backlog_cost")

    def validate(self) -> None:
        self.check("demand_rate", checks.positive)
        self.check("lead_time_distribution", lead_times.checked)
        self.check("mean_lead_time", checks.positive)
        self.check("holding_cost", checks.positive)
        self.check("backlog_cost", checks.positive)
        # With orders of one unit only, the inventory position could never rise.
        self.check("max_order", checks.integer, 2, 100)
        self.check("initial_stock", checks.integer, -(10**9), 10**9)
        if not isinstance(self.lead_time_distribution, str):  # It has a mean of its own.
            mean = self.lead_time_distribution.mean()
            vars(self)["mean_lead_time"] = checks.positive("lead_time_distribution's mean", mean)
            vars(self)["lead_times"] = self.lead_times  # Refuses too heavy a tail now.
        if self.load > MAX_LOAD:
            raise TooLargeError(
                f"a mean lead time holds {self.load:,.0f} demands, and the limit is {MAX_LOAD:,}"
            )

    @cached_property
    def lead_times(self) -> lead_times.LeadTimes:
        return lead_times.LeadTimes(self.lead_time_distribution, self.mean_lead_time)

    @property
    def load(self) -> float:
        """The mean number of demands in a lead time, and so of units on order."""
        return self.demand_rate * self.mean_lead_time

    @property
    def stock_unit(self) -> float:
        return math.sqrt(self.load + 1.0)

    @property
    def units(self) -> tuple[float, ...]:
        return (self.stock_unit, self.mean_lead_time, self.max_order)

    @cached_property
    def constants(self) -> Floats:
        given = self.lead_time_distribution
        family: int = kernel.FROZEN
        table: Any = ()
        if isinstance(given, str):
            family = lead_times.FAMILIES.index(given)
        else:
            table = self.lead_times.times
        costs = (self.holding_cost, self.backlog_cost)
        scales = (1 / self.stock_unit, 10 / self.mean_lead_time, self.load, self.max_order)
        return np.hstack([costs, self.mean_lead_time, family, scales, self.initial_stock, table])

    @cached_property
    def most_on_order(self) -> int:
        """What even the largest orders pass with a chance below 1e-18, by Bernstein's bound."""
        demands = self.load
        if self.recorded_demand is not None:
            # Σ_k P(L > k·m) ≤ 2, so twice the demands of the busiest mean lead time will do.
            times = np.cumsum(self.recorded_demand[:, 0])
            ends = np.searchsorted(times, times + self.mean_lead_time, side="right")
            demands = max(2.0 * (1 + (ends - np.arange(len(times))).max()), demands)
        rarity = -math.log(_OVERFLOW_CHANCE)
        return math.ceil(self.max_order * (demands + math.sqrt(2 * demands * rarity) + rarity))

    @property
    def state_size(self) -> int:
        """Three numbers a unit, for those of a given start as well as those that are ordered."""
        return kernel.HEADER + 6 * self.most_on_order

    @property
    def observation_bounds(self) -> tuple[list[float], list[float]]:
        bins = len(kernel.AGE_EDGES)
        return [-OBSERVATION_LIMIT] * 2 + [0.0] * bins, [OBSERVATION_LIMIT] * (2 + bins)

    @property
    def action_count(self) -> int:
        return self.max_order + 1

    def draw(
        self, rng: np.random.Generator, first: int, shape: tuple[int, ...], hidden: Any
    ) -> Any:
        return rng.exponential(1 / self.demand_rate, shape)

    def draw_opening(self, rng: np.random.Generator, lanes: int) -> Floats:
        """Each lane's key, which fixes all its lead times."""
        return rng.integers(2**53, size=(lanes, 1)).astype(float)

    def redraw(self, states: Floats, rng: np.random.Generator) -> None:
        states[:, kernel.KEY] = self.draw_opening(rng, len(states))[:, 0]
        most, now = int(states[:, kernel.ON_ORDER].max()), states[:, kernel.CLOCK, None]
        arrivals = states[:, kernel.HEADER : kernel.HEADER + 2 * most : 2]
        placed = states[:, kernel.HEADER + 1 : kernel.HEADER + 2 * most : 2]
        arrivals[:] = now + self.lead_times.remaining(now - placed, rng)
