"""Results of tuning and value iteration, kept on disk so that a second score is quick."""

import contextlib
import io
import zipfile
import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from katinv_gym._core import files
from katinv_gym._core.jit import cache_folder, source_digest
from katinv_gym._core.problem import Problem


def remembered(problem: Problem, name: str, compute: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    """`compute()`, which must depend on nothing but the problem, the name and our code."""
    if problem.key is None:
        return compute()
    code = f"{source_digest('katinv_gym')}-{source_digest('katinv_baselines')}-{np.__version__}"
    path = cache_folder() / "solved" / code / f"{problem.key}-{name}.npz"
    damaged = (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error)
    with contextlib.suppress(*damaged), open(path, "rb") as file, np.load(file) as stored:
        return {key: value if value.ndim else value.item() for key, value in stored.items()}
    result = compute()
    content = io.BytesIO()
    np.savez_compressed(content, **result)
    with contextlib.suppress(OSError):  # A cache that cannot be written only costs time.
        files.write(path, content.getvalue(), overwrite=True)
    return result
