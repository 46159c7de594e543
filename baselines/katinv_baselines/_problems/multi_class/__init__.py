"""Baselines for MultiClass."""

from katinv_baselines._core.baseline import BEST_KNOWN, LOWER_BOUND, Family, Reference
from katinv_baselines._problems.multi_class import policies, relaxed
from katinv_gym._problems.multi_class.problem import MultiClass


def _reference(problem: MultiClass) -> Reference:
    if problem.objective == "cost":
        bound = relaxed.solve(problem).cost
        return Reference("relaxed problem", LOWER_BOUND, "heuristic", bound, relaxed.cost_totals)
    if problem.finite_horizon:
        # (2.12) keeps every period's targets, and a score asks for them only on average.
        return Reference("heuristic", BEST_KNOWN, "heuristic", relaxed.solve(problem).cost)
    bound = relaxed.solve(problem).cost
    return Reference(
        "relaxed problem", LOWER_BOUND, "heuristic", bound, None, relaxed.backorder_totals
    )


FAMILY = Family(
    MultiClass.env_id,
    {
        "heuristic": policies.heuristic,
        "priority": policies.priority,
        "proportional": policies.proportional,
        "calibrated": policies.calibrated,
    },
    _reference,
)
