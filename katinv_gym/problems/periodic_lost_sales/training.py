"""Settings for PeriodicLostSales, tuned on validation demand."""

from typing import Any

from katinv_gym.model.parts import SmallNetwork, Training
from katinv_gym.problems.periodic_lost_sales import network
from katinv_gym.problems.periodic_lost_sales.core import PeriodicLostSalesCore

_SETTINGS: dict[str, Any] = {
    "cma": {"steps": 350_000_000, "sigma": 0.4, "first_length": 40, "last_length": 800},
    "ppo": {"steps": 3_000_000, "gamma": 0.9, "episode_steps": 50, "ent_coef": 0.01},
}


class PeriodicLostSalesTraining(PeriodicLostSalesCore, Training):
    tuned_settings = _SETTINGS

    @property
    def network(self) -> SmallNetwork:
        spread = max(self.law.spread, 0.5)
        scales = [self.stock_unit, self.mean_demand, spread, self.order_cap, self.amounts[0]]
        work = 1 + self.lead_time / 30
        return SmallNetwork(
            network.policy, [*scales, self.continuous], network.INPUTS, 1, work=work
        )
