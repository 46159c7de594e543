"""Starting LostSales from a given state."""

from collections.abc import Sequence

from katinv_gym import checks
from katinv_gym.checks import Floats
from katinv_gym.kernels import pipeline
from katinv_gym.model.parts.planning import Planning, refuse_other
from katinv_gym.problems.lost_sales.core import LostSalesCore


class LostSalesPlanning(LostSalesCore, Planning):
    def state_of(
        self,
        on_hand: int,
        remaining: Sequence[float] = (),
        since_order: float | None = None,
        on_order: int | None = None,
    ) -> Floats:
        """Orders that an observation has no room for arrive with the oldest that it lists."""
        times = self.checked_remaining(remaining)
        if len(times) >= self.shown_orders and on_order is not None:
            times += [min(times)] * (
                checks.integer("on_order", on_order, 0, self.state_size) - len(times)
            )
        refuse_other("on_order", on_order, len(times))
        newest = self.lead_time - max(times, default=0.0)
        since = newest if since_order is None else checks.number("since_order", since_order)
        if times:
            refuse_other("since_order", since, newest, 1e-5 * self.lead_time)
        state = self.pipeline_state(checks.integer("on_hand", on_hand), [(t, 1.0) for t in times])
        state[pipeline.LAST_ORDER] = -since
        return state
