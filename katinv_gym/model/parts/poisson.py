"""Fitting for the problems in continuous time whose demand is Poisson, at `demand_rate`."""

from collections.abc import Mapping
from typing import Any

from katinv_gym.checks import Floats
from katinv_gym.demand import history
from katinv_gym.model.parts.fitting import Fitting


class PoissonFitting(Fitting):
    @classmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        if "demand_rate" in given:
            return {}
        return {"demand_rate": 1.0 / history.fitted_mean(earlier, "demand_rate")[0]}

    def doubts(self: Any) -> list[str]:
        return history.poisson_doubts(self.recorded_demand)
