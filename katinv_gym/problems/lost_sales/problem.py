"""LostSales, put together from its core and its optional parts."""

from katinv_gym.model.parts.poisson import PoissonFitting
from katinv_gym.problems.lost_sales.pictures import LostSalesViews
from katinv_gym.problems.lost_sales.planning import LostSalesPlanning
from katinv_gym.problems.lost_sales.scoring import LostSalesWindow
from katinv_gym.problems.lost_sales.training import LostSalesTraining


class LostSales(
    LostSalesWindow, LostSalesViews, LostSalesPlanning, LostSalesTraining, PoissonFitting
):
    """Poisson demand for single units, lost if there is no stock (Katircioglu 1996, chapter 4).

    Description: time is continuous. A step runs from just after one demand to just after the next.
    Actions: `max_orders` successive waits, each followed by an order for one unit. The next
        demand cuts the plan short.
    Observations: stock on hand, units on order, the time since the last order, and the remaining
        lead time of each order, newest first.
    Rewards: minus the holding cost over the step and the cost of its demand if that is lost.
    Start: `initial_stock` on hand and nothing on order.
    Episode end: truncation after `horizon` demands.
    Arguments: `demand_rate` (λ), `lead_time` (L), `holding_cost` (h), `lost_sale_cost` (π),
        `max_orders`, `initial_stock`.
    """
