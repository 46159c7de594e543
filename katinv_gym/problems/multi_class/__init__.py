"""Chapter 2: several customer classes."""

from katinv_gym.problems.multi_class.kernel import (
    ORDER,
    RELEASE,
    SEEN_OWED,
    SEEN_POSITION,
    SEEN_STOCK,
    WEIGHTS,
)
from katinv_gym.problems.multi_class.problem import MultiClass

__all__ = ["ORDER", "RELEASE", "SEEN_OWED", "SEEN_POSITION", "SEEN_STOCK", "WEIGHTS", "MultiClass"]
