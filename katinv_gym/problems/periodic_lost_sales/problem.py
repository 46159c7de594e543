"""PeriodicLostSales, put together from its core and its optional parts."""

from katinv_gym.problems.periodic_lost_sales.fitting import PeriodicLostSalesFit
from katinv_gym.problems.periodic_lost_sales.pictures import PeriodicLostSalesViews
from katinv_gym.problems.periodic_lost_sales.planning import PeriodicLostSalesPlanning
from katinv_gym.problems.periodic_lost_sales.scoring import PeriodicLostSalesWindow
from katinv_gym.problems.periodic_lost_sales.training import PeriodicLostSalesTraining


class PeriodicLostSales(
    PeriodicLostSalesFit,
    PeriodicLostSalesWindow,
    PeriodicLostSalesViews,
    PeriodicLostSalesPlanning,
    PeriodicLostSalesTraining,
):
    """Periodic review with whole units and lost sales, as in Zipkin (2008).

    Description: each period the agent orders, demand is met from stock or lost, and the stock
        left is charged. An order placed in period t serves demand from period t + L.
    Actions: the order, `Discrete(max_order + 1)`; with `continuous=True`, one number in [-1, 1].
    Observations: stock on hand, then the orders due in 1 to L - 1 periods.
    Rewards: minus the period's holding and lost-sale cost.
    Start: `initial_stock` on hand and nothing on order.
    Episode end: truncation after `horizon` periods.
    Arguments: `demand` (a name, a frozen scipy distribution or probabilities), `mean_demand`,
        `cv` (for "negative-binomial"), `lead_time` (L),
        `holding_cost` (h), `lost_sale_cost` (p), `continuous`, `max_order`, `initial_stock`.
    """
