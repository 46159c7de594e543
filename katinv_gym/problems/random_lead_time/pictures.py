"""What pictures of RandomLeadTime show."""

from numpy.typing import ArrayLike

from katinv_gym.checks import Floats, Singles
from katinv_gym.model.parts import Pictures, PolicyView
from katinv_gym.problems.random_lead_time.kernel import NET_STOCK, ON_ORDER
from katinv_gym.problems.random_lead_time.units import RandomLeadTimeUnits


class RandomLeadTimeViews(RandomLeadTimeUnits, Pictures):
    def levels(self, state: Floats) -> dict[str, float]:
        net, on_order = state[[NET_STOCK, ON_ORDER]].tolist()
        return {"on_hand": max(0.0, net), "backlog": max(0.0, -net), "on_order": on_order}

    def policy_view(self, observation: Singles, action: ArrayLike) -> PolicyView:
        state, order = self.decode_observation(observation), self.decode_action(action)["order"]
        return PolicyView(
            ("net stock", state["net_stock"]),
            ("order", order),
            ("on order after ordering", state["on_order"] + order),
        )
