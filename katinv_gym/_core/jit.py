"""Numba compilation, cached in the user's cache folder."""

import hashlib
import os
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import platformdirs

Function = TypeVar("Function", bound=Callable[..., Any])


def cache_folder() -> Path:
    return Path(os.environ.get("KATINV_CACHE_DIR") or platformdirs.user_cache_dir("katinv-gym"))


@cache
def source_digest(package: str, containing: bytes = b"") -> str:
    """A digest of those source files of an imported package that hold the given text."""
    digest = hashlib.sha256()
    folder = Path(sys.modules[package].__file__ or "").parent
    for path in sorted(folder.rglob("*.py")):
        if containing in (source := path.read_bytes()):
            digest.update(source)
    return digest.hexdigest()[:12]


def _compile(function: Function, **options: Any) -> Function:
    # Numba notices an edit only in a function's own file, not in what it calls, and reuses
    # unchecked code when bounds checks are on. So both go into the folder's name.
    packages = sorted({"katinv_gym", function.__module__.partition(".")[0]})
    name = "-".join(source_digest(package, b"jit import") for package in packages)
    name += "-checked" if numba.config.BOUNDSCHECK else ""
    options |= {"nogil": True, "error_model": "numpy"}
    usual = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder() / "compiled" / name)
    try:
        os.makedirs(numba.config.CACHE_DIR, exist_ok=True)
        writable = os.access(numba.config.CACHE_DIR, os.W_OK)
        return numba.njit(cache=writable, **options)(function)
    except OSError:  # Nowhere to write: compile in every process.
        return numba.njit(**options)(function)
    finally:
        numba.config.CACHE_DIR = usual


def kernel(function: Function) -> Function:
    """Compile a function that makes no array. Without reference counts, slices are free.

    Use `.flat` in it, never `.ravel()`, which keeps the array alive for ever.
    """
    return _compile(function, _nrt=False)


def inlined(function: Function) -> Function:
    """Compile a small helper of kernels."""
    return _compile(function, _nrt=False, forceinline=True)


def allocating(function: Function) -> Function:
    """Compile a function that makes arrays."""
    return _compile(function)
