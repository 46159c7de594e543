"""Starting Network from a given state."""

from collections.abc import Sequence

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats
from katinv_gym.model.parts.planning import Planning
from katinv_gym.problems.network.units import NetworkUnits


class NetworkPlanning(NetworkUnits, Planning):
    def state_of(
        self, net_stock: Sequence[int], pipelines: Sequence[Sequence[int]] | None = None
    ) -> Floats:
        state = []
        for node, (stock, *pipeline) in enumerate(self.entries(net_stock, pipelines)):
            may_owe = self.unmet == "backlog" and not self.tree.children[node]
            lowest = -checks.LARGEST if may_owe else 0
            state.append(checks.integer(f"net_stock of node {node}", stock, lowest))
            name, most = f"pipelines of node {node}", self.order_caps[node]
            state += [checks.integer(name, units, 0, most) for units in pipeline]
        return np.array([*state, 0.0])
