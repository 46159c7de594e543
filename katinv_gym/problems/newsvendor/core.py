"""The parameters of Newsvendor, its spaces and its demand."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from katinv_gym import checks
from katinv_gym.checks import SMALLEST, Floats, InputError, TooLargeError
from katinv_gym.demand import distributions
from katinv_gym.kernels.coding import OBSERVATION_LIMIT
from katinv_gym.model.problem import Problem
from katinv_gym.problems.newsvendor import kernel
from katinv_gym.problems.newsvendor.instances import INSTANCES

Range = tuple[float, float]

# Each cost form's own keywords, with their defaults.
_FORMS: dict[str, dict[str, float]] = {
    "base-stock": {},
    "newsboy": {"price": 10.0, "unit_cost": 4.0, "salvage": 1.0},
    "qr": {"lot_size": 30.0, "annual_demand": 1000.0, "fixed_cost": 0.0},
}
DISCRETE = ("poisson", "negative-binomial")
_MOST_COUNTED = 100_000
_HEADROOM = 3.0
_WIDEST_SPAN = 100_000  # In mean demands. Beyond it, float32 actions are too coarse.
_EXTREME_RATIO = 1e-6


class CostForm(NamedTuple):
    """(1.1) as overage·(y - X)+ + underage·(X - y)+ + per_unit·X + fixed.

    In the thesis's letters these are A - B + C, B - C, C and D.
    """

    overage: float
    underage: float
    per_unit: float
    fixed: float

    @property
    def ratio(self) -> float:
        """M."""
        return self.underage / (self.overage + self.underage)


def successes_and_chance(mean: Any, variance: Any) -> tuple[Any, Any]:
    """The negative binomial's r and p. Where the variance is the mean, it is Poisson."""
    excess = np.maximum(variance / mean - 1, 1e-7)
    return mean / excess, 1 / (1 + excess)


def _range(name: str, value: Any) -> Range:
    ends = checks.array(name, value, SMALLEST)
    if ends.shape not in ((), (2,)) or ends.flat[0] > ends.flat[-1]:
        raise InputError(f"{name} must be one number or [low, high], got {ends.tolist()}")
    return float(ends.flat[0]), float(ends.flat[-1])


@dataclass(frozen=True, eq=False, kw_only=True)
class NewsvendorCore(Problem):
    demand: Any = "normal"
    shape: float = 3.0
    sample_size: int = 5
    lead_time: int = 1
    holding_cost: float = 1.0
    shortage_cost: Any = None
    objective: str = "cost"
    service_level: float = 0.95
    cost_form: str = "base-stock"
    price: Any = None
    unit_cost: Any = None
    salvage: Any = None
    lot_size: Any = None
    annual_demand: Any = None
    fixed_cost: Any = None
    mean_range: Range = (20.0, 200.0)
    cv_range: Any = None
    test_mean_range: Range | None = None
    test_cv_range: Range | None = None

    env_id = "katinv/Newsvendor-v0"
    summary = "Chapter 1: a stock level from a small sample of demand"
    instances = INSTANCES
    thesis_names = tuple(INSTANCES)
    default_horizon = 100
    start_kernel = kernel.start
    step_kernel = kernel.step
    parts = ("holding_cost", "shortage_cost", "base_cost")

    def validate(self) -> None:
        self.check("demand", distributions.family, ("normal", "gamma", *DISCRETE))
        if self.cv_range is None:
            vars(self)["cv_range"] = (
                (0.25, 0.6) if self.demand == "negative-binomial" else (0.05, 0.35)
            )
        if not isinstance(self.demand, str) and not 0 < self.demand.var() < math.inf:
            raise InputError(f"demand needs a finite variance, got {self.demand.var()}")
        self.check("shape", checks.number, 0.01, 10**6)
        self.check(
            "sample_size", checks.integer, 1 if self.demand in ("gamma", "poisson") else 2, 1000
        )
        self.check("lead_time", checks.integer, 1, 1000)
        self.check("objective", checks.choice, ("cost", "service"))
        self.check("service_level", checks.number, _EXTREME_RATIO, 1 - _EXTREME_RATIO)
        for name in ("mean_range", "cv_range", "test_mean_range", "test_cv_range"):
            if not name.startswith("test") or getattr(self, name) is not None:
                self.check(name, _range)
        self._validate_costs()
        self._validate_counts()
        low, high = self._reach(*self.drawn_ranges)
        lowest, _, span = self.spans
        if span > _WIDEST_SPAN * self.lead_time * self.mean_range[1]:
            raise TooLargeError(
                f"so small a sample calls for levels up to {high:.3g}, past the limit of "
                f"{_WIDEST_SPAN:,} times mean demand: raise sample_size, or ask for less service"
            )
        if high > lowest + span or low < lowest:
            raise InputError(
                f"the test ranges call for levels from {low:.4g} to {high:.4g}, and the actions "
                f"reach {lowest:.4g} to {lowest + span:.4g}: widen mean_range or cv_range"
            )

    @property
    def is_discrete(self) -> bool:
        return self.demand in DISCRETE

    def _validate_counts(self) -> None:
        (least, most), (steadiest, _) = self.drawn_ranges
        if self.is_discrete and most * self.lead_time > _MOST_COUNTED:
            raise TooLargeError(
                f"mean_range and lead_time give {most * self.lead_time:,.0f} units a step, and the "
                f"limit for {self.demand} demand is {_MOST_COUNTED:,}"
            )
        if self.demand == "negative-binomial" and steadiest**2 * least < 1 - 1e-9:
            raise InputError(
                f"negative-binomial demand with a mean of {least:g} needs a cv of at least "
                f"{least**-0.5:.4g}, and cv_range starts at {steadiest:g}"
            )

    def _validate_costs(self) -> None:
        self.check("cost_form", checks.choice, _FORMS)
        for form, defaults in _FORMS.items():
            for name, default in defaults.items():
                if form == self.cost_form:
                    if getattr(self, name) is None:
                        vars(self)[name] = default
                    self.check(name, checks.number, SMALLEST if name == "lot_size" else 0.0)
                elif getattr(self, name) is not None:
                    raise InputError(f'{name} needs cost_form="{form}", got "{self.cost_form}"')
        self.check("holding_cost", checks.positive)
        if self.shortage_cost is None:  # So that cost and service ask for the same quantile.
            odds = round(self.service_level / (1 - self.service_level), 9)
            vars(self)["shortage_cost"] = self.holding_cost * odds
        self.check("shortage_cost", checks.positive)
        overage, underage, *_ = self.costs
        if min(overage, underage) <= _EXTREME_RATIO / 2 * abs(overage + underage):
            needs = {
                "base-stock": "holding_cost and shortage_cost within a factor of a million",
                "newsboy": "price > unit_cost > salvage",
                "qr": "shortage_cost × annual_demand / lot_size > holding_cost",
            }
            raise InputError(
                f"a unit too many costs {overage:g} and a unit too few {underage:g}: "
                f"the {self.cost_form} form needs {needs[self.cost_form]}"
            )

    @cached_property
    def costs(self) -> CostForm:
        h = self.holding_cost
        if self.cost_form == "newsboy":
            margin = self.price - self.unit_cost
            return CostForm(self.unit_cost - self.salvage, margin, -margin, 0.0)
        if self.cost_form == "qr":
            orders = self.annual_demand / self.lot_size
            fixed = self.fixed_cost * orders + h * self.lot_size / 2
            return CostForm(h, self.shortage_cost * orders - h, 0.0, fixed)
        return CostForm(h, self.shortage_cost, 0.0, 0.0)

    @property
    def quantile(self) -> float:
        """The share of demand that the level should cover: α, or M."""
        return self.service_level if self.objective == "service" else self.costs.ratio

    @property
    def drawn_ranges(self) -> tuple[Range, Range]:
        """Where the hidden mean and coefficient of variation really come from."""
        cv = self.test_cv_range or self.cv_range
        if self.demand == "gamma":
            cv = (self.shape**-0.5, self.shape**-0.5)
        means = self.test_mean_range or self.mean_range
        if self.demand == "poisson":  # The cv follows from the mean. This is the highest mean's.
            cv = (means[1] ** -0.5, means[1] ** -0.5)
        return means, cv

    @property
    def usual_cv(self) -> float:
        """The middle of the coefficients of variation that an agent is trained for."""
        if self.demand == "poisson":
            return (sum(self.mean_range) / 2) ** -0.5
        return self.shape**-0.5 if self.demand == "gamma" else sum(self.cv_range) / 2

    def _reach(self, means: Range, cvs: Range) -> Range:
        """Levels that a rule of the form "sample mean plus a multiple of spread" keeps within."""
        n, days = self.sample_size, self.lead_time
        if self.demand == "gamma":
            share = special.betaincinv(days * self.shape, n * self.shape, max(self.quantile, 0.5))
            sample_total = means[1] / self.shape * special.gammainccinv(n * self.shape, 1e-3)
            return 0.0, sample_total * share / max(1 - share, 1e-100)
        if self.is_discrete:
            spread = means[1] * (means[1] ** -0.5 if self.demand == "poisson" else cvs[1])
            normal = max(special.stdtrit(max(n - 1, 2), self.quantile), 3.0) * math.sqrt(
                days * (1 + days / n)
            )
            return 0.0, days * means[1] + normal * spread * (1 + spread / means[1]) + 3
        safety = special.stdtrit(n - 1, self.quantile) * math.sqrt(days * (1 + days / n))
        safety *= math.sqrt(special.chdtri(n - 1, 1e-3) / (n - 1))
        error = 3.0 * days / math.sqrt(n)
        low = days + cvs[1] * (min(safety, 0.0) - error)
        return means[1] * min(low, 0.0), means[1] * (days + cvs[1] * max(safety, error))

    @cached_property
    def spans(self) -> tuple[float, float, float]:
        """The lowest level, and the usual and the full span above it."""
        low, high = self._reach(self.mean_range, self.cv_range)
        return 2 * low, high - 2 * low, _HEADROOM * high - 2 * low

    @property
    def units(self) -> tuple[float, ...]:
        return (sum(self.mean_range) / 2, *self.spans)

    @cached_property
    def constants(self) -> Floats:
        return np.array([*self.costs, *self.units])

    @property
    def state_size(self) -> int:
        return kernel.SAMPLE + self.sample_size

    @property
    def observation_bounds(self) -> tuple[list[float], list[float]]:
        return [-OBSERVATION_LIMIT] * self.sample_size, [OBSERVATION_LIMIT] * self.sample_size

    @property
    def action_size(self) -> int:
        return 1

    @property
    def own_columns(self) -> Mapping[str, int | None]:
        return {"covered": None}

    @property
    def opening_records(self) -> int:
        return self.sample_size

    @property
    def records_per_step(self) -> int:
        return self.lead_time

    @cached_property
    def _moments(self) -> Range:
        return float(self.demand.mean()), float(self.demand.std())

    def draw_hidden(self, rng: np.random.Generator, lanes: int) -> Any:
        means, cvs = (rng.uniform(*ends, (lanes, 1)) for ends in self.drawn_ranges)
        return means, means * cvs

    def draw(
        self, rng: np.random.Generator, first: int, shape: tuple[int, ...], hidden: Any
    ) -> Any:
        means, spreads = hidden
        if self.demand == "gamma":
            return rng.standard_gamma(self.shape, shape) * (means / self.shape)
        if self.demand == "poisson":
            return rng.poisson(means, shape)
        if self.demand == "negative-binomial":
            return rng.negative_binomial(*successes_and_chance(means, spreads**2), shape)
        if self.demand == "normal":
            return rng.standard_normal(shape) * spreads + means
        centre, spread = self._moments
        return (self.demand.rvs(size=shape, random_state=rng) - centre) / spread * spreads + means
