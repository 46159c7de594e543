"""What pictures of Network show."""

from numpy.typing import ArrayLike

from katinv_gym.checks import Floats, Singles
from katinv_gym.model.parts import PolicyView, TreePictures
from katinv_gym.problems.network.units import NetworkUnits


class NetworkViews(NetworkUnits, TreePictures):
    def levels(self, state: Floats) -> dict[str, float]:
        stocks = self.node_stocks(state)
        return {
            "on_hand": float(stocks.clip(0.0).sum()),
            "backlog": float((-stocks).clip(0.0).sum()),
            "on_order": float(state[:-1].sum() - stocks.sum()),
        }

    def node_stocks(self, state: Floats) -> Floats:
        return state[self.offsets[:-1]]

    def policy_view(self, observation: Singles, action: ArrayLike) -> PolicyView:
        """The first leaf's order."""
        state, leaf = self.decode_observation(observation), self.tree.leaves[0]
        stocks, supplier = state["net_stock"], self.suppliers[leaf]
        return PolicyView(
            (f"inventory position of node {leaf}", stocks[leaf] + sum(state["pipelines"][leaf])),
            ("its supplier's stock", stocks[supplier] if supplier >= 0 else 0),
            ("its order", self.decode_action(action)["orders"][leaf]),
        )
