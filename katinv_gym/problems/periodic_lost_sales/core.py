"""The parameters of PeriodicLostSales, its spaces and its demand."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats
from katinv_gym.demand import given, history
from katinv_gym.demand.laws import Law
from katinv_gym.demand.sampler import Sampler
from katinv_gym.kernels.coding import OBSERVATION_LIMIT
from katinv_gym.model.problem import Problem
from katinv_gym.problems.periodic_lost_sales import kernel
from katinv_gym.problems.periodic_lost_sales.instances import INSTANCES

_MAX_MEAN = 10_000


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodicLostSalesCore(Problem):
    demand: Any = "poisson"
    mean_demand: float = 5.0
    lead_time: int = 4
    holding_cost: float = 1.0
    lost_sale_cost: float = 9.0
    continuous: bool = False
    max_order: int | None = None
    initial_stock: int = 0
    cv: float | None = None

    env_id = "katinv/PeriodicLostSales-v0"
    summary = "Zipkin (2008): periodic review, lost sales, whole units"
    instances = INSTANCES
    start_kernel = kernel.start
    step_kernel = kernel.step
    parts = ("holding_cost", "lost_sale_cost")

    def validate(self) -> None:
        self._validate_demand()
        self.check("lead_time", checks.integer, 0, 1000)
        self.check("holding_cost", checks.positive)
        self.check("lost_sale_cost", checks.number)
        self.check("continuous", checks.flag)
        self.check("initial_stock", checks.integer, 0, 10**9)
        if self.max_order is not None:
            self.check("max_order", checks.integer, 1, 10**6)
        history.require_whole(self.recorded_demand)

    def _validate_demand(self) -> None:
        self.check("demand", given.checked, True)
        self.check("mean_demand", checks.positive, _MAX_MEAN)
        if self.cv is not None:
            self.check("cv", checks.positive, 1000.0)
        law = self.law
        if not isinstance(self.demand, str):
            vars(self)["mean_demand"] = checks.positive("demand's mean", law.mean, _MAX_MEAN)
        if self.cv is not None and not given.takes_cv(self.demand):
            given.refuse_cv(law, self.cv)

    @cached_property
    def law(self) -> Law:
        return given.law(self.demand, self.mean_demand, self.cv)

    @property
    def pmf(self) -> Floats:
        """P(demand = k), up to where the tail is cut."""
        return self.law.masses

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler([self.law])

    @cached_property
    def order_cap(self) -> int:
        """By default, what a period's demand passes at most once in a million periods."""
        rarity = min(1e-6, self.holding_cost / (self.holding_cost + self.lost_sale_cost))
        return self.max_order or max(int(self.law.quantile(1 - rarity)), 1)

    @property
    def amounts(self) -> tuple[float, float]:
        return min(2 * self.stock_unit, float(self.order_cap)), float(self.order_cap)

    @property
    def stock_unit(self) -> float:
        return max(self.mean_demand, 1.0)

    @property
    def units(self) -> tuple[float, ...]:
        return (self.stock_unit, self.order_cap, self.lead_time)

    @cached_property
    def constants(self) -> Floats:
        costs = (self.holding_cost, self.lost_sale_cost)
        scales = (self.stock_unit, self.order_cap, self.amounts[0])
        return np.array([self.lead_time, *costs, *scales, self.continuous, self.initial_stock])

    @property
    def state_size(self) -> int:
        return max(self.lead_time, 1)

    @property
    def observation_bounds(self) -> tuple[list[float], list[float]]:
        return [0.0] * self.state_size, [OBSERVATION_LIMIT] * self.state_size

    @property
    def action_size(self) -> int:
        return 1

    @cached_property
    def action_count(self) -> int | None:
        return None if self.continuous else self.order_cap + 1

    def draw(
        self, rng: np.random.Generator, first: int, shape: tuple[int, ...], hidden: Any
    ) -> Any:
        return self._sampler.draw(rng, shape)
