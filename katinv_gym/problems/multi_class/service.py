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
        if self.targets.ndim == 1:
            return ServiceTargets("backorder rate", self.targets, True, *columns, shares)
        first, classes = self.lead_time + 1, range(1, self.classes + 1)
        targets, means = self.targets[first:].ravel(), self.mean_demands[first:].ravel()
        names = [f"{j}, period {t + 1}" for t in range(first, self.periods) for j in classes]
        return ServiceTargets("backorder rate", targets, True, *columns, means / means.sum(), names)
