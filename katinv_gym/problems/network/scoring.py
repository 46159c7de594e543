"""How a score of Network is laid out."""

import math

import numpy as np

from katinv_gym.problems.network.core import NetworkCore


class NetworkWindow(NetworkCore):
    @property
    def outflow(self) -> str:
        return "filled" if self.unmet == "lost" else "demand"

    @property
    def scoring_window(self) -> tuple[int, int]:
        longest = self.tree.down_the_paths(np.array(self.lead_times)).max()
        warmup = math.ceil(100 + 15 * longest + min(20 / min(self.means), 10**4))
        return warmup, max(2000, 2 * warmup)

    @property
    def cost_scale(self) -> float:
        return float((self.spreads * self.holding_costs)[self.tree.leaves].sum())
