"""The recorded sales of many items, with one policy for them all."""

from katinv_gym.problems.retail.features import (
    FACTORS,
    FAST,
    PIECE,
    PLAIN_LEVEL,
    RECENT,
    RECENT_PERIODS,
    plain_factors_at,
    stock_at,
)
from katinv_gym.problems.retail.forecast import deviation, expected_left
from katinv_gym.problems.retail.kernel import action_of_order
from katinv_gym.problems.retail.problem import Retail

__all__ = [
    "FACTORS",
    "FAST",
    "PIECE",
    "PLAIN_LEVEL",
    "RECENT",
    "RECENT_PERIODS",
    "Retail",
    "action_of_order",
    "deviation",
    "expected_left",
    "plain_factors_at",
    "stock_at",
]
