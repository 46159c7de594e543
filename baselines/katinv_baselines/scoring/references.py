"""What a problem's gaps are measured from."""

from katinv_baselines.catalogue.baseline import FITTED, Reference
from katinv_baselines.catalogue.registry import baselines_of
from katinv_baselines.solvers.tuning import best_known
from katinv_gym import InputError, Problem


def reference_for(problem: Problem) -> Reference | None:
    """Return what gaps are measured from, or None if the problem has no baselines."""
    registered = baselines_of(problem)
    if not registered.makers:
        return None
    reference = (registered.reference or best_known)(problem.as_model())
    if problem.recorded_demand is None:
        return reference
    # No bound or optimum of the model says anything about a real history.
    return Reference(reference.carrier, FITTED, reference.carrier)


def reference_policy(problem: Problem) -> str:
    """Return the name of the baseline that is the reference, or that stands in for a bound."""
    reference = reference_for(problem)
    if reference is None:
        raise InputError(f"{problem.env_id} has no baselines, and so no reference")
    return reference.carrier
