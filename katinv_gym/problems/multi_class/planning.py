"""Starting MultiClass from a given state."""

from collections.abc import Sequence

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats
from katinv_gym.kernels.coding import OBSERVATION_LIMIT
from katinv_gym.model.parts.planning import Planning, refuse_other
from katinv_gym.problems.multi_class import kernel
from katinv_gym.problems.multi_class.core import MultiClassCore


class MultiClassPlanning(MultiClassCore, Planning):
    def state_of(
        self,
        on_hand: float,
        owed: Sequence[float],
        pipeline: Sequence[float] = (),
        period: int = 0,
        position: float | None = None,
    ) -> Floats:
        """A state does not say which part of what is owed is new, so all of it counts as new."""
        stock, owing = checks.number("on_hand", on_hand), self.per_class("owed", owed)
        orders = checks.listed("pipeline", pipeline, self.lead_time)
        orders = [checks.number("pipeline", order) for order in orders]
        period = checks.integer("period", period, 0, self.periods - 1)
        largest = max(stock / self.stock_unit, (owing / self.class_units).max())
        if largest < 0.9 * OBSERVATION_LIMIT:  # At the limit, the entries no longer add up.
            rounding = 1e-5 * (
                stock + sum(orders) + owing.sum() + self.stock_unit * (self.lead_time + 1)
            )
            refuse_other("position", position, stock + sum(orders) - owing.sum(), rounding)
        return np.hstack([period, stock, owing, owing, orders])

    def steps_of(self, state: Floats) -> int:
        return int(state[kernel.PERIOD]) if self.finite_horizon else 0
