"""A policy with the wrappers that it must be played through, if any."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from katinv_gym.checks import Floats, InputError, Singles
from katinv_gym.model.problem import Problem
from katinv_gym.simulation.actor import Actor
from katinv_gym.simulation.policies import BatchPolicy
from katinv_gym.wrappers.replay import Replay, changes
from katinv_gym.wrappers.stack import Stack, is_a, stack_of

_MATTERS = ("observations", "actions")


class PolicyWarning(UserWarning):
    """A policy shows signs of having been trained on other observations or actions than it gets."""


@dataclass(frozen=True)
class Player:
    policy: Any
    stack: Stack = field(default_factory=Stack)
    notes: tuple[str, ...] = ()  # What a reader of its score should know.

    def actor(self, problem: Problem) -> Actor:
        return Actor(self.policy, problem, self.stack.spaces if self.stack else None)

    def is_quick(self, problem: Problem) -> bool:
        """Whether all lanes share each call into Python."""
        return self.actor(problem).batched and not self.stack.single and not self.stack.width


class Game:
    """Lanes that a player plays, a step at a time. Its arrays are the bare env's."""

    def __init__(
        self, player: Player, problem: Problem, state: Floats, observations: Singles, seed: Any
    ) -> None:
        self._problem, self._act, self._replay = problem, player.actor(problem), None
        self.state, self.observations = state, observations
        self.out = np.zeros((len(state), problem.column_count))
        if player.stack:
            self._replay = replay = Replay(player.stack, problem, len(state), seed)
            self._shown = replay.reset(state, observations)
            self.state, self.out = replay.state, replay.out
            self.observations = replay.bare_observations

    def step(self, demand: Floats) -> Singles:
        """Returns the actions that reached the env."""
        if self._replay:
            self._shown, _ = self._replay.step(self._act(self._shown), demand)
            return self._replay.bare_actions
        problem, actions = self._problem, self._act(self.observations)
        type(problem).step_kernel(
            problem.constants, self.state, actions, demand, self.observations, self.out
        )
        return actions


def _attached(policy: Any) -> tuple[Stack, list[str]]:
    """The wrappers of the env that a Stable-Baselines3 model is attached to."""
    if not is_a(policy, "BaseAlgorithm") or policy.get_env() is None:
        return Stack(), []
    try:
        return stack_of(policy.get_env()), []
    except (OSError, EOFError):  # Its processes have been closed.
        doubts = []
    except InputError as error:
        doubts = [f"it was trained with wrappers that are left out ({error})"]
    wrappers: list[Any] = []
    env = policy.get_env()
    while is_a(env, "VecEnvWrapper"):
        if is_a(env, "VecNormalize") or is_a(env, "VecFrameStack"):
            wrappers.insert(0, env)
        env = env.venv
    return Stack([], wrappers), doubts


def _doubts(policy: Any, stack: Stack, problem: Problem) -> list[str]:
    """What a Stable-Baselines3 model remembers of its training, against what it will get."""
    if not (is_a(policy, "BaseAlgorithm") or is_a(policy, "BaseModel")):
        return []
    seen, acted = stack.spaces if stack else (problem.observation_space(), problem.action_space())
    if policy.observation_space.shape != seen.shape:
        raise InputError(
            f"this model takes observations of shape {policy.observation_space.shape}, and the env "
            f"gives {seen.shape}: give the env with the wrappers that the model was trained with"
        )
    doubts = []
    if policy.observation_space != seen:
        doubts.append("its observation space is not the env's, so a wrapper may be missing")
    if policy.action_space != acted:
        doubts.append("its action space is not the env's, so a wrapper may be missing")
    normalised = any(is_a(wrapper, "VecNormalize") for wrapper in stack.vector)
    last: Any = getattr(policy, "_last_obs", None)
    unnormalised: Any = getattr(policy, "_last_original_obs", None)
    # An off-policy model keeps both in any case, and they are equal without VecNormalize.
    if is_a(policy, "OffPolicyAlgorithm") and np.array_equal(last, unnormalised):
        unnormalised = None
    if unnormalised is not None:
        if not normalised and policy.get_vec_normalize_env() is None:
            doubts.append(
                "it was trained under VecNormalize, and gets observations without those "
                "statistics: give the loaded VecNormalize as the env, or use katinv_agents.load_sb3"
            )
    elif normalised and last is not None:
        doubts.append("it gets observations through VecNormalize, and was trained without")
    return doubts


def player_of(policy: Any, env: Any, problem: Problem) -> Player:
    """The env's wrappers count if they change what this policy sees or does; else a model's own."""
    stack, doubts = stack_of(env), []
    matters = changes(stack, problem) in _MATTERS
    own, unread = _attached(policy)
    if matters:
        if own.vector and not stack.vector:
            stack = Stack(stack.single, own.vector)
    elif changes(own, problem) in _MATTERS:
        stack, doubts = own, unread
    else:
        doubts = unread
        _doubts(policy, Stack(), problem)  # Refuses another shape before the policy is tried.
        if stack and changes(stack, problem, Actor(policy, problem, stack.spaces)) not in _MATTERS:
            stack = Stack()
    if stack and isinstance(policy, BatchPolicy):
        if stack.spaces[0].shape != (problem.observation_size,):
            raise stack.refusal("this policy is for the bare env's observations")
        doubts.append("it was made for the bare env")
    doubts += _doubts(policy, stack, problem)
    for doubt in doubts:
        warnings.warn(f"{type(policy).__name__}: {doubt}", PolicyWarning, stacklevel=3)
    through = [f"played through {stack.names}"] if stack else []
    return Player(policy, stack, (*through, *doubts))
