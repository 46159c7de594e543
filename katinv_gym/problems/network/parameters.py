"""The keywords of Network, and their checks."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import InputError, TooLargeError
from katinv_gym.demand import given, history
from katinv_gym.demand.laws import Law
from katinv_gym.model.problem import Problem
from katinv_gym.problems.network.tree import Tree, checked_suppliers

MAX_LEAD_TIME = 200
MAX_STATE = 20_000
_MAX_MEAN = 10_000


def _one_each(
    name: str, value: Any, nodes: Sequence[int], check: Callable[..., Any], *limits: Any
) -> tuple[Any, ...]:
    """An entry for each of `nodes`, from a list or from one value for all."""
    if not isinstance(value, list | tuple | np.ndarray) or not np.iterable(value):
        return (check(name, value, *limits),) * len(nodes)
    _refuse_length(name, len(value), nodes)
    pairs = zip(nodes, value, strict=True)
    return tuple(check(f"{name} of node {node}", entry, *limits) for node, entry in pairs)


def _refuse_length(name: str, length: int, nodes: Sequence[int]) -> None:
    whose = "leaf" if name not in ("lead_times", "holding_costs") else "node"
    opening = f"{name} needs one entry for each {whose}, {len(nodes)} in all, and has {length}"
    if length < len(nodes):
        raise InputError(f"{opening}: node {nodes[length]} has none")
    if length > len(nodes):
        raise InputError(f"{opening}: the last {whose} is node {nodes[-1]}")


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkParameters(Problem):
    suppliers: Any = (-1, 0, 0, 0)
    lead_times: Any = None
    holding_costs: Any = None
    means: Any = 3.0
    cv: Any = None
    shortage_costs: Any = 9.0
    demand: Any = None
    unmet: str = "backlog"

    def validate(self) -> None:
        self.check("suppliers", checked_suppliers)
        self.check("unmet", checks.choice, ("backlog", "lost"))
        tree, nodes = self.tree, range(len(self.suppliers))
        if self.lead_times is None:
            vars(self)["lead_times"] = [2 if supplier < 0 else 1 for supplier in self.suppliers]
        if self.holding_costs is None:
            vars(self)["holding_costs"] = [0.5 if tree.children[node] else 1.0 for node in nodes]
        self.check("lead_times", _one_each, nodes, checks.integer, 0, MAX_LEAD_TIME)
        self.check("holding_costs", _one_each, nodes, checks.positive)
        self.check("shortage_costs", _one_each, tree.leaves, checks.positive)
        if (size := sum(max(time, 1) for time in self.lead_times)) > MAX_STATE:
            raise TooLargeError(f"lead_times add up to {size:,}; the limit is {MAX_STATE:,}")
        self._validate_demand()

    def _validate_demand(self) -> None:
        leaves = self.tree.leaves
        if self.demand is None:
            vars(self)["demand"] = "poisson" if self.cv is None else "negative-binomial"
        self.check("demand", given.checked_each, True)
        if given.is_one_each(self.demand):
            _refuse_length("demand", len(self.demand), leaves)
        self.check("means", _one_each, leaves, checks.positive, _MAX_MEAN)
        if self.cv is not None:
            self.check("cv", _one_each, leaves, checks.positive, 1000.0)
        own_means = [
            mean if isinstance(one, str) else law.mean
            for one, mean, law in zip(self.leaf_demands, self.means, self.laws, strict=True)
        ]
        vars(self)["means"] = _one_each("the mean", own_means, leaves, checks.positive, _MAX_MEAN)
        if self.cv is not None and not any(map(given.takes_cv, self.leaf_demands)):
            for law, cv in zip(self.laws, self.cv, strict=True):
                given.refuse_cv(law, cv)
        history.require_whole(self.recorded_demand)

    @cached_property
    def tree(self) -> Tree:
        return Tree(self.suppliers)

    @property
    def classes(self) -> int:
        return len(self.tree.leaves)

    @property
    def leaf_demands(self) -> list[Any]:
        return given.for_each(self.demand, self.classes)

    @cached_property
    def laws(self) -> list[Law]:
        """Each leaf's demand."""
        laws, cvs = [], self.cv or [None] * self.classes
        for node, *own in zip(self.tree.leaves, self.leaf_demands, self.means, cvs, strict=True):
            try:
                laws.append(given.law(*own))
            except InputError as error:
                raise type(error)(f"node {node}: {error}") from None
        return laws
