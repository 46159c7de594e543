"""Fitting Newsvendor to a history."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from katinv_gym.checks import Floats, InputError
from katinv_gym.demand import history
from katinv_gym.model.parts import Fitting
from katinv_gym.problems.newsvendor.core import DISCRETE, NewsvendorCore


class NewsvendorFit(NewsvendorCore, Fitting):
    @classmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        # The baselines never read the ranges. They only make the actions reach every level.
        peak = float(whole.max()) or 1.0
        fitted: dict[str, Any] = {"mean_range": (float(whole.mean()) or peak, peak)}
        if "mean_range" not in given:  # Training draws from the model, which must not know more.
            highest = float(earlier.max()) or peak / 1000
            fitted["test_mean_range"] = (min(float(earlier.mean()), highest) or highest, highest)
        if given.get("demand") == "gamma" and (cv := history.variation(earlier)):
            fitted["shape"] = min(max(cv**-2, 0.01), 10**6)
        if given.get("demand") in DISCRETE and (whole % 1).any():
            raise InputError(f"{given['demand']} demand is in whole units, and the history is not")
        if given.get("demand") == "negative-binomial":
            least = np.min(given.get("mean_range", fitted.get("test_mean_range", 1.0)))
            cv = max(history.variation(earlier), float(least) ** -0.5)
            fitted["cv_range"] = (cv, cv)
        return fitted

    def doubts(self) -> list[str]:
        doubts = history.common_doubts(self.recorded_demand)
        centred = self.recorded_demand - self.recorded_demand.mean()
        if self.demand == "normal" and centred.any():
            skew = np.mean(centred**3) / centred.std() ** 3
            if abs(skew) > max(1.0, history.PLAINLY * math.sqrt(6 / len(centred))):
                doubts.append(f"demand is not normal: its skewness is {skew:.1f}")
        return doubts
