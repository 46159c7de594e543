"""Fitting PeriodicLostSales to a history."""

import math
from collections.abc import Mapping
from typing import Any

from katinv_gym.checks import Floats
from katinv_gym.demand import history
from katinv_gym.model.parts import Fitting
from katinv_gym.problems.periodic_lost_sales.core import PeriodicLostSalesCore


class PeriodicLostSalesFit(PeriodicLostSalesCore, Fitting):
    @classmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        if "mean_demand" in given:
            return {}
        return {"mean_demand": history.fitted_mean(earlier, "mean_demand")[0]}

    def doubts(self) -> list[str]:
        records = self.recorded_demand
        doubts = history.common_doubts(records)
        mean = records.mean()
        if mean > 0 and len(records) > 1:
            poisson = self.demand == "poisson"
            ratio = records.var(ddof=1) / (mean if poisson else mean * (1 + mean))
            noise = math.sqrt((2 if poisson else 4) / len(records))
            if abs(ratio - 1) > max(0.3, history.PLAINLY * noise):
                doubts.append(
                    f"demand is not {'Poisson' if poisson else 'geometric'}: its variance is "
                    f"{ratio:.2f} times the model's"
                )
        return doubts
