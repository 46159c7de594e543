"""From arguments to problems and policies."""

import contextlib
import functools
import importlib
import importlib.util
import inspect
import json
import os
import sys
from argparse import Namespace
from collections.abc import Iterable
from fractions import Fraction
from pathlib import Path
from typing import Any

import gymnasium as gym

from katinv_agents import Agent, load_run, load_sb3, load_shipped
from katinv_baselines import baseline_names, make_baseline
from katinv_cli import _history
from katinv_cli._output import complain
from katinv_gym import InputError, make_problem
from katinv_gym._core import checks
from katinv_gym._core.problem import Problem
from katinv_gym._core.registry import problem_type

# Errors raised in these are the user's to mend, and are reported by file and line.
user_files: set[str] = set()


def _value(text: str) -> Any:
    words = {"true": True, "false": False, "none": None, "null": None}
    if text.lower() in words:
        return words[text.lower()]
    for read in (int, float, json.loads, lambda text: float(Fraction(text))):
        with contextlib.suppress(ValueError, ZeroDivisionError, RecursionError, OverflowError):
            return read(text)
    if "," in text and not text.startswith("{"):
        return [_value(part.strip()) for part in text.strip("()[],").split(",")]
    return text


def keywords(pairs: Iterable[str]) -> dict[str, Any]:
    found = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not equals:
            raise InputError(f"expected KEY=VALUE, got {pair!r}")
        found[key.strip().replace("-", "_")] = _value(text.strip())
    return found


def problem(arguments: Namespace, fit_fraction: float | None = None) -> Problem:
    """Without --instance, the first run folder among the policies gives the starting problem."""
    kind, given = problem_type(arguments.env), keywords(arguments.set)
    if arguments.demand:
        given["recorded_demand"], summary = _history.history(arguments, kind)
        complain(summary)
        if fit_fraction is not None:
            given.setdefault("fit_fraction", fit_fraction)
        if arguments.fit_fraction is not None:
            given["fit_fraction"] = arguments.fit_fraction
    else:
        _history.refuse_without_file(arguments)
    policies = getattr(arguments, "policy", ())
    run = next((name for name in policies if _is_run(name, kind.env_id)), None)
    if run and not arguments.instance:
        trained_on = load_run(run).problem
        if trained_on.env_id != kind.env_id:
            raise InputError(f"{run} was trained on {trained_on.env_id}, not {kind.env_id}")
        given = trained_on.params | given
    return make_problem(kind.env_id, **{"instance": arguments.instance} | given)


def _is_run(name: str, env: Any) -> bool:
    return os.path.isdir(name) and name not in ("shipped", *baseline_names(env))


def user_object(spec: str) -> Any:
    """`module:name`, from the current folder or the installed packages; or `file.py:name`."""
    source, _, name = spec.rpartition(":")
    folder, module_name = os.getcwd(), source
    if source.endswith(".py"):
        folder, module_name = str(Path(source).resolve().parent), Path(source).stem
    if folder not in sys.path:
        sys.path.insert(0, folder)
    try:
        found = importlib.util.find_spec(module_name)
    except (ImportError, ValueError):
        found = None
    if found is None:
        raise InputError(f"no module {source!r} here or among the installed packages")
    user_files.add(str(found.origin))
    try:
        module = importlib.import_module(module_name)
    except SyntaxError as error:
        raise InputError(f"{error.filename}, line {error.lineno}: {error.msg}") from None
    try:
        return functools.reduce(getattr, name.split("."), module)
    except AttributeError:
        public = (key for key in vars(module) if key[0] != "_")
        raise checks.unknown(f"name in {source}", name, public) from None


def from_factory(factory: Any, env: Any, seed: int) -> Any:
    """A factory takes the env, and the training seed if it has a place for one."""
    takes_seed = len(inspect.signature(factory).parameters) > 1
    return factory(env, seed) if takes_seed else factory(env)


def _env_of(problem: Problem) -> Any:
    recorded = {"recorded_demand": problem.recorded_demand, "fit_fraction": problem.fit_fraction}
    return gym.make(problem.env_id, **problem.params | recorded)


def _policy(name: str, problem: Problem) -> Any:
    if name == "shipped":
        return load_shipped(problem)
    if _is_run(name, problem):
        agent: Agent = load_run(name)
        agent._check_suits(problem)
        return agent
    if name in baseline_names(problem):
        return make_baseline(name, problem)
    if ":" in name:
        found = user_object(name)
        parameters = inspect.signature(found).parameters if inspect.isfunction(found) else {}
        is_factory = next(iter(parameters), "") == "env"
        return from_factory(found, _env_of(problem), 0) if is_factory else found
    if os.sep in name or os.path.exists(name):
        raise InputError(f"{name} is not a run folder")
    error = checks.unknown("policy", name, [*baseline_names(problem), "shipped"])
    raise InputError(f"{error}, or give a run folder, module:function or model.zip")


def policies(names: Iterable[str], problem: Problem, arguments: Namespace) -> dict[str, Any]:
    models = [name for name in names if name.lower().endswith(".zip")]
    if len(arguments.statistics) not in (0, len(models)):
        raise InputError(
            f"got --statistics {len(arguments.statistics)} time(s) for {len(models)} model.zip: "
            "give one for each, or none"
        )
    statistics = dict(zip(models, arguments.statistics, strict=False))
    found = {}
    for name in names:
        if name in models:
            trusted = arguments.allow_pickle
            found[name] = load_sb3(name, problem, statistics.get(name), allow_pickle=trusted)
        else:
            found[name] = _policy(name, problem)
    return found
