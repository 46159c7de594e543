"""Chapter 3: unit demand with backlog, in continuous time."""

from katinv_gym.problems.unit_backlog.kernel import DELAY, LATER, NOW, POSITION
from katinv_gym.problems.unit_backlog.problem import MAX_QUANTITY, UnitBacklog

__all__ = ["DELAY", "LATER", "MAX_QUANTITY", "NOW", "POSITION", "UnitBacklog"]
