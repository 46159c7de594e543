"""How a score of RandomLeadTime is laid out."""

import math

import numpy as np

from katinv_gym.checks import Floats
from katinv_gym.problems.random_lead_time.core import RandomLeadTimeCore


class RandomLeadTimeWindow(RandomLeadTimeCore):
    outflow = "demand"

    @property
    def scoring_window(self) -> tuple[int, int]:
        warmup = math.ceil(100 + 20 * self.load + min(2 * abs(self.initial_stock), 10**4))
        return warmup, max(4000, 4 * warmup)

    def staggered(self, opening: Floats, rng: np.random.Generator) -> Floats:
        """Start with the units on order that ordering at the demand rate leaves in the long run.

        From an empty start, the old units of a heavy tail would gather more slowly than any warm-up
        can wait.
        """
        counts = rng.poisson(self.load, len(opening))
        whole = self.lead_times.in_progress(rng, (len(opening), counts.max()))
        whole *= np.arange(counts.max()) < counts[:, None]
        ages = whole * rng.random(whole.shape)
        units = np.stack([whole - ages, ages], axis=2)
        return np.hstack([opening, units.reshape(len(opening), -1)])

    @property
    def cost_scale(self) -> float:
        return min(self.holding_cost, self.backlog_cost) * min(self.load, math.sqrt(self.load))
