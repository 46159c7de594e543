"""The parameters of PeriodicLostSales, and its real units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from katinv_gym._core import checks, history
from katinv_gym._core.checks import Floats, InputError, Singles
from katinv_gym._core.coding import OBSERVATION_LIMIT, action_of_amount, amount_of
from katinv_gym._core.problem import PolicyView, Problem
from katinv_gym._problems.periodic_lost_sales import kernel
from katinv_gym._problems.periodic_lost_sales.instances import INSTANCES

_GUIDE_SIZE = 2048


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodicLostSales(Problem):
    """Periodic review with whole units and lost sales, as in Zipkin (2008).

    Description: each period the agent orders, demand is met from stock or lost, and the stock
        left is charged. An order placed in period t serves demand from period t + L.
    Actions: the order, `Discrete(max_order + 1)`; with `continuous=True`, one number in [-1, 1].
    Observations: stock on hand, then the orders due in 1 to L - 1 periods.
    Rewards: minus the period's holding and lost-sale cost.
    Start: `initial_stock` on hand and nothing on order.
    Episode end: truncation after `horizon` periods.
    Arguments: `demand` ("poisson", or "geometric" from 0), `mean_demand`, `lead_time` (L),
        `holding_cost` (h), `lost_sale_cost` (p), `continuous`, `max_order`, `initial_stock`.
    """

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
    outflow = "filled"
    start_kernel = kernel.start
    step_kernel = kernel.step
    parts = ("holding_cost", "lost_sale_cost")

    @classmethod
    def thesis_instances(cls) -> list[str]:
        return []

    def validate(self) -> None:
        self._check("demand", checks.choice, ("poisson", "geometric"))
        self._check("mean_demand", checks.positive, 10_000)
        self._check("lead_time", checks.integer, 0, 1000)
        self._check("holding_cost", checks.positive)
        self._check("lost_sale_cost", checks.number)
        self._check("continuous", checks.flag)
        self._check("initial_stock", checks.integer, 0, 10**9)
        if self.max_order is not None:
            self._check("max_order", checks.integer, 1, 10**6)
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
    def _amounts(self) -> tuple[float, float]:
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
        scales = (self.stock_unit, self.order_cap, self._amounts[0])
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

    @classmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        if "mean_demand" in given:
            return {}
        return {"mean_demand": history.fitted_mean(earlier, "mean_demand")[0]}

    def doubts(self) -> list[str]:
        records = self.recorded_demand
        doubts = history.common_doubts(records)
        mean = records.mean()
        if mean > 0 and len(records) > 1:
            poisson = self.demand == "poisson"
            ratio = records.var(ddof=1) / (mean if poisson else mean * (1 + mean))
            noise = math.sqrt((2 if poisson else 4) / len(records))
            if abs(ratio - 1) > max(0.3, history.PLAINLY * noise):
                doubts.append(
                    f"demand is not {'Poisson' if poisson else 'geometric'}: its variance is "
                    f"{ratio:.2f} times the model's"
                )
        return doubts

    @property
    def scoring_window(self) -> tuple[int, int]:
        slow = min(20 / self.mean_demand + 2 * self.initial_stock / self.mean_demand, 10**4)
        warmup = math.ceil(200 + 20 * self.lead_time + slow)
        return warmup, max(2000, 2 * warmup)

    @property
    def cost_scale(self) -> float:
        return self.holding_cost * self.mean_demand

    def decode_observation(self, observation: ArrayLike) -> dict[str, Any]:
        on_hand, *pipeline = (round(x * self.stock_unit) for x in self._observation(observation))
        return {"on_hand": on_hand, "pipeline": pipeline}

    def encode_observation(self, on_hand: int, pipeline: Sequence[int] = ()) -> Singles:
        """`pipeline` has the orders due in 1 to L - 1 periods."""
        return self._in_space([units / self.stock_unit for units in (on_hand, *pipeline)])

    def decode_action(self, action: ArrayLike) -> dict[str, Any]:
        (entry,) = self._action(action)
        return {"order": round(amount_of(entry, *self._amounts) if self.continuous else entry)}

    def encode_action(self, order: int) -> Any:
        order = checks.integer("order", order, 0, self.order_cap)
        if not self.continuous:
            return order
        return np.array([action_of_amount(float(order), *self._amounts)], np.float32)

    def levels(self, state: Floats) -> dict[str, float]:
        return {"on_hand": float(state[0]), "backlog": 0.0, "on_order": float(state[1:].sum())}

    def policy_view(self, observation: Singles, action: ArrayLike) -> PolicyView:
        state = self.decode_observation(observation)
        return PolicyView(
            ("inventory position", state["on_hand"] + sum(state["pipeline"])),
            ("stock on hand", state["on_hand"]),
            ("order", self.decode_action(action)["order"]),
        )
