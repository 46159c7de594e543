"""Gymnasium environments for inventory control. Importing this package registers them."""

from katinv_gym._core.actor import batched
from katinv_gym._core.checks import InputError, TooLargeError
from katinv_gym._core.history import DemandWarning, gaps_from_timestamps
from katinv_gym._core.players import PolicyWarning
from katinv_gym._core.policies import CompiledPolicy
from katinv_gym._core.registry import env_ids, instances, make_problem
from katinv_gym._core.registry import register as _register
from katinv_gym._core.rollout import Rollout, rollout
from katinv_gym._core.trace import Trace, trace
from katinv_gym._core.training_data import training_env
from katinv_gym._core.version import __version__
from katinv_gym._reading.read import read_demand

__all__ = [
    "CompiledPolicy",
    "DemandWarning",
    "InputError",
    "PolicyWarning",
    "Rollout",
    "TooLargeError",
    "Trace",
    "__version__",
    "batched",
    "env_ids",
    "gaps_from_timestamps",
    "instances",
    "make_problem",
    "read_demand",
    "rollout",
    "trace",
    "training_env",
]

_register()
