"""Settings for Network, tuned on validation demand."""

from functools import cached_property
from typing import Any

import numpy as np

from katinv_gym.model.parts import SmallNetwork, Training
from katinv_gym.problems.network import network
from katinv_gym.problems.network.core import NetworkCore

_SETTINGS: dict[str, Any] = {
    "cma": {"steps": 1_400_000_000, "units": 3, "sigma": 0.15, "first_length": 100},
    "sb3": {"episode_steps": 128, "adapt_observations": False},
    "ppo": {
        "steps": 4_000_000,
        "gamma": 0.95,
        "gae_lambda": 0.8,
        "twins": 16,
        "log_std_init": -1.0,
        "log_std_final": -2.5,
        "action_bias": [-0.3],
    },
}


class NetworkTraining(NetworkCore, Training):
    tuned_settings = _SETTINGS

    @cached_property
    def network(self) -> SmallNetwork:
        scales = self.spreads * np.sqrt(self.covers / self.flows)
        own = np.column_stack([self.groups, self.flows, self.covers, scales])
        constants = np.hstack([self.rows, own[self.tree.top_down]])
        copies, work = max(self.groups) + 1, len(self.suppliers) + self.observation_size / 10
        return SmallNetwork(network.policy, constants, network.INPUTS, 1, copies, work)
