"""Perishable stock with a fixed shelf life, and lost sales."""

from katinv_gym.problems.shelf_life.kernel import sell
from katinv_gym.problems.shelf_life.problem import ShelfLife

__all__ = ["ShelfLife", "sell"]
