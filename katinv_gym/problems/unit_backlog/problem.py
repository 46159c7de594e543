"""UnitBacklog, put together from its core and its optional parts."""

from katinv_gym.problems.unit_backlog.fitting import UnitBacklogFit
from katinv_gym.problems.unit_backlog.pictures import UnitBacklogViews
from katinv_gym.problems.unit_backlog.planning import UnitBacklogPlanning
from katinv_gym.problems.unit_backlog.scoring import UnitBacklogWindow
from katinv_gym.problems.unit_backlog.training import UnitBacklogTraining


class UnitBacklog(
    UnitBacklogFit, UnitBacklogWindow, UnitBacklogViews, UnitBacklogPlanning, UnitBacklogTraining
):
    """Single units of demand at independent intervals, backlogged (Katircioglu 1996, chapter 3).

    Description: time is continuous. A step runs from just after one demand to just after the next.
    Actions: a quantity now, a delay, and a quantity after the delay unless a demand comes first.
    Observations: the inventory position, net stock, and each order's remaining lead time and
        quantity, newest first.
    Rewards: minus the holding and backlog cost over the step and the fixed cost of its orders.
    Start: net stock `initial_stock` (negative for a backlog) and nothing on order.
    Episode end: truncation after `horizon` demands.
    Arguments: `interdemand`, `mean_interdemand` (μ, default 10), `cv` (δ, default 0.2),
        `lead_time` (L), `holding_cost` (h), `backlog_cost` (p), `fixed_cost` (K), `max_quantity`,
        `initial_stock`.
    """
