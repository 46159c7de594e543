"""Numba compilation. Ours is cached; an outside kernel is not, so an edit never meets old code."""

import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar

import numba

from katinv_gym.storage.cache import cache_folder, is_ours, source_digest
from katinv_gym.storage.compile_cache import CheckedFiles

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    if not is_ours(function.__module__):
        return numba.njit(**options)(function)
    # Numba notices an edit only in a function's own file, not in what it calls, and reuses
    # unchecked code when bounds checks are on. So both go into the folder's name.
    packages = sorted({"katinv_gym", function.__module__.partition(".")[0]})
    name = "-".join(
        source_digest(package, b"@kernel", b"@inlined", b"@allocating") for package in packages
    )
    if numba.config.BOUNDSCHECK:
        name += "-checked"
    folder, usual = cache_folder() / "compiled" / name, numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(folder)
    try:
        os.makedirs(folder, exist_ok=True)
        compiled = numba.njit(cache=os.access(folder, os.W_OK), **options)(function)
    except OSError:  # Nowhere to write: compile in every process.
        return numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = usual
    if not numba.config.DISABLE_JIT:
        label = f"{function.__module__}.{function.__name__}-{sys.implementation.cache_tag}"
        compiled._cache._cache_file = CheckedFiles(folder, label)
    return compiled


def kernel(function: Function) -> Function:
    """Compile a function that makes no array. Without reference counts, slices are free.

    Use `.flat` in it, never `.ravel()`, which keeps the array alive for ever.
    """
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a small helper of kernels."""
    return _compile(function, _nrt=False, forceinline=True, no_cfunc_wrapper=True)


def allocating(function: Function) -> Function:
    """Compile a function that makes arrays."""
    return _compile(function)
