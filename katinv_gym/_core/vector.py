"""The native vector env behind `gym.make_vec`."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from katinv_gym._core import checks
from katinv_gym._core.checks import Singles
from katinv_gym._core.env import refuse_options
from katinv_gym._core.lanes import Lanes, check_lanes
from katinv_gym._core.registry import make_problem
from katinv_gym._core.render import RENDER_METADATA, check_render_mode, render_lane


class InventoryVectorEnv(VectorEnv):
    """Copies of one problem, whose episodes end together and reset on the next step.

    That step has reward 0, and `cost` and `elapsed` of 0, so it leaves total cost over total
    time as it was.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self, env_id: str, num_envs: int = 1, render_mode: str | None = None, **keywords: Any
    ) -> None:
        if (limit := keywords.pop("max_episode_steps", None)) is not None:
            keywords.setdefault("horizon", limit)
        self.render_mode = check_render_mode(render_mode)
        self.problem = problem = make_problem(env_id, **keywords)
        self.num_envs = check_lanes(problem, "num_envs", num_envs)
        self.single_observation_space = problem.observation_space()
        self.single_action_space = problem.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._lanes = Lanes(problem, self.num_envs)
        self._shown = [(name, (slice(None), at)) for name, at in problem.info_columns.items()]
        self._mask_names = ["_" + name for name in problem.info_columns]
        self._masks = (np.zeros(self.num_envs, bool), np.ones(self.num_envs, bool))
        self._out = np.zeros((self.num_envs, problem.column_count))

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        refuse_options(options)
        super().reset(seed=None if seed is None else checks.seed(seed))
        self._out = np.zeros_like(self._out)
        return self._lanes.reset(self.np_random), {}

    def step(self, actions: Any) -> tuple[Singles, Any, Any, Any, dict[str, Any]]:
        lanes = self._lanes
        stepping = lanes.steps < lanes.horizon
        if stepping:
            observations, self._out = lanes.step(actions)
        else:
            observations, _ = self.reset()
        # Gymnasium's masks say which envs have each key: all of them, or none.
        info: dict[str, Any] = dict.fromkeys(self._mask_names, self._masks[stepping].copy())
        out = self._out
        for name, index in self._shown:
            info[name] = out[index]
        terminated, truncated = np.zeros(self.num_envs, bool), np.zeros(self.num_envs, bool)
        if lanes.steps == lanes.horizon:
            (terminated if lanes.terminates else truncated).fill(True)
        return observations, -info["cost"], terminated, truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return tuple(
            render_lane(self.render_mode, self._lanes, lane, out)
            for lane, out in enumerate(self._out)
        )
