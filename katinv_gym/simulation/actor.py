"""Anything that users call a policy, as a function from a batch of observations to actions."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from katinv_gym.checks import InputError
from katinv_gym.lanes.lockstep import checked_actions
from katinv_gym.model.problem import Problem
from katinv_gym.simulation.policies import BatchPolicy

_PREDICT_KEYWORDS = {"state", "episode_start", "deterministic"}


class _Batched:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function
        self.__name__ = getattr(function, "__name__", type(function).__name__)

    def __call__(self, observations: Any) -> Any:
        return self.function(observations)


def batched(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Mark a function as a policy that takes an array with one observation a row, and returns
    one action a row. It is far quicker than one that takes a single observation."""
    return _Batched(function)


def _is_module(policy: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(policy, torch.nn.Module)


def _forward(module: Any, observations: Any, space: Any) -> Any:
    """A torch module's actions. For discrete actions, one output a choice are their scores."""
    torch = sys.modules["torch"]
    like = next(module.parameters(), torch.zeros(()))
    modes = [(part, part.training) for part in module.modules()]
    module.eval()
    try:
        with torch.no_grad():
            outputs = module(torch.as_tensor(observations, dtype=like.dtype, device=like.device))
    finally:
        for part, training in modes:
            part.training = training
    if not isinstance(outputs, torch.Tensor):
        raise InputError(f"a torch module must return one tensor, got {type(outputs).__name__}")
    return _actions_of(outputs.cpu().numpy(), space)


def _actions_of(outputs: Any, space: Any) -> Any:
    """Read a module's outputs as actions, or as one block of scores for each discrete decision."""
    if outputs.ndim != 2:
        return outputs
    if isinstance(space, gym.spaces.Discrete):
        counts = np.array([space.n])
    elif isinstance(space, gym.spaces.MultiDiscrete):
        counts = space.nvec.ravel()
    else:
        return outputs
    if outputs.shape[1] == counts.sum():
        if np.isnan(outputs).any():
            raise InputError("the module returned a score that is NaN")
        blocks = np.split(outputs, counts.cumsum()[:-1], axis=1)
        best = np.column_stack([block.argmax(axis=1) for block in blocks])
        outputs = best + np.ravel(space.start)
    elif outputs.shape[1] != len(counts):
        raise InputError(
            f"a module must return {counts.sum()} scores or {len(counts)} whole number(s) for each "
            f"observation, got shape {outputs.shape}"
        )
    return outputs.reshape(len(outputs), *space.shape)


class Actor:
    """Calls a policy for the lanes of one rollout.

    `spaces` are those of wrappers. Without them, actions come out as kernels take them.
    """

    def __init__(
        self, policy: Any, problem: Problem, spaces: tuple[Any, Any] | None = None
    ) -> None:
        self._policy, self._problem, self._bare = policy, problem, spaces is None
        self._spaces = spaces or (problem.observation_space(), problem.action_space())
        self._memories: dict[int | None, Any] = {}  # By lane, or under None for the whole batch.
        self._predicts = hasattr(policy, "predict")
        self.batched = isinstance(policy, BatchPolicy | _Batched) or _is_module(policy)
        if isinstance(policy, BatchPolicy):
            policy.check_suits(problem)
        if self._predicts:
            self._keywords = _PREDICT_KEYWORDS & set(inspect.signature(policy.predict).parameters)
            self.batched = self.batched or self._takes_batches()
        elif not callable(policy):
            raise InputError(
                "a policy is a function of the observation or an object with predict(), "
                f"got {type(policy).__name__}"
            )

    def _takes_batches(self) -> bool:
        """Whether predict() gives a batch the actions that it gives the rows one by one."""
        space = self._spaces[0]
        if not isinstance(space, gym.spaces.Box):
            return False
        count = 7 if 7 not in space.shape else 11  # So that a row is never taken for a column.
        draws = np.random.default_rng(0).uniform(0.0, 1.0, (count, *space.shape))
        probe = np.clip(draws, space.low, space.high).astype(space.dtype)
        try:
            together = self._checked(self._call(probe.copy(), None), count)
        except Exception:  # Whatever a policy for single observations makes of a batch.
            return False
        finally:
            recurrent = self._memories.pop(None, None) is not None
        try:
            return recurrent or np.allclose(together, self._row_by_row(probe), atol=1e-4)
        except Exception:  # It takes batches only.
            return True
        finally:
            self._memories.clear()

    def _call(self, observations: Any, lane: int | None) -> Any:
        """One lane's action, or with None the actions of a batch."""
        if not self._predicts:
            if _is_module(self._policy):
                return _forward(self._policy, observations, self._spaces[1])
            return self._policy(observations)
        starts = np.full(len(observations) if lane is None else 1, lane not in self._memories)
        options = {
            "deterministic": True,
            "state": self._memories.get(lane),
            "episode_start": starts,
        }
        result = self._policy.predict(observations, **{k: options[k] for k in self._keywords})
        actions, self._memories[lane] = result if isinstance(result, tuple) else (result, None)
        return actions

    def _checked(self, actions: Any, count: int) -> Any:
        if self._bare:
            return checked_actions(self._problem, actions, count)
        expected = (count, *(self._spaces[1].shape or ()))
        if np.shape(actions) != expected:
            raise InputError(f"expected actions of shape {expected}, got {np.shape(actions)}")
        return np.asarray(actions)

    def _row_by_row(self, observations: Any) -> Any:
        actions = [self._call(row, lane) for lane, row in enumerate(observations)]
        if not self._bare:
            return actions
        try:
            return checked_actions(self._problem, actions, len(actions))
        except InputError:  # Again, for a message about one action.
            return np.vstack([checked_actions(self._problem, one, None) for one in actions])

    def __call__(self, observations: Any) -> Any:
        if self._bare and isinstance(self._policy, BatchPolicy):
            actions = self._policy.act(observations)
            if not np.isfinite(actions).all():
                raise InputError("the policy returned an action with NaN or infinity")
            return actions
        # A copy, because a policy may keep or change what it is given.
        if self.batched:
            return self._checked(self._call(observations.copy(), None), len(observations))
        return self._row_by_row(observations.copy())
