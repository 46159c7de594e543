"""The parameters of LostSales, its spaces and its demand."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats
from katinv_gym.kernels.coding import OBSERVATION_LIMIT
from katinv_gym.model.continuous import ContinuousProblem
from katinv_gym.problems.lost_sales import kernel
from katinv_gym.problems.lost_sales.instances import INSTANCES


@dataclass(frozen=True, eq=False, kw_only=True)
class LostSalesCore(ContinuousProblem):
    demand_rate: float = 1 / 7
    lead_time: float = 30.0
    holding_cost: float = 1.0
    lost_sale_cost: float = 100.0
    max_orders: int = 4

    env_id = "katinv/LostSales-v0"
    summary = "Chapter 4: Poisson demand, lost sales, continuous time"
    instances = INSTANCES
    thesis_names = tuple(INSTANCES)
    start_kernel = kernel.start
    step_kernel = kernel.step
    parts = ("holding_cost", "lost_sale_cost")

    def validate(self) -> None:
        self.check("demand_rate", checks.positive)
        self.check("lead_time", checks.number)
        self.check("holding_cost", checks.positive)
        self.check("lost_sale_cost", checks.number)
        self.check("max_orders", checks.integer, 1, 64)
        self.check("initial_stock", checks.integer, 0, 10**9)
        self._check_load()

    @cached_property
    def mean_gap(self) -> float:
        return 1.0 / self.demand_rate

    @property
    def orders_per_step(self) -> int:
        return self.max_orders

    @property
    def action_size(self) -> int:
        return self.max_orders

    @cached_property
    def stock_unit(self) -> float:
        return self.load + 1.0

    @property
    def units(self) -> tuple[float, ...]:
        return (self.stock_unit, self.mean_gap, self.lead_time)

    @cached_property
    def constants(self) -> Floats:
        costs = (self.holding_cost, self.lost_sale_cost)
        return np.array(
            [self.lead_time, *costs, self.mean_gap, self.stock_unit, self.initial_stock]
        )

    @property
    def observation_bounds(self) -> tuple[list[float], list[float]]:
        high = [OBSERVATION_LIMIT] * kernel.REMAINING + [1.0] * self.shown_orders
        return [0.0] * len(high), high

    def gap_quantiles(self, shares: Floats) -> Floats:
        return -np.log1p(-shares) * self.mean_gap

    def draw(
        self, rng: np.random.Generator, first: int, shape: tuple[int, ...], hidden: Any
    ) -> Any:
        return rng.exponential(self.mean_gap, shape)
