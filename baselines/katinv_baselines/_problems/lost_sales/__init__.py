"""Baselines for LostSales."""

from katinv_baselines._core.baseline import Family
from katinv_baselines._core.tuning import best_known
from katinv_baselines._problems.lost_sales import forecasting, grid, spacing
from katinv_gym._problems.lost_sales.problem import LostSales

_QUICK_LOAD = 50


def _left_out(problem: LostSales) -> dict[str, str]:
    if problem.load <= _QUICK_LOAD:
        return {}
    reason = (
        f"it is slow with more than {_QUICK_LOAD} demands in a lead time, so ask for it by name"
    )
    return dict.fromkeys(("myopic", "stockout-threshold"), reason)


FAMILY = Family(
    LostSales.env_id,
    {
        "base-stock": spacing.base_stock,
        "myopic": forecasting.myopic,
        "spaced": spacing.spaced,
        "stockout-threshold": forecasting.stockout_threshold,
        "constant-interval": spacing.constant_interval,
        "grid-optimal": grid.grid_optimal,
    },
    best_known,
    _left_out,
    estimate_optimum=grid.estimate_optimum,
)
