"""MultiClass, put together from its core and its optional parts."""

from katinv_gym.problems.multi_class.fitting import MultiClassFit
from katinv_gym.problems.multi_class.pictures import MultiClassViews
from katinv_gym.problems.multi_class.planning import MultiClassPlanning
from katinv_gym.problems.multi_class.scoring import MultiClassWindow
from katinv_gym.problems.multi_class.service import MultiClassTargets
from katinv_gym.problems.multi_class.training import MultiClassTraining


class MultiClass(
    MultiClassFit,
    MultiClassWindow,
    MultiClassTargets,
    MultiClassViews,
    MultiClassPlanning,
    MultiClassTraining,
):
    """One product for several classes of customer, with backlog (Katircioglu 1996, chapter 2).

    Description: each period a delivery and each class's demand come;
        the agent allocates stock and orders. An order placed in period t can first be allocated
        in period t + L + 1.
    Actions: the order; the share to hand out of the stock that could be; and a weight for each
        class, by which the shortage is split. Together they reach every feasible allocation.
    Observations: the inventory position, stock on hand, what each class is owed, the orders in
        transit, and the period if the horizon is finite.
    Rewards: minus the holding, purchase and backlog cost. For a service problem the
        last is a penalty that guides learning and is not scored.
    Start: `initial_stock` on hand (default: a period's mean demand; negative for a backlog), and
        mean demand in transit.
    Episode end: truncation after `horizon` periods, or termination if `finite_horizon`.
    Arguments: `means` (μ_j), `cv`, `lead_time` (L), `holding_cost` (h), `unit_cost` (c),
        `objective`, `targets` (α_j), `backlog_costs` (p_j), `finite_horizon`, `initial_stock`,
        `demand` (by default normal, clipped at zero) and `backlog_form`.
        With `finite_horizon`, `means`, `targets` and the costs may have a row for each period.
    """
