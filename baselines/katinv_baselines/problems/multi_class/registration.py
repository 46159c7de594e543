"""The baselines and the reference of MultiClass."""

import dataclasses

from katinv_baselines.catalogue.baseline import BEST_KNOWN, LOWER_BOUND, Reference
from katinv_baselines.catalogue.registry import register_baselines
from katinv_baselines.problems.multi_class import policies, relaxed
from katinv_gym.problems.multi_class import MultiClass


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


register_baselines(
    MultiClass.env_id,
    {
        "heuristic": policies.heuristic,
        "priority": policies.priority,
        "proportional": policies.proportional,
        "calibrated": policies.calibrated,
    },
    reference=_reference,
)
