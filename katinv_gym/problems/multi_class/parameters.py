"""The keywords of MultiClass, and their checks."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym import checks
from katinv_gym.checks import SMALLEST, Floats, InputError, TooLargeError
from katinv_gym.demand import given
from katinv_gym.demand.laws import Law
from katinv_gym.model.problem import Problem

MAX_CLASSES = 1000
MAX_PERIODS = 1000
MAX_CONVOLUTIONS = 20_000
MAX_TARGETS = 2000
_USUAL_MEANS = (5000.0, 1000.0)
_USUAL_CV = 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class MultiClassParameters(Problem):
    means: Any = _USUAL_MEANS
    cv: Any = None
    lead_time: int = 2
    holding_cost: Any = 1.0
    unit_cost: Any = 0.0
    objective: str = "service"
    targets: Any = None
    backlog_costs: Any = None
    finite_horizon: bool = False
    initial_stock: float | None = None
    demand: Any = "normal"
    backlog_form: str = "quadratic"

    def validate(self) -> None:
        self.check("objective", checks.choice, ("service", "cost"))
        self.check("backlog_form", checks.choice, ("quadratic", "linear"))
        self.check("finite_horizon", checks.flag)
        self.check("lead_time", checks.integer, 0, 500)
        self._validate_means()
        if self.finite_horizon:
            self._validate_finite_horizon()
        self.check("holding_cost", checks.array, SMALLEST)
        self.check("unit_cost", checks.array)
        if self.initial_stock is not None:
            self.check("initial_stock", checks.number, -checks.LARGEST)
        per_period = [(self.periods,)] if self.finite_horizon else []
        self._check_shape("means", self._by_class)
        self._check_shape("holding_cost", [(), *per_period])
        self._check_shape("unit_cost", [(), *per_period])
        self._validate_spreads()
        self._validate_objective()

    @property
    def _by_class(self) -> list[tuple[int, ...]]:
        by_period = [(self.periods, self.classes)] if self.finite_horizon else []
        return [(self.classes,), *by_period]

    def _validate_means(self) -> None:
        self.check("demand", given.checked_each, False)
        listed = given.is_one_each(self.demand)
        if listed and not any(isinstance(one, str) for one in self.demand):
            vars(self)["means"] = np.ones(len(self.demand))
        self.check("means", checks.array, SMALLEST)
        if self.means.ndim == 0:
            raise InputError(f"means must list one mean a class, such as [{self.means:g}]")
        if self.classes > MAX_CLASSES:
            raise TooLargeError(f"means has {self.classes:,} classes; the limit is {MAX_CLASSES:,}")
        if listed and len(self.demand) != self.classes:
            raise InputError(f"demand lists {len(self.demand)} classes, and means {self.classes}")
        means = self.means.copy()
        for j, one in enumerate(self.class_demands):
            if not isinstance(one, str):  # It has a mean of its own.
                means[..., j] = given.law(one, 0.0, None).mean
        vars(self)["means"] = checks.array("means", means, SMALLEST)

    def _validate_spreads(self) -> None:
        free = [given.takes_cv(one) for one in self.class_demands]
        if self.cv is None and any(free):
            vars(self)["cv"] = _USUAL_CV
        if self.cv is not None:
            self.check("cv", checks.array, 1e-3, 10.0)
            self._check_shape("cv", [(), (self.classes,)])
        if self.is_normal:
            return
        if self.means.size > MAX_TARGETS:
            raise TooLargeError(
                f"means has {self.means.size:,} entries; the limit for demand that is not normal "
                f"is {MAX_TARGETS:,}"
            )
        laws = self.laws
        if self.cv is not None and not any(free):
            for law, cv in zip(laws[0], np.broadcast_to(self.cv, self.classes), strict=True):
                given.refuse_cv(law, cv)

    def _validate_objective(self) -> None:
        usual_targets = np.linspace(0.2, 1.0, self.classes)
        if self.targets is None and self.objective == "service":
            vars(self)["targets"] = usual_targets
        if self.targets is not None:
            self.check("targets", checks.array, SMALLEST, 100.0)
            self._check_shape("targets", self._by_class)
            if self.targets.size > MAX_TARGETS:
                raise TooLargeError(f"targets has more entries than the limit of {MAX_TARGETS:,}")
        if self.objective == "service":
            if self.backlog_costs is not None or self.is_linear:
                name = "backlog_form" if self.is_linear else "backlog_costs"
                raise InputError(f'{name} needs objective="cost"; a service problem has targets')
            return
        if self.backlog_costs is None:  # By (2.15), p_j = 1 / (α_j·μ_j); if linear, 1 / α_j.
            targets = usual_targets if self.targets is None else self.targets
            vars(self)["backlog_costs"] = 1 / (targets * (1.0 if self.is_linear else self.means))
        self.check("backlog_costs", checks.array, 1e-24)
        self._check_shape("backlog_costs", self._by_class)
        frozen = [one for one in self.class_demands if hasattr(one, "var")]
        if not self.is_linear and not all(np.isfinite(one.var()) for one in frozen):
            raise InputError("quadratic backlog costs need demand with a finite variance")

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

    def per_class(self, name: str, values: ArrayLike) -> Floats:
        checked = checks.array(name, values)
        if checked.shape != (self.classes,):
            raise InputError(f"{name} needs {self.classes} entries, got shape {checked.shape}")
        return checked

    @property
    def classes(self) -> int:
        return self.means.shape[-1]

    @property
    def periods(self) -> int:
        return self.horizon if self.finite_horizon and self.horizon else 1

    @property
    def terminates(self) -> bool:
        return self.finite_horizon

    @property
    def is_linear(self) -> bool:
        return self.backlog_form == "linear"

    @property
    def class_demands(self) -> list[Any]:
        return given.for_each(self.demand, self.classes)

    @cached_property
    def is_normal(self) -> bool:
        return all(isinstance(one, str) and one == "normal" for one in self.class_demands)

    @cached_property
    def laws(self) -> list[tuple[Law, ...]]:
        """Each class's demand, in a row for each row of `means`."""
        cvs = [None] * self.classes if self.cv is None else np.broadcast_to(self.cv, self.classes)
        rows = np.atleast_2d(self.means)
        return [tuple(map(given.law, self.class_demands, row, cvs)) for row in rows]
