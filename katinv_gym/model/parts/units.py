"""The part that turns observations and actions into real units, and back."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym.checks import Floats, InputError, Singles


class RealUnits(ABC):
    @abstractmethod
    def decode_observation(self, observation: ArrayLike) -> dict[str, Any]:
        """One observation in real units. `encode_observation(**decoded)` gives it back."""

    @abstractmethod
    def decode_action(self, action: ArrayLike) -> dict[str, Any]:
        """One action in real units. `encode_action(**decoded)` gives the same decision."""

    def _observation(self: Any, observation: ArrayLike) -> Floats:
        return _one("observation", observation, self.observation_size)

    def _action(self: Any, action: ArrayLike) -> list[float]:
        return _one("action", action, self.action_size).tolist()

    def _in_space(self: Any, observation: list[float]) -> Singles:
        values = _one("observation", observation, self.observation_size)
        return np.clip(values, *self.observation_bounds).astype(np.float32)


def _one(kind: str, given: ArrayLike, size: int) -> Floats:
    values = np.array(given, np.float64, ndmin=1)
    if values.shape != (size,):
        raise InputError(f"expected one {kind} of shape ({size},), got shape {values.shape}")
    if np.count_nonzero(np.isfinite(values)) < size:
        raise InputError(f"the {kind} must be finite, got {values}")
    return values
