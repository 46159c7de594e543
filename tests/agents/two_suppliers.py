"""Dual sourcing, written as a user's own problem with two whole-number decisions.

Regular orders are free and take two periods. Expedited orders arrive at once and cost 5 a unit.
Demand is uniform on 0 to 4, and is backlogged. Whoever uses the problem registers it.
"""

from dataclasses import dataclass

import numpy as np

from katinv_gym import Problem
from katinv_gym.kernels import COST, DEMAND, ELAPSED, FILLED, ORDERED, PARTS, kernel

# Böttcher, Asikis and Fragkos (doi 10.1287/ijoc.2022.0136) give 16.77.
OPTIMUM = 16.7698
HOLDING_COST, BACKLOG_COST, EXPEDITED_COST = 5.0, 495.0, 5.0
MAX_DEMAND, MAX_ORDER = 4, 8


@kernel
def start(constants, state, opening, obs):
    obs[:] = 0.0


@kernel
def step(constants, state, actions, demand, obs, out):
    """A lane's state is its net stock, and the regular orders due now and in the next period."""
    stock_limit = constants[0]
    for lane in range(len(state)):
        regular, expedited = actions[lane, 0], actions[lane, 1]
        available = state[lane, 0] + state[lane, 1] + expedited
        net = available - demand[lane, 0]
        state[lane, 0] = net
        state[lane, 1] = state[lane, 2]
        state[lane, 2] = regular
        obs[lane, 0] = min(max(net, -stock_limit), stock_limit)
        obs[lane, 1] = state[lane, 1]
        obs[lane, 2] = state[lane, 2]

        row = out[lane]
        row[PARTS] = HOLDING_COST * max(net, 0.0)
        row[PARTS + 1] = BACKLOG_COST * max(-net, 0.0)
        row[PARTS + 2] = EXPEDITED_COST * expedited
        row[COST] = row[PARTS] + row[PARTS + 1] + row[PARTS + 2]
        row[ELAPSED] = 1.0
        row[ORDERED] = regular + expedited
        row[DEMAND] = demand[lane, 0]
        row[FILLED] = min(max(available, 0.0), demand[lane, 0])


@dataclass(frozen=True, eq=False, kw_only=True)
class TwoSuppliers(Problem):
    """The action is the regular order and the expedited one. Stock is seen up to `stock_limit`."""

    stock_limit: int = 20
    max_regular: int = MAX_ORDER

    env_id = "TwoSuppliers-v0"
    parts = ("holding_cost", "backlog_cost", "expedited_cost")
    start_kernel = start
    step_kernel = step
    state_size = 3

    @property
    def constants(self):
        return np.array([float(self.stock_limit)])

    @property
    def observation_bounds(self):
        return [-self.stock_limit, 0, 0], [self.stock_limit, self.max_regular, self.max_regular]

    @property
    def action_count(self):
        return self.max_regular + 1, MAX_ORDER + 1

    def draw(self, rng, first, shape, hidden):
        return rng.integers(0, MAX_DEMAND + 1, shape)
