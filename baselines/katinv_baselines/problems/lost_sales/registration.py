"""The baselines and the reference of LostSales."""

from katinv_baselines.catalogue.registry import register_baselines
from katinv_baselines.problems.lost_sales import forecasting, grid, spacing
from katinv_gym.problems.lost_sales import LostSales

_QUICK_LOAD = 50


def _left_out(problem: LostSales) -> dict[str, str]:
    if problem.load <= _QUICK_LOAD:
        return {}
    reason = (
        f"it is slow with more than {_QUICK_LOAD} demands in a lead time, so ask for it by name"
    )
    return dict.fromkeys(("myopic", "stockout-threshold"), reason)


register_baselines(
    LostSales.env_id,
    {
        "base-stock": spacing.base_stock,
        "myopic": forecasting.myopic,
        "spaced": spacing.spaced,
        "stockout-threshold": forecasting.stockout_threshold,
        "constant-interval": spacing.constant_interval,
        "grid-optimal": grid.grid_optimal,
    },
    left_out=_left_out,
    estimate_optimum=grid.estimate_optimum,
)
