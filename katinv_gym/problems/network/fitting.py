"""Fitting Network to a history, which has one column a leaf."""

from collections.abc import Mapping
from typing import Any

from katinv_gym.checks import Floats, InputError
from katinv_gym.demand import history
from katinv_gym.demand.given import (
    asks_for_histogram,
    dispersion_doubts,
    fitted_cv,
    takes_cv,
    with_histograms,
)
from katinv_gym.model.parts import Fitting
from katinv_gym.problems.network.core import NetworkCore
from katinv_gym.problems.network.tree import Tree, checked_suppliers


class NetworkFit(NetworkCore, Fitting):
    @classmethod
    def estimate(cls, earlier: Floats, whole: Floats, given: Mapping[str, Any]) -> dict[str, Any]:
        """Without `suppliers`, it is a warehouse with a store for each column."""
        columns = earlier.shape[1]
        suppliers = checked_suppliers("suppliers", given.get("suppliers", [-1] + [0] * columns))
        if len(leaves := Tree(suppliers).leaves) != columns:
            raise InputError(
                f"recorded_demand has {columns} column(s), and needs one for each leaf: "
                f"{len(leaves)}, from node {leaves[0]} to node {leaves[-1]}"
            )
        demand = given.get("demand")
        each = with_histograms("poisson" if demand is None else demand, earlier)
        fitted: dict[str, Any] = {"suppliers": suppliers}
        fitted["means"] = history.fitted_mean(earlier, "means")
        if any(map(takes_cv, each)):
            fitted["cv"] = list(map(fitted_cv, earlier.T, each))
        elif demand is not None:
            fitted["cv"] = None  # An instance's is for other demand.
        return fitted | ({"demand": each} if asks_for_histogram(demand) else {})

    def doubts(self) -> list[str]:
        records = self.recorded_demand
        doubts = history.common_doubts(records, zeros_expected=True)
        doubts += dispersion_doubts(records, self.leaf_demands, history.PLAINLY)
        return doubts + history.joint_doubts(records)
