"""Fitting LostSales to a history."""

import math
from collections.abc import Mapping
from typing import Any

from katinv_gym.checks import Floats
from katinv_gym.demand import history
from katinv_gym.model.parts import Fitting
from katinv_gym.problems.lost_sales.core import LostSalesCore


class LostSalesFit(LostSalesCore, Fitting):
    @classmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        if "demand_rate" in given:
            return {}
        return {"demand_rate": 1.0 / history.fitted_mean(earlier, "demand_rate")[0]}

    def doubts(self) -> list[str]:
        gaps = self.recorded_demand
        doubts = history.common_doubts(gaps)
        cv = history.variation(gaps)
        if abs(cv - 1.0) > max(0.15, history.PLAINLY / math.sqrt(len(gaps))):
            doubts.append(
                f"demand is not Poisson: the gaps' coefficient of variation is {cv:.2f}, not 1"
            )
        return doubts
