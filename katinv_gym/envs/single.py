"""The Gymnasium env behind every id."""

import copy
import dataclasses
from collections.abc import Callable
from math import isfinite
from typing import Any

import gymnasium as gym
import numba
import numpy as np

from katinv_gym import checks
from katinv_gym.checks import Floats, Singles
from katinv_gym.envs.episodes import limit_asked_of_make, problem_for, refuse_options
from katinv_gym.kernels.coding import COST, DEMAND, ELAPSED, FILLED, ORDERED, PARTS
from katinv_gym.lanes.demand_stream import generator
from katinv_gym.lanes.lockstep import Lanes, checked_actions
from katinv_gym.lanes.render import RENDER_METADATA, check_render_mode, render_lane
from katinv_gym.lanes.starts import Start, given_start
from katinv_gym.model.problem import Problem

_INT64 = np.int64


class _Buffers:
    """One lane's arrays and views of them, made once: a step is mostly Python's overhead."""

    def __init__(
        self, problem: Problem, last_out: Floats | float = 0.0, last_seen: Any = 0.0
    ) -> None:
        self.problem = problem
        self.counts = problem.action_counts
        self.shape = problem.action_shape
        self.actions = np.zeros((1, problem.action_size), np.float32)
        self.observations = np.full((1, problem.observation_size), last_seen, np.float32)
        self.out = np.full((1, problem.column_count), last_out)
        self.action: Any = self.actions[0].data
        self.observation = self.observations[0]
        shown = problem.info_columns
        numbers = {name: at for name, at in shown.items() if isinstance(at, int)}
        self.numbers = self.out[0, : max(numbers.values()) + 1].data
        self.first_part = problem.parts[0]
        self.other_numbers = tuple(numbers.items())[PARTS + 1 :]
        self.arrays = tuple((k, self.out[0, at]) for k, at in shown.items() if k not in numbers)
        self.kernel: Callable[..., None] = self._first_step

    def _first_step(self, *arrays: Any) -> None:
        """Compile only when stepped. The arrays' types never change, so skip Numba's dispatch."""
        kernel: Any = type(self.problem).step_kernel
        self.kernel = kernel.compile(tuple(map(numba.typeof, arrays)))
        self.kernel(*arrays)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Buffers, (self.problem, self.out, self.observations)  # Copied views are no views.


class InventoryEnv(gym.Env[Any, Any]):
    """One inventory problem. `problem` has its parameters, and its docstring the model."""

    metadata = RENDER_METADATA

    def __init__(self, env_id: str, render_mode: str | None = None, **keywords: Any) -> None:
        self.render_mode = check_render_mode(render_mode)
        self.problem = problem = problem_for(env_id, keywords, limit_asked_of_make())
        self.observation_space = problem.observation_space()
        self.action_space = problem.action_space()
        self._lanes = Lanes(problem, 1)
        self._buffers = _Buffers(problem)

    @property
    def np_random(self) -> np.random.Generator:
        return super().np_random

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        """A new generator takes effect at the next step."""
        self._np_random, self._np_random_seed = rng, -1
        self._lanes.switch(rng)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        """`options={"state": ...}` starts from a state, as `decode_observation` gives one."""
        refuse_options(options, ("state",))
        begin = given_start(self.problem, options["state"]) if options else None
        super().reset(seed=None if seed is None else checks.seed(seed))
        observation = self._lanes.begin(self.np_random, begin)[0]
        self._buffers.out[:] = 0.0
        self._buffers.observation[:] = observation
        return observation, {}

    def present(self) -> Start:
        """The state that `fork` and `rollout(start=...)` go on from."""
        if self._lanes.state is None:
            raise gym.error.ResetNeeded("call reset() before planning from this env's state")
        state, observation = self._lanes.state[0].copy(), self._buffers.observation.copy()
        return Start(state, observation, self._lanes.steps)

    def fork(self, seed: int | None = None) -> "InventoryEnv":
        """A new env in the same state, with another future, and nothing that agents cannot see.

        A replayed history gives way to the model that was fitted to it.
        """
        begin, problem = self.present(), self.problem
        if problem.recorded_demand is not None:
            problem = dataclasses.replace(problem.as_model(), horizon=problem.episode_steps)
        twin = copy.copy(self)
        twin.action_space = copy.deepcopy(self.action_space)
        twin._start_over(problem, begin, seed)  # noqa: SLF001
        return twin

    def _start_over(self, problem: Problem, begin: Start, seed: int | None) -> None:
        self.problem, self._lanes = problem, Lanes(problem, 1)
        self._buffers = _Buffers(problem, self._buffers.out, begin.observation)
        self.np_random = np.random.default_rng() if seed is None else generator(seed, "plan")
        self._lanes.resume(self.np_random, begin)

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        lanes, own = self._lanes, self._buffers
        # The usual kinds of action are checked here, several times faster than in general.
        if not own.shape:
            kind = type(action)
            usual = (kind is _INT64 or kind is int) and 0 <= action < own.counts[0]
            if usual:
                own.action[0] = action
        elif own.counts:
            usual = type(action) is np.ndarray and action.shape == own.shape
            if usual:
                for at, choice in enumerate(action.tolist()):
                    if type(choice) is not int or not 0 <= choice < own.counts[at]:
                        usual = False
                        break
                    own.action[at] = choice
        else:
            try:
                own.action[:] = action  # A memoryview takes only its own type and shape.
                usual = isfinite(sum(own.action))
            except (TypeError, ValueError):
                usual = False
        if not usual:
            own.actions[:] = checked_actions(self.problem, action, None)
        demand = lanes.next_demand()
        own.kernel(lanes.constants, lanes.state, own.actions, demand, own.observations, own.out)
        values = own.numbers.tolist()
        # Written out, because a literal builds twice as fast as dict(zip(...)).
        info: dict[str, Any] = {
            "cost": values[COST],
            "elapsed": values[ELAPSED],
            "ordered": values[ORDERED],
            "demand": values[DEMAND],
            "filled": values[FILLED],
            own.first_part: values[PARTS],
        }
        for name, at in own.other_numbers:
            info[name] = values[at]
        for name, view in own.arrays:
            info[name] = view.copy()
        observation = own.observation.copy()
        if lanes.steps < lanes.horizon:
            return observation, -values[COST], False, False, info
        return observation, -values[COST], lanes.terminates, not lanes.terminates, info

    def render(self) -> Any:
        return render_lane(self.render_mode, self._lanes, 0, self._buffers.out[0])
