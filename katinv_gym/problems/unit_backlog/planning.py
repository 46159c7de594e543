"""Starting UnitBacklog from a given state."""

from collections.abc import Sequence

from katinv_gym import checks
from katinv_gym.checks import LARGEST, Floats
from katinv_gym.model.parts.planning import Planning, refuse_other
from katinv_gym.problems.unit_backlog.core import UnitBacklogCore


class UnitBacklogPlanning(UnitBacklogCore, Planning):
    def state_of(
        self,
        net_stock: int,
        remaining: Sequence[float] = (),
        quantities: Sequence[int] = (),
        position: int | None = None,
    ) -> Floats:
        """Units that an observation has no room for arrive with the oldest order that it lists."""
        net, times = (
            checks.integer("net_stock", net_stock, -LARGEST),
            self.checked_remaining(remaining),
        )
        units = checks.listed("quantities", quantities, len(times))
        units = [checks.integer("quantities", one, 1, 2 * self.quantity_cap) for one in units]
        if len(times) >= self.shown_orders and position is not None:
            unlisted = checks.integer("position", position, -LARGEST) - net - sum(units)
            if unlisted > 0:
                times, units = [*times, min(times) * (1 - 1e-9)], [*units, unlisted]
        refuse_other("position", position, net + sum(units))
        return self.pipeline_state(net, list(zip(times, units, strict=True)))
