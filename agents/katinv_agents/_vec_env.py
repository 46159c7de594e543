"""The envs as one Stable-Baselines3 VecEnv."""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv

from katinv_gym._core import checks
from katinv_gym._core.coding import COST
from katinv_gym._core.demand import generator
from katinv_gym._core.lanes import Lanes, check_lanes
from katinv_gym._core.problem import Problem


class InventoryVecEnv(VecEnv):
    """Copies of one problem, on training demand. An episode that ends resets in the same step."""

    render_mode = None

    def __init__(
        self, problem: Problem, num_envs: int, seed: int, with_info: bool = True, twins: int = 1
    ) -> None:
        self.problem = problem
        self._lanes = Lanes(problem, check_lanes(problem, "num_envs", num_envs), twins)
        self._shown = problem.info_columns if with_info else {}
        self.out = np.zeros((self._lanes.count, problem.column_count))
        super().__init__(self._lanes.count, problem.observation_space(), problem.action_space())
        self.seed(seed)

    def seed(self, seed: int | None = None, restart: int = 0) -> list[int | None]:
        seed = int(np.random.default_rng().integers(2**63)) if seed is None else checks.seed(seed)
        self._rng = generator(seed, "train", restart)
        return [seed] * self.num_envs

    def reset(self) -> Any:
        return self._lanes.reset(self._rng)

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        lanes = self._lanes
        observations, self.out = lanes.step(self._actions)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for name, at in self._shown.items():
            values = self.out[:, at].tolist() if isinstance(at, int) else self.out[:, at].copy()
            for info, value in zip(infos, values, strict=True):
                info[name] = value
        ended = lanes.steps == lanes.horizon
        if ended:
            for info, last in zip(infos, observations, strict=True):
                info["terminal_observation"] = last
                info["TimeLimit.truncated"] = not lanes.terminates
            observations = self.reset()
        return observations, -self.out[:, COST], np.full(self.num_envs, ended), infos

    def close(self) -> None:
        """There is nothing to release."""

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError("these envs share one problem, whose parameters are fixed")

    def env_method(self, method_name: str, *args: Any, **keywords: Any) -> list[Any]:
        raise NotImplementedError("these envs are lanes of one kernel, not objects with methods")

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
