"""From the names after --policy to policies."""

import inspect
import os
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import gymnasium as gym

from katinv_agents import Agent, load_run, load_sb3, load_shipped
from katinv_baselines import baseline_names, make_baseline
from katinv_cli.inputs.user_code import from_factory, user_object
from katinv_gym import InputError, Problem, checks
from katinv_gym.model import EnvLike
from katinv_gym.simulation import PolicyLike


def is_run(name: str, env: EnvLike) -> bool:
    """Return whether a name after --policy means the folder of a training run."""
    return os.path.isdir(name) and name not in ("shipped", *baseline_names(env))


def _env_of(problem: Problem) -> gym.Env[Any, Any]:
    """Make a Gymnasium env of a problem, with its recorded demand."""
    recorded = {"recorded_demand": problem.recorded_demand, "fit_fraction": problem.fit_fraction}
    return gym.make(problem.env_id, **problem.params | recorded)


def _policy(name: str, problem: Problem) -> PolicyLike:
    """Return the shipped agent, run, baseline or user's object that a name stands for."""
    if name == "shipped":
        return load_shipped(problem)
    if is_run(name, problem):
        agent: Agent = load_run(name)
        agent.check_suits(problem)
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


def named_policies(
    names: Iterable[str], problem: Problem, arguments: Namespace
) -> dict[str, PolicyLike]:
    """Return the policy for each name after --policy, by that name."""
    models = [name for name in names if name.lower().endswith(".zip")]
    if len(arguments.statistics) not in (0, len(models)):
        raise InputError(
            f"got --statistics {len(arguments.statistics)} time(s) for {len(models)} model.zip: "
            "give one for each, or none"
        )
    statistics = dict(zip(models, arguments.statistics, strict=False))
    found: dict[str, PolicyLike] = {}
    for name in names:
        if name in models:
            trusted = arguments.allow_pickle
            found[name] = load_sb3(name, problem, statistics.get(name), allow_pickle=trusted)
        else:
            found[name] = _policy(name, problem)
    return found
