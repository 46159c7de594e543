"""Observations and actions of LostSales in real units."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym import checks
from katinv_gym.checks import InputError, Singles
from katinv_gym.kernels.coding import PAST_EDGE, action_of_wait, wait_of
from katinv_gym.model.parts import RealUnits
from katinv_gym.problems.lost_sales import kernel
from katinv_gym.problems.lost_sales.core import LostSalesCore


class LostSalesUnits(LostSalesCore, RealUnits):
    def decode_observation(self, observation: ArrayLike) -> dict[str, Any]:
        obs = self._observation(observation).tolist()
        on_order = round(obs[kernel.ON_ORDER] * self.stock_unit)
        return {
            "on_hand": round(obs[kernel.ON_HAND] * self.stock_unit),
            "on_order": on_order,
            "since_order": obs[kernel.SINCE_ORDER] * kernel.SINCE_UNIT * self.mean_gap,
            "remaining": [share * self.lead_time for share in obs[kernel.REMAINING :][:on_order]],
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
        checked = [checks.number("a wait", wait, 0.0, math.inf) for wait in waits]
        entries = [action_of_wait(wait, self.mean_gap) for wait in checked]
        return np.array(entries + [PAST_EDGE] * (self.max_orders - len(waits)), np.float32)
