"""The baselines and the reference of PeriodicLostSales."""

from katinv_baselines.catalogue.baseline import OPTIMUM, Reference, UnavailableError
from katinv_baselines.catalogue.registry import make_baseline, register_baselines
from katinv_baselines.problems.periodic_lost_sales import heuristics, optimal
from katinv_baselines.solvers.tuning import best_known
from katinv_gym import TooLargeError
from katinv_gym.problems.periodic_lost_sales import PeriodicLostSales


def _reference(problem: PeriodicLostSales) -> Reference:
    try:
        return Reference(
            "optimal", OPTIMUM, "optimal", make_baseline("optimal", problem).exact_cost
        )
    except (TooLargeError, UnavailableError):
        return best_known(problem)


register_baselines(
    PeriodicLostSales.env_id,
    {
        "base-stock": heuristics.base_stock,
        "capped-base-stock": heuristics.capped_base_stock,
        "constant-order": heuristics.constant_order,
        "myopic": heuristics.myopic,
        "optimal": optimal.optimal,
    },
    reference=_reference,
)
