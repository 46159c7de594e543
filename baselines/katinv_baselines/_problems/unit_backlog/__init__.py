"""Baselines for UnitBacklog."""

from katinv_baselines._core.baseline import BEST_KNOWN, OPTIMUM, Family, Reference
from katinv_baselines._core.catalogue import make_baseline
from katinv_baselines._problems.unit_backlog.optimal import optimal
from katinv_baselines._problems.unit_backlog.policies import delayed, no_delay
from katinv_gym import TooLargeError
from katinv_gym._problems.unit_backlog.problem import UnitBacklog


def _reference(problem: UnitBacklog) -> Reference:
    try:
        best = make_baseline("optimal", problem)
    except TooLargeError:
        cost = make_baseline("delayed", problem).exact_cost
        return Reference("delayed", BEST_KNOWN, "delayed", cost)
    return Reference("optimal", BEST_KNOWN if best.caveat else OPTIMUM, "optimal", best.exact_cost)


FAMILY = Family(
    UnitBacklog.env_id, {"no-delay": no_delay, "delayed": delayed, "optimal": optimal}, _reference
)
