"""Baselines for MultiClass."""

import dataclasses

from katinv_baselines._core.baseline import BEST_KNOWN, LOWER_BOUND, Family, Reference
from katinv_baselines._problems.multi_class import policies, relaxed
from katinv_gym._problems.multi_class.problem import MultiClass


def _reference(problem: MultiClass) -> Reference:
    solved = relaxed.solve(problem)
    bound = Reference("relaxed problem", LOWER_BOUND, "heuristic", solved.bound)
    if problem.objective == "cost":
        return dataclasses.replace(bound, carried=relaxed.cost_totals)
    if problem.finite_horizon:
        # (2.12) keeps every period's targets, and a score asks for them only on average.
        return Reference("heuristic", BEST_KNOWN, "heuristic", solved.cost)
    return dataclasses.replace(
        bound, carried_service=relaxed.backorder_totals, at_rates=relaxed.bound_change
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
