"""A problem's kernels on arrays with guards around them, so that a stray index is seen."""

import traceback
from typing import Any, NamedTuple

import numpy as np

from katinv_gym.checks import Floats, InputError, Singles
from katinv_gym.model.problem import Problem

_GUARD, _MARGIN = -777.25, 4096
_MENDS = {
    "state": "raise state_size",
    "obs": "give observation_bounds more entries",
    "out": "name every column in parts or own_columns",
}


class ContractError(InputError):
    """A problem does not keep the contract. The message says what to mend."""


class Stepped(NamedTuple):
    """What one call of a step kernel leaves."""

    state: Floats
    observations: Singles
    out: Floats


class _Guarded:
    def __init__(self, content: Any) -> None:
        self._whole = np.full(content.size + 2 * _MARGIN, _GUARD, content.dtype)
        self.array = self._whole[_MARGIN:-_MARGIN].reshape(content.shape)
        self.array[...] = content

    @property
    def is_intact(self) -> bool:
        """Whether nothing has been written outside the array."""
        return bool((np.append(self._whole[:_MARGIN], self._whole[-_MARGIN:]) == _GUARD).all())


def _call(problem: Problem, name: str, in_python: bool, given: dict[str, Any]) -> dict[str, Any]:
    """Run a kernel on guarded copies of its arrays, and return the copies by name.

    In Python every index is checked. Compiled code can only be caught writing.
    """
    kernel = getattr(type(problem), name)
    guarded = {role: _Guarded(content) for role, content in given.items()}
    try:
        with np.errstate(all="ignore"):
            (kernel.py_func if in_python else kernel)(*(one.array for one in guarded.values()))
    except IndexError as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise ContractError(
            f"{name} goes past the end of an array in `{place.line}` (line {place.lineno}): "
            f"{error}. Mend the index, or state_size, observation_bounds, parts or constants"
        ) from None
    for role, one in guarded.items():
        if not one.is_intact:
            mend = _MENDS.get(role, "mend the index")
            raise ContractError(f"{name} writes past the end of `{role}`: {mend}")
        if role not in _MENDS and not np.array_equal(one.array, given[role]):
            raise ContractError(f"{name} changes `{role}`, which it may only read")
    return {role: one.array for role, one in guarded.items()}


def _blank(lanes: int, width: int, kind: Any) -> Any:
    """Return an array of NaN with a row for each lane, so that unwritten entries show."""
    return np.full((lanes, width), np.nan, kind)


def start(problem: Problem, opening: Floats, in_python: bool) -> tuple[Floats, Singles]:
    """Run the start kernel between guards, and return the states and observations."""
    arrays = {
        "constants": problem.constants,
        "state": np.zeros((len(opening), problem.state_size)),
        "opening": opening,
        "obs": _blank(len(opening), problem.observation_size, np.float32),
    }
    after = _call(problem, "start_kernel", in_python, arrays)
    return after["state"], after["obs"]


def step(
    problem: Problem, state: Floats, actions: Singles, demand: Floats, in_python: bool
) -> Stepped:
    """Run the step kernel between guards, and return the states, observations and output.

    What the kernel does not write stays NaN.
    """
    arrays = {
        "constants": problem.constants,
        "state": state,
        "actions": actions,
        "demand": demand,
        "obs": _blank(len(state), problem.observation_size, np.float32),
        "out": _blank(len(state), problem.column_count, np.float64),
    }
    after = _call(problem, "step_kernel", in_python, arrays)
    return Stepped(after["state"], after["obs"], after["out"])
