"""Settings for MultiClass, tuned on validation demand."""

import math
from typing import Any

from katinv_gym.model.parts import SmallNetwork, Training
from katinv_gym.problems.multi_class import network
from katinv_gym.problems.multi_class.core import MultiClassCore

_SETTINGS: dict[str, Any] = {
    "cma": {"steps": 1_200_000_000, "units": 0},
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


class MultiClassTraining(MultiClassCore, Training):
    tuned_settings = _SETTINGS

    @property
    def network(self) -> SmallNetwork:
        covered, totals = self.lead_time + 1, self.mean_demands.sum(axis=1)
        if self.finite_horizon:  # Nothing is needed after the end.
            ahead = [totals[t + 1 : t + 1 + covered].sum() for t in range(self.periods)]
        else:
            ahead = [covered * totals[0]]
        spread = self.spread_of(0, self.periods) * math.sqrt(covered / self.periods)
        constants = [*self.units[:5], spread, *self.class_units, *ahead]
        work = 2 + self.classes / 2 + self.lead_time / 10
        return SmallNetwork(network.policy, constants, network.INPUTS, self.action_size, work=work)
