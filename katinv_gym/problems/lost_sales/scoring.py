"""How a score of LostSales is laid out."""

import math

from katinv_gym.problems.lost_sales.core import LostSalesCore


class LostSalesWindow(LostSalesCore):
    outflow = "filled"

    @property
    def scoring_window(self) -> tuple[int, int]:
        # The dearer a lost sale, the more stock a policy builds, and the slower it settles.
        settling = min(4.0 * self.lost_sale_cost * self.demand_rate / self.holding_cost, 2000.0)
        warmup = math.ceil(100 + 20 * self.load + settling + min(2 * self.initial_stock, 10**4))
        return warmup, max(2000, 2 * warmup)

    @property
    def cost_scale(self) -> float:
        return self.holding_cost
