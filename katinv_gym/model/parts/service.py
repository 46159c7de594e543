"""What a problem with service targets gives as its `service`."""

from typing import NamedTuple

import numpy as np

from katinv_gym.checks import Floats


class ServiceTargets(NamedTuple):
    """Rates that a policy must keep: totals of the `counted` column over totals of `out_of`."""

    measure: str
    targets: Floats
    at_most: bool
    counted: str
    out_of: str
    shares: Floats  # Each class's weight in the mean error.
    names: list[str] | None = None  # Where the targets are not simply one for each class.

    @property
    def allowed(self) -> Floats:
        """The rate of misses that each target allows."""
        return self.targets if self.at_most else 1 - self.targets

    @property
    def default_tolerances(self) -> Floats:
        """5% of what each target allows, and at most half a point."""
        return np.minimum(0.05 * self.allowed, 0.005)
