"""The spaces of Network, its scales and its demand."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from katinv_gym.checks import Floats, TooLargeError
from katinv_gym.demand.sampler import Sampler
from katinv_gym.kernels.coding import OBSERVATION_LIMIT
from katinv_gym.problems.network import kernel
from katinv_gym.problems.network.instances import INSTANCES
from katinv_gym.problems.network.parameters import NetworkParameters

_MAX_ORDER = 10**6  # Beyond it, float32 actions are too coarse for whole units.
_MOST_GROUPS = 16


class NetworkCore(NetworkParameters):
    """Arrays by node are in the order of `suppliers`."""

    env_id = "katinv/Network-v0"
    summary = "A tree of stock points: serial lines, a warehouse with stores"
    instances = INSTANCES
    has_classes = True
    start_kernel = kernel.start
    step_kernel = kernel.step
    parts = ("holding_cost", "shortage_cost")

    def validate(self) -> None:
        super().validate()
        if self.order_caps.max() > _MAX_ORDER:
            raise TooLargeError(
                f"node {self.order_caps.argmax()} may need orders of {self.order_caps.max():,.0f} "
                f"units, and the limit is {_MAX_ORDER:,}: count demand in larger units"
            )

    @cached_property
    def flows(self) -> Floats:
        """The mean demand a period below each node."""
        return self.tree.up_from_leaves([law.mean for law in self.laws])

    @cached_property
    def spreads(self) -> Floats:
        """Its standard deviation, or half a unit if that is more."""
        variances = self.tree.up_from_leaves([law.spread**2 for law in self.laws])
        return np.sqrt(variances.clip(0.25))

    @cached_property
    def covers(self) -> Floats:
        """The mean demand that each node's echelon position has to cover, until it is sold."""
        own = self.flows * self.lead_times
        return self.tree.up_from_leaves([law.mean for law in self.laws], own=own)

    @cached_property
    def order_caps(self) -> Floats:
        """What demand is most unlikely to reach in the longest lead time through each node."""
        tree, lead_times = self.tree, np.array(self.lead_times, float)
        below = tree.up_from_leaves(1.0, np.maximum, lead_times)
        periods = tree.down_the_paths(lead_times) - lead_times + below
        bursts = tree.up_from_leaves([law.quantile(1 - 1e-9) for law in self.laws], np.maximum)
        return np.ceil(periods * self.flows + 8 * np.sqrt(periods) * self.spreads + bursts)

    @cached_property
    def stock_units(self) -> Floats:
        return np.maximum(self.flows + self.spreads, 1.0)

    @cached_property
    def usual_orders(self) -> Floats:
        return np.minimum(2 * self.stock_units, self.order_caps)

    @cached_property
    def offsets(self) -> list[int]:
        """Where each node starts in the state, and then where the last one ends."""
        return [0, *np.cumsum(np.maximum(self.lead_times, 1)).tolist()]

    @cached_property
    def groups(self) -> list[int]:
        """A number for each node. Like nodes share one; with many unlike ones, those of a depth."""
        at_leaves = dict(
            zip(self.tree.leaves, zip(self.laws, self.shortage_costs, strict=True), strict=True)
        )
        terms = zip(self.lead_times, self.holding_costs, strict=True)
        kinds = self.tree.kinds([(*own, at_leaves.get(node)) for node, own in enumerate(terms)])
        if max(kinds) < _MOST_GROUPS:
            return kinds
        depths = self.tree.depths * _MOST_GROUPS // max(self.tree.depths.max() + 1, _MOST_GROUPS)
        return depths.tolist()

    @cached_property
    def rows(self) -> Floats:
        """The rows that `tree.py` describes."""
        tree = self.tree
        places = {-1: -1} | {node: place for place, node in enumerate(tree.top_down)}
        rows = []
        for node in tree.top_down:
            children = tree.children[node]
            family = (
                places[self.suppliers[node]],
                places[children[0]] if children else 0,
                len(children),
            )
            scales = self.stock_units[node], self.usual_orders[node], self.order_caps[node]
            rows.append([node, *family, self.lead_times[node], self.offsets[node], *scales])
        return np.array(rows)

    @property
    def units(self) -> tuple[float, ...]:
        return (*self.stock_units, *self.order_caps, *self.lead_times, *self.suppliers)

    @cached_property
    def constants(self) -> Floats:
        columns, shortage_costs = np.zeros((2, len(self.suppliers)))
        columns[self.tree.leaves] = range(self.classes)
        shortage_costs[self.tree.leaves] = self.shortage_costs
        own = np.column_stack([self.holding_costs, shortage_costs, columns, 1 / self.stock_units])
        rows = np.hstack([self.rows, own[self.tree.top_down]])
        return np.append(rows, self.unmet == "lost")

    @property
    def state_size(self) -> int:
        return self.offsets[-1] + 1

    @property
    def observation_bounds(self) -> tuple[list[float], list[float]]:
        low = np.zeros(self.offsets[-1])
        if self.unmet == "backlog":
            low[[self.offsets[leaf] for leaf in self.tree.leaves]] = -OBSERVATION_LIMIT
        return low.tolist(), [OBSERVATION_LIMIT] * len(low)

    @property
    def action_size(self) -> int:
        return len(self.suppliers)

    @property
    def own_columns(self) -> Mapping[str, int | None]:
        return {"node_costs": len(self.suppliers), "shipped": len(self.suppliers)}

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.laws)

    def draw(
        self, rng: np.random.Generator, first: int, shape: tuple[int, ...], hidden: Any
    ) -> Any:
        return self._sampler.draw(rng, shape)
