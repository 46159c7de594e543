"""RandomLeadTime, put together from its core and its optional parts."""

from katinv_gym.model.parts.poisson import PoissonFitting
from katinv_gym.problems.random_lead_time.pictures import RandomLeadTimeViews
from katinv_gym.problems.random_lead_time.planning import RandomLeadTimePlanning
from katinv_gym.problems.random_lead_time.scoring import RandomLeadTimeWindow
from katinv_gym.problems.random_lead_time.training import RandomLeadTimeTraining


class RandomLeadTime(
    RandomLeadTimeWindow,
    RandomLeadTimeViews,
    RandomLeadTimePlanning,
    RandomLeadTimeTraining,
    PoissonFitting,
):
    """Poisson demand with backlog, where each unit ordered has its own lead time, so orders cross.

    Description: time is continuous. A step runs from just after one demand to just after the next.
    Actions: the units to order at the start of the step, `Discrete(max_order + 1)`.
    Observations: net stock, the units on order, and their number in each of 24 bins of age.
    Rewards: minus the holding and backlog cost over the step.
    Start: net stock `initial_stock` (negative for a backlog) and nothing on order.
    Episode end: truncation after `horizon` demands.
    Arguments: `demand_rate` (λ), `lead_time_distribution`, `mean_lead_time` (m), `holding_cost`
        (h), `backlog_cost` (b), `max_order`, `initial_stock`.
    """
