"""Baselines for UnitBacklog."""

import math
from typing import Any

from katinv_baselines._core.baseline import BEST_KNOWN, OPTIMUM, Baseline, Family, Reference
from katinv_baselines._core.catalogue import make_baseline
from katinv_baselines._problems.unit_backlog.costs import UnitCosts, unit_costs
from katinv_baselines._problems.unit_backlog.lot_size import Lot, best_delayed, best_undelayed
from katinv_baselines._problems.unit_backlog.policies import delayed, no_delay
from katinv_gym._core import checks
from katinv_gym._core.checks import Floats, Singles
from katinv_gym._core.coding import action_of_count, action_of_wait
from katinv_gym._core.jit import kernel
from katinv_gym._core.registry import problem_of
from katinv_gym._problems.unit_backlog.kernel import DELAY, LATER, NOW, POSITION
from katinv_gym._problems.unit_backlog.problem import MAX_QUANTITY, UnitBacklog


def _reference(problem: UnitBacklog) -> Reference:
    kind = OPTIMUM if unit_costs(problem).increasing_failure_rate else BEST_KNOWN
    return Reference("delayed", kind, "delayed", make_baseline("delayed", problem).exact_cost)


FAMILY = Family(UnitBacklog.env_id, {"no-delay": no_delay, "delayed": delayed}, _reference)
