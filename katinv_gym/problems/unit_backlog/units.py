"""Observations and actions of UnitBacklog in real units."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym import checks
from katinv_gym.checks import InputError, Singles
from katinv_gym.kernels.coding import action_of_count, action_of_wait, count_of, wait_of
from katinv_gym.model.parts import RealUnits
from katinv_gym.problems.unit_backlog import kernel
from katinv_gym.problems.unit_backlog.core import UnitBacklogCore


class UnitBacklogUnits(UnitBacklogCore, RealUnits):
    def decode_observation(self, observation: ArrayLike) -> dict[str, Any]:
        obs = self._observation(observation)
        remaining, quantities = obs[kernel.ORDERS :].reshape(-1, 2).T
        real = quantities > 0
        return {
            "position": round(obs[kernel.POSITION] * self.stock_unit + self.load),
            "net_stock": round(obs[kernel.NET_STOCK] * self.stock_unit),
            "remaining": (remaining[real] * self.lead_time).tolist(),
            "quantities": [round(share * 2 * self.quantity_cap) for share in quantities[real]],
        }

    def encode_observation(
        self,
        net_stock: int,
        remaining: Sequence[float] = (),
        quantities: Sequence[int] = (),
        position: int | None = None,
    ) -> Singles:
        """`remaining` and `quantities` have one entry an order; `position` defaults to the sum."""
        if len(remaining) != len(quantities):
            raise InputError(
                f"got {len(remaining)} remaining times for {len(quantities)} quantities"
            )
        shown: list[float] = []
        for time, quantity in sorted(zip(remaining, quantities, strict=True), reverse=True):
            shown += [time / (self.lead_time or 1.0), quantity / (2 * self.quantity_cap)]
        if position is None:
            position = net_stock + sum(quantities)
        stocks = [(position - self.load) / self.stock_unit, net_stock / self.stock_unit]
        padding = [0.0] * self.observation_size
        return self._in_space((stocks + shown + padding)[: self.observation_size])

    def decode_action(self, action: ArrayLike) -> dict[str, Any]:
        now, delay, later = self._action(action)
        cap = float(self.quantity_cap)
        return {
            "now": int(count_of(now, cap)),
            "delay": wait_of(delay, self.mean_gap),
            "later": int(count_of(later, cap)),
        }

    def encode_action(self, now: int = 0, delay: float = math.inf, later: int = 0) -> Singles:
        """Order `now` units at once, and `later` units after `delay` if no demand comes first."""
        cap = float(self.quantity_cap)
        entries = [
            action_of_count(float(checks.integer("now", now, 0, cap)), cap),
            action_of_wait(checks.number("delay", delay, 0.0, math.inf), self.mean_gap),
            action_of_count(float(checks.integer("later", later, 0, cap)), cap),
        ]
        return np.array(entries, np.float32)
