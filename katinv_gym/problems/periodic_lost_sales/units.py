"""Observations and actions of PeriodicLostSales in real units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym import checks
from katinv_gym.checks import Singles
from katinv_gym.kernels.coding import action_of_amount, amount_of
from katinv_gym.model.parts import RealUnits
from katinv_gym.problems.periodic_lost_sales.core import PeriodicLostSalesCore


class PeriodicLostSalesUnits(PeriodicLostSalesCore, RealUnits):
    def decode_observation(self, observation: ArrayLike) -> dict[str, Any]:
        on_hand, *pipeline = (round(x * self.stock_unit) for x in self._observation(observation))
        return {"on_hand": on_hand, "pipeline": pipeline}

    def encode_observation(self, on_hand: int, pipeline: Sequence[int] = ()) -> Singles:
        """`pipeline` has the orders due in 1 to L - 1 periods."""
        return self._in_space([units / self.stock_unit for units in (on_hand, *pipeline)])

    def decode_action(self, action: ArrayLike) -> dict[str, Any]:
        (entry,) = self._action(action)
        return {"order": round(amount_of(entry, *self.amounts) if self.continuous else entry)}

    def encode_action(self, order: int) -> Any:
        order = checks.integer("order", order, 0, self.order_cap)
        if not self.continuous:
            return order
        return np.array([action_of_amount(float(order), *self.amounts)], np.float32)
