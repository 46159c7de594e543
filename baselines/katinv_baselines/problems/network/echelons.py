"""The kernel of both baselines: order up to an echelon level at each node.

A node's echelon position is the net stock at it and below it, plus all that is on its way to those.
The table is whether to ration; each node's row, with the entries below added; and the losses.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from katinv_baselines.catalogue.baseline import Baseline
from katinv_baselines.problems.network.relaxation import Curve
from katinv_gym import checks
from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels import action_of_amount, allocating, inlined
from katinv_gym.problems.network import (
    CHILDREN,
    FIRST_CHILD,
    LEAD_TIME,
    MOST,
    NODE,
    OFFSET,
    ROW,
    SUPPLIER,
    UNIT,
    USUAL,
    Network,
)

_LEVEL, _BEST_LEVEL, _FIRST_LOSS, _LOSS_COUNT, _WIDTH = range(ROW, ROW + 5)
_TIE_BREAK = 1e-13  # Between equal savings, the unit goes to the lower position.


@inlined
def _saving(rows: Floats, place: int, position: float) -> float:
    """What one more unit saves at this position."""
    row = rows[place * _WIDTH :]
    short = row[_BEST_LEVEL] - position - 1
    if short < 0:
        return short
    loss = rows[int(row[_FIRST_LOSS] + min(short, row[_LOSS_COUNT] - 1))]
    return loss * (1 + _TIE_BREAK * short)


@inlined
def _sift(heap: NDArray[np.int64], size: int, at: int, savings: Floats) -> None:
    """Move an entry down a heap that has the least saving on top."""
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and savings[heap[child + 1]] < savings[heap[child]]:
            child += 1
        if savings[heap[child]] >= savings[heap[at]]:
            return
        heap[at], heap[child], at = heap[child], heap[at], child


@inlined
def _ration(
    rows: Floats, places: range, excess: float, work: Floats, heap: NDArray[np.int64]
) -> None:
    """Take `excess` units off the orders at `places`, each from where it saves least."""
    positions, orders, savings = work[0], work[1], work[2]
    size = 0
    for place in places:
        if orders[place] > 0:
            savings[place] = _saving(rows, place, positions[place] + orders[place] - 1)
            heap[size] = place
            size += 1
    for at in range(size // 2 - 1, -1, -1):
        _sift(heap, size, at, savings)
    for _ in range(int(excess)):
        place = heap[0]
        orders[place] -= 1
        savings[place] = _saving(rows, place, positions[place] + orders[place] - 1)
        if orders[place] == 0:
            size -= 1
            heap[0] = heap[size]
        _sift(heap, size, 0, savings)


@allocating
def _order_up_to(table: Floats, obs: Singles, actions: Singles) -> None:
    rations, rows, nodes = table[0] > 0.0, table[1:], actions.shape[1]
    work, heap = np.empty((3, nodes)), np.empty(nodes, np.int64)
    positions, orders = work[0], work[1]
    for lane in range(len(obs)):
        positions[:] = 0.0
        for place in range(nodes - 1, -1, -1):
            row = rows[place * _WIDTH :]
            at, position = int(row[OFFSET]), positions[place]
            for slot in range(at, at + max(int(row[LEAD_TIME]), 1)):
                position += np.rint(obs[lane, np.uint64(slot)] * row[UNIT])
            positions[place] = position
            orders[place] = min(max(row[_LEVEL] - position, 0.0), row[MOST])
            if row[SUPPLIER] >= 0.0:
                positions[np.uint64(row[SUPPLIER])] += position
        for place in range(nodes):
            row = rows[place * _WIDTH :]
            action = action_of_amount(orders[place], row[USUAL], row[MOST])
            actions[lane, np.uint64(row[NODE])] = action
            if rations and row[CHILDREN] > 0.0:
                stock = max(np.rint(obs[lane, np.uint64(row[OFFSET])] * row[UNIT]), 0.0)
                stock += orders[place] if row[LEAD_TIME] == 0.0 else 0.0
                first, end = int(row[FIRST_CHILD]), int(row[FIRST_CHILD] + row[CHILDREN])
                excess = orders[first:end].sum() - stock
                if excess > 0 and (end - first == 1 or stock == 0):
                    orders[first:end] = stock
                elif excess > 0:
                    _ration(rows, range(first, end), excess, work, heap)


def checked_levels(problem: Network, levels: Any) -> list[int]:
    listed = checks.listed("levels", levels, len(problem.suppliers))
    return [checks.integer(f"the level of node {n}", x, -1e9, 1e9) for n, x in enumerate(listed)]


def policy(
    problem: Network, levels: Sequence[int], curves: Sequence[Curve] = (), *description: Any
) -> Baseline:
    """With `curves` it rations scarce stock itself. Without, it leaves that to the env."""
    own = np.zeros((len(levels), _WIDTH - ROW))
    own[:, 0] = levels
    if curves:
        counts = np.array([len(curve.losses) for curve in curves])
        starts = len(levels) * _WIDTH + np.cumsum(counts) - counts
        own[:, 1:] = np.column_stack([[curve.level for curve in curves], starts, counts])
    rows = np.hstack([problem.rows, own[problem.tree.top_down]])
    table = np.hstack([bool(curves), rows.ravel(), *(curve.losses for curve in curves)])
    return Baseline(problem, _order_up_to, table, *description)
