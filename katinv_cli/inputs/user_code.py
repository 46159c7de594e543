"""Modules and objects that the user names."""

import contextlib
import functools
import importlib
import importlib.util
import inspect
import os
import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any

import gymnasium as gym

from katinv_gym import InputError, checks
from katinv_gym.model import import_named
from katinv_gym.simulation import PolicyLike
from katinv_gym.storage import is_ours

# Errors raised in these are the user's to mend, and are reported by file and line.
user_files: set[str] = set()


def import_module(source: str) -> ModuleType:
    """Import `file.py`, or a module from the current folder or the installed packages."""
    folder, name = os.getcwd(), source
    if source.endswith(".py"):
        folder, name = str(Path(source).resolve().parent), Path(source).stem
    if folder not in sys.path:
        sys.path.insert(0, folder)
    with contextlib.suppress(ImportError, ValueError, AttributeError):
        if not is_ours(name):
            user_files.add(str(getattr(importlib.util.find_spec(name), "origin", "")))
    try:
        import_named(name)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from None
    return sys.modules[name]


def import_asked(arguments: Namespace) -> None:
    """Import the modules of --import, and that of an env which is given as module:id."""
    for source in arguments.imports:
        import_module(source)
    for env in (getattr(arguments, "env", None), getattr(arguments, "name", None)):
        if env and ":" in env:
            import_module(env.rpartition(":")[0])
    if getattr(arguments, "problems", None) and os.getcwd() not in sys.path:
        sys.path.insert(0, os.getcwd())


def user_object(spec: str) -> Any:
    """Return the object that `module:name` or `file.py:name` stands for."""
    source, _, name = spec.rpartition(":")
    module = import_module(source)
    try:
        return functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        public = (key for key in vars(module) if key[0] != "_")
        raise checks.unknown(f"name in {source}", name, public) from None


def from_factory(
    factory: Callable[..., PolicyLike], env: gym.Env[Any, Any], seed: int
) -> PolicyLike:
    """Return the policy that a user's factory makes for the env, with the seed if it takes one."""
    takes_seed = len(inspect.signature(factory).parameters) > 1
    return factory(env, seed) if takes_seed else factory(env)
