"""What pictures of Network show."""

from numpy.typing import ArrayLike

from katinv_gym.checks import Floats, Singles
from katinv_gym.model.parts import Node, PolicyView, TreePictures
from katinv_gym.problems.network.units import NetworkUnits


class NetworkViews(NetworkUnits, TreePictures):
    def levels(self, state: Floats) -> dict[str, float]:
        stocks = state[self.offsets[:-1]]
        return {
            "on_hand": float(stocks.clip(0.0).sum()),
            "backlog": float((-stocks).clip(0.0).sum()),
            "on_order": float(state[:-1].sum() - stocks.sum()),
        }

    def nodes(self, observation: Singles) -> list[Node]:
        state = self.decode_observation(observation)
        return list(map(Node, self.suppliers, state["net_stock"], map(sum, state["pipelines"])))

    def policy_view(self, observation: Singles, action: ArrayLike) -> PolicyView:
        """The first leaf's order."""
        nodes, leaf = self.nodes(observation), self.tree.leaves[0]
        own = nodes[leaf]
        supply = nodes[own.supplier].net_stock if own.supplier >= 0 else 0
        return PolicyView(
            (f"inventory position of node {leaf}", own.net_stock + own.in_transit),
            ("its supplier's stock", supply),
            ("its order", self.decode_action(action)["orders"][leaf]),
        )
