"""How a score of MultiClass is laid out."""

import math

from katinv_gym.checks import Floats
from katinv_gym.kernels.coding import COST, DEMAND
from katinv_gym.problems.multi_class.core import MultiClassCore


class MultiClassWindow(MultiClassCore):
    outflow = "demand"

    @property
    def scoring_window(self) -> tuple[int, int]:
        if self.finite_horizon:
            return 0, self.periods
        waiting = 0.0 if self.targets is None else self.targets.max()
        start_up = min(2 * abs(self.first_deliveries[0]) / self.stock_unit, 10**4)
        warmup = math.ceil(100 + 10 * (self.lead_time + waiting) + start_up)
        return warmup, max(2000, 2 * warmup)

    def settle(self, totals: Floats) -> None:
        """Charge for the units demanded, not those ordered. In the long run they are the same."""
        if not self.finite_horizon:
            purchases = self.columns["purchase_cost"]
            owed = self.unit_cost * totals[..., DEMAND] - totals[..., purchases]
            totals[..., purchases] += owed
            totals[..., COST] += owed

    @property
    def cost_scale(self) -> float:
        return float(self.holding_cost.mean()) * float(self._spreads.mean())

    @property
    def scored_parts(self) -> tuple[str, ...]:
        return self.parts[:2] if self.objective == "service" else self.parts
