"""A state to go on from: an env's present one, or one that is given in real units."""

import inspect
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats, InputError, Singles
from katinv_gym.model.parts import Planning, require
from katinv_gym.model.problem import Problem


class Start(NamedTuple):
    """One lane's state and observation, some way into an episode."""

    state: Floats
    observation: Singles
    steps: int  # That have passed in the episode.

    def repeated(self, lanes: int) -> tuple[Floats, Singles]:
        """Return new arrays with this state and this observation in every lane."""
        return np.tile(self.state, (lanes, 1)), np.tile(self.observation, (lanes, 1))


def given_start(problem: Problem, decoded: object) -> Start:
    """Check a state in real units, as `decode_observation` gives one, and return it as a start."""
    planning = require(problem, Planning, "to start from a given state")
    if not isinstance(decoded, Mapping):
        raise InputError("a state is a dict, such as decode_observation gives")
    parameters = inspect.signature(planning.state_of).parameters
    for name in decoded:
        checks.choice("part of a state", name, parameters)
    for name, parameter in parameters.items():
        if parameter.default is parameter.empty and name not in decoded:
            raise InputError(f"the state lacks {name!r}")
    state = planning.state_of(**decoded)
    return Start(state, planning.encode_observation(**decoded), planning.steps_of(state))
