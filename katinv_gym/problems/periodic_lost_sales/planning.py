"""Starting PeriodicLostSales from a given state."""

from collections.abc import Sequence

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats
from katinv_gym.model.parts.planning import Planning
from katinv_gym.problems.periodic_lost_sales.core import PeriodicLostSalesCore


class PeriodicLostSalesPlanning(PeriodicLostSalesCore, Planning):
    def state_of(self, on_hand: int, pipeline: Sequence[int] = ()) -> Floats:
        orders = checks.listed("pipeline", pipeline, self.state_size - 1)
        orders = [checks.integer("pipeline", order, 0, self.order_cap) for order in orders]
        return np.array([checks.integer("on_hand", on_hand), *orders], float)
