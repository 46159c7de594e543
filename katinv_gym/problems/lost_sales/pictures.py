"""What pictures of LostSales show."""

import itertools

from numpy.typing import ArrayLike

from katinv_gym.checks import Singles
from katinv_gym.model.parts import PolicyView
from katinv_gym.model.parts.continuous import PipelinePictures
from katinv_gym.problems.lost_sales.units import LostSalesUnits


class LostSalesViews(LostSalesUnits, PipelinePictures):
    def policy_view(self, observation: Singles, action: ArrayLike) -> PolicyView:
        state = self.decode_observation(observation)
        return PolicyView(
            ("time since the last order", state["since_order"]),
            ("inventory position", state["on_hand"] + state["on_order"]),
            ("wait before the next order", self.decode_action(action)["waits"][0]),
        )

    def planned_orders(self, action: ArrayLike) -> list[tuple[float, float]]:
        return [(time, 1.0) for time in itertools.accumulate(self.decode_action(action)["waits"])]
