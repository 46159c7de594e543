"""Problems from outside, for the exact solver. The fixture `outside_problems` registers them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import stats

from katinv_gym import Problem
from katinv_gym.kernels import COST, DEMAND, ELAPSED, FILLED, ORDERED, PARTS, kernel
from katinv_gym.model import Enumerable, registry


@kernel
def start(constants, state, opening, obs):
    obs[:] = 0.0


@kernel
def look_up(constants, state, actions, demand, obs, out):
    choices, outcomes, shown = int(constants[0]), int(constants[1]), constants[2]
    for lane in range(len(state)):
        case = (state[lane, 0] * choices + actions[lane, 0]) * outcomes + demand[lane, 0]
        row = constants[3 + 3 * int(case) :]
        state[lane, 0] = row[0]
        obs[lane, 0] = min(row[0], shown)
        out[lane, COST] = out[lane, PARTS] = row[1]
        out[lane, ELAPSED], out[lane, ORDERED] = row[2], actions[lane, 0]
        out[lane, DEMAND] = out[lane, FILLED] = demand[lane, 0]


@dataclass(frozen=True, eq=False, kw_only=True)
class Tabular(Problem, Enumerable):
    """The next state, the cost and the time are looked up by state, action and outcome."""

    following: Any = (((0, 1), (1, 1)), ((0, 0), (1, 0)))
    costs: Any = 1.0
    times: Any = 1.0
    chances: Any = (0.5, 0.5)
    claimed: Any = None  # What `outcomes` says in place of `chances`.
    highest_shown: int = 1000

    env_id = "Tabular-v0"
    parts = ("any_cost",)
    start_kernel = start
    step_kernel = look_up
    state_size = 1
    observation_bounds = ([0.0], [1000.0])

    @property
    def constants(self):
        cases = np.stack(np.broadcast_arrays(self.following, self.costs, self.times), axis=-1)
        return np.hstack([cases.shape[1:3], self.highest_shown, cases.ravel()]).astype(float)

    @property
    def action_count(self):
        return len(self.following[0])

    def draw(self, rng, first, shape, hidden):
        return rng.choice(len(self.chances), shape, p=self.chances)

    @property
    def outcomes(self):
        return dict(enumerate(self.claimed or self.chances))


@kernel
def order_in_lots(constants, state, actions, demand, obs, out):
    fixed_cost, unit_cost, backlog_cost = constants[0], constants[1], constants[2]
    for lane in range(len(state)):
        order = actions[lane, 0] * constants[3]
        net = state[lane, 0] + order - demand[lane, 0]
        state[lane, 0] = max(net, 0.0) if constants[4] else net
        obs[lane, 0] = min(max(state[lane, 0], -1000.0), 1000.0)
        cost = max(net, -backlog_cost * net) + fixed_cost * (order > 0) + unit_cost * order
        out[lane, COST] = out[lane, PARTS] = cost
        out[lane, ELAPSED], out[lane, ORDERED] = 1.0, order
        out[lane, DEMAND] = out[lane, FILLED] = demand[lane, 0]


@dataclass(frozen=True, eq=False, kw_only=True)
class Backlog(Problem, Enumerable):
    """Poisson demand with mean 2, no lead time, a holding cost of 1, and a cost for each order."""

    fixed_cost: float = 0.0
    unit_cost: float = 0.0
    backlog_cost: float = 9.0
    max_order: int = 60
    lot: int = 1
    is_lost: bool = False

    env_id = "Backlog-v0"
    parts = ("any_cost",)
    start_kernel = start
    step_kernel = order_in_lots
    state_size = 1
    observation_bounds = ([-1000.0], [1000.0])

    @property
    def constants(self):
        costs = self.fixed_cost, self.unit_cost, self.backlog_cost
        return np.array([*costs, self.lot, self.is_lost], float)

    @property
    def action_count(self):
        return self.max_order + 1

    def draw(self, rng, first, shape, hidden):
        return rng.poisson(2.0, shape)

    @property
    def outcomes(self):
        return np.arange(22), stats.poisson.pmf(np.arange(22), 2.0)

    def allows_states(self, states, limit):
        return np.abs(states[:, 0]) <= limit


def _example():
    """The example, under an id of its own so that tests of its variants never meet it."""
    path = Path(__file__).parent.parent / "examples" / "perishable.py"
    names = {"__name__": __name__}
    exec(
        compile(path.read_text("utf-8").replace("Perishable-v0", "Example-v0"), path, "exec"), names
    )
    del registry._kinds["Example-v0"], gym.registry["Example-v0"]
    return names["Perishable"]


Perishable = _example()
