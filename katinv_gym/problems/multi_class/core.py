"""The parameters of MultiClass, its spaces and its demand."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym import checks
from katinv_gym.checks import SMALLEST, Floats, InputError, TooLargeError
from katinv_gym.demand.lattice import Lattice
from katinv_gym.kernels.coding import OBSERVATION_LIMIT
from katinv_gym.model.problem import Problem
from katinv_gym.problems.multi_class import kernel, totals
from katinv_gym.problems.multi_class.instances import INSTANCES

MAX_CLASSES = 1000
MAX_PERIODS = 1000
MAX_CONVOLUTIONS = 20_000
_PENALTY_FLOOR = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class MultiClassCore(Problem):
    means: Any = (5000.0, 1000.0)
    cv: Any = 0.3
    lead_time: int = 2
    holding_cost: Any = 1.0
    unit_cost: Any = 0.0
    objective: str = "service"
    targets: Any = None
    backlog_costs: Any = None
    finite_horizon: bool = False
    initial_stock: float | None = None

    env_id = "katinv/MultiClass-v0"
    summary = "Chapter 2: customer classes with service targets or quadratic backlog costs"
    instances = INSTANCES
    thesis_names = tuple(name for name in INSTANCES if "targets" in INSTANCES[name])
    has_classes = True
    closing_records = 1
    start_kernel = kernel.start
    step_kernel = kernel.step
    parts = ("holding_cost", "purchase_cost", "backlog_cost")

    def validate(self) -> None:
        self.check("objective", checks.choice, ("service", "cost"))
        self.check("finite_horizon", checks.flag)
        self.check("lead_time", checks.integer, 0, 500)
        self.check("means", checks.array, SMALLEST)
        if self.means.ndim == 0:
            raise InputError(f"means must list one mean a class, such as [{self.means:g}]")
        if self.classes > MAX_CLASSES:
            raise TooLargeError(f"means has {self.classes:,} classes; the limit is {MAX_CLASSES:,}")
        if self.finite_horizon:
            self._validate_finite_horizon()
        self.check("cv", checks.array, 1e-3, 10.0)
        self.check("holding_cost", checks.array, SMALLEST)
        self.check("unit_cost", checks.array)
        if self.initial_stock is not None:
            self.check("initial_stock", checks.number, -checks.LARGEST)
        per_class, per_period = (self.classes,), [(self.periods,)] * self.finite_horizon
        by_both = [per_class, *(shape + per_class for shape in per_period)]
        self._check_shape("means", by_both)
        self._check_shape("cv", [(), per_class])
        self._check_shape("holding_cost", [(), *per_period])
        self._check_shape("unit_cost", [(), *per_period])
        if self.targets is None and self.objective == "service":
            vars(self)["targets"] = np.linspace(0.2, 1.0, self.classes)
        if self.targets is not None:
            self.check("targets", checks.array, SMALLEST, 100.0)
            self._check_shape("targets", [per_class])
        if self.objective == "service" and self.backlog_costs is not None:
            raise InputError('backlog_costs needs objective="cost"; a service problem has targets')
        if self.objective == "cost":
            if self.backlog_costs is None:  # By (2.15).
                targets = (
                    np.linspace(0.2, 1.0, self.classes) if self.targets is None else self.targets
                )
                vars(self)["backlog_costs"] = 1 / (targets * self.means)
            self.check("backlog_costs", checks.array, 1e-24)
            self._check_shape("backlog_costs", by_both)

    def _validate_finite_horizon(self) -> None:
        if self.horizon is None:
            raise InputError("finite_horizon needs horizon, the number of periods")
        self.check("horizon", checks.integer, self.lead_time + 2, MAX_PERIODS)
        work = self.periods * (self.classes + self.lead_time) if self.means.ndim > 1 else 0
        if work > MAX_CONVOLUTIONS:
            raise TooLargeError(
                f"with means by period, horizon × (classes + lead_time) is {work:,}; "
                f"the limit is {MAX_CONVOLUTIONS:,}"
            )

    def _check_shape(self, name: str, shapes: Sequence[tuple[int, ...]]) -> None:
        if (shape := getattr(self, name).shape) not in shapes:
            wanted = " or ".join(f"shape {s}" if s else "one number" for s in shapes)
            extent = f"{self.periods} periods" if self.finite_horizon else "no finite_horizon"
            raise InputError(
                f"{name} has shape {shape}, but with {self.classes} classes (the length of means) "
                f"and {extent} it must have {wanted}"
            )

    # By period: one row if the horizon is infinite

    @property
    def classes(self) -> int:
        return self.means.shape[-1]

    @property
    def periods(self) -> int:
        return self.horizon if self.finite_horizon and self.horizon else 1

    @cached_property
    def _means(self) -> Floats:
        return np.broadcast_to(self.means, (self.periods, self.classes))

    @cached_property
    def mean_demands(self) -> Floats:
        """The means after clipping at zero."""
        return totals.clipped_means(self._means, self.cv)

    @cached_property
    def _spreads(self) -> Floats:
        return np.sqrt(((self._means * self.cv) ** 2).sum(axis=1))

    @cached_property
    def grid_step(self) -> float:
        points = (50 if self.finite_horizon else 1000) * math.sqrt(max(self.classes / 10, 1))
        return float(max(self._spreads.min(), self._spreads.max() / 10)) / points

    def spread_of(self, first: int, count: int) -> float:
        """The standard deviation of `total_demand`, before clipping."""
        rows = np.minimum(np.arange(first, first + count), self.periods - 1)
        return float(np.linalg.norm(self._spreads[rows]))

    def total_demand(self, first: int, count: int, step: float | None = None) -> Lattice:
        """Demand of all classes in `count` periods from `first`. The last period repeats."""
        cv, step = tuple(np.broadcast_to(self.cv, self.classes)), step or self.grid_step
        if self.means.ndim == 1:
            return totals.repeated_total(tuple(self.means), cv, step, count)
        rows = (self.means[min(t, self.periods - 1)] for t in range(first, first + count))
        return reduce(Lattice.plus, (totals.period_total(tuple(m), cv, step) for m in rows))

    @cached_property
    def allowed_backorders(self) -> Floats:
        """Σ α_j·μ_j for each period."""
        return np.array([self.targets @ means for means in self.mean_demands])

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

    # Shapes and scales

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
        header = (*sizes, self.stock_unit, *self.amounts)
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
        per_class = ("backorders", "allocated", "_counted_backorders", "_counted_demand")
        # The last is the backlog cost if this shortage could be split as in (2.5).
        return {**dict.fromkeys(per_class, self.classes), "_relaxed_backlog_cost": None}

    # Demand

    @property
    def opening_records(self) -> int:
        return 1

    @property
    def terminates(self) -> bool:
        return self.finite_horizon

    def draw(
        self, rng: np.random.Generator, first: int, shape: tuple[int, ...], hidden: Any
    ) -> Any:
        means = self._means[np.minimum(first + np.arange(shape[0]), self.periods - 1)]
        draws = rng.standard_normal(shape)
        kernel.scale_and_clip(draws, means, means * self.cv)
        return draws

    def per_class(self, name: str, values: ArrayLike) -> Floats:
        checked = checks.array(name, values)
        if checked.shape != (self.classes,):
            raise InputError(f"{name} needs {self.classes} entries, got shape {checked.shape}")
        return checked
