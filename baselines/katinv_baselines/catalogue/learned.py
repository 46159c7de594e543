"""The baseline `learned`: neural networks that `cma` trained for named instances."""

import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from katinv_baselines.catalogue.baseline import Baseline, UnavailableError
from katinv_gym import Problem, make_problem
from katinv_gym.model import network_of

NAME = "learned"
FILE = Path(__file__).with_suffix(".json")
_IMMATERIAL = ("horizon", "initial_stock", "continuous")  # They change no long-run cost.


def _long_run_key(problem: Problem) -> str:
    """Return a text that is equal for problems that differ only in how they start or end."""
    return json.dumps({k: v for k, v in problem.params.items() if k not in _IMMATERIAL})


@cache
def _networks(env_id: str) -> dict[str, Any]:
    """Return an env's shipped networks, by the long-run key of each one's problem."""
    by_instance = json.loads(FILE.read_bytes()).get(env_id, {})
    return {_long_run_key(make_problem(env_id, name)): one for name, one in by_instance.items()}


def has_learned(problem: Problem) -> bool:
    """Return whether a network comes with the package for this problem."""
    return _long_run_key(problem) in _networks(problem.env_id)


def left_out(problem: Problem) -> dict[str, str]:
    """Return `learned` as a baseline to leave out, silently, if the problem has no such network."""
    return {} if has_learned(problem) else {NAME: ""}


def learned(problem: Problem) -> Baseline:
    """Return the network that comes with the package for this problem, as a baseline."""
    if not has_learned(problem):
        raise UnavailableError(
            "it is shipped only for instances where it once beat all other baselines"
        )
    stored, network = _networks(problem.env_id)[_long_run_key(problem)], network_of(problem)
    parameters = network.table(stored["units"], np.array(stored["weights"]))
    params = {name: stored[name] for name in ("units", "seed", "steps")}
    rule = "Act as a network that cma trained."
    return Baseline(problem, network.kernel, parameters, params, rule)
