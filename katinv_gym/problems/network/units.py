"""Observations and actions of Network in real units."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym import checks
from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels.coding import action_of_amount, amount_of
from katinv_gym.model.parts import RealUnits
from katinv_gym.problems.network.core import NetworkCore


class NetworkUnits(NetworkCore, RealUnits):
    @cached_property
    def _entry_units(self) -> Floats:
        return self.stock_units.repeat(np.diff(self.offsets))

    def decode_observation(self, observation: ArrayLike) -> dict[str, Any]:
        units = np.rint(self._observation(observation) * self._entry_units).astype(int).tolist()
        return {
            "net_stock": [units[start] for start in self.offsets[:-1]],
            "pipelines": [units[start + 1 : end] for start, end in pairwise(self.offsets)],
        }

    def entries(self, net_stock: Sequence[int], pipelines: Sequence[Any] | None) -> list[list[Any]]:
        """For each node, its net stock and then its pipeline."""
        stocks = checks.listed("net_stock", net_stock, len(self.suppliers))
        lengths = (np.diff(self.offsets) - 1).tolist()
        if pipelines is None:
            pipelines = [[0] * length for length in lengths]
        pipelines = checks.listed("pipelines", pipelines, len(stocks))
        return [
            [stock, *checks.listed(f"pipelines of node {node}", pipelines[node], lengths[node])]
            for node, stock in enumerate(stocks)
        ]

    def encode_observation(
        self, net_stock: Sequence[int], pipelines: Sequence[Sequence[int]] | None = None
    ) -> Singles:
        """`pipelines` has, for each node, the shipments due in 1 to L - 1 periods."""
        units = np.concatenate(self.entries(net_stock, pipelines))
        return self._in_space((units / self._entry_units).tolist())

    def decode_action(self, action: ArrayLike) -> dict[str, Any]:
        amounts = map(amount_of, self._action(action), self.usual_orders, self.order_caps)
        return {"orders": list(map(round, amounts))}

    def encode_action(self, orders: Sequence[int]) -> Singles:
        actions = []
        for node, given in enumerate(checks.listed("orders", orders, len(self.suppliers))):
            usual, most = self.usual_orders[node], self.order_caps[node]
            order = checks.integer(f"the order of node {node}", given, 0, most)
            actions.append(action_of_amount(float(order), usual, most))
        return np.array(actions, np.float32)
