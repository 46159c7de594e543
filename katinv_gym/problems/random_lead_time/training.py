"""Settings for RandomLeadTime, tuned on validation demand."""

from functools import cached_property
from typing import Any

import numpy as np

from katinv_gym.model.parts import SmallNetwork, Training
from katinv_gym.problems.random_lead_time import network
from katinv_gym.problems.random_lead_time.units import RandomLeadTimeUnits

_SETTINGS: dict[str, Any] = {
    "cma": {"steps": 800_000_000, "units": 4, "sigma": 0.4, "first_length": 200},
    "sb3": {"episode_steps": 300, "adapt_observations": False},
    "ppo": {"steps": 4_000_000, "gamma": 0.99, "gae_lambda": 0.9},
}


class RandomLeadTimeTraining(RandomLeadTimeUnits, Training):
    tuned_settings = _SETTINGS

    @cached_property
    def network(self) -> SmallNetwork:
        weights = network.age_weights(self.lead_times, self.age_edges)
        constants = np.hstack([self.stock_unit, self.max_order, weights.ravel()])
        return SmallNetwork(network.policy, constants, network.INPUTS, 1, work=2 + self.load / 10)
