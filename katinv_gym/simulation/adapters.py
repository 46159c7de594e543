"""Calls the policies of torch, Tianshou and d3rlpy on batches, and imports none of them."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from katinv_gym.checks import InputError
from katinv_gym.wrappers.stack import Spaces

BatchFunction = Callable[[Any], Any]


def is_module(policy: object) -> bool:
    """Return whether this is a `torch.nn.Module`."""
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(policy, torch.nn.Module)


def _is_from(library: str, policy: object) -> bool:
    """Return whether the policy's class, or one that it derives from, is a library's."""
    return any(base.__module__.partition(".")[0] == library for base in type(policy).__mro__)


def library_function(policy: object, spaces: Spaces) -> BatchFunction | None:
    """Return a library's policy as a function of a batch, or None for any other policy."""
    if _is_from("d3rlpy", policy):
        return _d3rlpy_function(policy, spaces)
    if _is_from("tianshou", policy):
        return _TianshouFunction(policy)
    if is_module(policy) and not hasattr(policy, "predict"):
        return lambda observations: _actions_of(_forward(policy, observations), spaces.action)
    return None


@contextmanager
def _evaluating(module: Any) -> Iterator[None]:
    """Run a torch module in eval mode without gradients, and leave each part in its own mode."""
    modes = [(part, part.training) for part in module.modules()]
    module.eval()
    try:
        with sys.modules["torch"].no_grad():
            yield
    finally:
        for part, training in modes:
            part.training = training


def _forward(module: Any, observations: NDArray[Any]) -> NDArray[Any]:
    """Return a torch module's outputs for a batch of observations."""
    torch = sys.modules["torch"]
    like = next(module.parameters(), torch.zeros(()))
    with _evaluating(module):
        outputs = module(torch.as_tensor(observations, dtype=like.dtype, device=like.device))
    if not isinstance(outputs, torch.Tensor):
        raise InputError(f"a torch module must return one tensor, got {type(outputs).__name__}")
    return outputs.cpu().numpy()


def _actions_of(outputs: NDArray[Any], space: gym.Space[Any]) -> NDArray[Any]:
    """Read a module's outputs as actions, or as one block of scores for each discrete decision."""
    if outputs.ndim != 2 or not isinstance(space, gym.spaces.Discrete | gym.spaces.MultiDiscrete):
        return outputs
    counts = np.ravel(space.n if isinstance(space, gym.spaces.Discrete) else space.nvec)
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
    return outputs.reshape(len(outputs), *(space.shape or ()))


def _d3rlpy_function(algorithm: Any, spaces: Spaces) -> BatchFunction:
    """Return the `predict` of a d3rlpy algorithm, or refuse one that cannot act on this env."""
    name = type(algorithm).__name__
    if not hasattr(algorithm, "predict_value"):
        raise InputError(
            f"{name} needs past rewards, and a policy sees only observations: of d3rlpy's "
            "algorithms, those of Q-learning and behaviour cloning can be played"
        )
    if algorithm.impl is None:
        raise InputError(f"this {name} has no network yet: fit it, or use d3rlpy.load_learnable")
    if tuple(algorithm.observation_shape) != spaces.observation.shape:
        raise InputError(
            f"this {name} takes observations of shape {tuple(algorithm.observation_shape)}, and "
            f"the env gives {spaces.observation.shape}"
        )
    return algorithm.predict


class _TianshouFunction:
    """Plays a Tianshou policy, or an algorithm's, with its likeliest action and its memory."""

    def __init__(self, given: Any) -> None:
        self._policy = getattr(given, "policy", given)
        if not hasattr(self._policy, "map_action"):
            raise InputError(f"give Tianshou's policy or algorithm, not its {type(given).__name__}")
        self._memory = None

    def __call__(self, observations: NDArray[Any]) -> NDArray[Any]:
        policy, batch_type = self._policy, sys.modules["tianshou.data"].Batch
        was_deterministic = getattr(policy, "deterministic_eval", False)
        policy.deterministic_eval = True
        try:
            with _evaluating(policy):
                result = policy(batch_type(obs=observations, info=batch_type()), self._memory)
        finally:
            policy.deterministic_eval = was_deterministic
        self._memory = result.get("state")
        return policy.map_action(result.act)
