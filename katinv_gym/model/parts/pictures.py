"""The part that lets a problem be rendered and plotted."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from numpy.typing import ArrayLike

from katinv_gym.checks import Floats, Singles


class PolicyView(NamedTuple):
    """A state and the decision taken in it, as three labelled numbers for a plot."""

    state: tuple[str, float]
    shade: tuple[str, float]
    decision: tuple[str, float]


class Node(NamedTuple):
    """One stock point of several, at the start of a period."""

    supplier: int  # -1 for outside.
    net_stock: float
    in_transit: float


class Pictures(ABC):
    @abstractmethod
    def levels(self, state: Floats) -> dict[str, float]:
        """`on_hand`, `backlog` and `on_order` in one lane's true state."""

    @abstractmethod
    def policy_view(self, observation: Singles, action: ArrayLike) -> PolicyView: ...


class TreePictures(Pictures):
    """For a tree of stock points. Its `info` has `shipped`, the units sent to each node."""

    @abstractmethod
    def nodes(self, observation: Singles) -> list[Node]: ...


def tree_places(nodes: list[Node]) -> list[tuple[float, float]]:
    """Where to draw each node, in the unit square: across by its depth, and down by its leaves."""
    children: list[list[int]] = [[] for _ in range(len(nodes) + 1)]  # The last is the outside's.
    for number, node in enumerate(nodes):
        children[node.supplier].append(number)
    order, depths, waiting = [], {-1: -1}, children[-1][::-1]
    while waiting:
        order.append(waiting.pop())
        depths[order[-1]] = depths[nodes[order[-1]].supplier] + 1
        waiting += children[order[-1]][::-1]
    leaves = [number for number in order if not children[number]]
    rows = {number: (row + 0.5) / len(leaves) for row, number in enumerate(leaves)}
    for number in reversed(order):
        if children[number]:
            rows[number] = (rows[children[number][0]] + rows[children[number][-1]]) / 2
    levels = max(depths.values()) + 1
    return [((depths[number] + 0.5) / levels, rows[number]) for number in range(len(nodes))]
