"""What pictures of MultiClass show."""

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym.checks import Floats, Singles
from katinv_gym.model.parts import Pictures, PolicyView
from katinv_gym.problems.multi_class import kernel
from katinv_gym.problems.multi_class.units import MultiClassUnits


class MultiClassViews(MultiClassUnits, Pictures):
    def levels(self, state: Floats) -> dict[str, float]:
        owed, _, transit = np.split(state[kernel.OWED :], [self.classes, 2 * self.classes])
        net = float(state[kernel.STOCK] - owed.sum())
        return {
            "on_hand": max(0.0, net),
            "backlog": max(0.0, -net),
            "on_order": float(transit.sum()),
        }

    def policy_view(self, observation: Singles, action: ArrayLike) -> PolicyView:
        state = self.decode_observation(observation)
        return PolicyView(
            ("inventory position", state["position"]),
            ("stock on hand", state["on_hand"]),
            ("order", self.decode_action(action)["order"]),
        )
