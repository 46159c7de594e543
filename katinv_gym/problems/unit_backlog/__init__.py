"""Chapter 3: unit demand with backlog, in continuous time."""

from katinv_gym.problems.unit_backlog.core import MAX_QUANTITY
from katinv_gym.problems.unit_backlog.kernel import DELAY, LATER, NOW, POSITION
from katinv_gym.problems.unit_backlog.problem import UnitBacklog

__all__ = ["DELAY", "LATER", "MAX_QUANTITY", "NOW", "POSITION", "UnitBacklog"]
