"""The relaxation in which a node may move stock between its children for free, solved exactly.

On a serial line nothing is relaxed, and this is the recursion of Clark and Scarf. With the echelon
cost e = h - h(supplier), mean flow μ, and D(k) the demand below a node in k periods:

    G(y) = e·(y - μ(L + 1)) + E H(y - D(L))         for a node with children
    H(x) = min Σ G_child(y_child), with Σ y_child ≤ x
    G(y) = e·(y - μ(L + 1)) + (b + h)·E(D(L + 1) - y)+      for a leaf

The cost is the root's least G, less what this accounting charges for stock in transit.
"""

from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from katinv_baselines.catalogue.baseline import UnavailableError
from katinv_gym.checks import Floats
from katinv_gym.demand import Lattice, convolve
from katinv_gym.problems.network import Network

_TIE = 1e-11  # Of the shortage cost. With e = 0 more stock always helps, by ever less.


@dataclass(frozen=True)
class Curve:
    """A convex cost, least at `level`. The k-th unit below that adds `losses[k]`, or the last."""

    level: int
    least: float
    losses: Floats


class Solution(NamedTuple):
    """Each node's cost curve G, and the long-run cost a period."""

    curves: list[Curve]
    cost: float

    @property
    def levels(self) -> list[int]:
        """Each node's best echelon level."""
        return [curve.level for curve in self.curves]


def _pooled(curves: list[Curve]) -> Curve:
    """Return H, in which scarce stock is taken from wherever it is missed least."""
    dearest = min(curve.losses[-1] for curve in curves)
    losses = np.sort(np.concatenate([curve.losses[curve.losses < dearest] for curve in curves]))
    level, least = sum(curve.level for curve in curves), sum(curve.least for curve in curves)
    return Curve(level, least, np.append(losses, dearest))


def _before_demand(after: Curve, demand: Lattice, rate: float, centre: float) -> Curve:
    """Return a level's cost curve before demand, from the curve `after` it.

    It is G(y) = rate·(y - centre) + E after(y - demand).
    """
    count, dearest = len(demand.masses), after.losses[-1]
    padded = np.append(after.losses, np.full(count, dearest))
    # What the unit at each position saves, from the highest position at which that can be anything.
    savings = convolve(padded, demand.masses[::-1])[: len(padded)]
    savings = np.maximum.accumulate(savings.clip(0.0, dearest))
    highest = after.level + demand.first + count - 1
    spared = int(np.searchsorted(savings, rate + _TIE * dearest, side="right"))
    spared = min(spared, len(savings) - 1)
    level = highest - spared
    least = rate * (level - centre) + after.least + savings[:spared].sum()
    return Curve(level, least, np.append(savings[spared:-1], dearest) - rate)


def falling_node(problem: Network) -> int | None:
    """Return the first node at which stock is cheaper to hold than at its supplier, if any."""
    costs = problem.holding_costs
    falling = (
        n for n, above in enumerate(problem.suppliers) if above >= 0 and costs[n] < costs[above]
    )
    return next(falling, None)


def _total(demands: list[Lattice]) -> Lattice:
    """Return the distribution of the sum of independent demands."""
    while len(demands) > 2:  # In pairs, so that a thousand stores are quick.
        demands = [reduce(Lattice.plus, demands[k : k + 2]) for k in range(0, len(demands), 2)]
    return reduce(Lattice.plus, demands)


def solve(problem: Network) -> Solution:
    """Solve the relaxation, which needs backlog and holding costs that do not fall downstream."""
    if problem.unmet != "backlog":
        raise UnavailableError("it is for backlogged demand")
    if (node := falling_node(problem)) is not None:
        raise UnavailableError(
            f"it needs holding costs that do not fall downstream, and node {node}'s is below its "
            "supplier's"
        )
    return solve_nearest(problem)


def cheapest_below(problem: Network) -> list[float]:
    """Return, for each node, the least holding cost at it or below it."""
    costs = list(problem.holding_costs)
    for node in reversed(problem.tree.top_down):
        if (supplier := problem.suppliers[node]) >= 0:
            costs[supplier] = min(costs[supplier], costs[node])
    return costs


@lru_cache(maxsize=4)
def solve_nearest(problem: Network) -> Solution:
    """Solve the relaxation of the nearest problem that has one.

    In that problem demand is backlogged, and the holding costs are those of `cheapest_below`.
    """
    holding_costs = cheapest_below(problem)
    tree, columns = problem.tree, {leaf: k for k, leaf in enumerate(problem.tree.leaves)}
    curves: dict[int, Curve] = {}
    demands: dict[int, Lattice] = {}
    in_transit = 0.0
    for node in reversed(tree.top_down):
        holding_cost, lead_time = holding_costs[node], problem.lead_times[node]
        if children := tree.children[node]:
            demands[node] = _total([demands.pop(child) for child in children])
            after, periods = _pooled([curves[child] for child in children]), lead_time
        else:
            demands[node] = Lattice(1.0, 0, problem.laws[columns[node]].masses)
            unit_short = problem.shortage_costs[columns[node]] + holding_cost
            after, periods = Curve(0, 0.0, np.array([unit_short])), lead_time + 1
        supplier, flow = problem.suppliers[node], problem.flows[node]
        above = holding_costs[supplier] if supplier >= 0 else 0.0
        in_transit += above * lead_time * flow
        demand = demands[node].times(periods)
        curves[node] = _before_demand(after, demand, holding_cost - above, flow * (lead_time + 1))
    cost = sum(curves[root].least for root in tree.roots) - in_transit
    return Solution([curves[node] for node in range(len(curves))], max(float(cost), 0.0))
