"""From an env's name, an instance and keywords to a problem."""

import dataclasses
import warnings
from typing import Any

import gymnasium as gym

from katinv_gym._core import checks, history
from katinv_gym._core.checks import InputError
from katinv_gym._core.problem import Problem
from katinv_gym._problems import PROBLEMS
from katinv_gym._reading.read import as_array


def env_ids() -> list[str]:
    """Every id that `import katinv_gym` registers."""
    return [kind.env_id for kind in PROBLEMS]


def short_name(env_id: str) -> str:
    return env_id.removeprefix("katinv/").rpartition("-v")[0]


def problem_type(env: str) -> type[Problem]:
    """The class behind an id or its short form, which means the newest version."""
    short = {short_name(kind.env_id): kind for kind in PROBLEMS}
    versioned = {kind.env_id.removeprefix("katinv/"): kind for kind in PROBLEMS}
    name = str(env).removeprefix("katinv_gym:").removeprefix("katinv/")
    if kind := (short | versioned).get(name):
        return kind
    raise checks.unknown("env", env, short)


def instances(env: str) -> dict[str, dict[str, Any]]:
    """An env's named instances, each with its keywords."""
    return {name: dict(keywords) for name, keywords in problem_type(env).instances.items()}


def make_problem(env: str, /, instance: str | None = None, **keywords: Any) -> Problem:
    """The problem that `gym.make(env, instance=instance, **keywords)` would play.

    Keywords override what is fitted to `recorded_demand`, which overrides the instance.
    """
    kind = problem_type(env)
    known = [field.name for field in dataclasses.fields(kind)]
    for name in keywords:
        if name not in known:
            hint = checks.unknown("keyword", name, [*known, "instance"])
            raise checks.KeywordError(
                f"{kind.__name__}() got an unexpected keyword argument {name!r}; {hint}"
            )
    named = {}
    if instance is not None:
        named = dict(kind.instances[checks.choice("instance", instance, kind.instances)])
    if keywords.get("recorded_demand") is None:
        return kind(**named | keywords)
    given = as_array(keywords["recorded_demand"], kind.continuous_time)
    whole = keywords["recorded_demand"] = history.as_records(kind, given)
    earlier = history.earlier_part(whole, keywords.get("fit_fraction", kind.fit_fraction))
    problem = kind(**named | kind.estimate(earlier, whole, named | keywords) | keywords)
    for doubt in problem.doubts():
        warnings.warn(doubt, history.DemandWarning, stacklevel=2)
    return problem


def problem_of(env: Any) -> Problem:
    """The problem of an env (single, vector or SB3's), of a name, or the problem itself."""
    if isinstance(env, Problem):
        return env
    if isinstance(env, str):
        return make_problem(env)
    inner = getattr(env, "unwrapped", env)
    problems = [getattr(inner, "problem", None)]
    if problems[0] is None and hasattr(inner, "get_attr"):
        problems = [getattr(one, "problem", None) for one in inner.get_attr("unwrapped")]
    first = problems[0]
    if not isinstance(first, Problem):
        raise InputError(f"expected a katinv env, got {type(inner).__name__}")
    if any(getattr(other, "key", "") != first.key for other in problems):
        raise InputError(f"the envs of this {type(inner).__name__} are different problems")
    return first


def register() -> None:
    for env_id in env_ids():
        # The env checks its own input and call order, faster than the wrappers would.
        gym.register(
            env_id,
            entry_point="katinv_gym._core.env:InventoryEnv",
            vector_entry_point="katinv_gym._core.vector:InventoryVectorEnv",
            kwargs={"env_id": env_id},
            order_enforce=False,
            disable_env_checker=True,
        )
