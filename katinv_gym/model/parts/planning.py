"""The part that lets a problem start from a given state, and be forked without its secrets."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats, InputError


class Planning(ABC):
    """It goes with `RealUnits`, whose `encode_observation` takes the keywords of `state_of`."""

    @abstractmethod
    def state_of(self, *decoded: Any, **named: Any) -> Floats:
        """One lane's state, from what `decode_observation` gives. It refuses an impossible one."""

    def steps_of(self, state: Floats) -> int:
        """The steps of an episode that have passed, if the state tells."""
        return 0

    def forget(self, states: Floats, rng: np.random.Generator) -> Any:
        """Draw again what no agent can see, given what it can. All `states` come in the same.

        It changes `states` in place, and returns what takes the place of `draw_hidden`.
        """
        return None


def refuse_other(name: str, given: float | None, follows: float, rounding: float = 0.0) -> None:
    """For a part of a state that follows from the others."""
    if (
        given is not None
        and not abs(checks.number(name, given, -checks.LARGEST) - follows) <= rounding
    ):
        raise InputError(f"{name} is {given:g}, but the rest of the state makes it {follows:g}")
