"""Fitting PeriodicLostSales to a history."""

from collections.abc import Mapping
from typing import Any

from katinv_gym.checks import Floats
from katinv_gym.demand import history
from katinv_gym.demand.given import (
    asks_for_histogram,
    dispersion_doubt,
    fitted_cv,
    takes_cv,
    with_histograms,
)
from katinv_gym.model.parts import Fitting
from katinv_gym.problems.periodic_lost_sales.core import PeriodicLostSalesCore


class PeriodicLostSalesFit(PeriodicLostSalesCore, Fitting):
    @classmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        demand, fitted = given.get("demand", "poisson"), {}
        if asks_for_histogram(demand):
            history.fitted_mean(earlier, "demand")
            return {"demand": with_histograms(demand, earlier)[0]}
        if "mean_demand" not in given and isinstance(demand, str):
            fitted["mean_demand"] = history.fitted_mean(earlier, "mean_demand")[0]
        if takes_cv(demand):
            fitted["cv"] = fitted_cv(earlier[:, 0], demand)
        return fitted

    def doubts(self) -> list[str]:
        named = isinstance(self.demand, str) and not takes_cv(self.demand)
        doubts = history.common_doubts(self.recorded_demand, zeros_expected=not named)
        if named:
            doubt = dispersion_doubt(self.recorded_demand[:, 0], self.demand, history.PLAINLY)
            doubts += [doubt] if doubt else []
        return doubts
