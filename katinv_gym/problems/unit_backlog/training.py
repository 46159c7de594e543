"""Settings for UnitBacklog, tuned on validation demand.

An untrained agent's stock runs away. Short episodes and fixed scales keep that from swamping the
small differences that matter. The delay is learned away by wide exploration, by orders placed
"now" from the start, and by discounting, which rewards putting a fixed cost off.
"""

from typing import Any

from katinv_gym.model.parts import Training

_SETTINGS: dict[str, Any] = {
    "sb3": {"episode_steps": 40, "adapt_observations": False},
    "ppo": {
        "steps": 2_000_000,
        "gamma": 0.99,
        "log_std_init": -1.7,
        "log_std_final": -4.5,
        "action_bias": [-0.5, -0.3, 0.0],
    },
}


class UnitBacklogTraining(Training):
    tuned_settings = _SETTINGS
