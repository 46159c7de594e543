"""The service targets of MultiClass."""

from katinv_gym.model.parts import ServiceTargets
from katinv_gym.problems.multi_class.core import MultiClassCore


class MultiClassTargets(MultiClassCore):
    @property
    def service(self) -> ServiceTargets | None:
        if self.objective == "cost":
            return None
        columns = ("_counted_backorders", "_counted_demand")
        shares = self.class_units / self.stock_unit
        return ServiceTargets("backorder rate", self.targets, True, *columns, shares)
