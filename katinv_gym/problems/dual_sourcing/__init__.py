"""Dual sourcing: a cheap, slow supplier and a dear, fast one."""

from katinv_gym.problems.dual_sourcing.kernel import EXPEDITED, REGULAR
from katinv_gym.problems.dual_sourcing.problem import DualSourcing

__all__ = ["EXPEDITED", "REGULAR", "DualSourcing"]
