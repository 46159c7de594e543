"""The service targets of Newsvendor."""

import numpy as np

from katinv_gym.model.parts import ServiceTargets
from katinv_gym.problems.newsvendor.core import NewsvendorCore


class NewsvendorTargets(NewsvendorCore):
    @property
    def service(self) -> ServiceTargets | None:
        if self.objective == "cost":
            return None
        target = np.array([self.service_level])
        return ServiceTargets("service level", target, False, "covered", "elapsed", np.ones(1))
