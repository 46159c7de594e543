"""Starting Newsvendor from a given state."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import LARGEST, Floats, InputError
from katinv_gym.model.parts.planning import Planning
from katinv_gym.problems.newsvendor import kernel
from katinv_gym.problems.newsvendor.core import NewsvendorCore
from katinv_gym.problems.newsvendor.posterior import from_sample, posterior_grid

_CELLS = 48


class NewsvendorPlanning(NewsvendorCore, Planning):
    def state_of(self, sample: Sequence[float]) -> Floats:
        lowest = -LARGEST if self.demand == "normal" or not isinstance(self.demand, str) else 0.0
        demands = checks.array("sample", checks.listed("sample", sample, self.sample_size), lowest)
        if self.is_discrete:
            if not np.allclose(demands, np.rint(demands), rtol=1e-6, atol=1e-3):
                raise InputError(f"sample must be in whole units with {self.demand} demand")
            demands = np.rint(demands)
        return np.append(0.0, demands)

    def forget(self, states: Floats, rng: np.random.Generator) -> Any:
        """The hidden parameters, from their posterior on a fine grid that is shifted at random."""
        places = (np.arange(_CELLS) + rng.random()) / _CELLS
        likelihood = from_sample(self, states[0, kernel.SAMPLE :])
        means, cvs, weights = map(
            np.ravel, posterior_grid(self, likelihood, 1, places, np.ones(_CELLS))
        )
        drawn = rng.choice(len(weights), (len(states), 1), p=weights)
        return means[drawn], means[drawn] * cvs[drawn]
