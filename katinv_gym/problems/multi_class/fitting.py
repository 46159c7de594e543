"""Fitting MultiClass to a history."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from katinv_gym.checks import Floats
from katinv_gym.demand import history
from katinv_gym.demand.given import (
    asks_for_histogram,
    dispersion_doubts,
    fitted_cv,
    takes_cv,
    with_histograms,
)
from katinv_gym.model.parts import Fitting
from katinv_gym.problems.multi_class import totals
from katinv_gym.problems.multi_class.core import MultiClassCore


class MultiClassFit(MultiClassCore, Fitting):
    @classmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        demand = given.get("demand", "normal")
        each = with_histograms(demand, earlier)
        means = history.fitted_mean(earlier, "means")
        cv = np.clip(list(map(fitted_cv, earlier.T, each)), 1e-3, 10.0)
        normal = [isinstance(one, str) and one == "normal" for one in each]
        unclipped_means, unclipped_cv = totals.before_clipping(means, cv)
        fitted: dict[str, Any] = {"means": np.where(normal, unclipped_means, means)}
        if any(map(takes_cv, each)):
            fitted["cv"] = np.where(normal, unclipped_cv, cv)
        return fitted | ({"demand": each} if asks_for_histogram(demand) else {})

    def doubts(self) -> list[str]:
        records = self.recorded_demand
        doubts = history.common_doubts(records, zeros_expected=not self.is_normal)
        doubts += dispersion_doubts(records, self.class_demands, history.PLAINLY)
        return doubts + history.joint_doubts(records)
