"""The parameters of PeriodicLostSales, its spaces and its demand."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from katinv_gym import checks
from katinv_gym.checks import Floats, InputError
from katinv_gym.kernels.coding import OBSERVATION_LIMIT
from katinv_gym.model.problem import Problem
from katinv_gym.problems.periodic_lost_sales import kernel
from katinv_gym.problems.periodic_lost_sales.instances import INSTANCES

_GUIDE_SIZE = 2048


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodicLostSalesCore(Problem):
    demand: str = "poisson"
    mean_demand: float = 5.0
    lead_time: int = 4
    holding_cost: float = 1.0
    lost_sale_cost: float = 9.0
    continuous: bool = False
    max_order: int | None = None
    initial_stock: int = 0

    env_id = "katinv/PeriodicLostSales-v0"
    summary = "Zipkin (2008): periodic review, lost sales, whole units"
    instances = INSTANCES
    start_kernel = kernel.start
    step_kernel = kernel.step
    parts = ("holding_cost", "lost_sale_cost")

    def validate(self) -> None:
        self.check("demand", checks.choice, ("poisson", "geometric"))
        self.check("mean_demand", checks.positive, 10_000)
        self.check("lead_time", checks.integer, 0, 1000)
        self.check("holding_cost", checks.positive)
        self.check("lost_sale_cost", checks.number)
        self.check("continuous", checks.flag)
        self.check("initial_stock", checks.integer, 0, 10**9)
        if self.max_order is not None:
            self.check("max_order", checks.integer, 1, 10**6)
        if self.recorded_demand is not None and (parts := self.recorded_demand % 1).any():
            at = int(np.flatnonzero(parts)[0])
            raise InputError(
                f"this env counts whole units, and record {at + 1} of recorded_demand is "
                f"{self.recorded_demand.flat[at]:g}: round the demand, or use a smaller unit"
            )

    @cached_property
    def pmf(self) -> Floats:
        """P(demand = k), up to where the tail is below rounding."""
        mean = self.mean_demand
        if self.demand == "poisson":
            values = np.arange(math.ceil(mean + 9 * math.sqrt(mean) + 16))
            logs = special.xlogy(values, mean) - mean - special.gammaln(values + 1)
        else:
            decay = math.log1p(1 / mean)
            logs = -decay * np.arange(math.ceil(38 / decay) + 1)
        masses = np.exp(logs)
        return masses / masses.sum()

    @cached_property
    def _inversion_tables(self) -> tuple[Floats, Any]:
        cdf = np.append(np.cumsum(self.pmf)[:-1], 2.0)
        starts = np.searchsorted(cdf, np.arange(_GUIDE_SIZE) / _GUIDE_SIZE, side="right")
        return cdf, starts.astype(np.uint32)

    @cached_property
    def order_cap(self) -> int:
        """By default, what a period's demand passes at most once in a million periods."""
        rarity = min(1e-6, self.holding_cost / (self.holding_cost + self.lost_sale_cost))
        return self.max_order or max(int(np.searchsorted(self._inversion_tables[0], 1 - rarity)), 1)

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
        draws = rng.random(shape)
        kernel.invert(draws.ravel(), *self._inversion_tables)
        return draws
