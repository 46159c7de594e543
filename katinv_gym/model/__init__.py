"""What a problem is: a small core, optional parts, and the register of them by id."""

from katinv_gym.model.parts import (
    Fitting,
    Pictures,
    Planning,
    PolicyView,
    RealUnits,
    ServiceTargets,
    SmallNetwork,
    Training,
    TreePictures,
    network_of,
    require,
)
from katinv_gym.model.parts.continuous import PipelinePictures
from katinv_gym.model.registry import (
    EnvLike,
    home_module,
    import_named,
    problem_of,
    problem_type,
    registered_type,
    require_registered,
    short_name,
)

__all__ = [
    "EnvLike",
    "Fitting",
    "Pictures",
    "PipelinePictures",
    "Planning",
    "PolicyView",
    "RealUnits",
    "ServiceTargets",
    "SmallNetwork",
    "Training",
    "TreePictures",
    "home_module",
    "import_named",
    "network_of",
    "problem_of",
    "problem_type",
    "registered_type",
    "require",
    "require_registered",
    "short_name",
]
