"""The part that tells learners about a problem."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym.checks import Floats
from katinv_gym.kernels import neural_net

_WIDEST_REAL_BOUNDS = 100.0  # Wider bounds are only a limit, and say nothing of the scale.


class SmallNetwork(NamedTuple):
    """How a small network plays a problem. `kernel` is a policy that calls `kernels.forward`.

    It makes the inputs from the observation and `constants` alone. Saved agents depend on it, so
    once released it must not change.
    """

    kernel: Callable[..., None]
    constants: ArrayLike
    inputs: int
    outputs: int
    copies: int = 1  # Networks with weights of their own.
    work: float = 1.0  # A step's time, relative to a small problem's. It scales default budgets.

    def size(self, units: int) -> int:
        return self.copies * neural_net.weight_count.py_func(self.inputs, units, self.outputs)  # type: ignore[attr-defined]

    def table(self, units: int, weights: Floats) -> Floats:
        return np.hstack([units, np.size(self.constants), np.ravel(self.constants), weights])


class Training:
    # Keywords that change how an agent is tested, and not what it was trained for.
    testing_keywords: ClassVar[tuple[str, ...]] = ()

    @property
    def tuned_settings(self) -> Mapping[str, Mapping[str, Any]]:
        """Changes to the defaults, by algorithm. "sb3" is for all of Stable-Baselines3's."""
        return {}

    @property
    def network(self) -> SmallNetwork:
        """Fewer and better inputs than the whole observation make `cma` learn faster."""
        return _plain_network(self)


def _plain_network(problem: Any) -> SmallNetwork:
    low, high = np.array(problem.observation_bounds, float)
    real = (high > low) & (high - low <= _WIDEST_REAL_BOUNDS)
    with np.errstate(all="ignore"):
        centres = np.where(real, (low + high) / 2, 0.0)
        scales = np.where(real, 2 / (high - low), 1.0)
    constants = np.hstack([problem.action_count or 0, centres, scales])
    work = max((problem.observation_size + problem.action_size) / 6, 1.0)
    return SmallNetwork(
        neural_net.plain_policy, constants, len(low), problem.action_size, work=work
    )


def network_of(problem: Any) -> SmallNetwork:
    return problem.network if isinstance(problem, Training) else _plain_network(problem)
