"""What the problems in continuous time share: one step is one demand."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym._core import pipeline
from katinv_gym._core.checks import Floats, TooLargeError
from katinv_gym._core.problem import Problem

MAX_LOAD = 20_000
_OVERFLOW_CHANCE = 1e-18


@dataclass(frozen=True, eq=False, kw_only=True)
class ContinuousProblem(Problem):
    lead_time: float
    initial_stock: int = 0

    continuous_time: ClassVar[bool] = True

    @property
    @abstractmethod
    def mean_gap(self) -> float: ...

    @property
    @abstractmethod
    def orders_per_step(self) -> int: ...

    @abstractmethod
    def gap_quantiles(self, shares: Floats) -> Floats: ...

    @abstractmethod
    def planned_orders(self, action: ArrayLike) -> list[tuple[float, float]]:
        """The time from the step's start and the quantity of each order in a plan."""

    @property
    def load(self) -> float:
        """The mean number of demands in a lead time."""
        return self.lead_time / self.mean_gap

    def _check_load(self) -> None:
        if self.load > MAX_LOAD:
            raise TooLargeError(
                f"lead_time {self.lead_time:g} holds {self.load:,.0f} demands on average, "
                f"and the limit is {MAX_LOAD:,}"
            )

    @property
    def shown_orders(self) -> int:
        """Orders in the observation: far more than a policy that follows demand has in transit."""
        return math.ceil(self.load + 4.0 * math.sqrt(self.load)) + 4

    @cached_property
    def state_size(self) -> int:
        return pipeline.HEADER + 2 * self.orders_per_step * (self._most_demands() + 2)

    def _most_demands(self) -> int:
        """A number of demands that no lead time holds, so that no order is ever turned away."""
        if self.recorded_demand is not None:
            times = np.cumsum(self.recorded_demand[:, 0])
            ends = np.searchsorted(times, times + self.lead_time * (1 + 1e-9), side="right")
            return int((ends - np.arange(len(times))).max())
        # Chernoff's bound, with each gap rounded down to a quantile.
        gaps = self.gap_quantiles(np.arange(256) / 256) / self.mean_gap
        tilts = np.geomspace(1e-3, 30.0, 40)
        decay = -np.log(np.exp(-np.outer(tilts, gaps)).mean(axis=1))
        with np.errstate(divide="ignore"):
            counts = (tilts * self.load - math.log(_OVERFLOW_CHANCE)) / np.abs(decay)
        return math.ceil(min(counts.min(), 50 * MAX_LOAD))

    def levels(self, state: Floats) -> dict[str, float]:
        net = float(state[pipeline.NET_STOCK])
        on_order = float(state[pipeline.ON_ORDER])
        return {"on_hand": max(0.0, net), "backlog": max(0.0, -net), "on_order": on_order}
