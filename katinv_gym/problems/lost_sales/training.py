"""Settings for LostSales, tuned on validation demand.

A unit's holding cost comes long after the sale that it saves, so discounting favours stock.
"""

from typing import Any

from katinv_gym.model.parts import SmallNetwork, Training
from katinv_gym.problems.lost_sales import network
from katinv_gym.problems.lost_sales.core import LostSalesCore

_SETTINGS: dict[str, Any] = {
    "cma": {"steps": 800_000_000, "sigma": 0.1},
    "ppo": {
        "steps": 3_000_000,
        "gamma": 0.99,
        "gae_lambda": 0.9,
        "episode_steps": 500,
        "memory": 1_000_000_000,
        "observation_floor": 0.1,
    },
}


class LostSalesTraining(LostSalesCore, Training):
    tuned_settings = _SETTINGS

    @property
    def network(self) -> SmallNetwork:
        sizes = network.INPUTS, network.OUTPUTS
        return SmallNetwork(
            network.policy, [self.stock_unit, self.load], *sizes, work=2 + self.load / 8
        )
