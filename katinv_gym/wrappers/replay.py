"""Playing lanes through copies of a user's own wrappers."""

import copy
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from katinv_gym.checks import Floats, InputError, Singles
from katinv_gym.kernels.coding import COST
from katinv_gym.lanes.demand_stream import generator
from katinv_gym.lanes.lockstep import Lanes, checked_actions
from katinv_gym.model.problem import Problem
from katinv_gym.wrappers.stack import Stack, wrapped
from katinv_gym.wrappers.stage import GymnasiumLanes, OneLane, Sb3Lanes, Stage

_PROBE_STEPS = 3000


class Replay:
    """`count` lanes. Vector wrappers that need a fixed number of envs get spare ones."""

    def __init__(self, stack: Stack, problem: Problem, count: int, seed: Any = 0) -> None:
        self._stack, self._count = stack, count
        self._width = width = (stack.width or count) if stack.vector else 1
        self._copies = np.arange(-(-count // width) * width) % count  # What each lane copies.
        self._stage = stage = Stage(problem, len(self._copies))
        self._boxed = isinstance(stack.spaces[0], gym.spaces.Box)
        spaces, envs = (problem.observation_space(), problem.action_space()), []
        if stack.single:
            rngs = np.random.default_rng(seed).spawn(len(self._copies))
            envs = [wrapped(stack.single, OneLane(stage, k, spaces, r)) for k, r in enumerate(rngs)]
            spaces = envs[0].observation_space, envs[0].action_space
        self._tops = envs
        if not stack.vector:
            return
        if not (self._boxed and isinstance(spaces[0], gym.spaces.Box)):
            raise stack.refusal("vector wrappers must have observations that are arrays")
        self._tops = []
        for first in range(0, len(self._copies), width):
            lanes = slice(first, first + width)
            kind = Sb3Lanes if stack.is_sb3 else GymnasiumLanes
            base = kind(stage, lanes, envs[lanes], with_info=stack.width is not None)
            base.describe(*spaces)
            self._tops.append(wrapped(stack.vector, base))

    @property
    def state(self) -> Floats:
        return self._stage.state[: self._count]

    @property
    def out(self) -> Floats:
        return self._stage.out[: self._count]

    @property
    def bare_observations(self) -> Singles:
        return self._stage.observations[: self._count]

    @property
    def bare_actions(self) -> Singles:
        return self._stage.actions[: self._count]

    def _joined(self, observations: Any) -> Any:
        if self._stack.vector:
            return np.concatenate(observations)[: self._count]
        return np.stack(observations) if self._boxed else list(observations)

    def reset(self, state: Floats, observations: Singles) -> Any:
        stage = self._stage
        stage.state[:], stage.observations[:] = state[self._copies], observations[self._copies]
        stage.steps[:] = 0
        firsts = [top.reset() for top in self._tops]
        if stage.steps.any():
            raise self._stack.refusal("a wrapper steps the env while it resets")
        stage.resets = 0
        return self._joined(firsts if self._stack.is_sb3 else [first[0] for first in firsts])

    def step(self, actions: Any, demand: Floats) -> tuple[Any, Floats]:
        """What the outermost wrapper gives: observations and rewards."""
        stage = self._stage
        stage.demand[:], stage.steps[:] = demand[self._copies], 0
        if self._stack.vector:
            spread = np.asarray(actions)[self._copies]
            actions = spread.reshape(-1, self._width, *spread.shape[1:])
        steps = [top.step(action) for top, action in zip(self._tops, actions, strict=True)]
        if (stage.steps != 1).any():
            raise self._stack.refusal("a wrapper does not step the env once for each action")
        observations, rewards, ended, *_ = zip(*steps, strict=True)
        if stage.resets or np.any(ended):
            raise self._stack.refusal("a wrapper ends episodes, and long-run cost has none")
        return self._joined(observations), np.ravel(rewards)[: self._count]


def _same_actions(problem: Problem, given: Any, arrived: Singles) -> bool:
    try:
        expected = checked_actions(problem, given, len(arrived))
    except InputError:
        return False
    if problem.action_counts:
        return np.array_equal(expected, arrived)
    return np.array_equal(expected.clip(-1, 1), arrived.clip(-1, 1))


def changes(stack: Stack, problem: Problem, act: Callable[[Any], Any] | None = None) -> str:
    """What the wrappers are seen to change under a policy, by default a random one.

    "observations", "actions", "rewards" if nothing else, or "".
    """
    if not stack:
        return ""
    space = copy.deepcopy(stack.spaces[1])
    space.seed(0)
    lanes, replay, found = Lanes(problem.as_model(), 1), Replay(stack, problem, 1), ""
    first = lanes.reset(generator(0, "tune"))
    assert lanes.state is not None
    observations = replay.reset(lanes.state, first)
    for _ in range(problem.episode_steps if problem.terminates else _PROBE_STEPS):
        if not np.array_equal(observations, replay.bare_observations):
            return "observations"
        actions = act(observations) if act else [space.sample()]
        observations, rewards = replay.step(copy.deepcopy(actions), lanes.next_demand())
        if not _same_actions(problem, actions, replay.bare_actions):
            return "actions"
        if not np.allclose(rewards, -replay.out[:, COST]):
            found = "rewards"
    return found
