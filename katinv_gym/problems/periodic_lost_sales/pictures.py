"""What pictures of PeriodicLostSales show."""

from numpy.typing import ArrayLike

from katinv_gym.checks import Floats, Singles
from katinv_gym.model.parts import Pictures, PolicyView
from katinv_gym.problems.periodic_lost_sales.units import PeriodicLostSalesUnits


class PeriodicLostSalesViews(PeriodicLostSalesUnits, Pictures):
    def levels(self, state: Floats) -> dict[str, float]:
        return {"on_hand": float(state[0]), "backlog": 0.0, "on_order": float(state[1:].sum())}

    def policy_view(self, observation: Singles, action: ArrayLike) -> PolicyView:
        state = self.decode_observation(observation)
        return PolicyView(
            ("inventory position", state["on_hand"] + sum(state["pipeline"])),
            ("stock on hand", state["on_hand"]),
            ("order", self.decode_action(action)["order"]),
        )
