"""Baselines for UnitBacklog."""

from katinv_baselines.problems.unit_backlog.costs import unit_costs
from katinv_baselines.problems.unit_backlog.lot_size import best_delayed

__all__ = ["best_delayed", "unit_costs"]
