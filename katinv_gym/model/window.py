"""How a score measures a problem. The defaults suit one that settles within 200 steps."""

from typing import Any

import numpy as np

from katinv_gym.checks import Floats
from katinv_gym.model.parts import ServiceTargets


class Window:
    @property
    def outflow(self) -> str | None:
        """The column of units that leave the inventory position: "demand" with backlog, "filled"
        with lost sales. With it, a score notices a policy that runs its stock down."""
        return None

    @property
    def scoring_window(self: Any) -> tuple[int, int]:
        """The warm-up and the measured steps of one replication."""
        return (0, self.episode_steps) if self.terminates else (200, 2000)

    @property
    def cost_scale(self) -> float:
        """An ordinary cost per unit of time, to tell what is about zero."""
        return 1.0

    @property
    def scored_parts(self: Any) -> tuple[str, ...]:
        return self.parts

    @property
    def service(self) -> ServiceTargets | None:
        return None

    def staggered(self, opening: Floats, rng: np.random.Generator) -> Floats:
        """The opening of a score's replications, for a problem whose lanes would stay in phase."""
        return opening

    def settle(self, totals: Floats) -> None:
        """Change a score's totals in place, so that the window's ends are worth nothing."""
