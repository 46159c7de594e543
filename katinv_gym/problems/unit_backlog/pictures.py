"""What pictures of UnitBacklog show."""

import math

from numpy.typing import ArrayLike

from katinv_gym.checks import Singles
from katinv_gym.model.parts import PolicyView
from katinv_gym.model.parts.continuous import PipelinePictures
from katinv_gym.problems.unit_backlog.units import UnitBacklogUnits


class UnitBacklogViews(UnitBacklogUnits, PipelinePictures):
    def policy_view(self, observation: Singles, action: ArrayLike) -> PolicyView:
        wait, quantity = (*self.planned_orders(action), (math.inf, 0))[0]
        return PolicyView(
            ("inventory position", self.decode_observation(observation)["position"]),
            ("quantity", quantity if wait < math.inf else 0),
            ("wait before the next order", wait),
        )

    def planned_orders(self, action: ArrayLike) -> list[tuple[float, float]]:
        plan = self.decode_action(action)
        orders = [(0.0, plan["now"]), (plan["delay"], plan["later"])]
        return [(time, quantity) for time, quantity in orders if quantity]
