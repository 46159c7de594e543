"""The classical rules of dual sourcing, as one kernel with two levels and a cap.

Each expedites up to one level, and then orders from the regular supplier up to another.
"""

import math
from typing import NamedTuple

from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels import kernel
from katinv_gym.problems.dual_sourcing import EXPEDITED, REGULAR, DualSourcing

_STOCK_UNIT, _MAX_ORDER, _EXPEDITED_LEVEL, _REGULAR_LEVEL, _CAP, _PERIODS_COUNTED = range(6)


class Rule(NamedTuple):
    """One rule's parameters.

    Attributes:
        expedited_level: expedite until the units that are counted reach this.
        spread: order regularly until the inventory position is this much above that level.
        cap: the largest regular order.
        counts_all: whether the expedited order counts all units in transit, and not only those
            that arrive no later than it would.
    """

    expedited_level: int
    spread: float
    cap: float = math.inf
    counts_all: bool = False

    @property
    def regular_level(self) -> float:
        """The inventory position that the regular order restores, if the cap allows."""
        return self.expedited_level + self.spread

    def parameters(self, problem: DualSourcing) -> list[float]:
        """Return what the kernel `order` needs to play this rule."""
        counted = problem.regular_lead_time if self.counts_all else problem.expedited_lead_time + 1
        scales = problem.stock_unit, problem.order_cap
        levels = self.expedited_level, self.regular_level
        return [*scales, *levels, self.cap, counted]


@kernel
def order(parameters: Floats, obs: Singles, actions: Singles) -> None:
    """Write each lane's expedited order and capped regular order, each up to its own level."""
    most, cap = parameters[_MAX_ORDER], min(parameters[_CAP], parameters[_MAX_ORDER])
    for lane in range(len(obs)):
        counted = position = 0.0
        for due in range(obs.shape[1]):
            units = round(obs[lane, due] * parameters[_STOCK_UNIT])
            position += units
            counted += units * (due < parameters[_PERIODS_COUNTED])
        expedited = min(max(parameters[_EXPEDITED_LEVEL] - counted, 0.0), most)
        actions[lane, EXPEDITED] = expedited
        position += expedited
        actions[lane, REGULAR] = min(max(parameters[_REGULAR_LEVEL] - position, 0.0), cap)
