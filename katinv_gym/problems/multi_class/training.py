"""Settings for MultiClass, tuned on validation demand."""

from typing import Any

from katinv_gym.model.parts import Training

_SETTINGS: dict[str, Any] = {
    "sb3": {"episode_steps": 128, "adapt_observations": False, "price_rate": 0.004},
    "ppo": {
        "steps": 6_000_000,
        "gamma": 0.97,
        "gae_lambda": 0.95,
        "twins": 16,
        "learning_rate": 0.002,
        "log_std_init": -2.0,
        "log_std_final": -3.0,
        "action_bias": [0.0, 0.5, 0.0],
    },
}


class MultiClassTraining(Training):
    tuned_settings = _SETTINGS
