"""A tree of stock points under periodic review."""

from katinv_gym.problems.network.problem import Network
from katinv_gym.problems.network.tree import (
    CHILDREN,
    FIRST_CHILD,
    LEAD_TIME,
    MOST,
    NODE,
    OFFSET,
    ROW,
    SUPPLIER,
    UNIT,
    USUAL,
)

__all__ = [
    "CHILDREN",
    "FIRST_CHILD",
    "LEAD_TIME",
    "MOST",
    "NODE",
    "OFFSET",
    "ROW",
    "SUPPLIER",
    "UNIT",
    "USUAL",
    "Network",
]
