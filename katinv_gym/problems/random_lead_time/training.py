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
# With two inputs there is room for more units, and a wide search ends in needlessly steep weights.
_WITHOUT_AGES = {"steps": 1_200_000_000, "units": 8, "sigma": 0.15, "first_length": 400}


class RandomLeadTimeTraining(RandomLeadTimeUnits, Training):
    @property
    def tuned_settings(self) -> dict[str, Any]:
        if self.network.inputs == network.INPUTS:
            return _SETTINGS
        return _SETTINGS | {"cma": _WITHOUT_AGES}

    @cached_property
    def network(self) -> SmallNetwork:
        weights = network.age_weights(self.lead_times, self.age_edges)
        constants = np.hstack([self.stock_unit, self.max_order, weights.ravel()])
        inputs = network.INPUTS if weights.any() else network.WITHOUT_AGES
        return SmallNetwork(network.policy, constants, inputs, 1, work=2 + self.load / 10)
