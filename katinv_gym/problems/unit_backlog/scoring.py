"""How a score of UnitBacklog is laid out."""

import math

import numpy as np

from katinv_gym.checks import Floats
from katinv_gym.problems.unit_backlog.core import UnitBacklogCore

_STAGGER = 8  # In largest orders.


class UnitBacklogWindow(UnitBacklogCore):
    outflow = "demand"

    @property
    def scoring_window(self) -> tuple[int, int]:
        start_up = min(2 * abs(self.initial_stock), 10**4)
        warmup = math.ceil(100 + 5 * self.load + (_STAGGER + 5) * self.quantity_cap + start_up)
        return warmup, max(4000, 2 * warmup, 200 * self.quantity_cap)

    def staggered(self, opening: Floats, rng: np.random.Generator) -> Floats:
        """Extra stock at the start. Without it every lane orders in the same steps, so the window
        cuts all their order cycles at one place, and that bias does not average out."""
        return np.floor(rng.uniform(0, _STAGGER * self.quantity_cap, (len(opening), 1)))

    @property
    def cost_scale(self) -> float:
        return min(self.holding_cost, self.backlog_cost)
