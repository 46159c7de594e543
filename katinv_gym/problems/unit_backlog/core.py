"""The parameters of UnitBacklog, its spaces and its demand."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats, TooLargeError
from katinv_gym.demand import distributions
from katinv_gym.kernels.coding import OBSERVATION_LIMIT
from katinv_gym.model.continuous import ContinuousProblem
from katinv_gym.problems.unit_backlog import interdemand, kernel
from katinv_gym.problems.unit_backlog.instances import INSTANCES

MAX_QUANTITY = 10_000


@dataclass(frozen=True, eq=False, kw_only=True)
class UnitBacklogCore(ContinuousProblem):
    interdemand: Any = "normal"
    mean_interdemand: float | None = None
    cv: float | None = None
    lead_time: float = 25.0
    holding_cost: float = 0.3
    backlog_cost: float = 0.7
    fixed_cost: float = 0.0
    max_quantity: int | None = None

    env_id = "katinv/UnitBacklog-v0"
    summary = "Chapter 3: unit demand with IFR gaps, backlog, continuous time"
    instances = INSTANCES
    thesis_names = tuple(INSTANCES)
    start_kernel = kernel.start
    step_kernel = kernel.step
    parts = ("holding_cost", "backlog_cost", "fixed_cost")

    def validate(self) -> None:
        self.check("interdemand", distributions.family, interdemand.FAMILIES)
        if self.mean_interdemand is not None:
            self.check("mean_interdemand", checks.positive)
        if self.cv is not None:
            self.check("cv", checks.number, 1e-6, 10.0)
        self.check("lead_time", checks.number)
        self.check("holding_cost", checks.positive)
        self.check("backlog_cost", checks.positive)
        self.check("fixed_cost", checks.number)
        self.check("initial_stock", checks.integer, -(10**9), 10**9)
        if self.max_quantity is not None:
            self.check("max_quantity", checks.integer, 1, MAX_QUANTITY)
        # These two follow from the family, and overrule what an instance or a keyword says.
        if not isinstance(self.interdemand, str):
            vars(self).update(mean_interdemand=None, cv=None)
        elif self.interdemand == "exponential":
            vars(self).update(mean_interdemand=self.mean_interdemand or 10.0, cv=1.0)
        else:
            vars(self).update(mean_interdemand=self.mean_interdemand or 10.0, cv=self.cv or 0.2)
        self._check_load()
        if self.quantity_cap > MAX_QUANTITY:
            raise TooLargeError(
                f"fixed_cost {self.fixed_cost:g} calls for orders of up to {self.quantity_cap:,} "
                f"units, and the limit is {MAX_QUANTITY:,}"
            )

    @cached_property
    def gaps(self) -> Any:
        """The interdemand time's distribution, frozen."""
        if self.mean_interdemand is None or self.cv is None:
            return interdemand.never_negative(self.interdemand)
        return interdemand.frozen(self.interdemand, self.mean_interdemand, self.cv)

    def __getstate__(self) -> dict[str, Any]:
        """Without `gaps`, whose class may be a local one."""
        return {name: value for name, value in vars(self).items() if name != "gaps"}

    @cached_property
    def mean_gap(self) -> float:
        return float(self.gaps.mean())

    @cached_property
    def _demand_spread(self) -> float:
        """About the standard deviation of the number of demands in a lead time."""
        cv = self.cv or float(np.fmin(self.gaps.std() / self.mean_gap, 10.0))
        return cv * math.sqrt(self.load)

    @cached_property
    def quantity_cap(self) -> int:
        """Room above the economic order quantity, which uncertain demand makes larger."""
        if self.max_quantity is not None:
            return self.max_quantity
        h, p = self.holding_cost, self.backlog_cost
        squared = 2 * self.fixed_cost * (h + p) / (self.mean_gap * h * p)
        if self.fixed_cost:
            squared += self._demand_spread**2 * (h + p) ** 2 / (h * p)
        return math.ceil(1.25 * math.sqrt(squared)) + 2

    @cached_property
    def stock_unit(self) -> float:
        # The last term keeps the position of an empty system well inside the space.
        return self.quantity_cap + self._demand_spread + self.load / 100

    @property
    def orders_per_step(self) -> int:
        return 2

    @property
    def action_size(self) -> int:
        return 3

    @property
    def units(self) -> tuple[float, ...]:
        return (self.stock_unit, self.mean_gap, self.lead_time, self.quantity_cap)

    @cached_property
    def constants(self) -> Floats:
        costs = (self.holding_cost, self.backlog_cost, self.fixed_cost)
        scales = (self.mean_gap, self.stock_unit, self.quantity_cap)
        return np.array([self.lead_time, *costs, *scales, self.initial_stock])

    @property
    def observation_bounds(self) -> tuple[list[float], list[float]]:
        shown = 2 * self.shown_orders
        return [-OBSERVATION_LIMIT] * 2 + [0.0] * shown, [OBSERVATION_LIMIT] * 2 + [1.0] * shown

    def gap_quantiles(self, shares: Floats) -> Floats:
        return self.gaps.ppf(shares)

    def draw(
        self, rng: np.random.Generator, first: int, shape: tuple[int, ...], hidden: Any
    ) -> Any:
        if self.interdemand == "normal" and self.mean_interdemand and self.cv:
            return interdemand.draw_normal(rng, shape, self.mean_interdemand, self.cv)
        return np.maximum(self.gaps.rvs(size=shape, random_state=rng), 0.0)
