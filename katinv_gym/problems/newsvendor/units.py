"""Observations and actions of Newsvendor in real units."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym import checks
from katinv_gym.checks import Singles
from katinv_gym.kernels.coding import action_of_amount, amount_of
from katinv_gym.model.parts import RealUnits
from katinv_gym.problems.newsvendor.core import NewsvendorCore


class NewsvendorUnits(NewsvendorCore, RealUnits):
    def decode_observation(self, observation: ArrayLike) -> dict[str, Any]:
        return {"sample": (self._observation(observation) * self.units[0]).tolist()}

    def encode_observation(self, sample: Sequence[float]) -> Singles:
        return self._in_space([demand / self.units[0] for demand in sample])

    def decode_action(self, action: ArrayLike) -> dict[str, Any]:
        lowest, usual, span = self.spans
        return {"level": lowest + amount_of(self._action(action)[0], usual, span)}

    def encode_action(self, level: float) -> Singles:
        """A level beyond the actions' reach becomes the nearest one within it."""
        lowest, usual, span = self.spans
        above = checks.number("level", level, -math.inf, math.inf) - lowest
        return np.array([action_of_amount(above, usual, span)], np.float32)
