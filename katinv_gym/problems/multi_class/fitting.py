"""Fitting MultiClass to a history."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from katinv_gym.checks import Floats
from katinv_gym.demand import history
from katinv_gym.model.parts import Fitting
from katinv_gym.problems.multi_class import totals
from katinv_gym.problems.multi_class.core import MultiClassCore


class MultiClassFit(MultiClassCore, Fitting):
    @classmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        means = history.fitted_mean(earlier, "means")
        cv = np.clip([history.variation(column) for column in earlier.T], 1e-3, 10.0)
        return dict(zip(("means", "cv"), totals.before_clipping(means, cv), strict=True))

    def doubts(self) -> list[str]:
        records = self.recorded_demand
        doubts = history.common_doubts(records)
        apart = records.var(axis=0).sum()
        ratio = records.sum(axis=1).var() / apart if apart else 1.0
        if abs(ratio - 1) > max(0.3, history.PLAINLY * math.sqrt(2 / len(records))):
            doubts.append(
                f"the classes are not independent: total demand has {ratio:.1f} times the variance "
                "that the model gives it"
            )
        return doubts
