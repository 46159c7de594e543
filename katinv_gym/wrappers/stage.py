"""Lanes that are given their demand, behind the interfaces that wrappers expect of an env."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import batch_space

from katinv_gym.checks import Floats, Singles
from katinv_gym.kernels.coding import COST
from katinv_gym.lanes.lockstep import checked_actions
from katinv_gym.model.problem import Problem


class Stage:
    """The arrays of some lanes. `steps` and `resets` count what the wrappers asked of each."""

    def __init__(self, problem: Problem, count: int) -> None:
        self.problem, self._kernel = problem, type(problem).step_kernel
        self.state = np.zeros((count, problem.state_size))
        self.demand = np.zeros((count, problem.records_per_step * problem.classes))
        self.observations = np.zeros((count, problem.observation_size), np.float32)
        self.actions = np.zeros((count, problem.action_size), np.float32)
        self.out = np.zeros((count, problem.column_count))
        self.steps, self.resets = np.zeros(count, int), 0

    def step(self, lanes: slice, actions: Singles) -> tuple[Singles, Floats]:
        self.actions[lanes] = actions
        self.steps[lanes] += 1
        if self.steps[lanes.start] == 1:  # A second step is refused once the wrapper returns.
            arrays = (self.state, self.actions, self.demand, self.observations, self.out)
            self._kernel(self.problem.constants, *(array[lanes] for array in arrays))
        return self.observations[lanes].copy(), self.out[lanes].copy()

    def info(self, out: Floats) -> dict[str, Any]:
        values = out.tolist()
        columns = self.problem.info_columns.items()
        return {name: values[at] if isinstance(at, int) else out[at] for name, at in columns}


class OneLane(gym.Env[Any, Any]):
    def __init__(self, stage: Stage, lane: int, spaces: tuple[Any, Any], rng: Any) -> None:
        self.problem, self._stage, self._lane = stage.problem, stage, slice(lane, lane + 1)
        self.observation_space, self.action_space = spaces
        self.np_random = rng  # For wrappers that draw. It has nothing to do with demand.

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Singles, Any]:
        self._stage.resets += 1
        return self._stage.observations[self._lane][0].copy(), {}

    def step(self, action: Any) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        observations, out = self._stage.step(
            self._lane, checked_actions(self.problem, action, None)
        )
        return observations[0], -float(out[0, COST]), False, False, self._stage.info(out[0])


class _Several:
    """Lanes stepped by one kernel call, or through `envs` if they have wrappers of their own."""

    def __init__(self, stage: Stage, lanes: slice, envs: list[Any], with_info: bool) -> None:
        self.problem, self.num_envs = stage.problem, lanes.stop - lanes.start
        self._stage, self._lanes, self._envs, self._with_info = stage, lanes, envs, with_info

    def _reset(self) -> Any:
        if self._envs:
            return np.stack([env.reset()[0] for env in self._envs])
        self._stage.resets += 1
        return self._stage.observations[self._lanes].copy()

    def _step(self, actions: Any) -> tuple[Any, Floats, Any, list[dict[str, Any]]]:
        if self._envs:
            steps = [env.step(action) for env, action in zip(self._envs, actions, strict=True)]
            observations, rewards, ended, _, infos = zip(*steps, strict=True)
            return np.stack(observations), np.array(rewards), np.array(ended), list(infos)
        checked = checked_actions(self.problem, actions, self.num_envs)
        shown, out = self._stage.step(self._lanes, checked)
        about = list(map(self._stage.info, out)) if self._with_info else [{}] * self.num_envs
        return shown, -out[:, COST], np.zeros(self.num_envs, bool), about


class GymnasiumLanes(_Several, gym.vector.VectorEnv):
    metadata = {"autoreset_mode": gym.vector.AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def describe(self, observation_space: Any, action_space: Any) -> None:
        self.single_observation_space, self.single_action_space = observation_space, action_space
        self.observation_space = batch_space(observation_space, self.num_envs)
        self.action_space = batch_space(action_space, self.num_envs)

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        return self._reset(), {}

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, ended, infos = self._step(actions)
        batched: dict[str, Any] = {}
        for lane, info in enumerate(infos):
            batched = self._add_info(batched, info, lane)
        return observations, rewards, ended, np.zeros_like(ended), batched


class Sb3Lanes(_Several):
    """As much of Stable-Baselines3's VecEnv as its wrappers use."""

    def describe(self, observation_space: Any, action_space: Any) -> None:
        self.observation_space, self.action_space = observation_space, action_space

    @property
    def unwrapped(self) -> Any:
        return self

    def reset(self) -> Any:
        return self._reset()

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Floats, Any, list[dict[str, Any]]]:
        return self._step(self._actions)

    def step(self, actions: Any) -> tuple[Any, Floats, Any, list[dict[str, Any]]]:
        return self._step(actions)
