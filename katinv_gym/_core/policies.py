"""Anything that users call a policy, as a function from a batch of observations to actions."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from katinv_gym._core.checks import Floats, InputError, Singles
from katinv_gym._core.lanes import checked_actions
from katinv_gym._core.problem import Problem
from katinv_gym._core.registry import problem_of


class BatchPolicy:
    """A policy for one problem's spaces, which acts on many observations in one call."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    def _act(self, observations: Singles) -> Singles:
        raise NotImplementedError

    def _caveat(self, problem: Problem) -> str:
        """What a reader of this policy's score on `problem` should know."""
        return ""

    def _check_units(self, problem: Problem) -> None:
        """Refuse a problem of the same shapes on which this policy would misread its input."""

    def _check_suits(self, problem: Problem) -> None:
        own = self.problem
        if own.env_id != problem.env_id:
            raise InputError(f"this policy is for {own.env_id}, not {problem.env_id}")
        shapes = [(p.observation_size, p.action_size, p.action_count) for p in (own, problem)]
        if shapes[0] != shapes[1]:
            changed = [k for k, value in own.params.items() if problem.params[k] != value]
            raise InputError(
                "this policy is for other spaces than this problem's: it was made with "
                + ", ".join(f"{name}={own.params[name]}" for name in changed)
            )
        self._check_units(problem)

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        """Stable-Baselines3's signature, for one observation or a batch. Always deterministic."""
        given = np.require(observation, np.float32, ["C", "W"])
        size = self.problem.observation_size
        if given.ndim not in (1, 2) or given.shape[-1] != size:
            raise InputError(
                f"expected observations of shape ({size},) or (n, {size}), got {given.shape}"
            )
        if not np.isfinite(given).all():
            raise InputError("an observation must be finite, got NaN or infinity")
        actions: Any = self._act(given.reshape(-1, size))
        if self.problem.action_count:
            actions = actions[:, 0].astype(np.int64)
        return (actions if given.ndim == 2 else actions[0]), None


class CompiledPolicy(BatchPolicy):
    """A policy that `rollout` and `score` run with no Python between steps.

    `function(table, observations, actions)` is a `numba.njit` function that fills one row of
    `actions` for each row of `observations` (both float32). `table` is its float64 parameters.
    """

    def __init__(self, env: Any, function: Callable[..., None], table: ArrayLike = ()) -> None:
        super().__init__(problem_of(env))
        if not hasattr(function, "py_func"):
            raise InputError("a CompiledPolicy needs a function decorated with numba.njit")
        self._function = function
        self._table: Floats = np.array(table, np.float64).ravel()

    def _act(self, observations: Singles) -> Singles:
        actions = np.zeros((len(observations), self.problem.action_size), np.float32)
        self._function(self._table, observations, actions)
        return actions

    def _check_units(self, problem: Problem) -> None:
        if self.problem.units != problem.units:
            raise InputError(
                "this policy was made for a problem with other scales: make it again for this env"
            )


class Actor:
    """Calls a policy for the lanes of one rollout, and checks what it returns."""

    def __init__(self, policy: Any, problem: Problem) -> None:
        self._policy, self._problem = policy, problem
        self._keywords: set[str] = set()
        self._memory: Any = None
        self._started = False
        self._normaliser = None
        if isinstance(policy, BatchPolicy):
            policy._check_suits(problem)
            self.batched = True
        elif hasattr(policy, "predict"):
            parameters = inspect.signature(policy.predict).parameters
            self._keywords = {"state", "episode_start", "deterministic"} & set(parameters)
            self._normaliser = getattr(policy, "get_vec_normalize_env", lambda: None)()
            self.batched = self._takes_batches()
        elif callable(policy):
            self.batched = False
        else:
            raise InputError(
                "a policy is a function of the observation or an object with predict(), "
                f"got {type(policy).__name__}"
            )

    def _takes_batches(self) -> bool:
        """Whether predict() gives a batch the actions that it gives the rows one by one."""
        space = self._problem.observation_space()
        count = 7 if space.shape[0] != 7 else 8  # So that a row is never taken for a column.
        draws = np.random.default_rng(0).uniform(0.0, 1.0, (count, *space.shape))
        probe = np.clip(draws, space.low, space.high).astype(np.float32)
        try:
            together = checked_actions(self._problem, self._predict(probe.copy()), count)
        except Exception:  # Whatever a policy for single observations makes of a batch.
            return False
        finally:
            recurrent, self._memory, self._started = self._memory is not None, None, False
        try:
            return recurrent or np.allclose(together, self._row_by_row(probe), atol=1e-4)
        except Exception:  # It takes batches only.
            return True

    def _predict(self, observations: Singles) -> Any:
        if self._normaliser is not None:
            observations = self._normaliser.normalize_obs(observations)
        options: dict[str, Any] = {"deterministic": True}
        if observations.ndim == 2:
            starts = np.full(len(observations), not self._started)
            options |= {"state": self._memory, "episode_start": starts}
        result = self._policy.predict(
            observations, **{name: options[name] for name in self._keywords & set(options)}
        )
        if not isinstance(result, tuple):
            return result
        if observations.ndim == 2:
            self._memory, self._started = result[1], True
        return result[0]

    def _row_by_row(self, observations: Singles) -> Singles:
        call = self._predict if hasattr(self._policy, "predict") else self._policy
        actions = [call(row) for row in observations]
        try:
            return checked_actions(self._problem, actions, len(actions))
        except InputError:  # Again, for a message about one action.
            return np.vstack([checked_actions(self._problem, one, None) for one in actions])

    def __call__(self, observations: Singles) -> Singles:
        if isinstance(self._policy, BatchPolicy):
            actions = self._policy._act(observations)
            if not np.isfinite(actions).all():
                raise InputError("the policy returned an action with NaN or infinity")
            return actions
        # A copy, because a policy may keep or change what it is given.
        if self.batched:
            actions = self._predict(observations.copy())
            return checked_actions(self._problem, actions, len(observations))
        return self._row_by_row(observations.copy())
