"""What pictures of Newsvendor show."""

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym.checks import Floats, Singles
from katinv_gym.model.parts import Pictures, PolicyView
from katinv_gym.problems.newsvendor import kernel
from katinv_gym.problems.newsvendor.units import NewsvendorUnits


class NewsvendorViews(NewsvendorUnits, Pictures):
    def levels(self, state: Floats) -> dict[str, float]:
        left = float(state[kernel.LEFT_OVER])
        return {"on_hand": max(0.0, left), "backlog": max(0.0, -left), "on_order": 0.0}

    def policy_view(self, observation: Singles, action: ArrayLike) -> PolicyView:
        sample = np.array(self.decode_observation(observation)["sample"])
        return PolicyView(
            ("sample mean", sample.mean()),
            ("sample standard deviation", sample.std(ddof=1) if len(sample) > 1 else 0.0),
            ("stock level", self.decode_action(action)["level"]),
        )
