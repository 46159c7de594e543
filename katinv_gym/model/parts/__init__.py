"""The optional parts of a problem. A problem has one by deriving from it too."""

from typing import Any

from katinv_gym.checks import InputError
from katinv_gym.model.parts.fitting import Fitting
from katinv_gym.model.parts.pictures import Pictures, PolicyView
from katinv_gym.model.parts.planning import Planning
from katinv_gym.model.parts.service import ServiceTargets
from katinv_gym.model.parts.training import SmallNetwork, Training, network_of
from katinv_gym.model.parts.trees import TreePictures
from katinv_gym.model.parts.units import RealUnits

__all__ = [
    "Fitting",
    "Pictures",
    "Planning",
    "PolicyView",
    "RealUnits",
    "ServiceTargets",
    "SmallNetwork",
    "Training",
    "TreePictures",
    "network_of",
    "require",
]


def require(problem: Any, part: type, purpose: str) -> Any:
    """The problem (or its class), or an error that says which part it lacks for the purpose."""
    if not issubclass(problem if isinstance(problem, type) else type(problem), part):
        methods = ", ".join(sorted(getattr(part, "__abstractmethods__", ())))
        raise InputError(
            f"{problem.env_id} has no {part.__name__} part, which is needed {purpose}: derive its "
            f"class from katinv_gym.model.{part.__name__} too, and write {methods}"
        )
    return problem
