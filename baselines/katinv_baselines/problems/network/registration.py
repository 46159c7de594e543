"""The baselines and the reference of Network."""

from katinv_baselines.catalogue import learned
from katinv_baselines.catalogue.baseline import LOWER_BOUND, OPTIMUM, Reference, UnavailableError
from katinv_baselines.catalogue.registry import register_baselines
from katinv_baselines.problems.network import policies, relaxation
from katinv_baselines.solvers.tuning import best_known
from katinv_gym import TooLargeError
from katinv_gym.problems.network import Network


def _reference(problem: Network) -> Reference:
    try:
        _, cost = relaxation.solve(problem)
    except (UnavailableError, TooLargeError):
        return best_known(problem)
    if policies.is_serial(problem):
        return Reference("balanced", OPTIMUM, "balanced", cost)
    if problem.tree.depths.max() > 1:
        return best_known(problem)
    # No policy's cost has a known relation to the bound, so there is nothing to pair with.
    return Reference(
        "relaxed problem", LOWER_BOUND, "balanced", cost, lambda run: cost * run["elapsed"]
    )


register_baselines(
    Network.env_id,
    {
        "balanced": policies.balanced,
        "echelon-base-stock": policies.echelon_base_stock,
        learned.NAME: learned.learned,
    },
    left_out=learned.left_out,
    reference=_reference,
)
