"""The Gymnasium env behind every id."""

from math import isfinite
from typing import Any

import gymnasium as gym
import numpy as np

from katinv_gym._core import checks
from katinv_gym._core.checks import InputError, Singles
from katinv_gym._core.lanes import Lanes, checked_actions
from katinv_gym._core.registry import make_problem
from katinv_gym._core.render import RENDER_METADATA, check_render_mode, render_lane

_FLOAT32 = np.dtype(np.float32)


def refuse_options(options: dict[str, Any] | None) -> None:
    if options:
        raise InputError(
            f"reset() takes no options, got {', '.join(map(str, options))}: "
            "pass the problem's keywords to make()"
        )


class InventoryEnv(gym.Env[Singles, Any]):
    """One inventory problem. `problem` has its parameters, and its docstring the model."""

    metadata = RENDER_METADATA

    def __init__(self, env_id: str, render_mode: str | None = None, **keywords: Any) -> None:
        self.render_mode = check_render_mode(render_mode)
        self.problem = problem = make_problem(env_id, **keywords)
        self.observation_space = problem.observation_space()
        self.action_space = problem.action_space()
        self._lanes = Lanes(problem, 1)
        self._choices = problem.action_count or 0
        self._action_shape = None if self._choices else (problem.action_size,)
        self._action = np.zeros((1, problem.action_size), np.float32)
        self._observation = np.zeros((1, problem.observation_size), np.float32)
        self._out = np.zeros((1, problem.column_count))
        shown = {name: at for name, at in problem.columns.items() if name[0] != "_"}
        # Numbers come before arrays in the columns, so a zip stops where they end.
        self._numbers = tuple(name for name, at in shown.items() if isinstance(at, int))
        self._arrays = tuple((name, (0, at)) for name, at in shown.items() if isinstance(at, slice))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        refuse_options(options)
        super().reset(seed=None if seed is None else checks.seed(seed))
        self._out[:] = 0.0
        return self._lanes.reset(self.np_random)[0], {}

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        # The two usual kinds of action are checked here, several times faster than in general.
        kind = type(action)
        if (
            kind is np.ndarray
            and action.shape == self._action_shape
            and action.dtype is _FLOAT32
            and isfinite(sum(action.tolist()))
        ):
            self._action[0] = action
        elif (kind is int or kind is np.int64) and 0 <= action < self._choices:
            self._action[0, 0] = action
        else:
            self._action[:] = checked_actions(self.problem, action, None)
        lanes, out = self._lanes, self._out
        lanes.step_into(self._action, self._observation, out)
        info = dict(zip(self._numbers, out.tolist()[0]))  # noqa: B905
        for name, at in self._arrays:
            info[name] = out[at].copy()
        observation = self._observation.flatten()
        if lanes.steps < lanes.horizon:
            return observation, -info["cost"], False, False, info
        return observation, -info["cost"], lanes.terminates, not lanes.terminates, info

    def render(self) -> Any:
        return render_lane(self.render_mode, self._lanes, 0, self._out[0])
