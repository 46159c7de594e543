"""How a score of PeriodicLostSales is laid out."""

import math

from katinv_gym.problems.periodic_lost_sales.core import PeriodicLostSalesCore


class PeriodicLostSalesWindow(PeriodicLostSalesCore):
    outflow = "filled"

    @property
    def scoring_window(self) -> tuple[int, int]:
        slow = min(20 / self.mean_demand + 2 * self.initial_stock / self.mean_demand, 10**4)
        warmup = math.ceil(200 + 20 * self.lead_time + slow)
        return warmup, max(2000, 2 * warmup)

    @property
    def cost_scale(self) -> float:
        return self.holding_cost * self.mean_demand
