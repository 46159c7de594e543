"""Copies of one problem that step together. Every env and rollout is built on this."""

import reprlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from katinv_gym import checks
from katinv_gym.checks import Floats, InputError, Singles
from katinv_gym.lanes.demand_stream import Demand, steps_in
from katinv_gym.lanes.starts import Start
from katinv_gym.model.problem import Problem

_BLOCK_VALUES = 2**14  # Small enough to leave the state in the processor's cache.


def check_lanes(problem: Problem, name: str, lanes: Any) -> int:
    count = checks.integer(name, lanes, 1)
    values = problem.state_size + problem.observation_size + 2 * problem.column_count
    values += (problem.opening_records + problem.records_per_step) * problem.classes
    checks.fits_in_memory(f"{count:,} copies of this problem", 8 * count * values, f"lower {name}")
    return count


def checked_actions(problem: Problem, actions: Any, lanes: int | None) -> Singles:
    """`actions` as the kernels take them. `lanes` is None for one action without a batch axis."""
    expected = problem.action_shape if lanes is None else (lanes, *problem.action_shape)
    try:
        given = np.asarray(actions)
    except ValueError:
        given = np.asarray(None)
    if given.dtype.kind not in "fiu":
        raise InputError(f"an action must be numbers, got {reprlib.repr(actions)}")
    if given.shape != expected:
        raise InputError(f"expected an action of shape {expected}, got shape {given.shape}")
    fractional = given.dtype.kind == "f"
    if fractional and np.count_nonzero(np.isfinite(given)) < given.size:
        raise InputError(f"an action must be finite, got NaN or infinity in {_shown(given)}")
    if problem.action_counts:
        _check_choices(given, problem.action_counts)
    elif given.dtype != np.float32:
        given = given.clip(-1.0, 1.0)  # So that no finite action overflows float32.
    return given.astype(np.float32, order="C").reshape(lanes or 1, problem.action_size)


def _check_choices(given: NDArray[Any], counts: tuple[int, ...]) -> None:
    """Refuse discrete actions that are not whole numbers from 0 up to their decision's count."""
    too_large = given.max() >= min(counts) and (given >= counts).any()
    fractional = given.dtype.kind == "f" and (given % 1).any()
    if too_large or fractional or given.min() < 0:
        largest = [count - 1 for count in counts]
        wanted = f"whole numbers from 0 to {largest}"
        if len(counts) == 1:
            wanted = f"a whole number from 0 to {largest[0]}"
        raise InputError(f"an action must be {wanted}, got {_shown(given)}")


def _shown(actions: Any) -> str:
    return np.array2string(actions, threshold=8, max_line_width=10**6).replace("\n", "")


def start(problem: Problem, opening: Floats) -> tuple[Floats, Singles]:
    """The first state and observation of each lane."""
    state = np.zeros((len(opening), problem.state_size))
    observations = np.empty((len(opening), problem.observation_size), np.float32)
    type(problem).start_kernel(problem.constants, state, opening, observations)
    return state, observations


class Lanes:
    def __init__(self, problem: Problem, count: int, twins: int = 1) -> None:
        self.problem, self.count, self._twins = problem, count, twins
        self.horizon = problem.episode_steps
        self.terminates = problem.terminates
        self.steps = 0
        self.state: Floats | None = None
        # Other episodes may run on past their truncation.
        self._last_step = self.horizon if problem.terminates else np.inf
        if problem.recorded_demand is not None and not problem.terminates:
            self._last_step = problem.recorded_steps
        self.constants = problem.constants
        self._drawn: Iterator[Floats] = iter(())

    def reset(self, rng: np.random.Generator) -> Singles:
        self._demand = Demand(self.problem, rng, self.count, self._twins)
        self.state, observations = start(self.problem, self._demand.opening)
        self.steps, self._drawn = 0, iter(())
        return observations

    def begin(self, rng: np.random.Generator, given: Start | None) -> Singles:
        return self.reset(rng) if given is None else self.resume(rng, given)

    def resume(self, rng: np.random.Generator, begin: Start) -> Singles:
        """Go on from a state in every lane, with another future."""
        self.state, observations = begin.repeated(self.count)
        self._demand = Demand.resumed(self.problem, rng, self.state, begin.steps)
        self.steps, self._drawn = begin.steps, iter(())
        return observations

    def switch(self, rng: np.random.Generator) -> None:
        """Forget the demand that was drawn ahead, and draw the rest of the episode from `rng`."""
        if self.state is not None:
            self._demand.switch(rng, self.steps)
            self.problem.redraw(self.state, rng)
            self._drawn = iter(())

    def next_demand(self) -> Floats:
        """Counts a step."""
        demand = next(self._drawn, None)
        if demand is None:
            self._drawn = iter(self._next_block())
            demand = next(self._drawn)
        self.steps += 1
        return demand

    def step(self, actions: Any) -> tuple[Singles, Floats]:
        """Check the actions and step. The observations and the output are new arrays."""
        checked = checked_actions(self.problem, actions, self.count)
        observations = np.empty((self.count, self.problem.observation_size), np.float32)
        out = np.empty((self.count, self.problem.column_count))
        demand = self.next_demand()
        type(self.problem).step_kernel(
            self.constants, self.state, checked, demand, observations, out
        )
        return observations, out

    def _next_block(self) -> Floats:
        if self.state is None:
            raise ResetNeeded("call reset() before step()")
        if self.steps >= self._last_step:
            raise ResetNeeded(f"the episode ended after {self.steps} steps: call reset()")
        left = min(self.horizon - self.steps % self.horizon, self._last_step - self.steps)
        steps = min(steps_in(self.problem, self.count, _BLOCK_VALUES), left, 1024)
        return self._demand.block(int(steps))
