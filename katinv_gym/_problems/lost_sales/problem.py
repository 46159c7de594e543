"""The parameters of LostSales, and its real units."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym._core import checks, history
from katinv_gym._core.checks import Floats, InputError, Singles
from katinv_gym._core.coding import OBSERVATION_LIMIT, action_of_wait, wait_of
from katinv_gym._core.continuous import ContinuousProblem
from katinv_gym._core.problem import PolicyView
from katinv_gym._problems.lost_sales import kernel
from katinv_gym._problems.lost_sales.instances import INSTANCES


@dataclass(frozen=True, eq=False, kw_only=True)
class LostSales(ContinuousProblem):
    """Poisson demand for single units, lost if there is no stock (Katircioglu 1996, chapter 4).

    Description: time is continuous. A step runs from just after one demand to just after the next.
    Actions: `max_orders` successive waits, each followed by an order for one unit. The next
        demand cuts the plan short.
    Observations: stock on hand, units on order, the time since the last order, and the remaining
        lead time of each order, newest first.
    Rewards: minus the holding cost over the step and the cost of its demand if that is lost.
    Start: `initial_stock` on hand and nothing on order.
    Episode end: truncation after `horizon` demands.
    Arguments: `demand_rate` (λ), `lead_time` (L), `holding_cost` (h), `lost_sale_cost` (π),
        `max_orders`, `initial_stock`.
    """

    demand_rate: float = 1 / 7
    lead_time: float = 30.0
    holding_cost: float = 1.0
    lost_sale_cost: float = 100.0
    max_orders: int = 4

    env_id = "katinv/LostSales-v0"
    summary = "Chapter 4: Poisson demand, lost sales, continuous time"
    instances = INSTANCES
    outflow = "filled"
    start_kernel = kernel.start
    step_kernel = kernel.step
    parts = ("holding_cost", "lost_sale_cost")

    def validate(self) -> None:
        self._check("demand_rate", checks.positive)
        self._check("lead_time", checks.number)
        self._check("holding_cost", checks.positive)
        self._check("lost_sale_cost", checks.number)
        self._check("max_orders", checks.integer, 1, 64)
        self._check("initial_stock", checks.integer, 0, 10**9)
        self._check_load()

    @property
    def mean_gap(self) -> float:
        return 1.0 / self.demand_rate

    @property
    def orders_per_step(self) -> int:
        return self.max_orders

    @property
    def action_size(self) -> int:
        return self.max_orders

    @property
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

    @classmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        if "demand_rate" in given:
            return {}
        return {"demand_rate": 1.0 / history.fitted_mean(earlier, "demand_rate")[0]}

    def doubts(self) -> list[str]:
        gaps = self.recorded_demand
        doubts = history.common_doubts(gaps)
        cv = history.variation(gaps)
        if abs(cv - 1.0) > max(0.15, history.PLAINLY / math.sqrt(len(gaps))):
            doubts.append(
                f"demand is not Poisson: the gaps' coefficient of variation is {cv:.2f}, not 1"
            )
        return doubts

    @property
    def scoring_window(self) -> tuple[int, int]:
        # The dearer a lost sale, the more stock a policy builds, and the slower it settles.
        settling = min(4.0 * self.lost_sale_cost * self.demand_rate / self.holding_cost, 2000.0)
        warmup = math.ceil(100 + 20 * self.load + settling + min(2 * self.initial_stock, 10**4))
        return warmup, max(2000, 2 * warmup)

    @property
    def cost_scale(self) -> float:
        return self.holding_cost

    def decode_observation(self, observation: ArrayLike) -> dict[str, Any]:
        obs = self._observation(observation)
        on_order = round(obs[kernel.ON_ORDER] * self.stock_unit)
        return {
            "on_hand": round(obs[kernel.ON_HAND] * self.stock_unit),
            "on_order": on_order,
            "since_order": float(obs[kernel.SINCE_ORDER] * kernel.SINCE_UNIT * self.mean_gap),
            "remaining": (obs[kernel.REMAINING :][:on_order] * self.lead_time).tolist(),
        }

    def encode_observation(
        self,
        on_hand: int,
        remaining: Sequence[float] = (),
        since_order: float | None = None,
        on_order: int | None = None,
    ) -> Singles:
        """`remaining` has each order's remaining lead time. The last two follow from it."""
        times = [checks.number("remaining", time, 0.0, self.lead_time) for time in remaining]
        if since_order is None:
            since_order = self.lead_time - max(times, default=0.0)
        shown = [time / (self.lead_time or 1.0) for time in sorted(times, reverse=True)]
        return self._in_space(
            [
                on_hand / self.stock_unit,
                (len(times) if on_order is None else on_order) / self.stock_unit,
                since_order / (kernel.SINCE_UNIT * self.mean_gap),
                *(shown + [0.0] * self.shown_orders)[: self.shown_orders],
            ]
        )

    def decode_action(self, action: ArrayLike) -> dict[str, Any]:
        return {"waits": [wait_of(entry, self.mean_gap) for entry in self._action(action)]}

    def encode_action(self, waits: Sequence[float] = ()) -> Singles:
        """Order one unit after each of the successive `waits`: 0 is now, and none is no order."""
        if len(waits) > self.max_orders:
            raise InputError(
                f"{len(waits)} waits are more than max_orders ({self.max_orders}): leave the "
                "other orders to the next step, or raise max_orders"
            )
        padded = [checks.number("a wait", wait, 0.0, math.inf) for wait in waits]
        padded += [math.inf] * (self.max_orders - len(waits))
        return np.array([action_of_wait(wait, self.mean_gap) for wait in padded], np.float32)

    def planned_orders(self, action: ArrayLike) -> list[tuple[float, float]]:
        return [(time, 1.0) for time in itertools.accumulate(self.decode_action(action)["waits"])]

    def policy_view(self, observation: Singles, action: ArrayLike) -> PolicyView:
        state = self.decode_observation(observation)
        return PolicyView(
            ("time since the last order", state["since_order"]),
            ("inventory position", state["on_hand"] + state["on_order"]),
            ("wait before the next order", self.decode_action(action)["waits"][0]),
        )
