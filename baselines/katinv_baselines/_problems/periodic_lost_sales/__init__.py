"""Baselines for PeriodicLostSales."""

from katinv_baselines._core.baseline import OPTIMUM, Family, Reference, UnavailableError
from katinv_baselines._core.catalogue import make_baseline
from katinv_baselines._core.tuning import best_known
from katinv_baselines._problems.periodic_lost_sales import heuristics, optimal
from katinv_gym import TooLargeError
from katinv_gym._problems.periodic_lost_sales.problem import PeriodicLostSales


def _reference(problem: PeriodicLostSales) -> Reference:
    try:
        return Reference(
            "optimal", OPTIMUM, "optimal", make_baseline("optimal", problem).exact_cost
        )
    except (TooLargeError, UnavailableError):
        return best_known(problem)


FAMILY = Family(
    PeriodicLostSales.env_id,
    {
        "base-stock": heuristics.base_stock,
        "capped-base-stock": heuristics.capped_base_stock,
        "constant-order": heuristics.constant_order,
        "myopic": heuristics.myopic,
        "optimal": optimal.optimal,
    },
    _reference,
)
