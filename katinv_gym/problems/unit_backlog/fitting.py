"""Fitting UnitBacklog to a history."""

import math
from collections.abc import Mapping
from typing import Any

from katinv_gym.checks import Floats
from katinv_gym.demand import history
from katinv_gym.model.parts import Fitting
from katinv_gym.problems.unit_backlog.core import UnitBacklogCore


class UnitBacklogFit(UnitBacklogCore, Fitting):
    @classmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        fitted = {"interdemand": "gamma", "cv": min(max(history.variation(earlier), 0.01), 10.0)}
        if "mean_interdemand" not in given:
            fitted["mean_interdemand"] = history.fitted_mean(earlier, "mean_interdemand")[0]
        return fitted

    def doubts(self) -> list[str]:
        gaps = self.recorded_demand
        doubts = history.common_doubts(gaps)
        if (cv := history.variation(gaps)) > 1.0 + history.PLAINLY / math.sqrt(len(gaps)):
            doubts.append(
                f"the gaps are not IFR: their coefficient of variation is {cv:.2f}, above 1"
            )
        return doubts
