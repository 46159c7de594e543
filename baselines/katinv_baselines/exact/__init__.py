"""Exact costs for any small `Enumerable` problem: its optimum, and where a policy loses."""

from katinv_baselines.exact.chain import follow
from katinv_baselines.exact.explanation import ERRORS, Explanation, StateLoss, exact_cost, explain
from katinv_baselines.exact.policy import optimal
from katinv_baselines.exact.transitions import DEFAULT_TRANSITIONS

__all__ = [
    "DEFAULT_TRANSITIONS",
    "ERRORS",
    "Explanation",
    "StateLoss",
    "exact_cost",
    "explain",
    "follow",
    "optimal",
]
