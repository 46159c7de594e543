"""Tuning the levels and caps of Network's echelon rule by simulation.

Like nodes share their parameters, and the work has a limit, so that a large tree is tuned in about
the time of a middling one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from katinv_baselines.problems.network import echelons, relaxation
from katinv_baselines.problems.network.relaxation import Curve
from katinv_baselines.solvers.search import Point
from katinv_baselines.solvers.tuning import tune_policy
from katinv_gym import CompiledPolicy, TooLargeError
from katinv_gym.checks import Floats
from katinv_gym.problems.network import Network

_MOST_STEPS = 90_000  # In one trial.
_MOST_WORK = 8e7  # In one search. The unit is a step of one node.
_EVALUATIONS_PER_PARAMETER = 80
_STRIDES_PER_SCALE = 30  # A finer stride changes a cost by too little to matter.


class LevelsAndCaps(NamedTuple):
    """Each node's echelon level and largest order, in units."""

    levels: list[int]
    caps: list[int]


class _Shared:
    """A whole number for each node, made from one parameter for each group of nodes.

    A parameter is the number of notches from `origin`. A notch is one unit where a group's nodes
    are alike. Where they are not, it grows with each node's scale.
    """

    def __init__(self, problem: Network, origin: Floats, scales: Floats) -> None:
        self._groups = np.unique(problem.groups, return_inverse=True)[1]
        self._counts = np.bincount(self._groups)
        self._origin = origin
        finest = np.full(len(self._counts), np.inf)
        np.minimum.at(finest, self._groups, scales)
        self._notches = scales / np.minimum(finest, _STRIDES_PER_SCALE)[self._groups]
        self.strides = np.maximum(self._in_notches(scales) / 2, 1.0)
        self.paths = _paths(problem, self._groups, self._notches)
        self.branches = _branches(problem, self._groups)

    def _in_notches(self, units: Floats) -> Floats:
        """Convert units by node to notches of the search, averaged over each group of nodes."""
        return np.bincount(self._groups, units / self._notches) / self._counts

    def point_of(self, values: Floats) -> Floats:
        """Return the parameters that come nearest to these values by node."""
        return self._in_notches(values - self._origin)

    def values_of(self, point: Point) -> list[int]:
        """Return the value of each node."""
        values = self._origin + self._notches * np.array(point)[self._groups]
        return np.rint(values).astype(int).tolist()


def _paths(problem: Network, groups: echelons.Indices, notches: Floats) -> Floats:
    """Return, for each group, the move that raises its nodes and leaves the rest as they were.

    Echelon levels include all below them, so every node above must rise too.
    """
    moves = []
    for group in np.unique(groups[problem.tree.depths > 0]):
        raised = problem.tree.up_from_leaves(0.0, own=notches * (groups == group))
        moves.append(np.bincount(groups, raised / notches) / np.bincount(groups))
    return np.reshape(moves, (-1, groups.max() + 1))


def _branches(problem: Network, groups: echelons.Indices) -> Floats:
    """Return, for each group of suppliers, the move that raises it and all below it by a notch."""
    suppliers = [supplier for supplier in problem.suppliers if supplier >= 0]
    moves = []
    for group in np.unique(groups[suppliers]):
        below = problem.tree.down_the_paths(1.0 * (groups == group))
        moves.append(np.bincount(groups, below) > 0)
    return np.reshape(moves, (-1, groups.max() + 1))


def _newsvendor_levels(problem: Network) -> Floats:
    """Return the levels at which each node would be a newsvendor with normal demand."""
    weighted = np.multiply(problem.shortage_costs, problem.means)
    shortage_costs = problem.tree.up_from_leaves(weighted) / problem.flows
    cover = shortage_costs / (shortage_costs + problem.holding_costs)
    safety = special.ndtri(cover).clip(-6.0, 6.0) * problem.stock_scales
    return np.rint(problem.covers + safety).clip(0.0)


def _relaxed_levels(problem: Network) -> Floats:
    """Return the relaxation's levels, but none above its supplier's, where it has no effect."""
    try:
        levels = np.array(relaxation.solve_nearest(problem).levels, float)
    except TooLargeError:
        return _newsvendor_levels(problem)
    for node in problem.tree.top_down:
        if (supplier := problem.suppliers[node]) >= 0:
            levels[node] = min(levels[node], levels[supplier])
    return levels


def _search(
    problem: Network,
    parameters_at: Callable[[Point], Floats],
    starts: Sequence[Floats],
    stride: Floats,
    moves: Floats,
) -> Point:
    """Run `tune_policy` with as many trials, and as long, as the limit of work allows."""
    step_work = len(problem.suppliers) + problem.observation_size / 10
    affordable_steps = _MOST_WORK / step_work
    shortest_trial = 2 * sum(problem.scoring_window)
    evaluations = int(
        min(_EVALUATIONS_PER_PARAMETER * len(stride), affordable_steps / shortest_trial)
    )
    if evaluations < 2 * len(starts):
        return tuple(starts[0])
    steps = min(3 * affordable_steps / evaluations, _MOST_STEPS)
    return tune_policy(
        lambda point: CompiledPolicy(problem, echelons.order_up_to, parameters_at(point)),
        problem,
        starts,
        stride=stride,
        moves=moves,
        max_evaluations=evaluations,
        steps=steps * max(problem.observation_size / 64, 1.0),  # Which `trial` takes off again.
    ).point


def tune_levels(problem: Network, curves: Sequence[Curve]) -> list[int]:
    """Search for the best levels without caps. With `curves`, scarce stock is rationed by them."""
    starts = [_relaxed_levels(problem), _newsvendor_levels(problem)]
    levels = _Shared(problem, starts[0], problem.stock_scales)

    def parameters_at(point: Point) -> Floats:
        return echelons.parameters_of(problem, levels.values_of(point), curves=curves)

    points = [levels.point_of(start) for start in starts]
    return levels.values_of(_search(problem, parameters_at, points, levels.strides, levels.paths))


def tune_levels_and_caps(
    problem: Network, curves: Sequence[Curve], uncapped_levels: Sequence[int]
) -> LevelsAndCaps:
    """Search for the best levels and caps, setting out from the best levels without caps."""
    first = np.array(uncapped_levels, float)
    levels = _Shared(problem, first, problem.stock_scales)
    caps = _Shared(problem, np.rint(problem.flows), problem.spreads)
    size = len(levels.strides)

    def rule_at(point: Point) -> LevelsAndCaps:
        within = np.clip(caps.values_of(point[size:]), 0, problem.order_caps).astype(int)
        return LevelsAndCaps(levels.values_of(point[:size]), within.tolist())

    def parameters_at(point: Point) -> Floats:
        return echelons.parameters_of(problem, *rule_at(point), curves)

    starts = [(first, problem.order_caps)]
    if problem.unmet == "lost":  # Steady orders from outside; steady everywhere; and constant.
        higher, steady = first + problem.stock_scales / 2, np.ceil(problem.flows)
        constant = problem.tree.up_from_leaves(np.ceil(problem.means) - 1)
        starts.append((higher, np.where(problem.tree.depths == 0, steady, problem.order_caps)))
        starts.append((higher, steady))
        starts.append((first + 4 * problem.stock_scales, constant))
    else:
        starts.append((first, problem.flows + 1.5 * problem.spreads))
    points = [np.append(levels.point_of(level), caps.point_of(cap)) for level, cap in starts]
    moves = linalg.block_diag(levels.paths, np.vstack([caps.paths, caps.branches]))
    stride = np.append(levels.strides, caps.strides)
    return rule_at(_search(problem, parameters_at, points, stride, moves))
