"""Baselines for UnitBacklog."""

from katinv_baselines._core.baseline import BEST_KNOWN, OPTIMUM, Family, Reference
from katinv_baselines._core.catalogue import make_baseline
from katinv_baselines._problems.unit_backlog.costs import unit_costs
from katinv_baselines._problems.unit_backlog.policies import delayed, no_delay
from katinv_gym._problems.unit_backlog.problem import UnitBacklog


def _reference(problem: UnitBacklog) -> Reference:
    kind = OPTIMUM if unit_costs(problem).increasing_failure_rate else BEST_KNOWN
    return Reference("delayed", kind, "delayed", make_baseline("delayed", problem).exact_cost)


FAMILY = Family(UnitBacklog.env_id, {"no-delay": no_delay, "delayed": delayed}, _reference)
