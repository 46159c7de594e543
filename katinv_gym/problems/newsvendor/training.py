"""Settings for Newsvendor, tuned on validation demand.

No decision affects a later step, so nothing is discounted.
"""

from typing import Any

from katinv_gym.model.parts import Training

_SETTINGS: dict[str, Any] = {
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


class NewsvendorTraining(Training):
    tuned_settings = _SETTINGS
    testing_keywords = ("test_mean_range", "test_cv_range")
