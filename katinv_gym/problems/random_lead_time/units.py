"""Observations and actions of RandomLeadTime in real units."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym import checks
from katinv_gym.checks import Floats, Singles
from katinv_gym.model.parts import RealUnits
from katinv_gym.problems.random_lead_time.core import RandomLeadTimeCore
from katinv_gym.problems.random_lead_time.kernel import (
    AGE_EDGES,
    SEEN_AGES,
    SEEN_NET,
    SEEN_ON_ORDER,
)


class RandomLeadTimeUnits(RandomLeadTimeCore, RealUnits):
    @property
    def age_edges(self) -> Floats:
        """Where each bin of ages starts. The last has no end."""
        return AGE_EDGES * self.mean_lead_time

    def decode_observation(self, observation: ArrayLike) -> dict[str, Any]:
        """Each of `ages` is the middle of the possible ages in its bin."""
        obs, starts = self._observation(observation), self.age_edges
        ends = np.minimum(np.append(starts[1:], 2 * starts[-1]), self.lead_times.longest)
        counts = np.rint(obs[SEEN_AGES:] * self.stock_unit).astype(int)
        return {
            "net_stock": round(obs[SEEN_NET] * self.stock_unit),
            "on_order": round(obs[SEEN_ON_ORDER] * self.stock_unit + self.load),
            "ages": ((starts + ends) / 2).repeat(counts).tolist(),
        }

    def encode_observation(
        self, net_stock: int, ages: Sequence[float] = (), on_order: int | None = None
    ) -> Singles:
        """`ages` has the time since each unit on order was ordered."""
        checked = [checks.number("ages", age) for age in ages]
        counts, _ = np.histogram(checked, np.append(self.age_edges, np.inf))
        surplus = (len(checked) if on_order is None else on_order) - self.load
        return self._in_space([units / self.stock_unit for units in (net_stock, surplus, *counts)])

    def decode_action(self, action: ArrayLike) -> dict[str, Any]:
        return {"order": round(self._action(action)[0])}

    def encode_action(self, order: int) -> int:
        return checks.integer("order", order, 0, self.max_order)
