"""Settings for UnitBacklog, tuned on validation demand.

An untrained agent's stock runs away. Short episodes and fixed scales keep that from swamping the
small differences that matter. The delay is learned away by wide exploration, by orders placed
"now" from the start, and by discounting, which rewards putting a fixed cost off.
"""

from typing import Any

from katinv_gym.model.parts import SmallNetwork, Training
from katinv_gym.problems.unit_backlog import network
from katinv_gym.problems.unit_backlog.core import UnitBacklogCore

_SETTINGS: dict[str, Any] = {
    "cma": {"steps": 400_000_000, "units": 2, "starts": 8},
    "sb3": {"episode_steps": 40, "adapt_observations": False},
    "ppo": {
        "steps": 2_000_000,
        "gamma": 0.99,
        "log_std_init": -1.7,
        "log_std_final": -4.5,
        "action_bias": [-0.5, -0.3, 0.0],
    },
}


class UnitBacklogTraining(UnitBacklogCore, Training):
    tuned_settings = _SETTINGS

    @property
    def network(self) -> SmallNetwork:
        constants, sizes = [self.stock_unit, self.quantity_cap], (network.INPUTS, network.OUTPUTS)
        return SmallNetwork(network.policy, constants, *sizes, work=2 + self.load / 8)
