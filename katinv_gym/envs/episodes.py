"""What the single and the vector env share: the length of an episode, and reset's options."""

import dataclasses
import sys
import warnings
from typing import Any

import gymnasium as gym

from katinv_gym import checks
from katinv_gym.checks import InputError
from katinv_gym.make import make_problem
from katinv_gym.model.problem import Problem


def limit_asked_of_make() -> int | None:
    """`gym.make` keeps `max_episode_steps` from the env, which would then end episodes sooner."""
    frame: Any = sys._getframe(2)
    while frame and frame.f_code.co_name == "__init__":
        frame = frame.f_back
    if frame is None or frame.f_code is not gym.make.__code__:
        return None
    asked = frame.f_locals.get("max_episode_steps")
    return asked or getattr(frame.f_locals.get("env_spec"), "max_episode_steps", None)


def problem_for(env_id: str, keywords: dict[str, Any], limit: int | None) -> Problem:
    """The problem, with episodes that last at least `limit` steps where they can."""
    problem = make_problem(env_id, **keywords)
    if limit is None or limit == -1:
        return problem
    if checks.integer("max_episode_steps", limit, 1) <= problem.episode_steps:
        return problem
    if problem.horizon is None and problem.recorded_demand is None:
        return dataclasses.replace(problem, horizon=limit)
    cause = "horizon" if problem.horizon else "the recorded demand"
    warnings.warn(
        f"max_episode_steps is {limit}, but {cause} ends episodes after {problem.episode_steps}",
        stacklevel=4,
    )
    return problem


def refuse_options(options: dict[str, Any] | None, known: tuple[str, ...] = ()) -> None:
    if unknown := [str(name) for name in options or () if name not in known]:
        but = f" but {', '.join(known)}" if known else ""
        raise InputError(
            f"reset() takes no options{but}, got {', '.join(unknown)}: "
            "pass the problem's keywords to make()"
        )
