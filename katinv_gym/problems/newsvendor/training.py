"""Settings for Newsvendor, tuned on validation demand.

No decision affects a later step, so nothing is discounted.
"""

from typing import Any

from katinv_gym.model.parts import SmallNetwork, Training
from katinv_gym.problems.newsvendor import network
from katinv_gym.problems.newsvendor.core import NewsvendorCore

_SETTINGS: dict[str, Any] = {
    "cma": {"steps": 500_000_000},
    "sb3": {"gamma": 0.0, "episode_steps": 25},
    "ppo": {
        "steps": 2_500_000,
        "n_steps": 32,
        "batch_size": 1024,
        "n_epochs": 3,
        "log_std_init": -1.5,
        "log_std_final": -3.5,
        "action_bias": [-0.3],
    },
}


class NewsvendorTraining(NewsvendorCore, Training):
    tuned_settings = _SETTINGS
    testing_keywords = ("test_mean_range", "test_cv_range")

    @property
    def network(self) -> SmallNetwork:
        constants = [*self.units, self.lead_time, self.usual_cv]
        work = 1 + (self.sample_size + self.lead_time) / 12
        return SmallNetwork(network.policy, constants, network.INPUTS, 1, work=work)
