"""The problem PeriodicLostSales: periodic review with lost sales."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym import checks
from katinv_gym.checks import Floats, Singles
from katinv_gym.demand import given as demands
from katinv_gym.demand import history
from katinv_gym.demand.laws import Law
from katinv_gym.demand.sampler import Sampler
from katinv_gym.kernels.coding import OBSERVATION_LIMIT, action_of_amount, amount_of
from katinv_gym.model.parts import (
    Fitting,
    Pictures,
    Planning,
    PolicyView,
    RealUnits,
    SmallNetwork,
    Training,
    stock_levels,
)
from katinv_gym.model.problem import Problem
from katinv_gym.problems.periodic_lost_sales import kernel, learning
from katinv_gym.problems.periodic_lost_sales.instances import INSTANCES

_MAX_MEAN = 10_000


@dataclass(frozen=True, eq=False, kw_only=True)
class PeriodicLostSales(Problem, RealUnits, Planning, Fitting, Pictures, Training):
    """Periodic review with whole units and lost sales, as in Zipkin (2008).

    Description:
        Each period the agent orders, demand is met from stock or lost, and the stock that is left
        is charged. An order placed in period t serves demand from period t + L on.

    Actions:
        The order, in `Discrete(max_order + 1)`. With `continuous=True` it is one number in [-1, 1].

    Observations:
        Stock on hand, and then the orders due in 1 to L - 1 periods.

    Rewards:
        Minus the period's holding and lost-sale cost.

    Start:
        `initial_stock` on hand, and nothing on order.

    Episode end:
        Truncation after `horizon` periods.

    Args:
        demand: a period's demand: a family's name, a frozen scipy distribution, or the
            probabilities of 0, 1, 2, ... units.
        mean_demand: the mean of a named family, in units a period.
        lead_time: L, the periods from an order to its arrival.
        holding_cost: h, for each unit left at the end of a period.
        lost_sale_cost: p, for each unit of demand that is lost.
        continuous: whether the action is a number in [-1, 1], for learners that need one.
        max_order: the largest order. By default demand passes it once in a million periods.
        initial_stock: the units on hand at the start.
        cv: the coefficient of variation of negative binomial demand.
    """

    demand: Any = "poisson"
    mean_demand: float = 5.0
    lead_time: int = 4
    holding_cost: float = 1.0
    lost_sale_cost: float = 9.0
    continuous: bool = False
    max_order: int | None = None
    initial_stock: int = 0
    cv: float | None = None

    env_id = "katinv/PeriodicLostSales-v0"
    summary = "Zipkin (2008): periodic review, lost sales, whole units"
    instances = INSTANCES
    start_kernel = kernel.start
    step_kernel = kernel.step
    parts = ("holding_cost", "lost_sale_cost")
    outflow = "filled"
    tuned_settings = learning.SETTINGS

    def validate(self) -> None:
        """Check the keywords, and fill in the defaults that depend on others."""
        self._validate_demand()
        self.check("lead_time", checks.integer, 0, 1000)
        self.check("holding_cost", checks.positive)
        self.check("lost_sale_cost", checks.number)
        self.check("continuous", checks.flag)
        self.check("initial_stock", checks.integer, 0, 10**9)
        if self.max_order is not None:
            self.check("max_order", checks.integer, 1, 10**6)
        history.require_whole(self.recorded_demand)

    def _validate_demand(self) -> None:
        self.check("demand", demands.checked, True)
        self.check("mean_demand", checks.positive, _MAX_MEAN)
        if self.cv is not None:
            self.check("cv", checks.positive, 1000.0)
        law = self.law
        if not isinstance(self.demand, str):
            self._set("mean_demand", checks.positive("demand's mean", law.mean, _MAX_MEAN))
        if self.cv is not None and not demands.takes_cv(self.demand):
            demands.refuse_cv(law, self.cv)

    @cached_property
    def law(self) -> Law:
        """The distribution of a period's demand."""
        return demands.law(self.demand, self.mean_demand, self.cv)

    @property
    def pmf(self) -> Floats:
        """The probabilities of a demand of 0, 1, 2, ... units, up to where the tail is cut."""
        return self.law.masses

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler([self.law])

    @cached_property
    def order_cap(self) -> int:
        """The largest order. By default, demand passes it at most once in a million periods."""
        rarity = min(1e-6, self.holding_cost / (self.holding_cost + self.lost_sale_cost))
        return self.max_order or max(int(self.law.quantile(1 - rarity)), 1)

    @property
    def amounts(self) -> tuple[float, float]:
        """A usual order and the largest, by which a continuous action maps to an order."""
        return min(2 * self.stock_unit, float(self.order_cap)), float(self.order_cap)

    @property
    def stock_unit(self) -> float:
        """The quantity of stock that an observation shows as 1."""
        return max(self.mean_demand, 1.0)

    @property
    def units(self) -> tuple[float, ...]:
        """The scales that fix what observations and actions mean."""
        return (self.stock_unit, self.order_cap, self.lead_time)

    @cached_property
    def constants(self) -> Floats:
        """The kernels' constants, in the order that `kernel.py` names them."""
        costs = (self.holding_cost, self.lost_sale_cost)
        scales = (self.stock_unit, self.order_cap, self.amounts[0])
        return np.array([self.lead_time, *costs, *scales, self.continuous, self.initial_stock])

    @property
    def state_size(self) -> int:
        """The length of one lane's state, which `kernel.py` describes."""
        return max(self.lead_time, 1)

    @property
    def observation_bounds(self) -> tuple[list[float], list[float]]:
        """The least and the greatest value of each entry of an observation."""
        return [0.0] * self.state_size, [OBSERVATION_LIMIT] * self.state_size

    @cached_property
    def action_count(self) -> int | None:
        """The number of possible orders, or None for the continuous action."""
        return None if self.continuous else self.order_cap + 1

    def draw(
        self, rng: np.random.Generator, first: int, shape: tuple[int, ...], hidden: Any
    ) -> Any:
        """Draw each period's demand."""
        return self._sampler.draw(rng, shape)

    # Real units

    def decode_observation(self, observation: ArrayLike) -> dict[str, Any]:
        """Return an observation in real units, as the keywords of `encode_observation`."""
        on_hand, *pipeline = (
            round(x * self.stock_unit) for x in self._checked_observation(observation)
        )
        return {"on_hand": on_hand, "pipeline": pipeline}

    def encode_observation(self, on_hand: int, pipeline: Sequence[int] = ()) -> Singles:
        """Build an observation from the stock on hand and the orders due in 1 to L - 1 periods."""
        return self._clipped_to_space([units / self.stock_unit for units in (on_hand, *pipeline)])

    def decode_action(self, action: ArrayLike) -> dict[str, Any]:
        """Return an action in real units, as the keywords of `encode_action`."""
        (entry,) = self._checked_action(action)
        return {"order": round(amount_of(entry, *self.amounts) if self.continuous else entry)}

    def encode_action(self, order: int) -> Any:
        """Build the action that orders this many units."""
        order = checks.integer("order", order, 0, self.order_cap)
        if not self.continuous:
            return order
        return np.array([action_of_amount(float(order), *self.amounts)], np.float32)

    # Planning from a state

    def state_of(self, on_hand: int, pipeline: Sequence[int] = ()) -> Floats:
        """Build the kernels' state from the keywords of `encode_observation`, or refuse it."""
        orders = checks.listed("pipeline", pipeline, self.state_size - 1)
        orders = [checks.integer("pipeline", order, 0, self.order_cap) for order in orders]
        return np.array([checks.integer("on_hand", on_hand), *orders], float)

    # Fitting to recorded demand

    @classmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        """Fit the mean and spread of demand, or its histogram, to the earlier periods."""
        demand, fitted = given.get("demand", "poisson"), {}
        if demands.asks_for_histogram(demand):
            history.fitted_mean(earlier, "demand")
            return {"demand": demands.with_histograms(demand, earlier)[0]}
        if "mean_demand" not in given and isinstance(demand, str):
            fitted["mean_demand"] = history.fitted_mean(earlier, "mean_demand")[0]
        if demands.takes_cv(demand):
            fitted["cv"] = demands.fitted_cv(earlier[:, 0], demand)
        return fitted

    def doubts(self) -> list[str]:
        """List the ways in which the recorded demand plainly contradicts the model."""
        named = isinstance(self.demand, str) and not demands.takes_cv(self.demand)
        doubts = history.common_doubts(self.recorded_demand, zeros_expected=not named)
        if named:
            doubt = demands.dispersion_doubt(
                self.recorded_demand[:, 0], self.demand, history.PLAINLY
            )
            doubts += [doubt] if doubt else []
        return doubts

    # Pictures

    def levels(self, state: Floats) -> dict[str, float]:
        """Return the units on hand, in backlog and on order in one of the kernels' states."""
        return stock_levels(state[0], state[1:].sum())

    def policy_view(self, observation: Singles, action: ArrayLike) -> PolicyView:
        """Plot the order against the inventory position."""
        state = self.decode_observation(observation)
        return PolicyView(
            ("inventory position", state["on_hand"] + sum(state["pipeline"])),
            ("stock on hand", state["on_hand"]),
            ("order", self.decode_action(action)["order"]),
        )

    # Scoring

    @property
    def scoring_window(self) -> tuple[int, int]:
        """The steps of warm-up and the measured steps in one replication of a score."""
        slow = min(20 / self.mean_demand + 2 * self.initial_stock / self.mean_demand, 10**4)
        warmup = math.ceil(200 + 20 * self.lead_time + slow)
        return warmup, max(2000, 2 * warmup)

    @property
    def cost_scale(self) -> float:
        """An ordinary cost per unit of time, by which a score tells what is about zero."""
        return self.holding_cost * self.mean_demand

    # Training

    @property
    def network(self) -> SmallNetwork:
        """The small neural net that `cma` trains, which `learning.py` describes."""
        spread = max(self.law.spread, 0.5)
        scales = [self.stock_unit, self.mean_demand, spread, self.order_cap, self.amounts[0]]
        work = 1 + self.lead_time / 30
        return SmallNetwork(
            learning.policy, [*scales, self.continuous], learning.INPUTS, 1, work=work
        )
