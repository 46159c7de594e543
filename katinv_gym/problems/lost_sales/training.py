"""Settings for LostSales, tuned on validation demand.

A unit's holding cost comes long after the sale that it saves, so discounting favours stock.
"""

from typing import Any

from katinv_gym.model.parts import Training

_SETTINGS: dict[str, Any] = {
    "ppo": {
        "steps": 3_000_000,
        "gamma": 0.99,
        "gae_lambda": 0.9,
        "episode_steps": 500,
        "memory": 1_000_000_000,
        "observation_floor": 0.1,
    }
}


class LostSalesTraining(Training):
    tuned_settings = _SETTINGS
