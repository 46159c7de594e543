"""The part that lets a problem replay a history."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

from katinv_gym.checks import Floats


class Fitting(ABC):
    @classmethod
    @abstractmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        """Demand keywords fitted to the earlier part of a history, which has a column a class.

        `whole` may set scales only. `given` has the user's keywords, which override these.
        """

    def doubts(self) -> list[str]:
        """Ways in which the recorded demand plainly contradicts the model."""
        return []
