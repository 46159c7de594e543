"""Slow results, kept on disk so that a second score is quick.

Each must depend on nothing but the problem, its name, and our code.
"""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from katinv_gym import InputError, Problem
from katinv_gym.storage import cache_folder, files, is_ours, source_digest


def _path(problem: Problem, name: str) -> Path:
    ours = map(source_digest, ("katinv_gym", "katinv_baselines"))
    code = "-".join([*ours, np.__version__, scipy.__version__])
    return cache_folder() / "solved" / code / f"{problem.key}-{name}.npz"


def _can_keep(problem: Problem) -> bool:
    """An edit to an outside problem would go unnoticed."""
    return problem.key is not None and is_ours(type(problem).__module__)


def load(problem: Problem, name: str) -> dict[str, Any] | None:
    if not _can_keep(problem):
        return None
    path = _path(problem, name)
    with contextlib.suppress(InputError), files.reading(path):
        stored = files.unpack(path.read_bytes())
        return {key: value if value.ndim else value.item() for key, value in stored.items()}
    return None


def save(problem: Problem, name: str, result: dict[str, Any]) -> None:
    if _can_keep(problem):
        with contextlib.suppress(OSError):  # A cache that cannot be written only costs time.
            files.write(_path(problem, name), files.pack(result), overwrite=True)


def cached_on_disk(
    problem: Problem, name: str, compute: Callable[[], dict[str, Any]]
) -> dict[str, Any]:
    result = load(problem, name)
    if result is None:
        result = compute()
        save(problem, name, result)
    return result
