"""What the single and the vector env share: the length of an episode, and reset's options."""

import dataclasses
import warnings
from typing import Any

from katinv_gym import checks
from katinv_gym.checks import InputError
from katinv_gym.lanes.starts import Start, given_start
from katinv_gym.model.problem import Problem

_OTHERS_OPTIONS = ("minari_autoseed",)  # Wrappers take these, and then pass them on.


def lengthened(problem: Problem, limit: int) -> Problem:
    """Return the problem with episodes of at least `limit` steps, or warn that it cannot have them.

    Only the default length gives way. A `horizon` or the end of recorded demand does not.
    """
    if checks.integer("max_episode_steps", limit, 1) <= problem.episode_steps:
        return problem
    if problem.horizon is None and not problem.replays:
        return dataclasses.replace(problem, horizon=limit)
    cause = "horizon" if problem.horizon else "the recorded demand"
    warn_of_shorter_episodes(limit, cause, problem.episode_steps)
    return problem


def warn_of_shorter_episodes(limit: int, cause: str, steps: int) -> None:
    """Warn that a time limit has no effect, because `cause` ends episodes after `steps`."""
    message = f"max_episode_steps is {limit}, but {cause} ends episodes after {steps}"
    warnings.warn(message, stacklevel=5)


def start_from_options(
    problem: Problem, options: dict[str, Any] | None, known: tuple[str, ...]
) -> Start | None:
    """Return the state that reset's options ask for, if any. Options not in `known` are refused."""
    if not options:
        return None
    if unknown := [str(name) for name in options if name not in known + _OTHERS_OPTIONS]:
        raise InputError(
            f"reset() takes no options but {', '.join(known)}, got {', '.join(unknown)}: "
            "pass the problem's keywords to make()"
        )
    return given_start(problem, options["state"]) if "state" in options else None
