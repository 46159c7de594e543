"""The parameters of Newsvendor, and its real units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from katinv_gym._core import checks, distributions, history
from katinv_gym._core.checks import SMALLEST, Floats, InputError, Singles, TooLargeError
from katinv_gym._core.coding import OBSERVATION_LIMIT, action_of_amount, amount_of
from katinv_gym._core.problem import PolicyView, Problem, ServiceTargets
from katinv_gym._problems.newsvendor import kernel
from katinv_gym._problems.newsvendor.instances import INSTANCES

Range = tuple[float, float]

# Each cost form's own keywords, with their defaults.
_FORMS: dict[str, dict[str, float]] = {
    "base-stock": {},
    "newsboy": {"price": 10.0, "unit_cost": 4.0, "salvage": 1.0},
    "qr": {"lot_size": 30.0, "annual_demand": 1000.0, "fixed_cost": 0.0},
}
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


def _range(name: str, value: Any) -> Range:
    ends = checks.array(name, value, SMALLEST)
    if ends.shape not in ((), (2,)) or ends.flat[0] > ends.flat[-1]:
        raise InputError(f"{name} must be one number or [low, high], got {ends.tolist()}")
    return float(ends.flat[0]), float(ends.flat[-1])


@dataclass(frozen=True, eq=False, kw_only=True)
class Newsvendor(Problem):
    """A stock level from a small sample of demand (Katircioglu 1996, chapter 1).

    Description: each episode hides a mean, uniform on `mean_range`, and a coefficient of
        variation, uniform on `cv_range` (gamma demand has that of its `shape`). Each step, the
        level meets the demand of the next `lead_time` days, which then join the sample. Normal
        demand is not clipped, and no stock carries over.
    Actions: the stock level y.
    Observations: the last `sample_size` daily demands, oldest first.
    Rewards: minus the cost (1.1) at the demand that came.
    Start: a sample drawn with the episode's hidden parameters.
    Episode end: truncation after `horizon` steps.
    Arguments: `demand`, `shape` (r), `sample_size` (n), `lead_time` (L), `holding_cost` (h),
        `shortage_cost` (p, or π), `objective`, `service_level` (α), `mean_range`, `cv_range`,
        `test_mean_range`, `test_cv_range`, and `cost_form`: "base-stock"; "newsboy" with `price`,
        `unit_cost` and `salvage`; or "qr" with `lot_size` (Q), `annual_demand` (λ) and
        `fixed_cost` (K).
    """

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
    cv_range: Range = (0.05, 0.35)
    test_mean_range: Range | None = None
    test_cv_range: Range | None = None

    env_id = "katinv/Newsvendor-v0"
    summary = "Chapter 1: a stock level from a small sample of demand"
    instances = INSTANCES
    default_horizon = 100
    outflow = None
    start_kernel = kernel.start
    step_kernel = kernel.step
    parts = ("holding_cost", "shortage_cost", "base_cost")

    def validate(self) -> None:
        self._check("demand", distributions.family, ("normal", "gamma"))
        if not isinstance(self.demand, str) and not 0 < self.demand.var() < math.inf:
            raise InputError(f"demand needs a finite variance, got {self.demand.var()}")
        self._check("shape", checks.number, 0.01, 10**6)
        self._check("sample_size", checks.integer, 1 if self.demand == "gamma" else 2, 1000)
        self._check("lead_time", checks.integer, 1, 1000)
        self._check("objective", checks.choice, ("cost", "service"))
        self._check("service_level", checks.number, _EXTREME_RATIO, 1 - _EXTREME_RATIO)
        for name in ("mean_range", "cv_range", "test_mean_range", "test_cv_range"):
            if not name.startswith("test") or getattr(self, name) is not None:
                self._check(name, _range)
        self._validate_costs()
        low, high = self._reach(*self.drawn_ranges)
        lowest, _, span = self._levels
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

    def _validate_costs(self) -> None:
        self._check("cost_form", checks.choice, _FORMS)
        for form, defaults in _FORMS.items():
            for name, default in defaults.items():
                if form == self.cost_form:
                    if getattr(self, name) is None:
                        vars(self)[name] = default
                    self._check(name, checks.number, SMALLEST if name == "lot_size" else 0.0)
                elif getattr(self, name) is not None:
                    raise InputError(f'{name} needs cost_form="{form}", got "{self.cost_form}"')
        self._check("holding_cost", checks.positive)
        if self.shortage_cost is None:  # So that cost and service ask for the same quantile.
            odds = round(self.service_level / (1 - self.service_level), 9)
            vars(self)["shortage_cost"] = self.holding_cost * odds
        self._check("shortage_cost", checks.positive)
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
        return self.test_mean_range or self.mean_range, cv

    def _reach(self, means: Range, cvs: Range) -> Range:
        """Levels that a rule of the form "sample mean plus a multiple of spread" keeps within."""
        n, days = self.sample_size, self.lead_time
        if self.demand == "gamma":
            share = special.betaincinv(days * self.shape, n * self.shape, max(self.quantile, 0.5))
            sample_total = means[1] / self.shape * special.gammainccinv(n * self.shape, 1e-3)
            return 0.0, sample_total * share / max(1 - share, 1e-100)
        safety = special.stdtrit(n - 1, self.quantile) * math.sqrt(days * (1 + days / n))
        safety *= math.sqrt(special.chdtri(n - 1, 1e-3) / (n - 1))
        error = 3.0 * days / math.sqrt(n)
        low = days + cvs[1] * (min(safety, 0.0) - error)
        return means[1] * min(low, 0.0), means[1] * (days + cvs[1] * max(safety, error))

    @cached_property
    def _levels(self) -> tuple[float, float, float]:
        """The lowest level, and the usual and the full span above it."""
        low, high = self._reach(self.mean_range, self.cv_range)
        return 2 * low, high - 2 * low, _HEADROOM * high - 2 * low

    @property
    def units(self) -> tuple[float, ...]:
        return (sum(self.mean_range) / 2, *self._levels)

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
        if self.demand == "normal":
            return rng.standard_normal(shape) * spreads + means
        centre, spread = self._moments
        return (self.demand.rvs(size=shape, random_state=rng) - centre) / spread * spreads + means

    @classmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        # The baselines never read the ranges. They only make the actions reach every level.
        peak = float(whole.max()) or 1.0
        fitted: dict[str, Any] = {"mean_range": (float(whole.mean()) or peak, peak)}
        if "mean_range" not in given:  # Training draws from the model, which must not know more.
            highest = float(earlier.max()) or peak / 1000
            fitted["test_mean_range"] = (min(float(earlier.mean()), highest) or highest, highest)
        if given.get("demand") == "gamma" and (cv := history.variation(earlier)):
            fitted["shape"] = min(max(cv**-2, 0.01), 10**6)
        return fitted

    def doubts(self) -> list[str]:
        doubts = history.common_doubts(self.recorded_demand)
        centred = self.recorded_demand - self.recorded_demand.mean()
        if self.demand == "normal" and centred.any():
            skew = np.mean(centred**3) / centred.std() ** 3
            if abs(skew) > max(1.0, history.PLAINLY * math.sqrt(6 / len(centred))):
                doubts.append(f"demand is not normal: its skewness is {skew:.1f}")
        return doubts

    @property
    def scoring_window(self) -> tuple[int, int]:
        return 0, self.default_horizon

    @property
    def cost_scale(self) -> float:
        means, cvs = self.drawn_ranges
        return min(self.costs[:2]) * sum(means) * sum(cvs) / 4

    @property
    def service(self) -> ServiceTargets | None:
        if self.objective == "cost":
            return None
        target = np.array([self.service_level])
        return ServiceTargets("service level", target, False, "covered", "elapsed", np.ones(1))

    def decode_observation(self, observation: ArrayLike) -> dict[str, Any]:
        return {"sample": (self._observation(observation) * self.units[0]).tolist()}

    def encode_observation(self, sample: Sequence[float]) -> Singles:
        return self._in_space([demand / self.units[0] for demand in sample])

    def decode_action(self, action: ArrayLike) -> dict[str, Any]:
        lowest, usual, span = self._levels
        return {"level": lowest + amount_of(self._action(action)[0], usual, span)}

    def encode_action(self, level: float) -> Singles:
        """A level beyond the actions' reach becomes the nearest one within it."""
        lowest, usual, span = self._levels
        above = checks.number("level", level, -math.inf, math.inf) - lowest
        return np.array([action_of_amount(above, usual, span)], np.float32)

    def levels(self, state: Floats) -> dict[str, float]:
        left = float(state[kernel.LEFT_OVER])
        return {"on_hand": max(0.0, left), "backlog": max(0.0, -left), "on_order": 0.0}

    def policy_view(self, observation: Singles, action: ArrayLike) -> PolicyView:
        sample = np.array(self.decode_observation(observation)["sample"])
        return PolicyView(
            ("sample mean", sample.mean()),
            ("sample standard deviation", sample.std(ddof=1) if len(sample) > 1 else 0.0),
            ("stock level", self.decode_action(action)["level"]),
        )
