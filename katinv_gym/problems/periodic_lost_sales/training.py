"""Settings for PeriodicLostSales, tuned on validation demand."""

from typing import Any

from katinv_gym.model.parts import Training

_SETTINGS: dict[str, Any] = {
    "ppo": {"steps": 3_000_000, "gamma": 0.9, "episode_steps": 50, "ent_coef": 0.01}
}


class PeriodicLostSalesTraining(Training):
    tuned_settings = _SETTINGS
