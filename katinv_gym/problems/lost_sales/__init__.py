"""Chapter 4: Poisson demand with lost sales, in continuous time."""

from katinv_gym.problems.lost_sales.kernel import (
    ON_HAND,
    ON_ORDER,
    REMAINING,
    SINCE_ORDER,
    SINCE_UNIT,
)
from katinv_gym.problems.lost_sales.problem import LostSales

__all__ = ["ON_HAND", "ON_ORDER", "REMAINING", "SINCE_ORDER", "SINCE_UNIT", "LostSales"]
