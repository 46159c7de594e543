"""Slow results, kept on disk so that a second score is quick.

Each must depend on nothing but the problem, its name, and our code.
"""

import contextlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from katinv_gym import InputError
from katinv_gym._core import files
from katinv_gym._core.jit import cache_folder, source_digest
from katinv_gym._core.problem import Problem


def _path(problem: Problem, name: str) -> Path:
    ours = map(source_digest, ("katinv_gym", "katinv_baselines"))
    code = "-".join([*ours, np.__version__, scipy.__version__])
    return cache_folder() / "solved" / code / f"{problem.key}-{name}.npz"


def recall(problem: Problem, name: str) -> dict[str, Any] | None:
    path = _path(problem, name)
    with contextlib.suppress(InputError), files.reading(path):
        stored = files.unpack(path.read_bytes())
        return {key: value if value.ndim else value.item() for key, value in stored.items()}
    return None


def keep(problem: Problem, name: str, result: dict[str, Any]) -> None:
    if problem.key is not None:
        with contextlib.suppress(OSError):  # A cache that cannot be written only costs time.
            files.write(_path(problem, name), files.pack(result), overwrite=True)


def remembered(
    problem: Problem, name: str, compute: Callable[[], dict[str, Any]]
) -> dict[str, Any]:
    if (result := recall(problem, name)) is None:
        keep(problem, name, result := compute())
    return result
