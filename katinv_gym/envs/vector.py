"""The native vector env behind `gym.make_vec`."""

from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from katinv_gym import checks
from katinv_gym.checks import Floats, InputError, Singles
from katinv_gym.envs.episodes import problem_for, refuse_options
from katinv_gym.kernels.coding import COST
from katinv_gym.lanes.independent import IndependentLanes
from katinv_gym.lanes.lockstep import Lanes, check_lanes
from katinv_gym.lanes.render import RENDER_METADATA, check_render_mode, render_lane
from katinv_gym.lanes.starts import given_start

Step = tuple[Singles, Any, Any, Any, dict[str, Any]]


class _ResetInfo(dict[str, Any]):
    """A step that only resets has no keys. Asked for one all the same, it gives zeros."""

    def __init__(self, zeros: dict[str, Any]) -> None:
        super().__init__()
        self._zeros = zeros

    def __missing__(self, key: str) -> Any:
        return self._zeros[key]

    def get(self, key: str, default: Any = None) -> Any:
        return super().get(key, self._zeros.get(key, default))


def _mode(given: Any) -> AutoresetMode:
    if isinstance(given, AutoresetMode):
        return given
    return AutoresetMode(checks.choice("autoreset_mode", given, [m.value for m in AutoresetMode]))


class InventoryVectorEnv(VectorEnv):
    """Copies of one problem, stepped by one kernel call, with the resets of `SyncVectorEnv`.

    It is quickest while all episodes run in step and share one generator, as they do until a list
    of seeds or a `reset_mask` is given.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        env_id: str,
        num_envs: int = 1,
        render_mode: str | None = None,
        autoreset_mode: str | AutoresetMode = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **keywords: Any,
    ) -> None:
        limit = None if max_episode_steps == -1 else max_episode_steps
        if limit is not None and keywords.get("recorded_demand") is None:
            keywords.setdefault("horizon", limit)
        self.render_mode = check_render_mode(render_mode)
        self.autoreset_mode = _mode(autoreset_mode)
        self.metadata = self.metadata | {"autoreset_mode": self.autoreset_mode}
        self.problem = problem = problem_for(env_id, keywords, limit)
        self.num_envs = check_lanes(problem, "num_envs", num_envs)
        self.single_observation_space = problem.observation_space()
        self.single_action_space = problem.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._lanes = Lanes(problem, self.num_envs)
        self._separate: IndependentLanes | None = None
        self._length = min(limit or problem.episode_steps, problem.episode_steps)
        self._terminates = problem.terminates and self._length == problem.episode_steps
        self._shown = [(name, (slice(None), at)) for name, at in problem.info_columns.items()]
        self._mask_names = ["_" + name for name in problem.info_columns]
        self._all = np.ones(self.num_envs, bool)
        self._out = np.zeros((self.num_envs, problem.column_count))

    @property
    def np_random(self) -> np.random.Generator:
        return super().np_random

    @np_random.setter
    def np_random(self, rng: np.random.Generator) -> None:
        """A new generator takes effect at the next step."""
        self._np_random, self._np_random_seed = rng, -1
        self._lanes.switch(rng)
        if self._separate:
            self._separate.switch(rng)

    def _reset_mask(self, options: dict[str, Any] | None) -> Any:
        mask = np.asarray((options or {}).get("reset_mask", self._all))
        if mask.dtype != bool or mask.shape != (self.num_envs,) or not mask.any():
            raise InputError(
                f"reset_mask must be {self.num_envs} booleans, of which at least one is true"
            )
        if self._lanes.state is None and not mask.all():
            raise ResetNeeded("reset all envs once before giving a reset_mask")
        return mask

    def _seed_list(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            return [checks.seed(seed) + lane for lane in range(self.num_envs)]
        if len(seed) != self.num_envs:
            raise InputError(f"expected one seed or {self.num_envs}, got {len(seed)}")
        return [None if one is None else checks.seed(one) for one in seed]

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        refuse_options(options, ("reset_mask", "state"))
        mask = self._reset_mask(options)
        begin = (
            given_start(self.problem, options["state"]) if options and "state" in options else None
        )
        together = mask.all() and np.ndim(seed) == 0
        if together and (seed is not None or self._separate is None):
            super().reset(seed=None if seed is None else checks.seed(seed))
            self._separate, self._out = None, np.zeros_like(self._out)
            self._observations = self._lanes.begin(self.np_random, begin)
            return self._observations, {}
        seeds = self._seed_list(seed)
        if self._lanes.state is None:
            self._observations = self._lanes.reset(self.np_random)
        if self._separate is None:
            self._separate = IndependentLanes(self._lanes, self._observations)
        self._separate.reset(mask, seeds, self.np_random, begin)
        self._out = np.where(mask[:, None], 0.0, self._out)
        return self._separate.observations.copy(), {}

    def _info(self, out: Floats, mask: Any) -> dict[str, Any]:
        """Gymnasium's masks say which envs have each key."""
        info: dict[str, Any] = dict.fromkeys(self._mask_names, mask)
        for name, index in self._shown:
            info[name] = out[index]
        return info

    def _some_info(self, mask: Any) -> dict[str, Any]:
        return self._info(np.where(mask[:, None], self._out, 0.0), mask) if mask.any() else {}

    def _refuse_to_go_on(self) -> None:
        if self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded('an episode has ended: call reset(options={"reset_mask": ended})')

    def step(self, actions: Any) -> Step:
        if self._separate is not None:
            return self._step_apart(self._separate, actions)
        if self._lanes.steps >= self._length:
            self._refuse_to_go_on()
            return self._result(self.reset()[0], ~self._all, ~self._all)
        self._observations, self._out = self._lanes.step(actions)
        if self._lanes.steps == self._length:
            return self._result(self._observations, self._all.copy(), self._all.copy())
        info = self._info(self._out, self._all.copy())
        terminated, truncated = np.zeros(self.num_envs, bool), np.zeros(self.num_envs, bool)
        return self._observations, -info["cost"], terminated, truncated, info

    def _step_apart(self, separate: IndependentLanes, actions: Any) -> Step:
        resting = separate.steps >= self._length
        if resting.any():
            self._refuse_to_go_on()
            self.reset(options={"reset_mask": resting})
        self._out = separate.step(actions, resting)
        return self._result(separate.observations.copy(), ~resting, separate.steps >= self._length)

    def _result(self, observations: Singles, stepped: Any, ended: Any) -> Step:
        rewards = -self._out[:, COST]
        flags = ended & self._terminates, ended & (not self._terminates)
        if not stepped.any():
            return observations, rewards, *flags, _ResetInfo(self._info(self._out, stepped))
        if self.autoreset_mode is not AutoresetMode.SAME_STEP or not ended.any():
            return observations, rewards, *flags, self._some_info(stepped)
        final = np.full(self.num_envs, None, object)
        for lane in np.flatnonzero(ended):
            final[lane] = observations[lane]
        info = self._some_info(~ended) | {"final_obs": final, "_final_obs": ended.copy()}
        info |= {"final_info": self._some_info(ended), "_final_info": ended.copy()}
        return self.reset(options={"reset_mask": ended})[0], rewards, *flags, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return tuple(
            render_lane(self.render_mode, self._lanes, lane, out)
            for lane, out in enumerate(self._out)
        )
