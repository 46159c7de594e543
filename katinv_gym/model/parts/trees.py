"""Pictures for a tree of stock points."""

from abc import abstractmethod
from typing import Any

from katinv_gym.checks import Floats
from katinv_gym.model.parts.pictures import Pictures


class TreePictures(Pictures):
    """`suppliers` has each node's, or -1. `info` has `shipped`, the units sent to each node."""

    suppliers: Any

    @abstractmethod
    def node_stocks(self, state: Floats) -> Floats:
        """Each node's net stock in one lane's true state."""

    def node_places(self) -> list[tuple[float, float]]:
        """Where to draw each node, in the unit square: across by depth, and down by its leaves."""
        count = len(self.suppliers)
        children: list[list[int]] = [[] for _ in range(count + 1)]  # The last are the outside's.
        for node, supplier in enumerate(self.suppliers):
            children[supplier].append(node)
        order, depths, waiting = [], {-1: -1}, children[-1][::-1]
        while waiting:
            node = waiting.pop()
            order.append(node)
            depths[node] = depths[self.suppliers[node]] + 1
            waiting += children[node][::-1]
        leaves = [node for node in order if not children[node]]
        rows = {node: (row + 0.5) / len(leaves) for row, node in enumerate(leaves)}
        for node in reversed(order):
            if children[node]:
                rows[node] = (rows[children[node][0]] + rows[children[node][-1]]) / 2
        levels = max(depths.values()) + 1
        return [((depths[node] + 0.5) / levels, rows[node]) for node in range(count)]
