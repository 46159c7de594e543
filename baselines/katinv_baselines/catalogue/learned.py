"""Networks from `cma` that are the best policy we know for an instance, as baselines."""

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


def _identity(problem: Problem) -> str:
    return json.dumps({k: v for k, v in problem.params.items() if k not in _IMMATERIAL})


@cache
def _shipped(env_id: str) -> dict[str, Any]:
    by_instance = json.loads(FILE.read_bytes()).get(env_id, {})
    return {_identity(make_problem(env_id, name)): one for name, one in by_instance.items()}


def has_learned(problem: Problem) -> bool:
    return _identity(problem) in _shipped(problem.env_id)


def left_out(problem: Problem) -> dict[str, str]:
    """With no reason, so that a score does not mention it."""
    return {} if has_learned(problem) else {NAME: ""}


def learned(problem: Problem) -> Baseline:
    if not has_learned(problem):
        raise UnavailableError(
            "it is shipped only for instances where it beats all other baselines"
        )
    stored, network = _shipped(problem.env_id)[_identity(problem)], network_of(problem)
    table = network.table(stored["units"], np.array(stored["weights"]))
    params = {name: stored[name] for name in ("units", "seed", "steps")}
    return Baseline(problem, network.kernel, table, params, "Act as a network that cma trained.")
