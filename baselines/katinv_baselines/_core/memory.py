"""Results of tuning and value iteration, kept on disk so that a second score is quick."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from katinv_gym import InputError
from katinv_gym._core import files
from katinv_gym._core.jit import cache_folder, source_digest
from katinv_gym._core.problem import Problem


def remembered(
    problem: Problem, name: str, compute: Callable[[], dict[str, Any]]
) -> dict[str, Any]:
    """`compute()`, which must depend on nothing but the problem, the name and our code."""
    if problem.key is None:
        return compute()
    code = f"{source_digest('katinv_gym')}-{source_digest('katinv_baselines')}-{np.__version__}"
    path = cache_folder() / "solved" / code / f"{problem.key}-{name}.npz"
    with contextlib.suppress(InputError), files.reading(path):
        stored = files.unpack(path.read_bytes())
        return {key: value if value.ndim else value.item() for key, value in stored.items()}
    result = compute()
    with contextlib.suppress(OSError):  # A cache that cannot be written only costs time.
        files.write(path, files.pack(result), overwrite=True)
    return result
