"""Starting RandomLeadTime from a given state."""

from collections.abc import Sequence

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import LARGEST, Floats, InputError
from katinv_gym.model.parts.planning import Planning, refuse_other
from katinv_gym.problems.random_lead_time import kernel
from katinv_gym.problems.random_lead_time.core import RandomLeadTimeCore


class RandomLeadTimePlanning(RandomLeadTimeCore, Planning):
    def state_of(
        self, net_stock: int, ages: Sequence[float] = (), on_order: int | None = None
    ) -> Floats:
        """`redraw` gives the units their arrival times."""
        listed = checks.listed("ages", ages)
        if len(listed) > self.most_on_order:
            raise InputError(
                f"ages lists {len(listed):,} units; the limit is {self.most_on_order:,}"
            )
        refuse_other("on_order", on_order, len(listed))
        placed = [-checks.number("ages", age, 0.0, self.lead_times.longest) for age in listed]
        state = np.zeros(self.state_size)
        state[kernel.NET_STOCK] = checks.integer("net_stock", net_stock, -LARGEST)
        state[kernel.ON_ORDER] = len(placed)
        state[kernel.HEADER + 1 :: 2][: len(placed)] = placed
        return state
