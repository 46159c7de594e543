"""The costs, scales and spaces of MultiClass."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from katinv_gym.checks import Floats
from katinv_gym.kernels.coding import OBSERVATION_LIMIT
from katinv_gym.problems.multi_class import kernel
from katinv_gym.problems.multi_class.demand import MultiClassDemand
from katinv_gym.problems.multi_class.instances import INSTANCES

_PENALTY_FLOOR = 0.05


class MultiClassCore(MultiClassDemand):
    env_id = "katinv/MultiClass-v0"
    summary = "Chapter 2: customer classes with service targets or quadratic backlog costs"
    instances = INSTANCES
    thesis_names = tuple(name for name in INSTANCES if "targets" in INSTANCES[name])
    has_classes = True
    closing_records = 1
    start_kernel = kernel.start
    step_kernel = kernel.step
    parts = ("holding_cost", "purchase_cost", "backlog_cost")

    @property
    def judged_rows(self) -> int:
        """Targets that vary are judged in each period that an order can reach."""
        varying = self.objective == "service" and self.targets.ndim > 1
        return self.periods - self.lead_time - 1 if varying else 1

    @cached_property
    def allowed_backorders(self) -> Floats:
        """Σ α_j·μ_j for each period."""
        rows = zip(np.broadcast_to(self.targets, self._means.shape), self.mean_demands, strict=True)
        return np.array([targets @ means for targets, means in rows])

    @cached_property
    def service_levels(self) -> Floats:
        """For each period, the S of (2.12) that serves it and Φ(S), as two rows."""
        found = []
        for period, allowed in enumerate(self.allowed_backorders):
            demand = self.total_demand(max(period - self.lead_time, 0), self.lead_time + 1)
            level = demand.level_with_shortage(allowed)
            found.append((level, demand.cdf(level)))
        return np.array(found).T

    @cached_property
    def cost_table(self) -> Floats:
        """A row (h, c, p_1, ..., p_N) a period."""
        table = np.empty((self.periods, 2 + self.classes))
        table[:, 0], table[:, 1] = self.holding_cost, self.unit_cost
        if self.objective == "cost":
            table[:, 2:] = self.backlog_costs
        else:  # Joins (2.14), (2.15) and Appendix B.2: the penalised problem has the same S.
            weight = table[:, 0] * np.maximum(self.service_levels[1], _PENALTY_FLOOR)
            table[:, 2:] = weight[:, None] / (2 * self.targets * self.mean_demands)
        return table

    @cached_property
    def first_deliveries(self) -> Floats:
        """Net stock before the first demand, then the L orders in transit."""
        rows = np.minimum(np.arange(self.lead_time + 1), self.periods - 1)
        deliveries = self._means[rows].sum(axis=1)
        if self.initial_stock is not None:
            deliveries[0] = self.initial_stock
        return deliveries

    @cached_property
    def class_units(self) -> Floats:
        return self._means.mean(axis=0)

    @cached_property
    def stock_unit(self) -> float:
        return float(self.class_units.sum())

    @cached_property
    def amounts(self) -> tuple[float, float]:
        """A usual order, and one that covers a lead time from empty, or all of a finite horizon."""
        peak, spread = self.mean_demands.sum(axis=1).max(), self._spreads.max()
        covered = self.periods if self.finite_horizon else self.lead_time + 2
        usual = peak + max(peak, 3 * spread)
        backlog = max(-self.first_deliveries[0], 0.0) if self.finite_horizon else 0.0
        return float(usual), float(covered * peak + 8 * spread * math.sqrt(covered) + backlog)

    @property
    def units(self) -> tuple[float, ...]:
        periods = self.periods * self.finite_horizon
        return (self.stock_unit, *self.amounts, self.lead_time, periods, *self.class_units)

    @cached_property
    def constants(self) -> Floats:
        sizes = (self.classes, self.lead_time, self.periods * self.finite_horizon)
        header = (*sizes, self.stock_unit, *self.amounts, self.is_linear, self.judged_rows)
        return np.hstack([header, self.class_units, self.first_deliveries, self.cost_table.ravel()])

    @property
    def state_size(self) -> int:
        return kernel.OWED + 2 * self.classes + self.lead_time

    @property
    def observation_bounds(self) -> tuple[list[float], list[float]]:
        high = [OBSERVATION_LIMIT] * (2 + self.classes + self.lead_time) + [
            1.0
        ] * self.finite_horizon
        return [-OBSERVATION_LIMIT] + [0.0] * (len(high) - 1), high

    @property
    def action_size(self) -> int:
        return kernel.WEIGHTS + self.classes

    @property
    def own_columns(self) -> Mapping[str, int | None]:
        counted = self.classes * self.judged_rows
        return {
            "backorders": self.classes,
            "allocated": self.classes,
            "_counted_backorders": counted,
            "_counted_demand": counted,
            "_relaxed_backlog_cost": None,  # If this shortage could be split in any way.
        }

    @property
    def opening_records(self) -> int:
        return 1
