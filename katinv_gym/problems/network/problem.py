"""Network, put together from its core and its optional parts."""

from katinv_gym.problems.network.fitting import NetworkFit
from katinv_gym.problems.network.pictures import NetworkViews
from katinv_gym.problems.network.planning import NetworkPlanning
from katinv_gym.problems.network.scoring import NetworkWindow
from katinv_gym.problems.network.training import NetworkTraining


class Network(NetworkFit, NetworkWindow, NetworkViews, NetworkPlanning, NetworkTraining):
    """A tree of stock points under periodic review, in whole units, with demand at its leaves.

    Description: a period is arrivals; orders and shipments, from the top down; demand; and costs
        on closing stock. An order placed in period t can be used from period t + L on. A node
        ships only what it has, in proportion to the orders, and does not owe the rest.
    Actions: each node's order, as a number in [-1, 1].
    Observations: for each node, its net stock and the shipments due in 1 to L - 1 periods.
    Rewards: minus the period's holding and shortage cost. Stock in transit costs nothing.
    Start: nothing on hand or in transit.
    Episode end: truncation after `horizon` periods.
    Arguments: for each node `suppliers` (-1 is outside), `lead_times` (L) and `holding_costs` (h);
        for each leaf `demand`, `means`, `cv` and `shortage_costs` (b); and `unmet`.
    """
