"""Numba compilation. Ours is cached; an outside kernel is not, so an edit never meets old code."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

from katinv_gym.storage.cache import is_ours
from katinv_gym.storage.compile_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    compiled = numba.njit(**options)(function)
    if is_ours(function.__module__) and not numba.config.DISABLE_JIT:
        compiled._cache = KernelCache(compiled)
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
